"""Fit the model that the shipped background cohort is drawn from: the mean beat and its principal components."""

import numpy as np

from ..ecg import Array
from .beat_corpus import RATE_HZ, TIMES_S, has_upright_t_wave, mean_beats
from .corpus import training_sources

_DATABASES = ("challenge-2017",)
_COMPONENTS = 32


def train_cohort() -> tuple[dict[str, Array], list[str]]:
    """The model, and the people in it. It holds only means and covariances, and so no one's beat."""
    everyone = mean_beats(training_sources(RATE_HZ, _DATABASES))
    people = {person: beat for person, beat in everyone.items() if has_upright_t_wave(beat[None])[0]}
    beats = np.array(list(people.values()), float)
    gains = beats.std(axis=1, keepdims=True)
    shapes = beats / gains
    _, sizes, axes = np.linalg.svd(shapes - shapes.mean(axis=0), full_matrices=False)
    axes *= np.sign(axes.sum(axis=1, keepdims=True)) * sizes[:, None] / np.sqrt(len(shapes))
    model = {"times_s": TIMES_S, "mean": shapes.mean(axis=0), "axes": axes[:_COMPONENTS]}
    model["gain_spread"] = np.log(gains).std()
    return {name: np.asarray(array, np.float32) for name, array in model.items()}, sorted(people)
