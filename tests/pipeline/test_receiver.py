import functools
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from galvanic.pipeline import DENOISERS, DETECTORS, IDENTIFIERS, synthetic_cohort
from galvanic.pipeline.receiver import Receiver

ECGS = [synthetic_cohort(1, 0)[0].ecg.between(start_s, start_s + 8) for start_s in (0, 10, 20)]


class Batching:
    """A user's method that offers batches, and records their sizes."""

    def __init__(self, method):
        self.method, self.sizes = method, []

    def __call__(self, one):
        raise AssertionError("the batch was not used")

    def many(self, inputs):
        self.sizes.append(len(inputs))
        return [self.method(one) for one in inputs]


def test_a_users_methods_get_whole_batches_and_give_what_the_shipped_ones_give():
    shipped = Receiver(DENOISERS["bandpass"])
    own = [Batching(m) for m in (DENOISERS["bandpass"], DETECTORS["envelope"], IDENTIFIERS["embedding"].features)]
    receiver = Receiver(own[0], own[1], SimpleNamespace(features=own[2]))
    for ours, theirs in zip(*(each.features(each.beats(ECGS)) for each in (shipped, receiver)), strict=True):
        np.testing.assert_allclose(ours.identity, theirs.identity, atol=1e-5)
    assert [method.sizes for method in own] == [[3]] * 3


def test_a_wrapper_round_a_shipped_method_is_not_bypassed():
    @functools.wraps(DETECTORS["envelope"])
    def every_other(ecg):
        return DETECTORS["envelope"](ecg)[::2]

    every, half = (len(Receiver(DENOISERS["none"], d).beats(ECGS)[0]) for d in (DETECTORS["envelope"], every_other))
    assert half == pytest.approx(every / 2, abs=1)


@pytest.mark.parametrize("many", [lambda ecgs: ecgs[1:], lambda ecgs: [ecg.between(0, 1) for ecg in ecgs]])
def test_a_denoisers_batch_of_the_wrong_size_is_refused(many):
    with pytest.raises(ValueError, match="as long as"):
        Receiver(SimpleNamespace(many=many)).beats(ECGS)


def test_overloads_are_blanked_unless_that_was_done_before():
    samples = ECGS[0].samples.copy()
    samples[1000:1200] = 150 * np.random.default_rng(0).integers(2, size=200)
    blanked, kept = (
        Receiver(DENOISERS["none"], blanks_overloads=on).beats([ECGS[0].with_samples(samples)])[0]
        for on in (True, False)
    )
    assert (blanked.ecg.gaps[1000:1200].all(), kept.ecg.gaps.any()) == (True, False)


@pytest.mark.parametrize("module", ["legacy.embedding", "legacy.lattice", "identifiers.embedding", "keys.lattice"])
def test_a_fresh_worker_can_import_any_methods_module_first(module):
    assert subprocess.run([sys.executable, "-c", f"import galvanic.pipeline.{module}"]).returncode == 0
