import json
import runpy
from pathlib import Path

import numpy as np
import pytest

from galvanic.pipeline import KEY_SCHEMES, synthetic_cohort
from galvanic.pipeline.keys import sealing
from galvanic.pipeline.receiver import Receiver
from galvanic.pipeline.storage import load_arrays, save_arrays
from galvanic.pipeline.weights import shipped_weights
from galvanic.testbed import enroll_key, load_key_population, recover_key
from galvanic.testbed.legacy import biometrics as version_1
from galvanic.testbed.tools import key_helpers, key_populations
from galvanic.testbed.tools.bench import write_series
from galvanic.testbed.tools.key_secrets import password
from galvanic.testbed.tools.recordings import received_beats

COHORT = [recording.ecg.between(0, 15) for recording in synthetic_cohort(26, 4)]
FIRST, SECOND = COHORT[::3], COHORT[1::3]
PINS = [b"%04d" % pin for pin in range(1230, 1250)]
PIN = b"1234"


@pytest.fixture(autouse=True)
def quick_scrypt(monkeypatch):
    """test_stored_formats.py holds the real cost to what it was."""
    monkeypatch.setitem(sealing._SCRYPT, "n", 16)


@pytest.fixture
def files(galvanic):
    for name, ecg in {"ann1": FIRST[0], "ann2": SECOND[0], "bo2": SECOND[1]}.items():
        write_series(Path(f"{name}.csv"), "ecg", ecg.samples, 360)


@pytest.fixture(scope="module")
def beats():
    return [[received_beats(ecg, Receiver()) for ecg in pair] for pair in zip(FIRST[:6], SECOND[:6], strict=True)]


def test_a_key_comes_back_exactly_and_only_with_its_pin(galvanic, files):
    status, key, err = galvanic("key", "enroll", "ann1.csv", "--helper", "h.json", "--pin", "1234")
    assert (status, len(bytes.fromhex(key))) == (0, 32)
    assert key.strip() not in err + Path("h.json").read_text()
    assert galvanic("key", "recover", "ann2.csv", "--helper", "h.json", "--pin", "1234") == (0, key, "")
    for file, pin in (("ann2.csv", "1235"), ("ann2.csv", ""), ("bo2.csv", "1234")):
        assert galvanic("key", "recover", file, "--helper", "h.json", "--pin", pin)[:2] == (1, "")
    assert galvanic("key", "enroll", "ann1.csv", "--helper", "h.json").status == 2
    _, again, err = galvanic("key", "enroll", "ann1.csv", "--helper", "h.json", "--replace")
    assert again != key
    assert "can guess this key" in err
    assert galvanic("key", "recover", "ann2.csv", "--helper", "h.json")[:2] == (0, again)
    assert galvanic("key", "enroll", "ann1.csv", "--helper", "x", "--impostor-pct", "nan").status == 2


def test_a_key_comes_back_with_the_electrodes_swapped(tmp_path):
    key = enroll_key(FIRST[0], tmp_path / "h")
    assert recover_key(FIRST[0].with_samples(-FIRST[0].samples), tmp_path / "h") == key


def test_enrolling_one_recording_again_gives_a_guesser_nothing_new(tmp_path):
    assert enroll_key(FIRST[0], tmp_path / "one") != enroll_key(FIRST[0], tmp_path / "two")
    one, two = (json.loads((tmp_path / name).read_text()) for name in ("one", "two"))
    assert one["offset"] == two["offset"]


def test_enrolling_one_recording_again_under_a_pin_gives_a_new_key_and_nothing_new_to_test_the_pin_with(tmp_path):
    pins = {"one": "1234", "two": "1234", "other": "1235"}
    assert len({enroll_key(FIRST[0], tmp_path / name, secret=pin) for name, pin in pins.items()}) == 3
    one, two, other = (json.loads((tmp_path / name).read_text()) for name in pins)
    assert {field for field in one if one[field] != two[field]} == {"salt", "check", "checksum"}
    assert one["transform_salt"] != other["transform_salt"]


def test_the_command_takes_several_recordings(galvanic, files):
    status, key, _ = galvanic("key", "enroll", "ann1.csv", "ann2.csv", "--helper", "h", "--pin", "1")
    assert (status, recover_key(SECOND[0], "h", secret="1").hex()) == (0, key.strip())


def test_several_recordings_enrol_one_key_whichever_way_up_they_are(tmp_path, caplog):
    inverted = SECOND[0].with_samples(-SECOND[0].samples)
    groups = {"one": FIRST[0], "twice": [FIRST[0]] * 2, "two": [FIRST[0], SECOND[0]], "inverted": [FIRST[0], inverted]}
    for name, recordings in groups.items():
        enroll_key(recordings, tmp_path / name)
    offsets = {name: json.loads((tmp_path / name).read_text())["offset"] for name in groups}
    assert offsets["one"] == offsets["twice"] != offsets["two"]
    assert recover_key(SECOND[0], tmp_path / "inverted")
    assert "alone would not" not in caplog.text
    enroll_key([FIRST[0], SECOND[0], COHORT[2], FIRST[1]], tmp_path / "mixed")
    assert "recording 4 alone would not give this key back" in caplog.text
    with pytest.raises(ValueError, match="at least one recording"):
        enroll_key([], tmp_path / "none")


def test_a_pin_matches_in_any_unicode_form_and_not_with_a_trailing_zero_byte(galvanic, files):
    Path("device").write_bytes(b"\xff\0")
    both = ("--helper", "h", "--secret-file", "device", "--pin")
    key = bytes.fromhex(galvanic("key", "enroll", "ann1.csv", *both, "cafe\u0301")[1])
    assert galvanic("key", "recover", "ann2.csv", *both, "caf\u00e9")[1].strip() == key.hex()
    assert recover_key(FIRST[0], "h", secret="caf\u00e9".encode() + b"\xff\0") == key
    for wrong in (b"\xff", b"\xff\0\0"):
        assert recover_key(FIRST[0], "h", secret=["caf\u00e9", wrong]) is None
    Path("device").write_bytes(b"")
    assert "is empty" in galvanic("key", "enroll", "ann1.csv", *both, "1", "--replace")[2]
    for secret, message in ((1234, "in quotes"), ("\udcff", "not valid text")):
        with pytest.raises(ValueError, match=message):
            recover_key(FIRST[0], "h", secret=secret)


def test_files_made_under_the_shipped_weights_work_beside_a_fine_tuned_folder(tmp_path, monkeypatch, fixtures):
    key, population = enroll_key(FIRST[0], tmp_path / "h"), fixtures / "stored/version-2/synthetic.population"
    arrays, metadata = load_arrays(shipped_weights("embedding").path, "weights")
    save_arrays(tmp_path / "embedding.safetensors", "weights", arrays | {"whole.out": -arrays["whole.out"]}, metadata)
    monkeypatch.setenv("GALVANIC_WEIGHTS", str(tmp_path))
    assert recover_key(SECOND[0], tmp_path / "h") == key
    assert "measured with the shipped weights" in load_key_population().caveat
    shipped, tuned = enroll_key(FIRST[0], tmp_path / "s", population=population), enroll_key(FIRST[0], tmp_path / "t")
    assert recover_key(FIRST[0], tmp_path / "t") == tuned
    monkeypatch.delenv("GALVANIC_WEIGHTS")
    assert recover_key(FIRST[0], tmp_path / "s") == shipped
    with pytest.raises(ValueError, match="made with other weights"):
        recover_key(FIRST[0], tmp_path / "t")


def test_a_released_population_says_that_its_strength_is_overstated(galvanic, files, fixtures):
    population = fixtures / "stored/version-2/synthetic.population"
    assert "weaker attack" in galvanic("key", "enroll", "ann1.csv", "--helper", "h", f"--population={population}")[2]


@pytest.mark.parametrize("field", ["mean", "projection", "radius", "tail", "people", "guesses_bits"])
def test_a_malformed_population_is_refused(field, fixtures, tmp_path):
    arrays, metadata = load_arrays(fixtures / "stored/version-2/synthetic.population", "population")
    wrong = (
        (arrays | {field: arrays[field] * np.nan}, metadata) if field in arrays else (arrays, metadata | {field: []})
    )
    missing = ({name: value for name, value in part.items() if name != field} for part in (arrays, metadata))
    for parts in (wrong, missing):
        save_arrays(tmp_path / "p", "population", *parts)
        with pytest.raises(ValueError, match="is damaged"):
            load_key_population(tmp_path / "p")


def test_a_damaged_helper_file_is_refused_and_an_altered_one_gives_no_key(tmp_path):
    enroll_key(FIRST[0], path := tmp_path / "h.json")
    stored = json.loads(path.read_text())
    for field in stored:
        path.write_text(json.dumps(stored | {field: stored[field] * 2}))
        with pytest.raises(ValueError, match=r"damaged|Upgrade|not a galvanic"):
            recover_key(FIRST[0], path)
    altered = stored | {"radius": stored["radius"] * 1.001}
    path.write_text(json.dumps(altered | {"checksum": key_helpers.checksum(altered)}))
    assert recover_key(FIRST[0], path) is None


def test_a_population_from_a_folder_fits_keys_to_its_device(galvanic, files, monkeypatch):
    monkeypatch.setattr(key_populations, "IMPOSTOR_PCTS", (0.05, 1.0))
    monkeypatch.setattr(key_populations, "_SEEDS", (1,))
    for person, ecg in enumerate(FIRST[6:]):
        write_series(Path(f"others/p{person}/rest.csv"), "ecg", ecg.between(0, 8).samples, 360)
        if person == 1:
            assert "takes 20" in galvanic("key", "population", "others", "--out", "device")[2]
    assert galvanic("key", "population", "others", "--out", "ann1.csv").status == 2
    status, out, _ = galvanic("key", "population", "others", "--out", "device")
    population = load_key_population("device")
    assert (status, population.people) == (0, 20)
    assert population.guesses(0.05) > 8 * population.guesses(1)
    assert f"{population.guesses(0.05):,}" in out

    _, key, err = galvanic("key", "enroll", "ann1.csv", "--helper", "h", "--population=device", "--impostor-pct=1")
    assert f"about {population.guesses(1):,} guesses (the median over seeds)" in err
    stored = key_helpers.helper_data(json.loads(Path("h").read_text()), b"")
    np.testing.assert_allclose(stored["projection"], population.arrays["projection"], atol=1e-6)
    Path("device").unlink()
    assert galvanic("key", "recover", "ann2.csv", "--helper", "h")[:2] == (0, key)
    assert galvanic("key", "recover", "bo2.csv", "--helper", "h").status == 1


def first_version_file(beats, salt):
    scheme = KEY_SCHEMES["lattice-1"]
    helper = scheme.enrol(scheme.population([]), scheme.features(beats), beats, None)
    offset = version_1.masked(helper["offset"], PIN, salt).astype("<u2")
    return {"cell": float(helper["cell"]), "offset": offset.tobytes().hex(), "salt": salt.hex()}


@pytest.fixture
def pairs(beats, tmp_path):
    """Two files of each of six people, all under one PIN, and what opens them. By version."""

    def file(ecg):
        enroll_key(ecg, tmp_path / "h", secret=PIN, replace=True)
        return json.loads((tmp_path / "h").read_text())

    first = [[first_version_file(each, bytes([i, j])) for j, each in enumerate(own)] for i, own in enumerate(beats)]
    second = [[file(FIRST[i]), file(SECOND[i])] for i in range(6)]
    return {
        1: (first, version_1.helper_data),
        3: (second, lambda stored, pin: key_helpers.helper_data(stored, password(pin))),
    }


def test_two_files_of_version_1_give_away_their_pin_and_their_person_and_those_of_version_3_do_not(pairs, fixtures):
    offsets_apart = runpy.run_path(fixtures.parent / "docs/figures/linkage.py")["offsets_apart"]

    def hits(files, opened):
        def apart(one, other, pin=PIN):
            return offsets_apart(opened(one, pin), opened(other, pin))

        pins = sum(min(PINS, key=lambda pin, own=own: apart(*own, pin)) == PIN for own in files)
        links = sum(min(files, key=lambda each, own=own: apart(own[0], each[1])) is own for own in files)
        return pins, links

    assert hits(*pairs[1]) == (6, 6)
    pins, links = hits(*pairs[3])
    assert pins <= 2  # 0.3 by chance
    assert links <= 3  # 1 by chance
    (one, _), (other, _) = pairs[3][0][:2]
    assert {field for field in one if one[field] != other[field]} <= {
        "halves",
        "salt",
        "transform_salt",
        "check",
        "checksum",
    }
