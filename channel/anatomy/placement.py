"""Whether two pairs of pads can lie on a body."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from ..terminals import ENDS, Electrodes
from .body import SEGMENTS, Body, Segment


def check_placement(body: Body, electrodes: Electrodes, face_mm: Callable[[Segment], float]) -> None:
    """`face_mm` gives the width of a flat segment on which pads can lie."""
    centres_mm = electrodes.centres_mm(body.path_cm)
    under = [
        {name for along_mm, _ in centres for name in _segments_under(body, along_mm, pair.side_mm)}
        for centres, pair in zip(centres_mm, electrodes.pairs, strict=True)
    ]
    flat = [name for name in SEGMENTS if name in under[0] and getattr(body, name).shape == "flat"]
    if flat and electrodes.transmit.turn_deg:
        raise ValueError(
            f"electrodes.transmit.turn_deg turns pads round a limb, but these lie on the {flat[0]}, which is flat. "
            f"Leave the turn out, or set body.{flat[0]}.shape to round"
        )
    _check_apart(body, electrodes, min(math.pi * getattr(body, name).width_mm for name in under[0]))
    for end, pair, own, names in zip(ENDS, electrodes.pairs, ("arm", "palm"), under, strict=True):
        sizes, needed = f"{electrodes.key(end, 'side_mm')} = {pair.side_mm:g} needs", pair.side_mm
        if pair.layout == "across":
            sizes = f"{electrodes.key(end, 'spacing_mm')} = {pair.spacing_mm:g} and side_mm = {pair.side_mm:g} need"
            needed, names = pair.spacing_mm + pair.side_mm, {own}
        for name in sorted(names):
            segment = getattr(body, name)
            room = face_mm(segment) if segment.shape == "flat" else math.pi * segment.width_mm
            if needed > room:
                raise ValueError(
                    f"{sizes} {needed:g} mm across the {name}, which has {room:.0f} mm. "
                    f"Use smaller or closer pads, or a wider {name}. A drawn body may be a small child's, unless "
                    "body.age_years says otherwise"
                )


def _segments_under(body: Body, centre_mm: float, side_mm: float) -> list[str]:
    lengths_mm = body.lengths_within_mm(centre_mm - side_mm / 2, centre_mm + side_mm / 2)
    return [name for name, length_mm in zip(SEGMENTS, lengths_mm, strict=True) if length_mm > 1e-6]


def _check_apart(body: Body, electrodes: Electrodes, girth_mm: float) -> None:
    transmitting, receiving = electrodes.pairs
    turn_mm = transmitting.turn_deg / 360 * girth_mm
    for one, other in product(*electrodes.centres_mm(body.path_cm)):
        along_mm, across_mm = one - other
        across_mm = math.remainder(across_mm + turn_mm, girth_mm)
        if np.abs([along_mm, across_mm]).max() <= (transmitting.side_mm + receiving.side_mm) / 2:
            raise ValueError(
                f"on a path of {body.path_cm:g} cm, the electrodes would join the transmitter to the receiver "
                f"({electrodes}). Lengthen the body or shrink the pads"
            )
