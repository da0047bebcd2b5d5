"""Each row of the table of current limits in docs/channel.md, read literally, with no code of the judge's.

The judge may be stricter than this reading, and never looser.
"""

import numpy as np
import pytest

from galvanic.channel import Waveform, judge_current

RATE_HZ = 500e3
# The weighting filters ring for ever, and the judge follows them for 1 ms where this reading takes 20 ms.
SLACK = {"DC": 1e-6, "total rms": 1e-6, "frequency-weighted rms": 5e-3, "rms over 1 ms": 5e-3, "weighted peak": 5e-3}


def samples(seconds):
    return round(seconds * RATE_HZ)


def pulses(amperes):
    """Whatever lies between two silences of 50 us or more, as slices."""
    flowing = np.flatnonzero(amperes)
    groups = np.split(flowing, 1 + np.flatnonzero(np.diff(flowing) > samples(50e-6)))
    return [slice(group[0], group[-1] + 1) for group in groups]


def worst_mean(values, seconds):
    """Over every place of the window, also those where it hangs over an end."""
    count = samples(seconds)
    sums = np.cumsum(np.pad(values, count))
    return np.abs(sums[count:] - sums[:-count]).max() / count


def filtered(amperes, gain, oversampling=1):
    count = 1 << len(amperes).bit_length()
    spectrum = np.fft.rfft(amperes, count) * gain(np.fft.rfftfreq(count, 1 / RATE_HZ))
    return oversampling * np.fft.irfft(spectrum, oversampling * count)[: oversampling * len(amperes)]


def by_the_table(amperes):
    """How much of each limit is used."""
    amperes = np.pad(amperes, samples(0.02))
    each = pulses(amperes)
    burst = slice(each[0].start, each[-1].stop)

    def held_rms(share):
        is_short = burst.stop - burst.start < samples(0.01)
        longest = np.mean(share[burst] ** 2) if is_short else worst_mean(share**2, 0.01)
        return np.sqrt(max(longest, *(np.mean(share[pulse] ** 2) for pulse in each)))

    total = amperes / 10e-3
    weighted = filtered(amperes, lambda hz: 1 / np.interp(hz, [1e3, 100e3], [0.1e-3, 10e-3]))
    icnirp = filtered(amperes, lambda hz: (1 + 1j * hz / 100e3) / (1 + 1j * hz / 2.5e3) / 0.5e-3, oversampling=8)
    return {
        "DC": max(worst_mean(amperes, 0.1), *(abs(amperes[part].mean()) for part in [burst, *each])) / 10e-6,
        "frequency-weighted rms": held_rms(weighted),
        "total rms": held_rms(total),
        "rms over 1 ms": np.sqrt(max(worst_mean(share**2, 0.001) for share in (total, weighted)) / 2),
        "weighted peak": np.abs(icnirp).max() / np.sqrt(2),
    }


def drawn(seed):
    """Two to five parts from 0.1 ms to 0.1 s long and from 10 uA to 10 mA, which touch or have silence between."""
    rng, parts = np.random.default_rng(seed), []
    for _ in range(rng.integers(2, 6)):
        time_s = np.arange(samples(rng.choice([1e-4, 0.1, 10 ** rng.uniform(-4, -1)], p=[0.2, 0.1, 0.7]))) / RATE_HZ
        carrier = np.sin(2 * np.pi * 10 ** rng.uniform(1, 5.1) * time_s + rng.uniform(0, 2 * np.pi))
        halves = np.where(time_s < time_s[-1] / 2, 1.0, -1.0)
        shape = [carrier, carrier * np.hanning(len(time_s)), carrier + 0.01, np.ones(len(time_s)), halves]
        level_a = rng.choice([-1, 1]) * rng.choice([10e-6, 10e-3, 10 ** rng.uniform(-5, -2)])
        parts += [level_a * shape[rng.integers(5)], np.zeros(samples(rng.choice([0, 48e-6, 50e-6, 1e-3, 0.03])))]
    return np.concatenate(parts)


def judged(amperes):
    return judge_current(Waveform(amperes, RATE_HZ)).shares


def steady(amperes, seconds):
    return np.full(samples(seconds), float(amperes))


def carrier(peak_a, seconds):
    return peak_a * np.sin(2 * np.pi * 125e3 / RATE_HZ * np.arange(samples(seconds)))


HIDDEN = {
    "a slow square wave behind a strong carrier": np.concatenate(
        [carrier(10e-3, 0.02), steady(0, 1e-3), steady(80e-6, 0.2), steady(-80e-6, 0.2)]
    ),
    "one slow cycle that is shorter than the window": np.append(steady(95e-6, 0.049), steady(-95e-6, 0.049)),
    "a faint pulse beside a strong one": np.concatenate([carrier(12e-3, 0.1), steady(0, 1e-3), steady(11e-6, 1e-4)]),
    "two very short pulses": np.concatenate([steady(30e-6, 1e-5), steady(0, 1e-3), steady(-30e-6, 1e-5)]),
}


@pytest.mark.parametrize("name", HIDDEN)
def test_a_direct_current_is_not_hidden_by_what_lies_around_it(name):
    expected = by_the_table(HIDDEN[name])["DC"]
    assert expected > 1
    assert judged(HIDDEN[name])["DC"] >= expected * (1 - SLACK["DC"])


@pytest.mark.parametrize("seed", [*range(25), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(25, 200))])
def test_the_judge_is_never_looser_than_the_table_and_silence_changes_nothing(seed):
    amperes = drawn(seed)
    shares = judged(amperes)
    for row, share in by_the_table(amperes).items():
        assert shares[row] >= share * (1 - SLACK[row]), row
    for silence in [(1, 0), (samples(0.003), samples(0.15))]:
        assert judged(np.pad(amperes, silence)) == shares


def test_silence_before_an_envelope_changes_nothing_though_it_turns_the_carrier():
    envelope = np.full(103, 1e-3 + 0j)
    first, *later = (judge_current(Waveform(np.pad(envelope, (count, 0)), 1e5, 1e4)) for count in range(4))
    assert later == 3 * [first]
    real = np.sqrt(2) * 1e-3 * np.cos(2 * np.pi * 0.1 * np.arange(103)[:, None] + np.linspace(0, np.pi, 90))
    assert first.dc_ma == pytest.approx(1e3 * np.abs(real.mean(axis=0)).max(), rel=1e-3)
