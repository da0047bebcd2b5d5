"""The pictures of docs/tutorial.md, and its table."""

import tempfile
from pathlib import Path

from follow import follow
from matplotlib.patches import Circle, Rectangle

from galvanic.channel import PRESETS, Electrodes
from galvanic.testbed.results.report.style import COLOURS, panels

PAGE = Path(__file__).parents[1] / "tutorial.md"
LAYERS = {"skin": "#e8b89a", "fat": "#f6e3a1", "muscle": "#d98880", "bone": "#f4f1ea"}
ARROW = {"arrowstyle": "->", "color": "#444444"}


def the_chain():
    figure, (axes,) = panels(1, 1, 1.9)
    stages = [
        ("ECG and\nartifacts", "wearable"),
        ("modulate,\npre-equalize", "wearable"),
        ("simulated body,\nbench, or\ncaptures", "medium"),
        ("demodulate,\ndenoise", "touched device"),
        ("find\nbeats", "touched device"),
        ("identify,\nderive a key", "touched device"),
    ]
    places = list(dict.fromkeys(place for _, place in stages))
    for index, (text, place) in enumerate(stages):
        colour = COLOURS[places.index(place)]
        axes.add_patch(Rectangle((index - 0.42, -0.4), 0.84, 0.8, facecolor=colour + "22", edgecolor=colour))
        axes.text(index, 0, text, ha="center", va="center", size=8)
        if index:
            axes.annotate("", (index - 0.42, 0), (index - 0.58, 0), arrowprops=ARROW | {"shrinkA": 0, "shrinkB": 0})
    for place, colour in zip(places, COLOURS, strict=False):
        own = [index for index, stage in enumerate(stages) if stage[1] == place]
        axes.text(sum(own) / len(own), 0.55, place, ha="center", color=colour, weight="bold")
    axes.set(xlim=(-0.5, len(stages) - 0.5), ylim=(-0.5, 0.8))
    axes.axis("off")
    return figure


def the_arm():
    """The adult preset to scale, from above and in section."""
    body, pads = PRESETS["adult"], Electrodes()
    figure, (axes,) = panels(1, 1, 3.0)
    start = 0
    for name, part in zip(("arm", "wrist", "palm"), body.segments, strict=True):
        half = part.radius_cm * (3.14159 * part.aspect) ** 0.5 / 2 if part.shape == "flat" else part.radius_cm
        left = start - 2 * (name == "arm")
        length = part.length_cm + 2 * (name != "wrist")
        axes.add_patch(Rectangle((left, -half), length, 2 * half, facecolor=LAYERS["skin"], edgecolor="white"))
        axes.text(start + part.length_cm / 2, 0, f"{name}\n{part.length_cm:g} cm", ha="center", va="center", size=8)
        start += part.length_cm
    side = pads.side_mm / 10
    for x, label, colour in (
        (0, "the wearable drives\nthese pads", COLOURS[0]),
        (start, "the device listens\nat these", COLOURS[2]),
    ):
        for y in (-pads.spacing_mm / 20, pads.spacing_mm / 20):
            axes.add_patch(Rectangle((x - side / 2, y - side / 2), side, side, color=colour))
        axes.text(x, 5, label, ha="center", color=colour, size=8)
    axes.annotate("", (0, -5.2), (start, -5.2), arrowprops=ARROW | {"arrowstyle": "<->"})
    axes.text(start / 2, -6.1, f"the path, {start:g} cm", ha="center", size=8)

    arm, centre = body.arm, start + 7.5
    inside_fat = arm.radius_cm - (arm.skin_mm + arm.fat_mm) / 10
    radii = [arm.radius_cm, arm.radius_cm - arm.skin_mm / 10, inside_fat, arm.bone_radius_mm / 10]
    for number, ((name, colour), radius) in enumerate(zip(LAYERS.items(), radii, strict=True)):
        axes.add_patch(Circle((centre, 0), radius, facecolor=colour, edgecolor="#999999", linewidth=0.3, label=name))
        axes.add_patch(Rectangle((centre + 4.4, 1.6 - 1.2 * number), 0.6, 0.6, facecolor=colour, edgecolor="#999999"))
        axes.text(centre + 5.3, 1.9 - 1.2 * number, name, va="center", size=8)
    axes.text(centre, 5, "the arm in section", ha="center", size=8)
    axes.set(xlim=(-3.2, centre + 8), ylim=(-6.6, 7), aspect="equal")
    axes.axis("off")
    return figure


def first_table():
    with tempfile.TemporaryDirectory() as folder:
        *_, last = follow(PAGE, folder)
    return f"\n\n```text\n{last}```\n\n"
