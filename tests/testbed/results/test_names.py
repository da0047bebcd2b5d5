import re

import pytest

from galvanic.testbed.experiment.checking import setting_keys
from galvanic.testbed.experiment.columns import FIGURES
from galvanic.testbed.experiment.names import heading_of, name_of, unit_of
from galvanic.testbed.experiment.search import read_search
from galvanic.testbed.experiment.settings import Settings
from galvanic.testbed.results.figure_texts import bounded_text, interval_text, setting_text

UNITS = "hz|ma|v|mv|uv|uj|s|ohm|pf|db|pct|deg|cm|mm|ppm|bits|years|rthz"


def test_every_setting_and_figure_has_a_name_of_its_own_in_words_and_a_unit():
    keys = [*setting_keys(Settings), *FIGURES]
    assert len(set(map(name_of, keys))) == len(keys)
    for key in keys:
        assert not re.search(r"_|[a-z]\.[a-z]", name_of(key)), key
        assert unit_of(key).symbol or not re.search(f"_({UNITS})$", key), key
        assert ("calculated" in name_of(key)) == key.startswith(("eavesdropper_", "replay_")), key


def test_an_option_or_a_new_key_is_named_by_its_own_words():
    key = "options.low-pass.cutoff_hz"
    assert (heading_of(key), setting_text(key, 1500)) == ("Low-pass cutoff", "1.5 kHz")
    assert heading_of("sleeve.outer_width_mm") == "Sleeve outer width (mm)"


@pytest.mark.parametrize(
    ("key", "value", "text"),
    [
        ("link.current_ma", 0.0008583, "0.8583 µA"),
        ("link.current_ma", 0.15, "0.15 mA"),
        ("link.current_ma", 1e-5, "10 nA"),
        ("link.carrier_hz", 400e3, "400 kHz"),
        ("link.symbol_rate_hz", 1e6, "1 MBd"),
        ("front_end.noise_v_per_rthz", 5e-9, "5 nV/√Hz"),
        ("front_end.load_pf", 0, "0 pF"),
        ("electrodes.transmit.turn_deg", -45, "-45°"),
        ("interference.tone_hz", [50, 4.1e5], "50 Hz+410 kHz"),
        ("receiver.tracking", False, "off"),
    ],
)
def test_a_value_has_its_unit_with_an_si_prefix(key, value, text):
    assert setting_text(key, value) == text


@pytest.mark.parametrize(
    ("rate", "text"),
    [
        ((81.67, 65.63, 92.04), "82 [66, 92]"),
        ((99.63, 91.2, 99.96), "99.6 [91, 100.0]"),
        ((0.486, 0.052, 20.63), "0.5 [0.1, 21]"),
        ((25.0, 0.031, 43.2), "25 [0.03, 43]"),
    ],
)
def test_a_rate_has_the_digits_that_its_interval_supports(rate, text):
    assert interval_text(*rate) == text


def test_a_searched_value_is_rounded_towards_the_side_that_passes_and_its_interval_outwards():
    search = read_search({"link.current_ma": {"from": 1e-5, "to": 1}})
    assert bounded_text(search, 0.0008583, 0.000522, 0.00104, "holds above") == "0.86 µA [0.52, 1.1]"
    assert bounded_text(search, 0.0008583, 0, 0.00104, "holds below") == "0.85 µA [<0.01, 1.1]"
    assert bounded_text(search, 0.12345, 0.1232, 0.12345, "holds above") == "0.1235 mA [0.1232, 0.1235]"
