"""Commands for databases and weights."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .common import new_group, reads_files

app = new_group("List and download databases.")
app.info.no_args_is_help = False


@app.callback(invoke_without_command=True)
def _list_by_default(context: typer.Context) -> None:
    if not context.invoked_subcommand:
        list_databases()


@app.command("list")
def list_databases() -> None:
    """Show the databases, and where each is."""
    from ...pipeline.data.databases import DATABASES, whereabouts
    from ...pipeline.storage import cache_folder
    from ..results.tables import Table

    rows = [[name, database.title, whereabouts(name)] for name, database in DATABASES.items()]
    caption = f"They are sought under GALVANIC_DATA, then in {cache_folder() / 'data'}, where downloads go."
    print(Table("databases", "", ["Name", "Database", "Folder"], rows, 3, caption).text(), end="")


@app.command()
def fetch(
    names: Annotated[list[str], typer.Argument(metavar="NAME...")],
    base_url: Annotated[str | None, typer.Option(help="A mirror, with a folder for each database.")] = None,
    people: Annotated[
        int | None, typer.Option(min=1, help="Of challenge-2017, ptb-xl or ecg-arrhythmia, only the first so many.")
    ] = None,
) -> None:
    """Download databases into the cache, or repair them there."""
    from ...pipeline import fetch_database

    for name in names:
        print(fetch_database(name, base_url, people=people))


@reads_files
def train(
    names: Annotated[
        list[str],
        typer.Argument(
            metavar="NAME...",
            help="embedding, unet, ferst, lanld. Without --data also ferst-2d, population, background, cohort, noise.",
        ),
    ],
    data: Annotated[
        str | None,
        typer.Option(metavar="SOURCE", help="Train on this database or folder, and test on held-out people."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="shipped|DIR", help="Fine-tune these weights. Otherwise it starts from scratch."
        ),
    ] = None,
    noise: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE|DIR", help="Recorded noise without ECG, for a denoiser to learn. Repeatable."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Name it in GALVANIC_WEIGHTS to use the result.")] = Path(
        "weights"
    ),
    people: Annotated[int | None, typer.Option(min=1, help="Use only the first so many people of --data.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same weights on one machine.")] = 1,
    steps: Annotated[int | None, typer.Option(min=1, help="Train for so many steps, in place of the default.")] = None,
    options: Any = None,
) -> None:
    """Fine-tune the networks on your own recordings, or rebuild the shipped weights."""
    from ..tools import training

    how: dict[str, Any] = {"data": data, "start": start, "people": people, "steps": steps, "options": options}
    has_denoiser = names != ["embedding"]
    for name in names:  # so that a slip in the last name does not show only after an hour
        training.check_training(name, has_noise=bool(noise) and not has_denoiser, **how)
    # The embedding learns from what the denoiser gives it, so it comes last.
    for name in sorted(names, key="embedding".__eq__) if data else names:
        own_noise = noise if noise and name != "embedding" else ()
        print(training.train(name, out, noise=own_noise, seed=seed, **how).text(), end="", flush=True)


COMMANDS = (train,)
