"""Users' files: ECG recordings, oscilloscope captures, Touchstone files and folders of recordings."""

import lazy_loader

# The public names stand in __init__.pyi. Each loads when first used, so a command imports only what it needs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
# These types can be imported from here too, but the API reference lists them under their own packages.
__all__ = [name for name in __all__ if name not in ("Ecg", "MeasuredGain", "Recording", "TissueTable", "Waveform")]
