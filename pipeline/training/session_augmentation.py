"""Session augmentation: simulated pairs of sessions, since no development data has many people on several days.

The largest change between sessions is of the electrical axis, with posture and the diaphragm. It mixes into lead I some
of the orthogonal frontal lead, which two recorded leads give exactly. The sizes of all changes are assumptions.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import signal
from scipy.special import expit

from ..ecg import Array
from ..identifiers.augment import read_rows, smooth_curves
from ..identifiers.embedding.preprocessing import (
    NEAR_QRS_S,
    OFFSETS_S,
    REFERENCE_RR_S,
    at_reference_rate,
    own_span_s,
    qrs_centres_s,
)
from .beat_corpus import RATE_HZ, TIMES_S, BeatCorpus, between

# Standard deviations of one session about a person's mean. Gains are logarithms.
_AXIS_RAD, _OUT_OF_PLANE = 0.19, 0.12
_GAIN, _P_GAIN, _T_GAIN, _WAVE_GAIN, _FINE_GAIN = 0.07, 0.16, 0.3, 0.06, 0.015
_ST_LEVEL, _P_SHAPE = 0.09, 0.05  # of the beat's rms
_WIDTH, _T_STRETCH = 0.028, 0.025
_P_SHIFT_S, _T_SHIFT_S, _JITTER_S = 0.007, 0.016, 0.0006
_NOISE = {4: 0.03, 12: 0.012, 70: 0.007}  # of the beat's rms, by the number of knots
_TAILS = 0.75  # most sessions change a little and a few a lot
_EPISODE_SHARE = 0.08  # of patients' sessions, for each kind
_DEVICES = 64

_P_WAVE, _T_WAVE = expit(-(TIMES_S + 0.065) / 0.008), expit((TIMES_S - 0.075) / 0.015)
_QRS = 1 - _P_WAVE - _T_WAVE
_ST_BUMP = np.exp(-0.5 * ((TIMES_S - 0.11) / 0.07) ** 2) * (1 - _P_WAVE)
_P_BUMP = np.exp(-0.5 * ((TIMES_S + 0.13) / 0.04) ** 2) * _P_WAVE


class _Leads(NamedTuple):
    """Three orthogonal leads, each as (session, person, time). The two sessions come from different real beats."""

    along: Array
    across: Array
    deep: Array  # stands for the lead from front to back, which the data lacks


def session_pairs(corpus: BeatCorpus, people: int, rng: np.random.Generator, *, from_hands: bool) -> Array:
    """Beats as (2 * person, offset): everyone's first session, then everyone's second, all through one device.

    With `from_hands` they are mostly normal beats in lead I, and otherwise any beats in any frontal lead.
    """
    leads = _blended(_drawn(corpus, people, rng, from_hands), _drawn(corpus, people, rng, from_hands), rng)
    own_gain = np.exp(0.12 * _curves(people, 30, rng) + 0.25 * _normal(people, rng) * _T_WAVE)
    if not from_hands:
        own_gain *= rng.choice(np.array([1] * 6 + [-1], np.float32), (people, 1))
    own_times_s = TIMES_S * np.exp(0.06 * _normal(people, rng)) + 0.003 * _curves(people, 12, rng)

    along, across, deep = (np.concatenate(own_gain * lead) for lead in leads)
    rms = along.std(axis=1, keepdims=True)
    beats = _with_wave_gains(_axis_rotated(along, across, deep, rng), rms, rng)
    if not from_hands:
        beats += rms * _episodes(deep, rng)
    beats = _read(beats, _time_warped_s(np.tile(own_times_s, (2, 1)), rng))
    beats += rms * _noise(len(beats), rng)
    return _as_shapes(beats @ _device(int(rng.integers(_DEVICES))), rng)


def _drawn(corpus: BeatCorpus, people: int, rng: np.random.Generator, from_hands: bool) -> _Leads:
    if from_hands:
        odds = np.where(corpus.is_ordinary, 1, 0.1)
        angle_rad = np.radians(rng.normal(0, 12, (people, 1)))
    else:
        odds = np.select([corpus.is_holter, corpus.has_two_leads], [8, 1], 0.4)
        angle_rad = np.radians(rng.uniform(-30, 110, (people, 1)))
    who = rng.choice(len(odds), people, replace=len(odds) < people, p=odds / odds.sum())
    counts, has_two_leads = corpus.block_counts[who], corpus.has_two_leads[who, None]
    first = rng.integers(counts)
    blocks = corpus.first_blocks[who] + [first, (first + rng.integers(1, counts)) % counts]

    along = corpus.along[blocks]
    across = np.where(has_two_leads, corpus.across[blocks], _borrowed(corpus, who, rng))
    angle_rad = np.where(has_two_leads, angle_rad, 0.3 * angle_rad).astype(np.float32)
    cosine, sine = np.cos(angle_rad), np.sin(angle_rad)
    deep = np.broadcast_to(_borrowed(corpus, who, rng), along.shape)
    return _Leads(cosine * along + sine * across, cosine * across - sine * along, deep)


def _borrowed(corpus: BeatCorpus, who: Array, rng: np.random.Generator) -> Array:
    """The orthogonal lead of a donor whose lead I looks the same."""
    donors = corpus.neighbours[who, rng.integers(corpus.neighbours.shape[1], size=len(who))]
    scale = corpus.mean_along[who].std(axis=1) / corpus.mean_along[donors].std(axis=1)
    return scale[:, None] * corpus.mean_across[donors]


def _blended(one: _Leads, other: _Leads, rng: np.random.Generator) -> _Leads:
    """Mixup: half of the people are blended with another, so that the networks cannot memorize them."""
    people = one.along.shape[1]
    share = 0.6 * rng.random((people, 1), np.float32) + 0.25 * _curves(people, 8, rng)
    share = np.clip(share, 0, 1) * (rng.random((people, 1)) < 0.5)
    others_share = share * (one.along.std(axis=(0, 2)) / other.along.std(axis=(0, 2)))[:, None]
    along = (1 - share) * one.along + others_share * other.along
    across = (1 - share) * one.across + others_share * other.across
    return _Leads(along, across, one.deep)


def _axis_rotated(along: Array, across: Array, deep: Array, rng: np.random.Generator) -> Array:
    """Rotate the electrical axis. Those of P and T follow the QRS axis, and also move a little on their own."""
    count = len(along)
    turn = _heavy_tailed(count, rng) + 0.3 * _normal(count, rng) * _T_WAVE + 0.5 * _normal(count, rng) * _P_WAVE
    in_plane = along * np.cos(_AXIS_RAD * turn) + across * np.sin(_AXIS_RAD * turn)
    return in_plane + _OUT_OF_PLANE * _heavy_tailed(count, rng) * _QRS * deep


def _with_wave_gains(beats: Array, rms: Array, rng: np.random.Generator) -> Array:
    count = len(beats)
    gain = _GAIN * _heavy_tailed(count, rng)
    gain = gain + _P_GAIN * _heavy_tailed(count, rng) * _P_WAVE + _T_GAIN * _heavy_tailed(count, rng) * _T_WAVE
    gain += _WAVE_GAIN * _curves(count, 40, rng) + _FINE_GAIN * _curves(count, 75, rng)
    st_level = _ST_LEVEL * _heavy_tailed(count, rng) * _ST_BUMP
    p_shape = _P_SHAPE * _heavy_tailed(count, rng) * _P_BUMP * _curves(count, 30, rng)
    return beats * np.exp(np.clip(gain, -2, 1.5)) + rms * (st_level + p_shape)


def _episodes(deep: Array, rng: np.random.Generator) -> Array:
    """Now and then ischaemia lifts or sinks the ST segment, or a block changes all from late in the QRS complex."""
    count = len(deep)
    has_ischaemia, has_block = rng.random((2, count, 1)) < _EPISODE_SHARE
    late = expit((TIMES_S - rng.uniform(0, 0.04, (count, 1))) / 0.008) * deep / deep.std(axis=1, keepdims=True)
    changes = has_ischaemia * _normal(count, rng) * _ST_BUMP + has_block * _normal(count, rng) * late
    return changes.astype(np.float32)


def _time_warped_s(times_s: Array, rng: np.random.Generator) -> Array:
    """A random time warp, for the changes in timing that the correction for heart rate leaves."""
    count, after_qrs_s = len(times_s), np.maximum(TIMES_S - 0.05, 0)
    times_s = times_s * (1 + _WIDTH * _heavy_tailed(count, rng))
    times_s += _P_SHIFT_S * _heavy_tailed(count, rng) * np.clip((-TIMES_S - 0.04) / 0.05, 0, 1)
    times_s += _T_SHIFT_S * _heavy_tailed(count, rng) * np.minimum(after_qrs_s / 0.15, 1)
    times_s += _T_STRETCH * _heavy_tailed(count, rng) * after_qrs_s
    return times_s + _JITTER_S * _curves(count, 30, rng)


def _noise(count: int, rng: np.random.Generator) -> Array:
    levels = {knots: level_rms * np.exp(0.5 * _normal(count, rng)) for knots, level_rms in _NOISE.items()}
    overall = np.exp(0.9 * _normal(count, rng))
    return overall * sum(level * _curves(count, knots, rng) for knots, level in levels.items())


@cache
def _device(number: int) -> Array:
    """A recorder's filters as a matrix. Those for the hands cut off low, and many bend the ST segment."""
    rng = np.random.default_rng(number)
    frequency_hz = np.fft.rfftfreq(1024, 1 / RATE_HZ)
    response = np.ones(len(frequency_hz), complex)
    if rng.random() < 0.7:
        low_pass = signal.butter(rng.integers(2, 5), rng.uniform(22, 45), fs=RATE_HZ)
        causal = signal.freqz(*low_pass, frequency_hz, fs=RATE_HZ)[1]
        without_delay = causal * np.exp(-1j * np.angle(causal[20]) * frequency_hz / frequency_hz[20])
        response *= np.abs(causal) if rng.random() < 0.6 else without_delay
    if rng.random() < 0.4:
        response *= 1j * frequency_hz / (1j * frequency_hz + rng.uniform(0.1, 0.8))
    indices = np.arange(len(TIMES_S))
    return np.fft.irfft(response)[indices - indices[:, None]].astype(np.float32)


def _as_shapes(beats: Array, rng: np.random.Generator) -> Array:
    """Centred and cut as `beat_rows` does it, each at a heart rate of its own."""
    interval_s = REFERENCE_RR_S * np.exp(0.17 * _normal(len(beats), rng))
    start_s, end_s = own_span_s(interval_s)
    offsets_s = np.clip(OFFSETS_S, start_s, at_reference_rate(end_s, interval_s))
    first = between(NEAR_QRS_S[0], 0).start
    return _read(beats, qrs_centres_s(beats[:, first : first + len(NEAR_QRS_S)]) + offsets_s)


def _read(beats: Array, times_s: Array) -> Array:
    return read_rows(beats, (times_s - TIMES_S[0]) * RATE_HZ)


def _normal(count: int, rng: np.random.Generator) -> Array:
    return rng.standard_normal((count, 1), np.float32)


def _heavy_tailed(count: int, rng: np.random.Generator) -> Array:
    """A column of random values with unit variance and heavy tails."""
    return _normal(count, rng) * np.exp(_TAILS * _normal(count, rng) - _TAILS**2)


def _curves(count: int, knots: int, rng: np.random.Generator) -> Array:
    return smooth_curves(count, len(TIMES_S), knots, rng)
