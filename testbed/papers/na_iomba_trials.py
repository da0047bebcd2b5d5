"""NA-IOMBA's experiment on ptbdb's healthy people: enrol keys, then try them on synthetic or real ECG under noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ...pipeline.beats.finding import Beats, find_beats
from ...pipeline.data.protocols import PROBE_S, split_recordings
from ...pipeline.data.synthesis import Heart, beat_periods, fit_heart, synthesize
from ...pipeline.ecg import Array, Ecg, Recording
from ...pipeline.keys import Assessment, Iomba
from ...pipeline.noise.artifacts import NoiseBank, add_noise, recorded_noise
from ...pipeline.noise.model import modelled_noise
from ...pipeline.scoring.keys import Keys, enrol_keys, score_keys
from ..experiment.seeds import stream
from ..experiment.settings import Settings
from .workspace import Workspace

FEATURES = ("morphology", "ncn", "autocorrelation", "cycle-autocorrelation")
SEEDS = 3  # of enrolment: whom the population is fitted on, and the noise that is assessed
CLEAN = ("none", 0)
Condition = tuple[str, int]
"""A kind of noise, and its SNR in dB."""
_SYNTHETIC_PROBES = 5
_FIGURES = (
    *("bits", "effective_bits", "most_bits", "keyless", "match.pct"),
    *("impostor_match.pct", "impostor_distance.pct", "guess.pct", "guesses_bits"),
)


class Case(NamedTuple):
    feature: str
    scheme: str
    correlation_limit: float = 1.0
    own_means: bool = False
    noise_alone: bool = False
    is_synthetic: bool = False  # the key is enrolled from the person's synthetic ECG


@dataclass(frozen=True, eq=False)
class Way:
    """How keys are tried."""

    name: str
    title: str
    references: list[Beats]
    synthetic_references: list[Beats]
    filtered: bool
    probes: list[tuple[int, Ecg]]  # and whose each is
    noise: NoiseBank
    remark: str = ""


@dataclass(frozen=True)
class _SharedAssessment(Assessment):
    """Under one seed every case assesses a person on the same noisy ECG, which then is synthesized only once."""

    seed: int = 1

    def noisy_beats(self, heart: Heart, rate_hz: float, rng: np.random.Generator) -> list[Beats]:
        return _noisy_beats(self, heart, rate_hz)


@lru_cache(maxsize=52 * SEEDS)  # for all the healthy people of ptbdb
def _noisy_beats(assessment: _SharedAssessment, heart: Heart, rate_hz: float) -> list[Beats]:
    return Assessment.noisy_beats(assessment, heart, rate_hz, stream(assessment.seed, "assessment", heart.period_s))


def ways(recordings: list[Recording], settings: Settings) -> dict[str, Way]:
    """The paper's, and one on real ECG."""
    detector, rng = settings.method("detector"), stream(settings.seed, "synthesis")
    split = split_recordings(recordings, "later", rng)
    enrolled = [find_beats(piece.recording.ecg, detector) for piece in split.enrolment]
    hearts, errors = zip(*(fit_heart(beats.filtered(1, 40).ecg, beats.times_s) for beats in enrolled), strict=True)

    def synthetic(heart: Heart, seconds: float) -> Ecg:
        periods_s = beat_periods(heart.period_s, seconds, rng)
        return synthesize(heart, periods_s, enrolled[0].ecg.sample_rate_hz).between(0, seconds)

    modelled = [(i, synthetic(heart, PROBE_S)) for i, heart in enumerate(hearts) for _ in range(_SYNTHETIC_PROBES)]
    copies = [find_beats(synthetic(h, own.ecg.duration_s), detector) for h, own in zip(hearts, enrolled, strict=True)]
    real = [(split.people.index(piece.recording.person), piece.recording.ecg) for piece in split.probes]
    cohort = f"{len(enrolled)} healthy people of ptbdb (the paper has 52)"
    fit = f" McSharry's model misses their median beats by {np.median(errors):.0%} rms, and at most {max(errors):.0%}."
    papers_title = f"the paper's way: unfiltered synthetic probes with modelled noise, {cohort}"
    real_title = f"later real ECG, filtered, with nstdb noise that the assessment never saw, {cohort}"
    filtered = [beats.filtered(1, 40) for beats in enrolled]  # the paper filters the real reference, and nothing else
    return {
        "paper": Way("paper", papers_title, filtered, copies, False, modelled, modelled_noise(settings.seed), fit),
        "real": Way("real", real_title, enrolled, copies, True, real, recorded_noise("test")),
    }


def key_figures(
    workspace: Workspace, way: Way, cases: Sequence[Case], conditions: Sequence[Condition]
) -> dict[tuple[Case, Condition], dict[str, float]]:
    """The mean of each figure over the seeds. `reliability` is the paper's, and the others are as in `KeyFigures`."""
    settings = workspace.settings
    vectors = workspace.kept_each(f"adding noise to {way.name} probes", partial(_vectors, way, settings), conditions)
    compute = partial(_tried, way, settings, dict(zip(conditions, vectors, strict=True)))
    found = workspace.kept_each(f"trying keys on {way.name} probes", compute, [(case, conditions) for case in cases])
    return {
        (case, condition): dict(zip(("reliability", *_FIGURES), figures.tolist(), strict=True))
        for case, own in zip(cases, found, strict=True)
        for condition, figures in zip(conditions, own, strict=True)
    }


def _vectors(way: Way, settings: Settings, condition: Condition) -> list[Array]:
    """For each feature, the vector of every probe under this noise. One that gives no beats is a row of NaN."""
    (kind, snr_db), rng, detector = condition, stream(settings.seed, way.name, condition), settings.method("detector")
    found = [find_beats(add_noise(ecg, [kind], snr_db, way.noise, rng), detector) for _, ecg in way.probes]
    usable = [beats.filtered(1, 40) if way.filtered else beats for beats in found if beats]
    vectors = []
    for feature in FEATURES:
        scheme = Iomba(feature, rate_hz=way.references[0].ecg.sample_rate_hz, filtered=False)
        rows = np.full((len(found), scheme.features(way.references[0]).shape[1]), np.nan)
        if usable:
            rows[[bool(beats) for beats in found]] = scheme.vectors([scheme.features(beats) for beats in usable])
        vectors.append(rows)
    return vectors


def _tried(
    way: Way, settings: Settings, vectors: Mapping[Condition, list[Array]], item: tuple[Case, Sequence[Condition]]
) -> list[Array]:
    (case, conditions), key = item, settings.key
    scheme = Iomba(case.feature, key.alpha, key.beta, case.correlation_limit, way.references[0].ecg.sample_rate_hz)
    scheme = replace(
        scheme, filtered=way.filtered, window_s=key.window_s, own_means=case.own_means, noise_alone=case.noise_alone
    )
    people, rows = [[beats] for beats in way.references], [scheme.features(beats) for beats in way.references]
    if case.is_synthetic:  # the model gives each person's mean, and their real beats the spread about it
        means = scheme.vectors([scheme.features(beats) for beats in way.synthetic_references])
        rows = [own - own.mean(axis=0) + mean for own, mean in zip(rows, means, strict=True)]

    def enrolled(seed: int) -> Keys:
        assessment = _SharedAssessment(key.assess_noise, key.assess_snr_db, None, settings.method("detector"), seed)
        own = replace(scheme, assessment=assessment if case.scheme == "na-iomba" else None)
        # The attack's cost grows with the cube of the features, which are hundreds unless they are thinned.
        return enrol_keys(own, people, np.random.default_rng(seed), rows=rows, attack=case.correlation_limit < 1)

    enrolments = [enrolled(seed) for seed in range(settings.seed, settings.seed + SEEDS)]
    truth = np.array([person for person, _ in way.probes])

    def figures(keys: Keys, probes: Array) -> list[float]:
        others = attrgetter(*_FIGURES)(score_keys(scheme, keys, probes, truth, truth))
        return [reliability_pct(scheme, keys, probes, truth), *others]

    probes = (vectors[condition][FEATURES.index(case.feature)] for condition in conditions)
    return [np.mean([figures(keys, own) for keys in enrolments], axis=0) for own in probes]


def reliability_pct(scheme: Iomba, keys: Keys, vectors: Array, truth: Array) -> float:
    """The paper's equation 7, as the mean over the people who have a key. A probe that failed gets chance, a half."""
    shares = []
    for person, helper in enumerate(keys.helpers):
        own = vectors[truth == person]
        right = scheme.bits(helper, own) == scheme.bits(helper, keys.vectors[[person]])
        if right.size:
            shares.append(np.where(np.isnan(own).any(axis=1), 0.5, right.mean(axis=1)).mean())
    return 100 * float(np.mean(shares)) if shares else np.nan
