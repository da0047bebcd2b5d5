"""Print the benchmarks' tables: all of them, or those named, as in `run.py link receiver`.

Each group runs in a process of its own with one thread. The machine should be idle otherwise.
"""

import importlib
import os
import subprocess
import sys
import tempfile

GROUPS = ("commands", "link", "scopes", "receiver", "files", "release")


def print_group(name):
    print(f"\n## {name.capitalize()}\n\n| what | galvanic | peer |\n|---|---|---|")
    for row in importlib.import_module(name).measure():
        print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    names = sys.argv[1:] or GROUPS
    if unknown := set(names) - set(GROUPS):
        sys.exit(f"there is no benchmark called {min(unknown)}. Choose from {', '.join(GROUPS)}.")
    for name in names:
        with tempfile.TemporaryDirectory() as cache:
            threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
            subprocess.run(
                [sys.executable, "-c", f"import run; run.print_group({name!r})"],
                env=os.environ | threads | {"GALVANIC_CACHE": cache, "PYTHONPATH": os.pathsep.join(sys.path)},
                check=True,
            )
