import pytest
import tomli_w

from galvanic.testbed import emulate_bench


@pytest.fixture
def emulator():
    with emulate_bench() as served:
        yield served


@pytest.fixture
def bench(emulator, tmp_path):
    (tmp_path / "bench.toml").write_text(tomli_w.dumps(emulator.bench_file() | {"timeout_s": 1.0}))
    return tmp_path / "bench.toml"
