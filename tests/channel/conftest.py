import re
import shutil
import subprocess

import pytest


@pytest.fixture
def ngspice():
    """Run a netlist, and give the `gain_db` that it prints."""
    if not shutil.which("ngspice"):
        pytest.skip("needs ngspice on the PATH")

    def gain_db(text):
        printed = subprocess.run(["ngspice", "-b"], input=text, capture_output=True, text=True, check=True).stdout
        return float(re.search(r"gain_db = (\S+)", printed)[1])

    return gain_db
