"""How every plot looks, and how it becomes a file."""

import contextlib
import io
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from .font import font_families

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_USUAL_WIDTH_IN, _NARROW_IN = 7.2, 5.0
_CHARACTER_EM = 0.56
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": "medium",
    "axes.titley": 1.0,  # or each drawing would measure the axes to place it
    "axes.formatter.useoffset": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "grid.color": "#e4e4e4",
    "xtick.bottom": False,  # the grid marks the ticks, and a mark for each would take a tenth of the drawing
    "ytick.left": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "text.parse_math": False,  # a dollar sign in a user's name is a dollar sign
    "text.usetex": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3
    "svg.hashsalt": "galvanic",
}


@contextlib.contextmanager
def styled(width_in: float = _USUAL_WIDTH_IN) -> Iterator[None]:
    """For figures of that width, by default a two-column page's, with text that is legible at their true size."""
    size: dict[Any, Any] = {"figure.figsize": (width_in, 3), "font.size": 8 if width_in < _NARROW_IN else 9}
    with mpl.rc_context(_STYLE | size), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout")
        yield


def is_narrow() -> bool:
    return mpl.rcParams["figure.figsize"][0] < _NARROW_IN


def characters(inches: float | None = None) -> int:
    """About how many fit in that length, or across the figure."""
    return int(72 * (inches or mpl.rcParams["figure.figsize"][0]) / (_CHARACTER_EM * mpl.rcParams["font.size"]))


def panels(rows: int, columns: int, height: float, **shared: Any) -> tuple[Figure, list[Axes]]:
    """A figure that belongs to no window, so it draws anywhere."""
    figure = Figure((mpl.rcParams["figure.figsize"][0], height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **shared).ravel())


def side_by_side(count: int, height: float, **shared: Any) -> tuple[Figure, list[Axes]]:
    """A row of panels, or in a narrow figure a stack of them."""
    if is_narrow():
        return panels(count, 1, 0.5 + 1.6 * count, **{name: how for name, how in shared.items() if name != "sharex"})
    return panels(1, count, height, **shared)


def log_axis(axes: Axes, which: str, text: Callable[[float], str] = "{:g}".format) -> None:
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter(FuncFormatter(lambda value, _: text(value)))

    def between_decades(value: float, _: Any) -> str:
        low, high = axis.get_view_interval()
        is_cramped = which == "x" and axes.bbox.width < _NARROW_IN * axes.figure.dpi
        return text(value) if high < (20 if is_cramped else 100) * low and f"{value:e}"[0] in "25" else ""

    axis.set_minor_formatter(FuncFormatter(between_decades))


def legend(figure: Figure, handles: Sequence[Any], names: Sequence[str], title: str = "") -> None:
    """Below the panels. The figure grows by its height, so that they keep theirs."""
    if len(handles) > 1:
        labels = [textwrap.fill(shortened(name, 100), characters() - 8) for name in names]
        columns = max(1, min(len(names), 4, characters() // (max(map(len, labels)) + 7)))
        title = textwrap.fill(title, characters())
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, title=title)
        lines = -(-len(labels) // columns) + "".join([*labels, title]).count("\n") + bool(title)
        figure.set_figheight(figure.get_figheight() + 0.18 * (lines - 1))


def shortened(text: str, most: int = 24) -> str:
    return text if len(text) <= most else "\u2026" + text[1 - most :]


def drawn(draw: Callable[[], Figure], width_in: float) -> dict[str, bytes]:
    """A report's plot, in each format."""
    with styled(width_in), mpl.rc_context({"font.family": font_families()}):
        figure = draw()
        return {kind: rendered(figure, kind) for kind in ("svg", "pdf")}


def rendered(figure: Figure, kind: str) -> bytes:
    """The figure as a file with no date in it, so that the same run gives the same bytes."""
    if engine := figure.get_layout_engine():
        _lay_out(figure, engine)
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    figure.savefig(output := io.BytesIO(), format=kind, dpi=160, metadata=undated)
    return output.getvalue()


def _lay_out(figure: Figure, engine: Any) -> None:
    """Once for all formats. With an engine, each `savefig` would draw twice, and place every tick at each pass."""
    every_axis = [axis for panel in figure.axes for axis in (panel.xaxis, panel.yaxis)]
    for axis in every_axis:
        minor = list(axis.get_minorticklocs())
        labelled = [at for at, text in zip(minor, axis.get_minor_formatter().format_ticks(minor), strict=True) if text]
        axis.set_minor_locator(FixedLocator(labelled) if labelled else NullLocator())
    engine.execute(figure)
    figure.set_layout_engine(None)
    for axis in every_axis:
        axis.set_major_locator(FixedLocator(list(axis.get_majorticklocs())))
