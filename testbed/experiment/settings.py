"""The settings of one point. Every key has a default, and docs/settings.md lists them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    ValidationError,
    model_validator,
)

from ...channel import EQUALIZERS, MODEMS, PRESETS, Channel, Electrodes, FrontEnd, TissueTable
from ...channel.description import Description
from ...channel.link.impairments import Contact
from ...channel.link.link import occupied_band
from ...channel.solver.models import HIGHEST_HZ, MODELS
from ...pipeline.beats.detectors import DETECTORS
from ...pipeline.data.protocols import PROTOCOLS
from ...pipeline.denoisers import DENOISERS
from ...pipeline.identifiers import IDENTIFIERS
from ...pipeline.keys import KEY_SCHEMES
from ...pipeline.keys.features import KEY_FEATURES
from ...pipeline.noise.artifacts import NOISE_KINDS, RECORDED_KINDS, expand_kinds
from ..files import ReadOptions
from .body import BodyChoice
from .checking import checked, label, one_of
from .seeds import stream

_listed = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
_labelled = PlainSerializer(label, when_used="json")
NoiseKinds = Annotated[tuple[Annotated[str, one_of(*NOISE_KINDS)], ...], _listed]


class Data(ReadOptions):
    source: Annotated[tuple[Annotated[str, Field(min_length=1)], ...], _listed, Field(min_length=1)] = ("synthetic",)
    protocol: Annotated[str, one_of(*PROTOCOLS)] = "later"
    people: int | None = Field(default=None, ge=2)
    probes: int | None = Field(default=None, ge=1)
    enrolment: Literal["direct", "link"] = "direct"
    strangers_pct: float = Field(default=0.0, ge=0, lt=100)
    base_url: str | None = None


class Noise(Description):
    kind: NoiseKinds = ("none",)
    snr_db: float = Field(default=6.0, ge=-100, le=200)
    origin: Literal["auto", "nstdb", "model"] = "auto"
    mains_hz: float = Field(default=50.0, gt=0)


class LinkChoice(Description):
    model: str = Field(default="network", min_length=1)
    modem: Annotated[Any, one_of(*MODEMS, own="encode"), _labelled] = "analog"
    carrier_hz: float = Field(default=400e3, ge=1e3, le=HIGHEST_HZ / 2)
    symbol_rate_hz: float = Field(default=50e3, ge=50)
    current_ma: float = Field(default=1.0, ge=1e-15, le=1e3)
    drive: Annotated[str, one_of("current", "voltage")] = "current"
    voltage_v: float = Field(default=0.5, ge=1e-15, le=1e3)
    equalizer: Annotated[Any, one_of(*EQUALIZERS, own="__call__"), _labelled] = "zf"
    design_body: str = Field(default="average", min_length=1)

    @model_validator(mode="after")
    def _band_is_above_dc(self) -> Self:
        occupied_band(self.carrier_hz, self.symbol_rate_hz)
        return self

    @property
    def level(self) -> tuple[str, float]:
        """The setting that the drive holds, and its value."""
        return ("link.voltage_v", self.voltage_v) if self.drive == "voltage" else ("link.current_ma", self.current_ma)

    @property
    def files(self) -> set[str]:
        """The Touchstone files and frequency responses that are named."""
        return ({self.model} - set(MODELS)) | ({self.design_body} - {*PRESETS, "matched"})


class Measured(Description):
    """How a frequency response in a file was measured. What is not named is as in `front_end`."""

    source_ohm: float | None = Field(default=None, ge=0)
    load_ohm: float | None = Field(default=None, gt=0)
    load_pf: float | None = Field(default=None, ge=0)
    trace: str | None = Field(default=None, coerce_numbers_to_str=True)

    def front_end(self, usual: FrontEnd) -> FrontEnd | None:
        """None if neither the source nor the load is named."""
        named = self.model_dump(exclude={"trace"}, exclude_none=True)
        if named.get("source_ohm") == 0:  # the input was probed at the pads; a circuit needs some resistance
            named["source_ohm"] = 1e-6
        return usual.changed(named) if named else None


class TouchChoice(Contact):
    duration_s: float | None = Field(default=None, gt=0)


class InterferenceChoice(Description):
    tone_hz: Annotated[tuple[Annotated[float, Field(gt=0)], ...], _listed] = ()
    tone_uv: float = Field(default=1.0, ge=0, le=1e7)
    file: str | None = Field(default=None, min_length=1)
    gain_db: float = Field(default=0.0, ge=-200, le=200)
    lead: str | None = Field(default=None, coerce_numbers_to_str=True)
    sample_rate_hz: float | None = Field(default=None, gt=0)


class ReceiverChoice(Description):
    tracking: bool = True
    denoiser: Annotated[Any, one_of(*DENOISERS, own="__call__"), _labelled] = "unet"
    detector: Annotated[Any, one_of(*DETECTORS, own="__call__"), _labelled] = "envelope"
    identifier: Annotated[Any, one_of(*IDENTIFIERS, own="scorer"), _labelled] = "embedding"
    keys: Annotated[Any, one_of(*KEY_SCHEMES, "none", own="bits"), _labelled] = "lattice"
    false_accept_pct: float = Field(default=1.0, gt=0, lt=100)


class KeyChoice(Description):
    impostor_pct: float = Field(default=0.05, gt=0, le=50)
    tries: int = Field(default=16, ge=1, le=1000)
    feature: Annotated[str, one_of(*KEY_FEATURES)] = "morphology"
    alpha: float = Field(default=1.5, ge=1)
    beta: float = Field(default=0.01, gt=0, lt=0.5)
    max_correlation: float = Field(default=0.98, gt=0, le=1)
    assess_noise: NoiseKinds = ("mixed",)
    assess_snr_db: float = Field(default=10.0, ge=-100, le=200)
    assess_link: bool = False
    window_s: float = Field(default=10.0, ge=0, le=10)


class Settings(Description):
    """One point of an experiment. In place of a method's name, Python callers may give an object of their own."""

    seed: int = Field(default=1, ge=0, lt=2**32)
    data: Data = Data()
    noise: Noise = Noise()
    body: BodyChoice = BodyChoice()
    electrodes: Electrodes = Electrodes()
    front_end: FrontEnd = FrontEnd()
    link: LinkChoice = LinkChoice()
    measured: Measured = Measured()
    touch: TouchChoice = TouchChoice()
    interference: InterferenceChoice = InterferenceChoice()
    receiver: ReceiverChoice = ReceiverChoice()
    key: KeyChoice = KeyChoice()

    @model_validator(mode="after")
    def _probes_can_be_cut(self) -> Self:
        if self.touch.duration_s and self.data.protocol == "random-beats":
            raise ValueError("under random-beats a probe is one beat, so touch.duration_s has nothing to cut. Drop one")
        return self

    def channel(self, person: str = "") -> Channel:
        """The modelled channel, which under the `population` preset depends on the person."""
        rng = stream(self.seed, "body", person if self.body.is_personal else self.body.sample)
        model = self.link.model if self.link.model in MODELS else "network"
        parts = {"electrodes": self.electrodes, "front_end": self.front_end, "model": model}
        return checked(Channel, {"body": self.body.body_settings(rng), **parts})

    def check_tissues_cover_link(self) -> None:
        """A user's table may end short of the link's band, which matters only once something is to be sent."""
        if isinstance(self.body.tissues, TissueTable) and (
            self.link.model in MODELS or self.link.design_body in PRESETS
        ):
            self.channel().check_covers(occupied_band(self.link.carrier_hz, self.link.symbol_rate_hz))

    def design_channel(self) -> Channel:
        """The channel of the preset that the equalizer is designed for, which has the body's own tissues."""
        design = PRESETS[self.link.design_body].changed({"tissues": self.body.tissues})
        try:
            return self.channel().changed({"body": design})
        except ValidationError:
            raise ValueError(
                f"these electrodes do not fit the {self.link.design_body} body, for which the equalizer is designed. "
                "Set link.design_body to matched."
            ) from None

    @property
    def uses_recorded_noise(self) -> bool:
        """Unless told otherwise, a synthetic cohort takes modelled noise, so that it runs offline."""
        origin = self.noise.origin
        wanted = origin == "nstdb" or (origin == "auto" and set(self.data.source) != {"synthetic"})
        return wanted and bool(set(expand_kinds(self.noise.kind)) & set(RECORDED_KINDS))

    def identity_of(self, kind: str) -> Any:
        """What tells the chosen method of that kind from any other, for a cache."""
        choice = getattr(self.link if kind in ("modem", "equalizer") else self.receiver, kind)
        return choice if isinstance(choice, str) else id(choice)

    @property
    def has_own_methods(self) -> bool:
        methods = (self.link.modem, self.link.equalizer, *(getattr(self.receiver, name) for name in _RECEIVER_METHODS))
        return not all(isinstance(method, str) for method in methods)


SENDING = ("noise", "body", "electrodes", "front_end", "link", "measured", "touch", "interference")
"""The groups of settings that, with the data and the seed, decide what reaches the receiver."""
_RECEIVER_METHODS = ("denoiser", "detector", "identifier", "keys")


def method(table: Mapping[str, Any], choice: Any) -> Any:
    """The method that a setting names, or is."""
    return table[choice] if isinstance(choice, str) else choice
