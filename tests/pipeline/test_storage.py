import errno
import os
import stat
import threading
from pathlib import Path

import pytest

from galvanic.pipeline import storage

posix_only = pytest.mark.skipif(os.name == "nt", reason="needs symbolic links and named pipes")


@posix_only
@pytest.mark.parametrize("exists", [True, False])
def test_a_write_through_a_chain_of_links_changes_their_target_and_keeps_them(tmp_path, exists):
    (tmp_path / "shared").mkdir()
    target, near, far = tmp_path / "shared/file", tmp_path / "near", tmp_path / "far"
    if exists:
        target.write_text("old")
    near.symlink_to("shared/file")
    far.symlink_to(near)
    storage.write_atomically(far, "new")
    assert (target.read_text(), near.is_symlink(), far.is_symlink()) == ("new", True, True)


@posix_only
def test_a_loop_of_links_is_refused_and_left_alone(tmp_path):
    (loop := tmp_path / "loop").symlink_to("loop")
    with pytest.raises(OSError, match="form a loop"):
        storage.write_atomically(loop, "new")
    assert loop.is_symlink()


@posix_only
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        storage.write_atomically(pipe, "new")
        assert (reader.read(), stat.S_ISFIFO(pipe.stat().st_mode)) == (b"new", True)


@posix_only
def test_a_file_and_a_link_to_it_share_one_lock(tmp_path):
    (tmp_path / "link").symlink_to("file")
    entered = threading.Event()

    def through_link():
        with storage.locked(tmp_path / "link"):
            entered.set()

    with storage.locked(tmp_path / "file"):
        threading.Thread(target=through_link).start()
        assert not entered.wait(0.2)
    assert entered.wait(10)


@pytest.fixture
def held_open(tmp_path, monkeypatch):
    """A file whose replacement is refused so many times, with the error that Windows gives."""

    def hold(refusals):
        def replace(source, target):
            if next(attempts) < refusals:
                error = PermissionError(errno.EACCES, "Access is denied")
                error.winerror = 5
                raise error
            return real_replace(source, target)

        attempts, real_replace = iter(range(100)), Path.replace
        monkeypatch.setattr(Path, "replace", replace)
        monkeypatch.setattr("time.sleep", lambda seconds: None)
        (tmp_path / "results.csv").write_text("old")
        return tmp_path / "results.csv"

    return hold


def test_a_file_that_another_program_holds_for_a_moment_is_still_written(held_open):
    storage.write_atomically(path := held_open(3), "new")
    assert path.read_text() == "new"


def test_a_file_that_stays_open_is_kept_and_the_error_says_why(held_open):
    with pytest.raises(PermissionError, match=r"open in another program.*results\.csv"):
        storage.write_atomically(path := held_open(100), "new")
    assert (path.read_text(), list(path.parent.iterdir())) == ("old", [path])
