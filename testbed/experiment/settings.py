"""The settings of one point. Every key has a default, and docs/settings.md lists them."""

import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PrivateAttr,
    ValidationError,
    field_validator,
    model_validator,
)

from ...channel import MODEMS, PRESETS, Channel, Eavesdropper, Electrodes, FrontEnd, TissueTable
from ...channel.description import Description
from ...channel.link.impairments import Contact
from ...channel.link.link import occupied_band
from ...channel.link.modems.digital import Digital
from ...channel.solver.models import HIGHEST_HZ, MODELS
from ...pipeline.data.protocols import PROTOCOLS
from ...pipeline.keys.features import KEY_FEATURES
from ...pipeline.noise.artifacts import NOISE_KINDS, RECORDED_KINDS, expand_kinds
from ..files.formats import READERS, is_plugged
from ..files.reading import FileOptions, ReadOptions
from ..files.subjects import Visit
from ..plugins.guards import Guarded
from ..plugins.methods import KINDS, Method, Own, find, find_reader, shipped
from .body import BodyChoice
from .checking import checked, is_plain, label, one_of, shown
from .seeds import stream


def _as_choice(value: Any) -> Any:
    if isinstance(value, str):
        return value if value.startswith("own:") else value.strip().lower()
    if is_plain(value):
        raise ValueError(f"= {shown(value)} is no method. Give the name of one")
    return value if isinstance(value, Own) else Own(label(value), value)


_listed = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
_labelled = PlainSerializer(label, when_used="json")
MethodChoice = Annotated[Any, AfterValidator(_as_choice), _labelled]
"""A method's name, or a Python caller's own object. Names are looked up later, so a stored run needs no plug-in."""
NoiseKinds = Annotated[tuple[Annotated[str, one_of(*NOISE_KINDS)], ...], _listed]


class Data(FileOptions):
    source: Annotated[tuple[Annotated[str, Field(min_length=1)], ...], _listed, Field(min_length=1)] = ("synthetic",)
    protocol: Annotated[str, one_of(*PROTOCOLS)] = "later"
    people: int | None = Field(default=None, ge=2)
    probes: int | None = Field(default=None, ge=1)
    enrolment: Literal["direct", "link"] = "direct"
    strangers_pct: float = Field(default=0.0, ge=0, lt=100)
    base_url: str | None = None
    subjects: str | None = Field(default=None, min_length=1)


class Noise(Description):
    kind: NoiseKinds = ("none",)
    snr_db: float = Field(default=6.0, ge=-100, le=200)
    origin: Literal["auto", "nstdb", "model"] = "auto"
    mains_hz: float = Field(default=50.0, gt=0)


class Wearable(Description):
    """Its converter, which is ideal unless these are set."""

    sample_rate_hz: float | None = Field(default=None, ge=40, le=40_000)
    adc_bits: int | None = Field(default=None, ge=1, le=24)
    range_mv: float | None = Field(default=None, gt=0)  # from the lowest code to the highest

    @property
    def span_mv(self) -> float | None:
        """A converter whose range is not given has that of MIT-BIH's recorder."""
        return self.range_mv or (10.0 if self.adc_bits else None)


class LinkChoice(Description):
    model: str = Field(default="network", min_length=1)
    modem: MethodChoice = "analog"
    carrier_hz: float = Field(default=400e3, ge=1e3, le=HIGHEST_HZ / 2)
    symbol_rate_hz: float = Field(default=50e3, ge=50)
    current_ma: float = Field(default=1.0, ge=1e-15, le=1e3)
    drive: Annotated[str, one_of("current", "voltage")] = "current"
    voltage_v: float = Field(default=0.5, ge=1e-15, le=1e3)
    equalizer: MethodChoice = "zf"
    design_body: str = Field(default="average", min_length=1)
    security: Literal["none", "challenge"] = "none"

    @model_validator(mode="after")
    def _band_is_above_dc(self) -> Self:
        occupied_band(self.carrier_hz, self.symbol_rate_hz)
        return self

    @model_validator(mode="after")
    def _has_bits_to_encrypt(self) -> Self:
        if self.security != "none" and not isinstance(MODEMS.get(self.modem), Digital):
            raise ValueError("security = challenge encrypts bits. Set link.modem to ook, bpsk or qpsk")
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


class EavesdropperChoice(Eavesdropper):
    file: str | None = Field(default=None, min_length=1)  # a measured response, in place of the model


class ReceiverChoice(Description):
    tracking: bool = True
    denoiser: MethodChoice = "unet"
    detector: MethodChoice = "envelope"
    identifier: MethodChoice = "embedding"
    keys: MethodChoice = "lattice"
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
    wearable: Wearable = Wearable()
    body: BodyChoice = BodyChoice()
    electrodes: Electrodes = Electrodes()
    front_end: FrontEnd = FrontEnd()
    link: LinkChoice = LinkChoice()
    measured: Measured = Measured()
    touch: TouchChoice = TouchChoice()
    interference: InterferenceChoice = InterferenceChoice()
    eavesdropper: EavesdropperChoice | None = None
    receiver: ReceiverChoice = ReceiverChoice()
    key: KeyChoice = KeyChoice()
    options: dict[str, dict[str, Any]] = Field(default_factory=dict)  # by the method's name
    _methods: dict[str, Method] = PrivateAttr(default_factory=dict)
    _visits: tuple[Visit, ...] = PrivateAttr(())

    @field_validator("options", mode="before")
    @classmethod
    def _are_plain(cls, options: Any) -> Any:
        if not isinstance(options, Mapping) or not all(isinstance(own, Mapping) for own in options.values()):
            raise ValueError("each method has a table of its own, such as [options.low-pass]")
        if label(options) != json.loads(json.dumps(options, default=str)):
            raise ValueError("an option is a number, a switch, a text or a list of them, which a file can hold")
        return {name.lower(): own for name, own in options.items()}

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @model_validator(mode="after")
    def _probes_can_be_cut(self) -> Self:
        if self.touch.duration_s and self.data.protocol == "random-beats":
            raise ValueError("under random-beats a probe is one beat, so touch.duration_s has nothing to cut. Drop one")
        return self

    @model_validator(mode="after")
    def _has_a_body_to_leak_from(self) -> Self:
        if self.models_leakage and self.link.model == "ideal":
            raise ValueError("link.model = ideal is a wire, with no body for an eavesdropper to listen to. Drop one")
        return self

    @property
    def visits(self) -> tuple[Visit, ...]:
        """The rows of `data.subjects`."""
        return self._visits

    @property
    def models_leakage(self) -> bool:
        return self.eavesdropper is not None and self.eavesdropper.file is None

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

    def find_methods(self, origins: Mapping[str, str]) -> None:
        """Look up each name among the plug-ins that are loaded now, and check its options."""
        for kind in KINDS:
            if isinstance(choice := self.value(KINDS[kind].setting), str):
                method = find(kind, choice, self.options.get(choice, {}), origins)
                method.keywords()
                if method.plugin:
                    self._methods[kind] = method
            else:
                self.method(kind)
        if reader := self._reader(origins):
            reader.keywords()
            self._methods["reader"] = reader

    @property
    def read_options(self) -> ReadOptions:
        """How the recordings of a folder or a subjects file are read."""
        given = self.data.model_dump(include=set(FileOptions.model_fields))
        return ReadOptions(**given, reader_options=self.options.get(self.data.reader or "", {}))

    @property
    def reader(self) -> Method | None:
        """The plug-in's reader that `data.reader` names, if it names one."""
        return self._methods.get("reader") or self._reader({})

    def _reader(self, origins: Mapping[str, str]) -> Method | None:
        name = self.data.reader or ""
        return find_reader(name, self.options.get(name, {}), READERS, origins) if is_plugged(self.data) else None

    @property
    def named_methods(self) -> list[Method]:
        return [method for method in (*map(self._choice, KINDS), self.reader) if isinstance(method, Method)]

    @property
    def has_own_methods(self) -> bool:
        return any(isinstance(self._choice(kind), Own) for kind in KINDS)

    def method(self, kind: str) -> Any:
        """The denoiser, detector, identifier, key scheme, modem or equalizer, ready to be called."""
        choice = self._choice(kind)
        if isinstance(choice, Method):
            return choice.build()
        is_ours = any(choice.method is method for method in shipped(kind).values())
        return choice.method if is_ours else Guarded(kind, choice.label, choice.method)

    def identity_of(self, kind: str) -> Any:
        """What tells that method from any other, for a cache."""
        choice = self._choice(kind)
        return choice.identity if isinstance(choice, Method) else id(choice.method)

    def is_shipped(self, kind: str) -> bool:
        choice = self._choice(kind)
        return isinstance(choice, Method) and choice.plugin is None

    def _choice(self, kind: str) -> Method | Own:
        choice = self.value(KINDS[kind].setting)
        if isinstance(choice, Own):
            return choice
        return self._methods.get(kind) or find(kind, choice, self.options.get(choice, {}), {})


SENDING = ("noise", "wearable", "body", "electrodes", "front_end", "link", "measured", "touch", "interference")
"""The groups of settings that, with the data and the seed, decide what reaches the receiver."""
