"""The operator's step "connect this person", carried out by the emulated bench."""

import numpy as np
import pytest

from galvanic.channel import PRESETS, Channel
from galvanic.instruments import BenchFile, EmulatedBench, InstrumentError, Subject, check_bench
from galvanic.instruments.drivers.ecg_board import record_ecg
from galvanic.instruments.measure.prompts import Operator

pytestmark = pytest.mark.pty
CHILD = Channel(body=PRESETS["child"])


def gain_db(file):
    signal = check_bench(file.changed({"ecg_board": None, "vna": None}))[-1]
    return float(signal.message.split()[1])


def true_db(channel):
    return pytest.approx(channel.response([4e5]).gain_db[0], abs=0.3)


def test_each_person_has_a_true_body_and_each_session_its_own_ecg():
    def cohort(name, session, assumed):
        ramp = {"ann": 1, "bob": 2}[name] * np.arange(5000) + int(session)
        return Subject(assumed.changed({"electrodes.contact_scale": 5}), ramp)

    with EmulatedBench(cohort=cohort, ecg_speed=50, current_sensor=None) as emulator:
        file = BenchFile(**emulator.bench_file())
        operator = Operator(file, None)
        for name, step, session in (("ann", 1, 1), ("bob", 2, 1), ("bob", 2, 2)):
            operator.connect_person(name, str(session), CHILD)
            samples, rate_hz = record_ecg(file, 10)
            assert (len(samples), set(np.diff(samples)), samples[0] % step) == (
                10 * round(rate_hz),
                {step},
                session % step,
            )
        operator.place(Channel())  # as a run does, from its settings
        assert gain_db(file) == true_db(CHILD.changed({"electrodes.contact_scale": 5})) != true_db(CHILD).expected
        with pytest.raises(InstrumentError, match="carl"):
            operator.connect_person("carl", "1", CHILD)
        operator.disconnect_person()
        assert gain_db(file) == true_db(Channel())


def test_without_a_cohort_the_bench_takes_the_body_and_the_ecg_that_it_is_told():
    with EmulatedBench(ecg=np.zeros(9), ecg_speed=50, current_sensor=None) as emulator:
        file = BenchFile(**emulator.bench_file())
        Operator(file, None).connect_person("ann", "", CHILD, np.full(9, 7.0))
        assert set(record_ecg(file, 1)[0]) == {7}
        assert gain_db(file) == true_db(CHILD)


def test_at_a_real_bench_the_operator_is_asked():
    asked = []
    Operator(BenchFile(connected="phantom", series_ohm=1, preamplifier_gain=1), asked.append).connect_person(
        "ann", "2", CHILD
    )
    assert asked[0].startswith("Connect ann (session 2). Place the electrodes on a path of 5 cm")
