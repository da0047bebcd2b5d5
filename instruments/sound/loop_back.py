"""An earlier place, for the module of testbed/ that still imports from here."""

from ..measure.loop_back import calibrated as calibrated
