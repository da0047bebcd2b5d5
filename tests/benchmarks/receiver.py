"""The receiver and the synthesizer beside NeuroKit2."""

import warnings
from functools import partial

import neurokit2
import numpy as np
from timing import against, duration, median_seconds, peak_bytes

from galvanic.pipeline import DENOISERS, IDENTIFIERS, find_beats, find_database, load_database, synthesize
from galvanic.pipeline.data.synthesis import beat_periods, random_heart
from galvanic.pipeline.receiver import Receiver


def measure():
    warnings.simplefilter("ignore")  # NeuroKit2's, about pandas
    rng = np.random.default_rng(1)
    heart = random_heart(rng)

    def synthetic(seconds):
        return synthesize(heart, beat_periods(heart.period_s, seconds, rng), 360).between(0, seconds)

    ours_s, peer_s = median_seconds(
        partial(synthetic, 60), partial(neurokit2.ecg_simulate, 60, sampling_rate=360, random_state=1)
    )
    yield against("synthesize a minute at 360 Hz", ours_s, "NeuroKit2's ECGSYN", peer_s)

    is_real = find_database("mitdb") is not None
    ecg = load_database("mitdb", people=1)[0].ecg.between(0, 600) if is_real else synthetic(600)
    data, samples = f"ten minutes of {'mitdb 100' if is_real else 'synthetic ECG'}", ecg.samples.astype(float)

    def their_beats():
        clean = neurokit2.ecg_clean(samples, 360)
        return neurokit2.ecg_segment(clean, neurokit2.ecg_peaks(clean, 360)[1]["ECG_R_Peaks"], 360)

    def our_beats():
        return find_beats(DENOISERS["bandpass"](ecg)).windows(0.25, 0.45, 360)

    assert abs(len(our_beats()) - len(their_beats())) < 5
    ours_s, peer_s = median_seconds(our_beats, their_beats)
    yield against(f"filter, peaks and beats, {data}", ours_s, "NeuroKit2's clean, peaks and segment", peer_s)

    receiver = Receiver(identifier=IDENTIFIERS["embedding-fixed"])
    scorer = receiver.enrol([receiver.beats([ecg.between(0, 60)])] * 47, rng)

    def receive(ecg):
        return scorer([receiver.features(receiver.beats([ecg]))[0].identity])

    ours_s, peer_s = median_seconds(partial(receive, ecg), partial(neurokit2.ecg_process, samples, 360), repeats=3)
    yield against(f"denoiser, beats and identifier, {data}", ours_s, "NeuroKit2's `ecg_process`", peer_s)

    for hours in (2.4, 24):
        work = partial(find_beats, ecg.with_samples(np.tile(ecg.samples, round(6 * hours))))
        cost = f"{duration(*median_seconds(work, repeats=3))}, {peak_bytes(work) / 1e6:.0f} MB"
        yield f"the beats of {hours} hours: time, peak memory", cost, ""
