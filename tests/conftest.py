import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

# Before numpy is imported, or the threads of two test processes would fight over the cores.
os.environ["OMP_NUM_THREADS"] = "1"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")
# A shell starts its background jobs deaf to Ctrl-C, and the programs that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_runtest_setup(item):
    if item.get_closest_marker("pty") and not hasattr(os, "openpty"):
        pytest.skip("needs a pseudo-terminal, for the emulated NanoVNA or ECG board")


@pytest.fixture(scope="session", autouse=True)
def isolated(tmp_path_factory):
    """Tests keep out of the user's cache, and a missing database is sought at no real address."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GALVANIC_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("GALVANIC_PHYSIONET_URL", "offline://nowhere")
        yield


@pytest.fixture(scope="session")
def fixtures():
    return Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="session")
def real_ecg():
    """The folder of PhysioNet databases."""
    if not os.environ.get("GALVANIC_DATA"):
        pytest.skip("needs real ECG: set GALVANIC_DATA to a folder of PhysioNet databases")
    return Path(os.environ["GALVANIC_DATA"])


@pytest.fixture(scope="session")
def layouts(fixtures):
    """Synthetic files in the layouts of many programs."""
    return fixtures / "layouts"


@pytest.fixture(scope="session")
def symlink():
    """Make a symbolic link, or skip the test where that takes a privilege, as it does on Windows."""

    def symlink(link, target):
        try:
            link.symlink_to(target, target_is_directory=target.is_dir())
        except OSError as error:
            if getattr(error, "winerror", None) != 1314:  # ERROR_PRIVILEGE_NOT_HELD
                raise
        if not link.is_symlink():  # Wine makes none, and raises no error
            pytest.skip("needs the privilege to make symbolic links")

    return symlink


@pytest.fixture(scope="session")
def samples(real_ecg):
    """Files as real devices save them, which the project may not hold."""
    folder = real_ecg.resolve().parent / "samples"
    if not folder.is_dir():
        pytest.skip("needs real device files in a samples folder beside GALVANIC_DATA")
    return folder
