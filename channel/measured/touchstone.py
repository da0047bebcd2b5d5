"""Touchstone files in and out, through scikit-rf."""

import io
import logging
import math
import re
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..response import PORTS_ASSUMED, REFERENCE_OHM, Response, open_circuit_z21
from ..terminals import FrontEnd
from ..waveform import Array

if TYPE_CHECKING:
    import skrf

log = logging.getLogger("galvanic")
_ASSUMED_PORTS = "Only the gain was measured: S11 and S22 are assumed"
_ASSUMPTION = "Assumed: "  # begins a comment
_ONE_WAY = "The receiving pair has the impedance of the transmitting pair, since only one direction was measured."
_NO_REFLECTION = "Both pairs of pads have 50 ohm, since no reflection was measured."
_MOST_ASSUMPTIONS = 20
_FILLER = 1e-9  # -180 dB: analyzers that measure one direction write zeros, or -200 dB, for the other
_OPTIONS = [("ghz", "mhz", "khz", "hz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri")]  # the default comes first
_KEYWORDS = ("[version]", "[number of ports]", "[two-port data order]", "[number of frequencies]", "[reference]",
             "[matrix format]", "[mixed-mode order]")  # fmt: skip
# scikit-rf reads such comments as a field solver's tables. Only true tables of port impedances are left to it.
_MISTAKEN_FOR_DATA = re.compile(r"! (gamma|port(?! impedance[-+.\de\s]+$))", re.IGNORECASE)
_Row = tuple[int, list[float]]  # with its line number


def to_touchstone(response: Response, comment: str = "") -> str:
    """The two-port as the text of an .s2p file. Source and load stay outside it, as a network analyzer's do."""
    network = response.to_network()
    notes = [*comment.splitlines(), "" if response.ports_measured else _ASSUMED_PORTS]
    notes += [_ASSUMPTION + assumption for assumption in response.assumptions]
    network.comments = "\n".join(f" {' '.join(note.split())}" for note in notes if note)
    return network.write_touchstone("channel", return_string=True, skrf_comment=False, form="ri")


def from_touchstone(text: str, front_end: FrontEnd, name: str = "the file") -> Response:
    """The response that the text of a Touchstone file gives between the source and load of `front_end`."""
    return from_network(parse_touchstone(text, name), front_end, name)


def parse_touchstone(text: str, name: str, warn: Callable[[str], None] = log.warning) -> "skrf.Network":
    """Every row of the file, in rising order of frequency. Rows that repeat a frequency are averaged.

    Noise parameters are left out.
    """
    import skrf

    lines, ports, frequencies = _tidied(text, name, warn)
    stream = io.StringIO("\n".join(lines) + "\n")
    stream.name = f"channel.s{ports}p"
    network = skrf.Network()  # given a path, the constructor would try to unpickle it
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            network.read_touchstone(stream)
            hertz_per_unit = network.f[0]  # the rows were numbered from 1
            frequency_hz, first, which, counts = np.unique(np.array(frequencies) * hertz_per_unit, True, True, True)
            s = np.zeros((len(frequency_hz), ports, ports), complex)
            np.add.at(s, which, network.s / counts[which, None, None])
            z0 = network.z0[first]
        except Exception as error:  # scikit-rf raises whatever its parser trips over
            raise _damaged(name, " ".join(str(error).split())) from None
        if not all(np.isfinite(values).all() for values in (frequency_hz, s, z0)) or (z0.real <= 0).any():
            raise _damaged(name, "a value is not finite, or a reference impedance is not above 0")
        if len(frequency_hz) < len(which):
            warn(f"{name} repeats {np.sum(counts > 1)} frequencies; their rows are averaged")
        elif (np.diff(which) < 0).any():
            warn(f"{name} steps back in frequency; its rows are sorted")
        frequency = skrf.Frequency.from_f(frequency_hz, unit="Hz")
        return skrf.Network(frequency=frequency, s=s, z0=z0, s_def=network.s_def, comments=network.comments)


def from_network(network: "skrf.Network", front_end: FrontEnd, name: str = "the network") -> Response:
    """The response of ports 1 and 2 of a scikit-rf network between the source and load of `front_end`."""
    if network.nports != 2:
        reason = "one port, so it has no S21" if network.nports == 1 else f"{network.nports} ports"
        raise ValueError(f"{name} has {reason}. Measure the transmission and save it as a two-port .s2p file.")
    if not (network.f > 0).any():
        raise ValueError(f"{name} has no frequency above 0 Hz. Measure the link's band.")
    comments = network.comments or ""  # a slice of a network has none
    assumed = _ASSUMED_PORTS in comments
    assumptions = re.findall(rf"^\s*{_ASSUMPTION}(.*\S)", comments, re.MULTILINE)[:_MOST_ASSUMPTIONS]
    if assumed and not assumptions:
        assumptions = [PORTS_ASSUMED]
    network = network[network.f > 0].copy()
    s = network.s.copy()
    if _is_filler(s[:, 1, 0]):
        raise ValueError(f"{name} has no S21: that column is zero throughout. Measure the transmission.")
    if _is_filler(s[:, 0, 1]) and not assumed:
        s[:, 0, 1] = s[:, 1, 0]  # a body is reciprocal
        if _is_filler(s[:, 1, 1]):
            s[:, 1, 1] = s[:, 0, 0]
            log.warning("%s was measured one way only, so its receiving port is taken to be like its first", name)
            assumptions.append(_ONE_WAY)
    network.s = s
    if np.any(network.z0 != REFERENCE_OHM):
        network.renormalize(REFERENCE_OHM)
    measured = not (assumed or _is_filler(s[:, 0, 0]))
    if not (measured or assumed):
        assumptions.append(_NO_REFLECTION)
    return Response(network.f, network.s, front_end, open_circuit_z21(network.s), measured, tuple(assumptions))


def _is_filler(values: Array) -> bool:
    return bool(np.all(np.abs(values) <= _FILLER))


def _damaged(name: str, reason: str) -> ValueError:
    return ValueError(f"{name} is no whole Touchstone file ({reason}). Save it again from the analyzer.")


def _tidied(text: str, name: str, warn: Callable[[str], None]) -> tuple[list[str], int, list[float]]:
    """Lines that scikit-rf reads rightly, the number of ports, and the frequencies.

    It takes a backward step in frequency for the start of noise data and drops the rest unsaid, so the rows
    it is given are numbered 1, 2, 3 in place of their frequencies.
    """
    comments, keywords, rows = _sections(text, name)
    if "#" not in keywords or not rows:
        raise _damaged(name, "it has no rows" if "#" in keywords else "it has no option line, such as # Hz S RI R 50")
    suffix = re.search(r"\.s(\d+)p$", name, re.IGNORECASE)
    stated = keywords.get("[number of ports]") or (suffix[1] if suffix else "1" if len(rows[0][1]) == 3 else "2")
    if not re.fullmatch("[1-9][0-9]?", stated):
        raise _damaged(name, "it must have 1 to 99 ports")
    ports = int(stated)
    triangular = keywords.get("[matrix format]", "full") != "full"
    if triangular:
        keywords["[two-port data order]"] = "12_21"  # with the other order, scikit-rf mirrors the empty half
    if ports == 2 and "[version]" not in keywords:
        rows = _without_noise(rows)
    points = _points(rows, 1 + (ports * (ports + 1) if triangular else 2 * ports**2), name)
    if (promised := keywords.pop("[number of frequencies]", None)) not in (None, str(len(points))):
        warn(f"{name} promises {promised} frequencies but holds {len(points)}, so it may be cut short")
    keywords["#"] = _options(keywords["#"], "[version]" in keywords, name)
    return (
        comments
        + [f"{keyword} {value}" for keyword, value in keywords.items()]
        + [" ".join(map(str, [number, *point[1:]])) for number, point in enumerate(points, 1)],
        ports,
        [point[0] for point in points],
    )


def _sections(text: str, name: str) -> tuple[list[str], dict[str, str], list[_Row]]:
    """The comments, the option line and keywords, and the rows of network data."""
    comments: list[str] = []
    keywords: dict[str, str] = {}
    rows: list[_Row] = []
    section = ""
    for number, line in enumerate(re.split(r"\r\n?|\n", text.lstrip("\ufeff")), 1):
        content = line.partition("!")[0].strip(" \t\0\x1a").lower().replace("\u2212", "-")
        content = content.replace(",", " " if "." in content or content.count(",") > len(content.split()) else ".")
        if not content.strip():
            if line.strip().startswith("!") and not _MISTAKEN_FOR_DATA.match(line.strip()):
                comments.append(line.strip()[:1000])  # scikit-rf searches them in quadratic time
        elif content.startswith("["):
            keyword, _, value = line.partition("!")[0].lower().partition("]")
            keyword = " ".join(keyword.split()) + "]"
            if section != "[begin information]" or keyword == "[end information]":
                section = keyword
            if section in _KEYWORDS:
                keywords[section] = value.strip()
        elif section in ("[begin information]", "[noise data]", "[end]"):
            continue
        elif content.startswith("#"):
            keywords.setdefault("#", content[1:])
        elif section == "[reference]":
            keywords[section] += f" {content}"
        else:
            try:
                rows.append((number, [float(field) for field in content.split()]))
            except ValueError:
                raise _damaged(name, f"line {number} is no row of numbers: {line.strip()[:40]!r}") from None
    return comments, keywords, rows


def _options(line: str, version_2: bool, name: str) -> str:
    """The option line in full. The standard lets its words come in any order; scikit-rf goes by their places."""
    words = re.sub(r"\br(?=\d)", "r ", line).split()
    chosen = [next((word for word in words if word in choices), choices[0]) for choices in _OPTIONS]
    ohms = [word for word in words if word not in (*chosen, "r")]
    if not all(re.fullmatch(r"[-+.\d(][-+.\dej)]*", word) for word in ohms):
        raise _damaged(name, f"its option line is not understood: {line.strip()[:40]!r}")
    if chosen[1] in "ygh" and not version_2:  # scikit-rf scales them all as if they were impedances
        raise ValueError(f"{name} holds normalized {chosen[1].upper()}-parameters. Save it as S-parameters.")
    return " ".join([*chosen, "r", *(ohms or ["50"])])


def _without_noise(rows: list[_Row]) -> list[_Row]:
    """In version 1, noise parameters are closing rows of five numbers that start again from a lower frequency."""
    end = len(rows)
    while end and len(rows[end - 1][1]) == 5:
        end -= 1
    last = next((values[0] for _, values in reversed(rows[:end]) if len(values) % 2), -1.0)
    return rows[:end] if end < len(rows) and rows[end][1][0] <= last else rows


def _points(rows: list[_Row], size: int, name: str) -> list[list[float]]:
    """The `size` numbers of each frequency. Rows that continue one hold whole pairs."""
    points: list[_Row] = []
    for number, values in rows:
        if points and len(points[-1][1]) < size and len(values) % 2 == 0:
            points[-1][1].extend(values)
        else:
            points.append((number, values))
    for number, values in points:
        if len(values) != size:
            raise _damaged(name, f"line {number} has {len(values)} numbers for its frequency, not {size}")
        if values[0] < 0 or not all(value < math.inf for value in values):
            raise _damaged(name, f"line {number} has a negative frequency, or a value that is not finite")
    return [values for _, values in points]
