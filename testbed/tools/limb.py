"""A drawing of the limb with its pads, to scale: from above, and in section at each pair."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Arc, Circle, Rectangle

from ...channel import Channel, PadPair, Segment
from ...channel.anatomy.body import SEGMENTS
from ...channel.waveform import Array
from ..results.report.style import COLOURS

_LAYER_COLOURS = ("#e9c3a8", "#fbf0c8", "#d98f8a", "#f4f4f4")  # skin, fat, muscle and bone
_MARGIN_MM = 12.0


def draw_limb(axes: Axes, channel: Channel) -> None:
    """Pads on the far side of the limb are drawn hollow."""
    body, pairs = channel.body, channel.electrodes.pairs
    centres = channel.electrodes.centres_mm(body.path_cm)
    beyond_mm = max(pair.side_mm for pair in pairs) / 2 + _MARGIN_MM
    start_mm, end_mm = centres[..., 0].min() - beyond_mm, centres[..., 0].max() + beyond_mm
    edges_mm = start_mm + np.cumsum([0, *body.lengths_within_mm(start_mm, end_mm)])
    top_mm = max(segment.width_mm for segment in body.segments) / 2
    for name, segment, left, right in zip(SEGMENTS, body.segments, edges_mm, edges_mm[1:], strict=False):
        if right > left:
            corner = (left, -segment.width_mm / 2)
            axes.add_patch(Rectangle(corner, right - left, segment.width_mm, fc=_LAYER_COLOURS[0], ec="white"))
            axes.text((left + right) / 2, -top_mm - 3, name, ha="center", va="top", size=8)

    ends = body.modelled_segments[::2]
    middles_mm = (start_mm - _MARGIN_MM - ends[0].width_mm / 2, end_mm + _MARGIN_MM + ends[1].width_mm / 2)
    for end, (name, pair, colour) in enumerate(zip(("Transmit", "Receive"), pairs, COLOURS[2:], strict=False)):
        for along_mm, across_mm in centres[end]:
            under = body.segments[int(np.searchsorted(edges_mm[1:3], along_mm, ("left", "right")[end]))]
            aside_mm, is_near = _from_above(under, pair, across_mm)
            corner, height = (along_mm - pair.side_mm / 2, aside_mm.min()), max(np.ptp(aside_mm), 1)
            axes.add_patch(Rectangle(corner, pair.side_mm, height, color=colour, fill=is_near, zorder=2))
        _draw_section(axes, ends[end], middles_mm[end], pair, centres[end, :, 1], colour, body.is_phantom)
        axes.text(middles_mm[end], -top_mm - 3, "section", ha="center", va="top", size=8, color=colour)
        axes.annotate(
            f"{name}: {pair}",
            (0.5, 1),
            (0, 13 - 11 * end),
            "axes fraction",
            "offset points",
            ha="center",
            color=colour,
            size=8,
        )
    axes.set(xlim=(middles_mm[0] - top_mm - 5, middles_mm[1] + top_mm + 5), ylim=(-top_mm - 14, top_mm + 4))
    axes.set_aspect("equal")
    axes.axis("off")


def _from_above(segment: Segment, pair: PadPair, across_mm: float) -> tuple[Array, bool]:
    """Where a pad's width falls across the view, and whether it faces the viewer."""
    width_mm = across_mm + pair.side_mm * np.linspace(-0.5, 0.5, 9)
    if segment.shape == "flat":
        return width_mm, True
    angles = math.radians(pair.turn_deg) + width_mm / (segment.width_mm / 2)
    return segment.width_mm / 2 * np.sin(angles), math.cos(angles[4]) > -1e-9


def _draw_section(
    axes: Axes, segment: Segment, middle_mm: float, pair: PadPair, across_mm: Array, colour: str, is_phantom: bool
) -> None:
    depths_mm = np.cumsum(segment.layers_mm)[::-1]
    for layer, depth_mm in enumerate(depths_mm[: 1 if is_phantom else None]):
        if segment.shape == "round":
            axes.add_patch(Circle((middle_mm, 0), depth_mm, fc=_LAYER_COLOURS[layer]))
        else:
            half_mm = max(segment.width_mm / 2 - depths_mm[0] + depth_mm, segment.inner_width_mm / 2)
            axes.add_patch(
                Rectangle((middle_mm - half_mm, -depth_mm), 2 * half_mm, 2 * depth_mm, fc=_LAYER_COLOURS[layer])
            )
    for centre_mm in across_mm:
        edges_mm = centre_mm + pair.side_mm * np.array([-0.5, 0.5])
        if segment.shape == "round":
            last, first = 90 - pair.turn_deg - np.degrees(edges_mm / depths_mm[0])
            size = segment.width_mm
            axes.add_patch(Arc((middle_mm, 0), size, size, theta1=first, theta2=last, color=colour, linewidth=3))
        else:
            axes.plot(middle_mm + edges_mm, [depths_mm[0]] * 2, color=colour, linewidth=3, solid_capstyle="butt")
