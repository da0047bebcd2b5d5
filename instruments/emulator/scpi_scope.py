"""The commands that Keysight defined for scopes and Rigol adopted."""

from collections.abc import Mapping
from typing import ClassVar

from .instrument import Inert, Setting, command
from .record import Acquisition
from .scope import Scope
from .syntax import SWITCH, Choice, Real, Request, short_form

CHANNELS = {f"CHANnel{index}": index for index in (1, 2, 3, 4)}
_FIELDS = ("XINCrement", "XORigin", "XREFerence", "YINCrement", "YORigin", "YREFerence")


class ScpiScope(Scope):
    SETTINGS: ClassVar[Mapping[str, Setting | Inert]] = {
        "CHANnel#:DISPlay": Setting("on", SWITCH),
        "CHANnel#:INVert": Setting("inverted", SWITCH),
        "CHANnel#:VERNier": Setting("fine", SWITCH),
        "CHANnel#:PROBe": Setting("probe", Real(0.01, 1000)),
        "CHANnel#:UNITs": Inert("VOLT", Choice("VOLTage", "AMPere")),
        "ACQuire:TYPE": Setting("acquisition", Choice("NORMal", "PEAK", "AVERage", "HRESolution")),
        "TRIGger:MODE": Inert("EDGE", Choice("EDGE")),
        "TRIGger:NREJect": Inert("OFF", SWITCH),
        "TRIGger:HOLDoff": Inert("4e-8", Real(16e-9, 10)),
        "WAVeform:SOURce": Setting("read_channel", Choice(**CHANNELS)),
        "WAVeform:FORMat": Setting("encoding", Choice("BYTE", "WORD", "ASCii")),
    }

    def reset(self) -> None:
        super().reset()
        self.acquisition, self.read_channel, self.encoding = "NORM", 1, "BYTE"

    @property
    def trace(self) -> Acquisition | None:
        """What a data query reads. A channel that was off when the record was made has none."""
        return self.record.get(self.read_channel)

    def preamble(self) -> list[str]:
        """Format, type, points, count, then the increment, origin and reference of x and of y."""
        raise NotImplementedError

    @command("RUN")
    def _run_continuously(self, request: Request) -> None:
        self.run()

    @command("SINGle")
    def _arm(self, request: Request) -> None:
        self.arm()

    @command("CHANnel#:SCALe", "CHANnel#:RANGe")
    def _set_scale(self, request: Request) -> None:
        self.set_scale(request.index, Real().parse(request.word(), self) / _divisions(request))

    @command("CHANnel#:SCALe?", "CHANnel#:RANGe?")
    def _scale(self, request: Request) -> str:
        return format(self.channels[request.index].scale_v * _divisions(request), self.REAL)

    @command("CHANnel#:OFFSet")
    def _set_offset(self, request: Request) -> None:
        self.set_offset(request.index, Real().parse(request.word(), self))

    @command("CHANnel#:OFFSet?")
    def _offset(self, request: Request) -> str:
        return format(self.offset_v(request.index), self.REAL)

    @command("ACQuire:SRATe?")
    def _sample_rate(self, request: Request) -> str:
        return format(self.timing().sample_rate_hz, self.REAL)

    @command("WAVeform:PREamble?")
    def _preamble(self, request: Request) -> str:
        return ",".join(self.preamble())

    @command("WAVeform:POINts?")
    def _points(self, request: Request) -> str:
        return self.preamble()[2]

    @command(*(f"WAVeform:{name}?" for name in _FIELDS))
    def _preamble_field(self, request: Request) -> str:
        asked = request.header.rpartition(":")[2]
        fields = zip(_FIELDS, self.preamble()[4:], strict=True)
        return next(value for name, value in fields if asked.startswith(short_form(name)))


def _divisions(request: Request) -> int:
    return 8 if "RANG" in request.header else 1
