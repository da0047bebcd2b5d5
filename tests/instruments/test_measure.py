"""A measured file describes the body on the bench, and not the one in the settings."""

import numpy as np
import pytest

from galvanic.channel import PRESETS, Channel, FrontEnd, from_touchstone, to_touchstone
from galvanic.channel.response import decibels
from galvanic.channel.waveform import Band
from galvanic.instruments import Bench, BenchFile
from galvanic.instruments.measure.measure import measure_by_sounding, measure_with_vna
from galvanic.instruments.measure.prompts import Operator

LEAN_CHILD = Channel(body=PRESETS["child"].changed({"arm.fat_mm": 0.3}), electrodes={"contact_scale": 0.2})
CHANNELS = {
    "lean child": LEAN_CHILD,
    # The living adult lies near a VNA's noise, and near the earth floor, which a measured Z21 includes.
    "adult, poor contact": Channel(
        body=PRESETS["adult"].changed({"tissues": "gabriel"}), electrodes={"contact_scale": 2}
    ),
    "large pads": Channel(electrodes={"side_mm": 20, "spacing_mm": 35}, front_end={"source_ohm": 1050}),
}
DESCRIBED = Channel(body=PRESETS["adult"], electrodes={"contact": "dry"})  # by the settings, and like none of them
BAND = Band(5e4, 1e6)
VNA = pytest.param("vna", marks=pytest.mark.pty)


def measured(file, method, ask=None, swap=True, band=BAND):
    operator = Operator(file, ask)
    if method == "vna":
        return measure_with_vna(file, band, DESCRIBED.front_end, operator, swap)
    with Bench(file) as bench:
        return measure_by_sounding(bench, band, DESCRIBED, operator, swap)


def through_a_file(response, front_end):
    return from_touchstone(to_touchstone(response), front_end)


def by_hand(emulator, file, wirings):
    """A bench file with no control port, and an operator who makes these connections, whatever is asked."""
    asked, wirings = [], iter(wirings)

    def ask(instruction):
        asked.append((instruction, emulator.output_on))
        emulator.rewire(next(wirings))

    return BenchFile(**file.model_dump(exclude={"emulator"})), ask, asked


@pytest.mark.parametrize("method", [VNA, pytest.param("sounding", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", CHANNELS)
def test_gain_and_z21_are_within_1_db_of_the_body_on_the_bench_for_any_load(emulate, name, method):
    channel = CHANNELS[name]
    band = BAND if method == "vna" else Band(1e4, 1e6)
    response = measured(emulate(channel=channel)[1], method, band=band).response
    true = channel.response(response.frequency_hz)
    assert np.abs(decibels(through_a_file(response, channel.front_end).z21_ohm / true.z21_ohm)).max() < 1
    for front_end in (channel.front_end, FrontEnd(source_ohm=600, load_ohm=100)):
        error = through_a_file(response, front_end).gain / through_a_file(true, front_end).gain
        assert np.abs(decibels(error)).max() < 1
        assert np.abs(np.angle(error, deg=True)).max() < 10


@pytest.mark.parametrize("method", [VNA, "sounding"])
def test_what_is_assumed_is_named_and_comes_back_from_the_file(emulate, method):
    response = measured(emulate()[1], method, swap=False, band=Band(5e4, 1e5)).response
    again = through_a_file(response, FrontEnd()).at(np.array([6e4, 7e4]))
    assert again.assumptions == response.assumptions
    assert again.ports_measured
    assert ["not swapped" in assumption for assumption in again.assumptions].count(True) == 1


@pytest.mark.pty
def test_a_vna_averages_sweeps_of_a_body_that_passes_little(emulate):
    channel = Channel(body=PRESETS["adult"], electrodes={"contact_scale": 2.5})
    response = measured(emulate(channel=channel)[1], "vna").response
    true = channel.response(response.frequency_hz).s[:, 1, 0]
    assert decibels(true[0]) < -118  # where one sweep of the emulated VNA is 2 dB off
    assert np.abs(decibels(response.s[:, 1, 0] / true)).max() < 1


def test_without_current_sensing_the_ports_are_said_to_be_the_models(emulate):
    _, file = emulate(channel=LEAN_CHILD, current_sensor=None)
    response = through_a_file(measured(file, "sounding").response, LEAN_CHILD.front_end)
    assert not response.ports_measured
    assert "impedance of a modelled body" in response.assumptions[0]
    assert np.abs(decibels(response.gain / LEAN_CHILD.response(response.frequency_hz).gain)).max() < 1


@pytest.mark.pty
def test_an_operator_is_asked_for_each_step_with_the_output_off(emulate):
    emulator, file = emulate()
    steps = ["open-standard", "short-standard", "load-standard", "through", "body", "swapped"]
    manual, ask, asked = by_hand(emulator, file, [*steps, "body", "swapped", "body"])
    assert measured(manual, "vna", ask).doubts == ()
    ask("")
    measured(manual, "sounding", ask, band=Band(5e4, 1e5))
    words = ["open", "short", "load", "each other", "transmitting", "swap", "", "swap", "back"]
    assert all(word in instruction and not on for word, (instruction, on) in zip(words, asked, strict=True))


@pytest.mark.parametrize(
    ("steps", "complaint"),
    [
        ("open-standard open-standard load-standard through", "cannot calibrate"),
        ("open-standard load-standard short-standard through", "cannot calibrate"),
        ("open-standard short-standard load-standard load-standard", "through passes under"),
        ("open-standard short-standard load-standard through open", "lost in the VNA's noise"),
    ],
)
@pytest.mark.pty
def test_a_step_that_was_left_out_is_an_error(emulate, steps, complaint):
    manual, ask, _ = by_hand(*emulate(), steps.split())
    with pytest.raises(RuntimeError, match=complaint):
        measured(manual, "vna", ask)


@pytest.mark.parametrize(
    ("steps", "doubt"),
    [
        ("short-standard open-standard load-standard through body swapped", "mixed up"),
        ("open-standard short-standard load-standard through body shared-ground", "two directions differ"),
        ("open-standard short-standard load-standard through body body", "were not swapped"),
    ],
)
@pytest.mark.pty
def test_a_mistake_that_leaves_a_result_is_pointed_out(emulate, steps, doubt):
    manual, ask, _ = by_hand(*emulate(), steps.split())
    assert any(doubt in each for each in measured(manual, "vna", ask).doubts)


def test_an_emulated_bench_gets_its_body_back_after_a_failure(emulate):
    emulator, file = emulate({"timeout_s": 0.2})
    with pytest.raises(KeyboardInterrupt), Operator(file, None).moving_cables() as connect:
        connect("through")
        raise KeyboardInterrupt
    assert emulator._wiring._cabling == "body"


@pytest.mark.parametrize(
    ("row", "named"), [("0.5 0 0.1 0 0 0 0 0", "only one direction"), ("0 0 0.1 0 0 0 0 0", "no reflection")]
)
def test_what_another_analyzers_file_lacks_is_named(row, named):
    assert named in from_touchstone(f"# Hz S RI R 50\n1e5 {row}\n2e5 {row}\n", FrontEnd()).assumptions[-1]
