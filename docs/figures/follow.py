"""Follow pages of the manual as a reader would: `python docs/figures/follow.py docs/tutorial.md docs/guides/*.md`.

A page's `sh` and `python` blocks are run in order, in an empty folder. A block with a `title` is written to the file of
that name instead. A `sh` block with the title "second terminal" is a server, which runs until the page ends.
"""

import contextlib
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)


def follow(page, folder):
    """Yield what each block printed, as soon as it has run."""
    with contextlib.ExitStack() as servers:
        for language, title, code in BLOCK.findall(Path(page).read_text("utf-8")):
            if title == "second terminal":
                servers.enter_context(serving(code, folder))
            elif title:
                Path(folder, title).write_text(code, "utf-8")
            elif language in ("sh", "python"):
                command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
                yield subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


@contextlib.contextmanager
def serving(command, folder):
    with subprocess.Popen(shlex.split(command), cwd=folder, stderr=subprocess.PIPE) as server:
        try:
            server.stderr.readline()  # it logs a line once it is ready
            yield
        finally:
            server.terminate()


if __name__ == "__main__":
    for page in sys.argv[1:]:
        print(f"== {page}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            for printed in follow(page, folder):
                print(printed, flush=True)
