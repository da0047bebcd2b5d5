"""A network analyzer's screen traces, each a table of frequency and `Formatted Data` below its own settings."""

from ..reading import Source
from ..tables.cells import PADDING, is_number, number
from ..tables.dialect import Dialect

_NAME_THEM = "replace Formatted Data by what each column holds, such as Gain (dB) and Phase (deg)"


def side_by_side(source: Source, lines: list[str], first_row: int, dialect: Dialect) -> tuple[list[str], list[str]]:
    """The lines with every trace as a further column of the first one's rows, and a name for each trace."""
    traces: list[dict[int, list[str]]] = []
    names: list[str] = []
    settings: dict[str, str] = {}
    for index, line in enumerate(lines):
        cells = [cell.strip(PADDING) for cell in dialect.plain_cells(line)]
        if "formatted data" in line.lower():
            traces.append({})
            names.append(f"{settings.get('meas type', '')} {settings.get('format', '')}".strip())
        elif len(cells) > 1 and not is_number(cells[0]):
            settings[cells[0].lower()] = cells[1]
        elif len(cells) > 1 and traces:
            if any(
                number(cell) for cell in cells[2:] if cell
            ):  # a Smith or polar chart, whose two values can be of five kinds
                raise source.error("has two values of Formatted Data in each row, and does not say which", _NAME_THEM)
            traces[-1][index] = cells[:2]
    if not (traces and traces[0]):
        raise source.error("has no rows of Formatted Data", _NAME_THEM)
    if any([row[0] for row in trace.values()] != [row[0] for row in traces[0].values()] for trace in traces):
        raise source.error("has traces at different frequencies", "export each trace to a file of its own")
    if "format" not in settings:
        if len(traces) > 1:
            raise source.error("has several traces, and does not say what they are", _NAME_THEM)
        source.warn(
            "does not say what its trace shows, which is taken for the gain (S21)", f"to confirm it, {_NAME_THEM}"
        )
        names = [f"{names[0]} Trace magnitude".strip()]
    merged = lines[:first_row] + [""] * (len(lines) - first_row)
    for index, *rows in zip(traces[0], *(trace.values() for trace in traces), strict=True):
        cells = [rows[0][0], *(row[1] for row in rows)]
        merged[index] = dialect.plain(dialect.plain_delimiter.join(cells))  # which swaps the decimal marks back
    return merged, names
