"""What can go wrong on a bench."""


class OutputUnconfirmedError(RuntimeError):
    """The output could not be confirmed off. This is no InstrumentError, so that nothing retries past it."""
