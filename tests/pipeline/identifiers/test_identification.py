import numpy as np
import pytest

from galvanic.pipeline import IDENTIFIERS, Ecg, Recording, find_beats, synthetic_cohort
from galvanic.pipeline.data.protocols import PROTOCOLS, split_recordings, without_strangers
from galvanic.pipeline.identifiers.ecoil import Ecoil, normalized
from galvanic.pipeline.identifiers.fiducials import fiducial_features, locate_points
from galvanic.pipeline.identifiers.forest_wavelet import wavelet_distances, without_outliers
from galvanic.pipeline.scoring.scores import Scores

COHORT = synthetic_cohort(6, 5)
TRAINED = ("cnn", "ferst-2d", "embedding-1")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name in TRAINED))
        for name in IDENTIFIERS
        if name != "cnn-amplitude"
    ],
)
def test_every_identifier_names_people_from_another_record(name):
    identifier = IDENTIFIERS[name]
    enrolled, probes = ([identifier.features(find_beats(r.ecg.between(0, 20))) for r in COHORT[i::3]] for i in (0, 1))
    values = identifier.scorer(identifier.fit(enrolled, np.random.default_rng(0)))(probes)
    assert values.argmax(axis=1).tolist() == list(range(6))


@pytest.mark.parametrize("protocol", ["later", "next-record"])
def test_people_who_differ_by_noise_alone_score_at_chance(protocol):
    """Only ECG that enrolment and probes share could name them, as it does when the enrolment itself is the probe."""
    identifier, rng, ecg = IDENTIFIERS["ecoil"], np.random.default_rng(0), COHORT[0].ecg.between(0, 20)
    clones = [
        Recording(ecg.with_samples(ecg.samples + rng.normal(0, 0.05, len(ecg.samples))), str(person), f"{person}/{n}")
        for person in range(20)
        for n in range(2)
    ]
    split = split_recordings(clones, protocol, rng)
    enrolled, probes = (
        [identifier.features(find_beats(piece.recording.ecg)) for piece in side]
        for side in (split.enrolment, split.probes)
    )
    scorer, truth = identifier.scorer(identifier.fit(enrolled, rng)), np.arange(20)
    assert Scores(scorer(probes), truth, truth).rank1().pct <= 20  # chance is 5, and gives more once in 400 times
    assert Scores(scorer(enrolled), truth, truth).rank1().pct > 50


@pytest.mark.slow
def test_only_the_cnn_that_keeps_amplitudes_sees_them():
    rows = IDENTIFIERS["cnn"].features(find_beats(COHORT[0].ecg.between(0, 20)))
    identifier = IDENTIFIERS["cnn-amplitude"]
    model = identifier.fit([rows, 2 * rows], np.random.default_rng(0))
    assert identifier.scorer(model)([rows, 2 * rows]).argmax(axis=1).tolist() == [0, 1]
    np.testing.assert_allclose(*IDENTIFIERS["cnn"].scorer(model)([rows, 2 * rows]), atol=1e-4)


def complex_with(peaks_s, heights):
    time_s = np.arange(-108, 180) / 360
    return np.exp(-0.5 * ((time_s[:, None] - peaks_s) / [0.02, 0.006, 0.008, 0.006, 0.035]) ** 2) @ heights


def test_tans_points_features_and_qt_correction():
    peaks_s = np.array([-60, -14, 0, 14, 90]) / 360
    rows = np.array([[*complex_with(peaks_s, [0.15, -0.1, 1, -0.3, 0.3]), interval_s] for interval_s in (1.0, 0.6)])
    points = locate_points(rows[:, :-1], rows[:, -1])
    assert [points[name][0] - 108 for name in "PQRST"] == [-60, -14, 0, 14, 90]
    assert points["Pon"][0] < points["P"][0] < points["Poff"][0] < points["Ton"][0] < points["T"][0] < points["Toff"][0]
    assert [fiducial_features(rows, count).shape[1] for count in (3, 5, 9)] == [6, 15, 28]
    change = np.diff(fiducial_features(rows, 5), axis=0)[0]
    assert change[change != 0] == pytest.approx([0.154 * 0.4])


@pytest.mark.parametrize("wavelet", ["db3", "db5"])
def test_tans_outliers_and_wavelet_distance(wavelet):
    import pywt

    usual = complex_with(np.array([-0.16, -0.04, 0, 0.04, 0.25]), [0.15, -0.1, 1, -0.3, 0.3])
    assert len(without_outliers(np.array([[*usual, 1]] * 9 + [[*-usual, 1]]))) == 9
    details = pywt.wavedec(usual, wavelet, "periodization", 5)[1:5]  # D5 to D2
    expected = sum(0.5 * np.linalg.norm(detail) / np.abs(detail).max() for detail in details)
    assert wavelet_distances(1.5 * usual[None], usual[None], 2, wavelet)[0, 0] == pytest.approx(expected)


def test_wavelet_distance_is_to_a_persons_nearest_complex():
    times_s, identifier = np.array([-0.16, -0.04, 0, 0.04, 0.25]), IDENTIFIERS["wavelet-distance"]
    low, middle, tall = ([*complex_with(times_s, [0.15, -0.1, r, -0.3, 0.3]), 1] for r in (0.4, 0.7, 2))
    # The first person's mean complex is further from `low` than the second person's.
    model = identifier.fit_complexes([np.array([low, tall]), np.array([middle])], np.random.default_rng(0))
    assert identifier.scorer(model)([np.array([low]), np.array([middle])]).diagonal() == pytest.approx(1)


def test_ecoil_brings_both_peaks_to_one_and_the_trough_to_zero():
    cycle = normalized(np.concatenate([[2.0], np.linspace(0.5, -1, 99), [3.0]])[None])[0]
    assert [cycle[0], cycle.min(), cycle[-1]] == pytest.approx([1, 0, 1])


def test_ecoils_other_readings_take_every_cycle_and_scale_it_from_zero_to_one():
    identifier = Ecoil(every_cycle=True, unit_range=True)
    cycles = identifier.features(find_beats(COHORT[0].ecg.between(0, 30)))
    np.testing.assert_allclose([cycles.min(axis=1), 1 - cycles.max(axis=1)], 0, atol=1e-6)
    (template,) = identifier.fit([np.arange(25.0)[:, None] ** 2], np.random.default_rng(0))["templates"]
    assert template == 12**2


def test_ecoil_cuts_its_cycles_at_r_where_s_is_larger():
    beat = complex_with(np.array([-0.16, -0.04, 0, 0.04, 0.25]), [0.1, 0, 0.5, -1.5, 0.2])
    cycle = IDENTIFIERS["ecoil"].features(find_beats(Ecg(np.tile(beat, 12), 360)))[5]
    assert [cycle[0], cycle[-1]] == pytest.approx([1, 1])
    assert cycle.argmin() == 5  # S lies 40 ms into a cycle of 800


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_enrolment_and_probes_never_share_a_sample(protocol):
    def spans(pieces):
        for piece in pieces:
            record, _, start = piece.recording.name.partition("@")
            whole = float(start[:-1] or 0) + np.array([[0, piece.recording.ecg.duration_s]])
            yield from ((record, *span) for span in (whole if piece.stretches_s is None else piece.stretches_s))

    split = split_recordings(COHORT[:6], protocol, np.random.default_rng(0))
    enrolment, probes = list(spans(split.enrolment)), list(spans(split.probes))
    assert len(probes) >= 2
    assert not any(a == b and min(e, f) - max(s, t) > 1e-9 for a, s, e in enrolment for b, t, f in probes)
    if protocol == "random-beats":
        assert len(enrolment) / (len(enrolment) + len(probes)) == pytest.approx(0.67, abs=0.01)


@pytest.mark.parametrize(("seconds", "enrolled_s", "probes"), [(20, 10, 1), (60, 20, 3), (600, 100, 30)])
def test_later_enrols_on_the_first_sixth_or_up_to_20_s(seconds, enrolled_s, probes):
    recordings = [Recording(Ecg(np.arange(seconds * 100), 100), name, name) for name in "ab"]
    split = split_recordings(recordings, "later", np.random.default_rng(0))
    assert (split.enrolment[0].recording.ecg.duration_s, len(split.probes)) == (enrolled_s, 2 * probes)
    assert split.probes[0].recording.ecg.samples[0] == seconds * 50


@pytest.mark.parametrize(
    ("protocol", "complaint"), [("later", "needs 20 s"), ("next-record", "needs them for 2"), ("other-day", "no date")]
)
def test_data_too_short_for_a_protocol_is_refused(protocol, complaint):
    with pytest.raises(ValueError, match=complaint):
        split_recordings(
            [Recording(Ecg(np.zeros(1000), 100), name, name) for name in "ab"], protocol, np.random.default_rng(0)
        )


def test_strangers_are_probed_and_never_enrolled():
    rng = np.random.default_rng(0)
    split = without_strangers(split_recordings(COHORT, "later", rng), 1 / 3, rng)
    assert (len(split.people), len({piece.recording.person for piece in split.probes})) == (4, 6)


@pytest.mark.parametrize("gain", [0.7, 1.5, 1000])
def test_a_change_of_gain_or_unit_locks_no_one_out(gain):
    identifier = IDENTIFIERS["embedding"]
    enrolled, probes = ([identifier.features(find_beats(r.ecg.between(0, 20))) for r in COHORT[i::3]] for i in (0, 1))
    values = identifier.scorer(identifier.fit(enrolled, np.random.default_rng(0)))([gain * rows for rows in probes])
    assert values.argmax(axis=1).tolist() == list(range(6))
