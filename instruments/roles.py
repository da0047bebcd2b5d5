"""Earlier names, for the modules of testbed/ that still import them from here."""

from .bench import Bench
from .device import Record

OpenBench = Bench
Trace = Record
