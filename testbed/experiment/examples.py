"""The example experiment and bench files, which ship inside the package."""

import os
import shutil
from importlib import resources
from pathlib import Path


def example_file(name: str) -> Path:
    """Where the example of that name, without its .toml, is installed."""
    return _folder() / f"{name}.toml"


def copy_examples(folder: str | os.PathLike[str]) -> list[Path]:
    """Copy the example settings into `folder` and return them, and the example plug-in into `folder`/plugin.

    A file that is already there is left as it is.
    """
    sources = [*sorted(_folder().glob("*.toml")), *sorted(_folder().glob("plugin/**/*.*"))]
    copies = {Path(folder, source.relative_to(_folder())): source for source in sources if source.suffix != ".pyc"}
    for copy, source in copies.items():
        if not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, copy)
    return [copy for copy in copies if copy.parent == Path(folder)]


def _folder() -> Path:
    return Path(str(resources.files("galvanic.examples")))
