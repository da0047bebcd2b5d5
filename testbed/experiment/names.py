"""The name in words, and the unit, of each setting and result column."""

import math
from typing import NamedTuple

from ...channel.anatomy.body import SEGMENTS
from .columns import HEADINGS, RATES, with_interval

_SEGMENT = {
    "length_cm": "length",
    "radius_cm": "radius",
    "skin_mm": "skin thickness",
    "fat_mm": "fat thickness",
    "bone_radius_mm": "bone radius",
    "shape": "shape",
    "aspect": "aspect ratio",
}
_PADS = {
    "side_mm": "pad size",
    "spacing_mm": "pad spacing",
    "contact": "contact",
    "contact_scale": "contact impedance factor",
    "layout": "pad layout",
}
# A key that is not here is named by its own words, as `data.protocol` is the "data protocol".
_NAMES = {
    **HEADINGS,
    **{with_interval(column)[1]: f"lower 95 % limit of {HEADINGS[column]}" for column in RATES},
    **{with_interval(column)[2]: f"upper 95 % limit of {HEADINGS[column]}" for column in RATES},
    **{f"body.{segment}.{key}": f"{segment} {name}" for segment in SEGMENTS for key, name in _SEGMENT.items()},
    **{f"electrodes.{key}": name for key, name in _PADS.items()},
    **{f"electrodes.{end}.{key}": f"{end} {name}" for end in ("transmit", "receive") for key, name in _PADS.items()},
    "data.source": "data set",
    "data.protocol": "evaluation protocol",
    "data.people": "cohort size",
    "data.probes": "probes per person",
    "data.enrolment": "enrolment path",
    "data.strangers_pct": "share of open-set impostors",
    "data.subjects": "subjects file",
    "data.base_url": "download mirror",
    "data.lead": "ECG lead",
    "data.sample_rate_hz": "recording sample rate",
    "data.time_unit": "recording time unit",
    "data.unit": "recording unit",
    "data.encoding": "text encoding",
    "data.decimal": "decimal mark",
    "noise.kind": "artifact",
    "noise.snr_db": "ECG-to-artifact ratio",
    "noise.origin": "artifact source",
    "noise.mains_hz": "mains frequency",
    "wearable.sample_rate_hz": "ADC sample rate",
    "wearable.adc_bits": "ADC resolution",
    "wearable.range_mv": "ADC range",
    "body.preset": "body",
    "body.sample": "sampled body",
    "body.sex": "sex",
    "body.age_years": "age",
    "body.percentile": "size percentile",
    "body.wrist_girth_cm": "wrist girth",
    "body.forearm_girth_cm": "forearm girth",
    "body.hand_breadth_cm": "hand breadth",
    "body.distance_cm": "path length",
    "body.tissues": "tissues",
    "body.skin_tissue": "skin tissue",
    "body.muscle_anisotropy": "muscle anisotropy",
    "body.overhang_cm": "tissue overhang",
    "electrodes.transmit.turn_deg": "wristband rotation",
    "front_end.source_ohm": "source resistance",
    "front_end.load_ohm": "load resistance",
    "front_end.load_pf": "load capacitance",
    "front_end.noise_v_per_rthz": "receiver noise density",
    "front_end.transmit_imbalance": "transmit imbalance",
    "front_end.receive_imbalance_pf": "receive imbalance",
    "front_end.clock_offset_ppm": "clock offset",
    "link.model": "channel model",
    "link.modem": "modem",
    "link.carrier_hz": "carrier frequency",
    "link.symbol_rate_hz": "symbol rate",
    "link.current_ma": "drive current",
    "link.drive": "drive mode",
    "link.voltage_v": "drive voltage",
    "link.equalizer": "pre-equalizer",
    "link.design_body": "pre-equalizer design body",
    "measured.source_ohm": "measurement source resistance",
    "measured.load_ohm": "measurement load resistance",
    "measured.load_pf": "measurement load capacitance",
    "touch.settle_db": "initial contact loss",
    "touch.settle_s": "contact settling time",
    "touch.wander_db": "contact fading depth",
    "touch.wander_hz": "contact fading rate",
    "interference.tone_hz": "interference frequency",
    "interference.tone_uv": "interference level",
    "eavesdropper.kind": "eavesdropper",
    "eavesdropper.along_cm": "eavesdropper position on the arm",
    "eavesdropper.plate_cm": "eavesdropper plate diameter",
    "eavesdropper.earth_pf": "eavesdropper capacitance to earth",
    "eavesdropper.load_ohm": "eavesdropper load resistance",
    "eavesdropper.load_pf": "eavesdropper load capacitance",
    "eavesdropper.noise_v_per_rthz": "eavesdropper noise density",
    "eavesdropper.file": "measured leakage",
    "receiver.tracking": "gain tracking",
    "receiver.denoiser": "denoiser",
    "receiver.detector": "beat detector",
    "receiver.identifier": "identifier",
    "receiver.keys": "key scheme",
    "receiver.false_accept_pct": "target FAR",
    "key.impostor_pct": "target key FAR",
    "key.tries": "key candidates",
    "key.feature": "IOMBA feature",
    "key.alpha": "IOMBA alpha",
    "key.beta": "IOMBA beta",
    "key.max_correlation": "IOMBA correlation limit",
    "key.assess_noise": "NA-IOMBA design artifact",
    "key.assess_snr_db": "NA-IOMBA design SNR",
    "key.assess_link": "NA-IOMBA link assessment",
    "key.window_s": "NA-IOMBA window",
}
_PREFIXES = {-15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G", 12: "T"}


class Unit(NamedTuple):
    symbol: str = ""
    exponent: int | None = None  # of the SI prefix that values are given in. None if it takes no prefix

    def scaled(self, value: float) -> tuple[float, str]:
        """The factor and the symbol that bring `value` between 0.1 and 1000, with the nearest prefix that does."""
        if self.exponent is None:
            return 1, self.symbol
        steps = 0
        if value and math.isfinite(value):
            decade = math.floor(math.log10(abs(value)) + 1e-9)
            steps = decade // 3 if decade >= 0 else (decade + 1) // 3
        exponent = min(max(self.exponent + 3 * steps, min(_PREFIXES)), max(_PREFIXES))
        return 10.0 ** (self.exponent - exponent), _PREFIXES[exponent] + self.symbol


_UNITS = {  # by the end of a key, of which the first that fits counts
    "symbol_rate_hz": Unit("Bd", 0),
    "_v_per_rthz": Unit("V/√Hz", 0),
    "_hz": Unit("Hz", 0),
    "_ma": Unit("A", -3),
    "_v": Unit("V", 0),
    "_mv": Unit("V", -3),
    "_uv": Unit("V", -6),
    "_uj": Unit("J", -6),
    "_s": Unit("s", 0),
    "_ms": Unit("s", -3),
    "_ohm": Unit("Ω", 0),
    "_pf": Unit("F", -12),
    "_db": Unit("dB"),
    "_pct": Unit("%"),
    "_deg": Unit("°"),
    "body.tissues": Unit("S/m"),  # where it is a number
    **{f"_{symbol}": Unit(symbol) for symbol in ("cm", "mm", "ppm", "bits", "years")},
}


def unit_of(key: str) -> Unit:
    return _UNITS.get(_suffix(key), Unit())


def name_of(key: str) -> str:
    """As it stands inside a sentence."""
    words = key.removeprefix("options.").removesuffix(_suffix(key)).replace("_", " ").replace(".", " ")
    return _NAMES.get(key, words)


def capitalized(text: str) -> str:
    return text[:1].upper() + text[1:]


def heading_of(key: str) -> str:
    """With its unit, unless that takes SI prefixes and so stands beside each value."""
    symbol, exponent = unit_of(key)
    return capitalized(name_of(key)) + (f" ({symbol})" if symbol and exponent is None else "")


def _suffix(key: str) -> str:
    return next((suffix for suffix in _UNITS if key.endswith(suffix)), "")
