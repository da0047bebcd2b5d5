"""The `galvanic` command. Commands import what they need when they run, so that help comes at once."""

import atexit
import errno
import gc
import logging
import os
import signal
import sys
from typing import Annotated, NoReturn

import typer

from . import bench, channel, data, experiments, keys, live, papers, people, study
from .common import new_group, takes_plugins
from .messages import Messages

app = new_group("A testbed for ECG authentication over galvanic intra-body links. Start with: galvanic demo")
for command in (
    *experiments.COMMANDS,
    *papers.COMMANDS,
    *channel.COMMANDS,
    study.study,
    *people.COMMANDS,
    live.live,
    *data.COMMANDS,
):
    app.command()(command)
app.add_typer(bench.app, name="bench")
app.add_typer(keys.app, name="key")
app.add_typer(data.app, name="data")
for group in (app, bench.app, keys.app):
    for registered in group.registered_commands:
        registered.callback = registered.callback and takes_plugins(registered.callback)
_BAD_PATHS = (errno.ENOENT, errno.EACCES, errno.EISDIR, errno.ENOTDIR, errno.EEXIST, errno.ENAMETOOLONG, errno.EROFS)


@app.callback(invoke_without_command=True)
def _options(version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False) -> None:
    if version:
        import importlib.metadata

        print(importlib.metadata.version("galvanic"))
        raise typer.Exit


def main() -> None:
    """Exit status: 0 done, 1 failed or rejected, 2 bad input. GALVANIC_DEBUG=1 shows tracebacks."""
    # Searching the imports for garbage, as they load and at exit, would take a sixth of a short command's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    log, debug = logging.getLogger("galvanic"), bool(os.environ.get("GALVANIC_DEBUG"))
    log.handlers, log.propagate = [Messages()], False
    log.setLevel(logging.DEBUG if debug else logging.INFO)
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # unwind, so that tear-down runs
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a name may hold letters that the console lacks

    def fail(message: str, status: int) -> NoReturn:
        log.error("%s", message if message.endswith((".", "?")) else f"{message}.", exc_info=debug)
        sys.exit(status)

    try:
        app(prog_name="galvanic")
    except ValueError as error:
        fail(str(error), 2)
    except OSError as error:
        remedy = "Check the path" if error.errno in _BAD_PATHS else "What was saved is kept: mend that and run it again"
        reason = error.strerror or str(error)
        advice = "" if ". " in reason else f". {remedy}"  # one of our own has its remedy already
        fail(f"{error.filename or 'a file'}: {reason}{advice}", 2 if error.errno in _BAD_PATHS else 1)
    except MemoryError:
        fail("the memory ran out. Use less data or fewer jobs", 1)
    except RuntimeError as error:
        fail(str(error), 1)
    except Exception as error:
        fail(f"unexpected {type(error).__name__}: {error}. Please report it, with GALVANIC_DEBUG=1 set", 1)
