"""The training and held-out people of the shipped weights. No one is from mitdb, ecgiddb or heartprint."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..data.databases import load_database
from ..ecg import Array, Recording
from ..filters import to_rate

DENOISER_DATABASES = ("qtdb", "ptbdb", "ludb")
EMBEDDING_DATABASES = (*DENOISER_DATABASES, "challenge-2017", "ptb-xl", "ecg-arrhythmia")
# Of the large databases only the first are taken, and only those are downloaded.
MOST_PEOPLE = {"challenge-2017": 3867, "ptb-xl": 1850, "ecg-arrhythmia": 999}
_ONE_LEAD = ("qtdb", "challenge-2017")
_HELD_OUT_EVERY = 6


@dataclass(frozen=True, eq=False)
class Source:
    """One recording with all the leads that are used of it."""

    person: str
    leads: Array  # (lead, sample)
    healthy: bool | None = None

    def random_view(self, rng: np.random.Generator) -> Array:
        """The weights on the leads that give a random frontal lead."""
        return frontal_weights(np.radians(rng.uniform(-30, 120, 1)))[0] if len(self.leads) == 2 else np.ones(1)


def frontal_weights(angles_rad: Array) -> Array:
    """Leads I and II span the frontal plane, so these weights on them give the real ECG at any angle in it."""
    return np.column_stack([np.cos(angles_rad) - np.sin(angles_rad) / 3**0.5, 2 * np.sin(angles_rad) / 3**0.5])


def split_people(recordings: list[Recording]) -> tuple[list[Recording], list[Recording]]:
    """The training and the held-out recordings. nsrdb's people are all held out, to stand for unseen 128 Hz data."""
    usable = [r for r in recordings if not r.person.startswith(("mitdb/", "ecgiddb/", "heartprint/"))]
    people = list(dict.fromkeys(r.person for r in usable if not r.person.startswith("nsrdb/")))
    training = set(people) - set(people[::_HELD_OUT_EVERY])
    return [r for r in usable if r.person in training], [r for r in usable if r.person not in training]


def training_sources(sample_rate_hz: float, databases: Sequence[str] = DENOISER_DATABASES) -> list[Source]:
    sources = []
    for name in databases:
        leads = [None] if name in _ONE_LEAD else ["i", "ii"]
        by_lead = [split_people(load_database(name, lead=lead, people=MOST_PEOPLE.get(name)))[0] for lead in leads]
        for views in zip(*by_lead, strict=True):
            first, samples = views[0], np.array([view.ecg.bridged() for view in views])
            resampled = to_rate(samples, first.ecg.sample_rate_hz, sample_rate_hz)
            sources.append(Source(first.person, resampled, first.healthy))
    return sources
