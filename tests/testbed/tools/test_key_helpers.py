"""Helper files that were stored by each version, and those that someone has altered."""

import base64
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from galvanic.pipeline import Ecg
from galvanic.pipeline.identifiers.embedding.encoders import unit
from galvanic.pipeline.keys import Lattice, sealing
from galvanic.testbed import recover_key
from galvanic.testbed.tools import key_files, key_helpers

SAMPLES = {
    "version-1/ann.helper": "1234",
    "version-2/ann.helper": "1234",
    "version-2/ann-open.helper": "",
    "version-3/ann.helper": "caf\u00e9",
    "version-3/ann-open.helper": "",
}


@pytest.fixture(scope="module")
def ann(fixtures):
    return Ecg(np.load(fixtures / "stored/version-1/ann-again.npy"), 360)


@pytest.fixture(scope="module")
def alter(fixtures, tmp_path_factory):
    path = tmp_path_factory.mktemp("altered") / "helper"

    def alter(name, without=(), **changes):
        stored = json.loads((fixtures / "stored" / name).read_text()) | changes
        stored = {field: value for field, value in stored.items() if field not in without}
        path.write_text(json.dumps(stored | {"checksum": key_helpers.checksum(stored)}))
        return path

    return alter


@pytest.fixture
def scrypts(monkeypatch):
    """Every call of scrypt, which is made cheap."""
    calls, real = [], sealing.hashlib.scrypt
    monkeypatch.setattr(sealing.hashlib, "scrypt", lambda *a, **k: calls.append(k["n"]) or real(*a, **k | {"n": 2}))
    return calls


def as_text(array):
    return base64.b64encode(array.astype("<f4").tobytes()).decode()


@pytest.mark.parametrize(
    ("name", "secret", "key"),
    [
        ("version-3/ann.helper", "cafe\u0301", "fbabf4dde35bac507552232d66650c6fbc02055f3c8a3844551e7e7fd16933f4"),
        ("version-3/ann-open.helper", "", "b8ca424922b954d0870d14376950824f432afb87d034585181a382a2f39c2ce7"),
        (
            "version-2/ann-decomposed.helper",
            "cafe\u0301",
            "ae6328daa0e9fa95450475137a47fc904cb89bc7398a1917e838947acff6482a",
        ),
    ],
)
def test_a_stored_helper_file_still_gives_its_key(fixtures, ann, name, secret, key):
    assert recover_key(ann, fixtures / "stored" / name, secret=secret).hex() == key


def test_a_released_file_takes_its_pin_in_the_other_unicode_form(fixtures, ann, monkeypatch):
    monkeypatch.setitem(key_files.TRIES, 2, 2)
    assert recover_key(ann, fixtures / "stored/version-2/ann-decomposed.helper", secret="caf\u00e9")


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("swapped", [True, False], ids=["offset for halves", "halves"])
def test_the_work_of_a_refusal_answers_no_question_about_the_heart(version, swapped, alter, ann, scrypts, monkeypatch):
    """One long axis sends each answer to its own place on the lattice, and these have unequal numbers of neighbours."""
    rng, works, within_radius = np.random.default_rng(0), set(), set()
    for _ in range(5):
        axes = np.linalg.qr(rng.normal(size=(len(Lattice().population([])["mean"]), 24)))[0]
        changes = {"projection": as_text(axes * [99, *[1] * 23]), "mean": as_text(0 * axes[:, 0]), "cell": 0.8}
        changes |= {"offset": [0.625] + [0.0] * 23, "without": ["halves"]} if swapped else {}
        path = alter(f"version-{version}/ann.helper", **changes)
        for answer in (1, -1):
            heart = unit(answer * axes[:, 0] + 0.1 * rng.normal(size=(2, len(axes))))
            monkeypatch.setattr(key_files, "vectors_of", lambda *_, heart=heart: heart)
            monkeypatch.setattr(key_files, "usable_ecg", lambda *_: ann)
            within_radius.add(
                len(Lattice().candidates(key_helpers.helper_data(json.loads(path.read_text()), b"1"), heart[0]))
            )
            scrypts.clear()
            assert recover_key(ann, path, secret="1234") is None
            works.add(len(scrypts))
    assert len(within_radius) > 1  # which is the work that release 0.2.0 did
    assert len(works) == 1
    assert max(works) < 100


def test_a_file_cannot_ask_for_a_wider_search(alter, ann):
    with pytest.raises(ValueError, match="its radius is wrong"):
        recover_key(ann, alter("version-2/ann.helper", radius=2.0), secret="1234")


@pytest.mark.parametrize("version", [2, 3])
def test_a_planted_file_that_gives_everyone_the_forgers_key_is_refused(version, alter, ann, scrypts):
    name, changes = f"version-{version}/ann-open.helper", {"cell": 100.0, "offset": [0.0] * 24}
    salt = key_helpers.bound_salt(json.loads(alter(name, **changes).read_text()))
    path = alter(name, **changes, check=sealing.seal(np.zeros(72, np.uint8), b"", salt)[1].check.hex())
    with pytest.raises(ValueError, match="may be forged"):
        recover_key(ann, path)
    assert recover_key(ann, path, secret="1234") is None


def test_a_forger_cannot_fall_back_on_a_wide_cell_of_version_1(alter, ann):
    with pytest.raises(ValueError, match="was altered"):
        recover_key(ann, alter("version-1/ann.helper", cell=100.0))


@pytest.mark.parametrize("content", [b"", b"\xff\xfe\0", b"[]", b"[" * 100_000, b" " * 2**21], ids=range(5))
def test_what_is_no_helper_file_is_refused(content, ann, tmp_path):
    (tmp_path / "h").write_bytes(content)
    with pytest.raises(ValueError, match=r"damaged|helper file"):
        recover_key(ann, tmp_path / "h")


def test_any_value_in_any_field_gives_a_refusal_that_names_the_file(fixtures, alter, ann, scrypts, monkeypatch):
    numbers = st.one_of(st.floats(), st.integers(), st.sampled_from([10**400, 1e-320, 1e-9, 1e3]), st.booleans())
    floats = st.tuples(st.floats(width=32), st.sampled_from([1, 24, 160, 24 * 160, 24 * 24]))
    values = st.one_of(
        st.recursive(
            st.none() | numbers | st.text(), lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner)
        ),
        numbers.map(lambda number: [number] * 24),
        floats.map(lambda pair: as_text(np.full(pair[1], pair[0]))),
        st.binary().map(bytes.hex),
    )
    monkeypatch.setattr(key_files, "usable_ecg", lambda *_: ann)
    monkeypatch.setattr(key_files, "vectors_of", lambda _, cosine: np.eye(2, len(cosine.embedder.population()["mean"])))

    @settings(max_examples=60, deadline=None, derandomize=True)
    @given(st.sampled_from(list(SAMPLES)), st.integers(2, 10), values, st.booleans())
    def check(name, index, value, is_missing):
        fields = list(json.loads((fixtures / "stored" / name).read_text()))
        field = fields[index] if index < len(fields) else "halves"
        path = alter(name, [field] * is_missing, **{field: value})
        try:
            outcome = recover_key(ann, path, secret=SAMPLES[name])
        except ValueError as error:
            outcome = str(error)
        assert outcome is None or outcome.startswith(str(path))

    check()
