import pytest


@pytest.fixture
def few():
    """The command line's words for a quick point with these changes."""
    quick = ["data.people=4", "data.probes=1", "receiver.denoiser=bandpass", "receiver.identifier=wavelet-distance"]
    return lambda *changes: [word for each in [*quick, "receiver.keys=none", *changes] for word in ("--set", each)]
