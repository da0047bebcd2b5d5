"""What became of each probe of a point, as a run folder stores it. No key and no ECG is among it."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...pipeline.ecg import Array
from ...pipeline.scoring.paired import Contributions
from ...pipeline.storage import load_arrays, save_arrays

_MATRIX_BYTES_A_POINT, _MATRIX_BYTES_A_RUN = 4e6, 1e8


class Outcomes(NamedTuple):
    probes: Mapping[str, Array]  # the columns of `Run.outcomes`
    enrolled: Array  # the people whom the columns of `scores` stand for
    scores: Array | None  # (probe, person), unless it is too large to keep
    contributions: Mapping[str, Contributions]  # by result column
    steps: Sequence[Mapping[str, Contributions]] = ()  # likewise, at each step of a search

    def within_budget(self, points: int = 1) -> "Outcomes":
        """Without the matrix of scores, if that is too large for a run of so many points."""
        size = math.inf if self.scores is None else self.scores.nbytes
        return self if size <= min(_MATRIX_BYTES_A_POINT, _MATRIX_BYTES_A_RUN / points) else self._replace(scores=None)


def save_outcomes(path: Path, outcomes: Outcomes) -> None:
    arrays = {"enrolled": outcomes.enrolled, **{f"probes.{name}": column for name, column in outcomes.probes.items()}}
    if outcomes.scores is not None:
        arrays["scores"] = outcomes.scores
    figures = [outcomes.contributions, *outcomes.steps]
    for number, own in enumerate(figures):
        for column, contributions in own.items():
            arrays |= {f"{number}.{column}.{name}": array for name, array in contributions._asdict().items()}
    # Safetensors holds no text, so a text is stored as its index in a list that the header has.
    coded = [name for name, array in arrays.items() if array.dtype.kind == "U"]
    texts = np.unique(np.concatenate([arrays[name] for name in coded]))
    arrays |= {name: texts.searchsorted(arrays[name]).astype(np.min_scalar_type(len(texts))) for name in coded}
    header = {"texts": texts.tolist(), "coded": coded, "probes": list(outcomes.probes)}
    save_arrays(path, "outcomes", arrays, header | {"figures": list(map(list, figures))})


def load_outcomes(path: Path) -> Outcomes:
    arrays, header = load_arrays(path, "outcomes")
    texts = np.array(header["texts"])
    arrays |= {name: texts[arrays[name]] for name in header["coded"]}
    contributions, *steps = (
        {
            column: Contributions(*(arrays[f"{number}.{column}.{name}"] for name in Contributions._fields))
            for column in columns
        }
        for number, columns in enumerate(header["figures"])
    )
    probes = {name: arrays[f"probes.{name}"] for name in header["probes"]}
    return Outcomes(probes, arrays["enrolled"], arrays.get("scores"), contributions, steps)
