"""A bench with no hardware: each maker's dialect on the wire, and a modelled body between the instruments.

It is written from manuals, firmware and other people's clients, and has never been compared with a real
instrument. It shares no encoding or scaling code with the drivers, so that both cannot hide one mistake.
"""

from .server import EmulatedBench as EmulatedBench
