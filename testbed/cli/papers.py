"""The command that reproduces a paper."""

from pathlib import Path
from typing import Annotated

import typer

from ... import testbed
from .common import Out


def reproduce(
    name: Annotated[str, typer.Argument(help="ferst, na-iomba, tan, ecoil or deepfilter.")],
    out: Out = None,
    weights: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The DeepFilter benchmark's weights. Missing ones are trained.")
    ] = None,
) -> None:
    """A paper's tables beside ours."""
    print(*(table.text() for table in testbed.reproduce(name, out, weights=weights)), sep="\n", end="")


COMMANDS = (reproduce,)
