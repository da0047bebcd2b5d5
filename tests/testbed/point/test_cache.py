import os
import shutil
import subprocess
import sys
from pathlib import Path

import galvanic.channel

GAIN = """
from galvanic.testbed.experiment.settings import Settings
from galvanic.testbed.point.transmitter import build_link

print(abs(build_link(Settings(body={"tissues": "gabriel"}), {}).body.gain_at(4e5)))
"""


def test_an_edited_tissue_table_leaves_no_stale_response(tmp_path):
    source, copy = Path(galvanic.channel.__file__).resolve().parents[1], tmp_path / "galvanic"
    for package in ("channel", "pipeline", "testbed"):
        shutil.copytree(source / package, copy / package)
    (copy / "__init__.py").touch()

    def gain(cache):
        environment = os.environ | {"GALVANIC_CACHE": str(tmp_path / cache)}
        return float(subprocess.check_output([sys.executable, "-c", GAIN], cwd=tmp_path, env=environment))

    before = gain("cache")
    assert list(tmp_path.glob("cache/work/response-*.safetensors"))
    table = copy / "channel" / "anatomy" / "cole_cole.csv"
    table.write_text(table.read_text().replace("0.002274,0,0.2", "0.002274,0,0.4"))  # the conductivity of muscle
    assert gain("cache") == gain("empty") != before
