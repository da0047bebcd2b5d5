"""Options that several commands share."""

import functools
import inspect
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

log = logging.getLogger("galvanic")
SettingsFile = Annotated[Path | None, typer.Argument(metavar="[FILE.toml]", help="Settings. Every one has a default.")]
SettingsOption = Annotated[Path | None, typer.Option("--settings", metavar="FILE.toml", help="Settings to start from.")]
Changes = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. Repeatable.")]
ConfirmPerson = Annotated[
    bool, typer.Option("--confirm-person", help="Confirm that a person is connected, consents, and is isolated.")
]
File = Annotated[Path, typer.Argument(metavar="FILE", help="An ECG recording.")]
Replace = Annotated[bool, typer.Option("--replace", help="Replace what is there.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write. By default, a folder under runs/.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]

_READ_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "lead": (str, "--lead", "The signal to read, by name or by number from 1."),
    "sample_rate_hz": (float, "--sample-rate", "The sample rate in Hz. It overrules the file's own."),
    "time_unit": (str, "--time-unit", "The unit of the time column: s, ms or us."),
    "unit": (str, "--unit", "The unit of the samples: V, mV, uV or counts."),
    "encoding": (str, "--encoding", "The encoding of a text file, such as cp1252."),
    "decimal": (str, "--decimal", "The decimal mark: . or ,"),
    "first_line": (int, "--first-line", "The line of a table's first row of samples, counted from 1."),
    "last_line": (int, "--last-line", "The line of its last row."),
    "time_column": (str, "--time-column", "The column of times, by heading or by number from 1, or none."),
    "signal_column": (str, "--signal-column", "The column of samples, or a range such as 1-32 if they run along rows."),
    "reader": (str, "--reader", "The reader to use, shipped or from a plug-in. galvanic plugins lists them."),
    "reader_options": (list[str], "--reader-option", "An option of a plug-in's reader. Repeatable."),
}


def new_group(help: str) -> typer.Typer:
    return typer.Typer(
        help=help, no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )  # fmt: skip


def changes_from(assignments: list[str] | None) -> dict[str, Any]:
    from ..experiment.documents import parse_changes

    return parse_changes(assignments or [])


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options that settle an ambiguous file, and pass them to it as one `options`."""

    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        from ..experiment.checking import checked
        from ..files import ReadOptions

        given = {name: arguments.pop(name) for name in _READ_OPTIONS}
        assignments = given.pop("reader_options") or []
        if not all("=" in assignment for assignment in assignments):
            raise ValueError("--reader-option takes KEY=VALUE, such as --reader-option gain=200.")
        given["reader_options"] = changes_from(assignments) if assignments else {}
        command(**arguments, options=checked(ReadOptions, given))

    added = {
        name: Annotated[kind | None, typer.Option(flag, help=text, metavar="KEY=VALUE" if kind == list[str] else None)]
        for name, (kind, flag, text) in _READ_OPTIONS.items()
    }
    return _with_parameters(with_options, command, added, without="options")


def takes_plugins(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command --plugin."""

    @functools.wraps(command)
    def with_plugins(plugin: list[str] | None, **arguments: Any) -> None:
        if not plugin:
            return command(**arguments)
        from ..plugins.loading import using_plugins

        with using_plugins(plugin):
            return command(**arguments)

    option = typer.Option("--plugin", metavar="FILE.py", help="Load a plug-in: a file or a module. Repeatable.")
    return _with_parameters(with_plugins, command, {"plugin": Annotated[list[str] | None, option]})


def _with_parameters(
    wrapper: Callable[..., None], command: Callable[..., None], added: dict[str, Any], without: str = ""
) -> Callable[..., None]:
    """Typer reads a command's options from its signature."""
    parameters = [each for each in inspect.signature(command).parameters.values() if each.name != without]
    keyword_only = inspect.Parameter.KEYWORD_ONLY
    parameters += [inspect.Parameter(name, keyword_only, default=None, annotation=kind) for name, kind in added.items()]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
