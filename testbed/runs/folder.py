"""Write a run folder so that it survives any interruption, and never over another experiment's."""

import contextlib
import logging
import os
import time
import uuid
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ...pipeline.data.databases import DATABASES
from ...pipeline.storage import load_json, save_json, write_atomically
from ..experiment.checking import label
from ..experiment.documents import settings_text
from ..experiment.paths import with_paths
from ..experiment.seeds import digest
from ..experiment.settings import Settings
from ..experiment.sweeps import SETTINGS_VERSION, Experiment, Source, load_experiment, states_version
from ..point.cache import code_version, package_versions, weights_in_use
from ..results.outcomes import load_outcomes, save_outcomes
from ..results.report import discard_report
from ..results.run import MANIFEST, Run, load_run, outcomes_file, point_file, stored_outcomes
from ..results.tables import csv_text, write_output

log = logging.getLogger("galvanic")
_OWN_FOLDERS = ("points", "outcomes", "steps", "figures", "tables", "captures")
_OWN_NAMES = ("results.csv", "report.html", "experiment.toml", *_OWN_FOLDERS)
_WIRING = ("connected", "series_ohm", "series_nf", "preamplifier_gain", "current_sense")


class RunFolder:
    """A run is identified by its settings, the content of what it reads, the weights in use and its medium."""

    def __init__(
        self, out: str | os.PathLike[str] | None, experiment: Experiment, hashes: Mapping[str, str], medium: Any
    ) -> None:
        has_own_methods = any(point.settings.has_own_methods for point in experiment.points)
        code = uuid.uuid4().hex if has_own_methods else code_version()
        plugins = sorted(plugin.sha256 for plugin in experiment.plugins)
        self.path = Path(
            out or f"runs/{experiment.name}-{digest(experiment.document(), hashes, code, medium, plugins)[:8]}"
        )
        for name in set(hashes) - set(DATABASES):
            if self.path.resolve().is_relative_to(Path(name).resolve()):
                raise ValueError(
                    f"{self.path} lies inside {name}, where it would be read as data. Choose another --out."
                )
        self._experiment = experiment
        self._wanted: dict[str, Any] = {
            "name": experiment.name,
            "experiment": experiment.document(),
            "axes": experiment.axes,
            "points": len(experiment.points),
            "settings": resolved(experiment.points[0].settings),
            "packages": package_versions(),
            "data": hashes,
            "weights": weights_in_use(),
            "plugins": plugins,
            "notes": experiment.unused,
        }
        self._held: Mapping[str, Any] = {}  # the manifest that the folder has already
        self._rows: dict[int, Mapping[str, Any]] = {}
        self._next_table_s = 0.0

    @property
    def run(self) -> Run:
        return Run(self.path, self._manifest, dict(self._rows))

    @property
    def _manifest(self) -> dict[str, Any]:
        renewed = {key: self._wanted[key] for key in ("experiment", "data", "notes")}
        return {**self._wanted, **self._held, **renewed}

    def set_medium(self, medium: Mapping[str, Any]) -> None:
        """From here on, a folder that was written through another is refused."""
        self._wanted |= medium

    def pending(self) -> list[int]:
        """Look at what the folder holds, without changing it. Points that failed are tried again."""
        self._rows = {}
        if (self.path / MANIFEST).exists():
            held = load_run(self.path)
            if difference := self._difference(held):
                raise ValueError(f"{self.path} holds {difference}. Choose another --out, or delete that folder.")
            self._rows = {index: row for index, row in held.rows.items() if _is_whole(held, index)}
            self._held = held.manifest
            if "replay_of" in held.manifest and "captures" not in held.manifest:
                self._rows = {}  # an earlier release did not record which captures they came from
        elif self.path.is_file() or any((self.path / name).exists() for name in _OWN_NAMES):
            raise ValueError(f"{self.path} holds files that a run would overwrite. Choose another --out.")
        done = {index for index, row in self._rows.items() if not row["error"]}
        return [index for index in range(self._wanted["points"]) if index not in done]

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """The system lets go of the lock when a process dies, so a killed run leaves none behind."""
        with contextlib.ExitStack() as stack:
            try:
                self.path.mkdir(parents=True, exist_ok=True)
                stack.enter_context(FileLock(self.path / ".lock", timeout=0))
            except Timeout:
                raise ValueError(
                    f"another process is writing {self.path}. Wait for it, or choose another --out."
                ) from None
            except (PermissionError, NotADirectoryError, FileExistsError, FileNotFoundError) as error:
                raise ValueError(f"{self.path} cannot be written ({error.strerror}). Choose another --out.") from None
            for pattern in (".*.partial", *(f"{name}/**/.*.partial" for name in _OWN_FOLDERS)):
                for leftover in self.path.glob(pattern):
                    leftover.unlink()
            yield

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Start the folder, and leave results.csv up to date however the block ends."""
        self._start()
        try:
            yield
        except BaseException:
            with contextlib.suppress(OSError):  # it must not hide what stopped the run
                self._write_table()
            raise
        self._write_table()

    def _start(self) -> None:
        if any(row["code"] != code_version() for row in self._rows.values()):
            log.warning(
                "%s holds points from another version of galvanic or of its weights. Choose another --out to compute "
                "them afresh",
                self.path,
            )
        if self._held.get("experiment") != self._wanted["experiment"]:  # its expectations may have changed
            discard_report(self.path)
        for index in set(range(self._wanted["points"])) - set(self._rows):
            point_file(self.path, index).unlink(missing_ok=True)  # or the new manifest would vouch for it
        save_json(self.path / MANIFEST, "run", self._manifest, indent=1)
        document = with_paths(self._experiment.document(), partial(_from_folder, self.path))
        write_atomically(self.path / "experiment.toml", settings_text(document))

    def save(self, index: int, result: Mapping[str, Any]) -> None:
        point = self._experiment.points[index]
        data = point.settings.data
        context = {"data": "+".join(data.source), "protocol": data.protocol, "medium": self._manifest["medium"]}
        figures = _without_nan(result.get("row", {}))
        row = {**label(point.swept), **figures, **context, "error": result.get("error", ""), "code": result["code"]}
        row["assumed"] = result.get("assumed", [])
        settings = self._experiment.settings_at(index, result["value"]) if "value" in result else point.settings
        record = {"row": row, "settings": resolved(settings), "curves": result.get("curves", {})}
        if "steps" in result:
            record["steps"] = [_without_nan(step) for step in result["steps"]]
        discard_report(self.path)  # it is out of date from here on
        if "outcomes" in result:  # first, since the point's file says that the point is done
            outcomes = result["outcomes"].within_budget(self._wanted["points"])
            save_outcomes(outcomes_file(self.path, index), outcomes)
        save_json(point_file(self.path, index), "point", record)
        for number in range(len(result.get("steps", ()))):
            self._step_file(index, number, "safetensors").unlink(missing_ok=True)
        self._rows[index] = row
        if (started := time.monotonic()) >= self._next_table_s:
            self._write_table()
            self._next_table_s = started + 20 * (time.monotonic() - started)  # a long table is rewritten less often

    def save_step(self, index: int, number: int, result: Mapping[str, Any]) -> None:
        """Its outcomes are kept until the search ends, since any step may turn out to be the boundary."""
        record = {**result, "row": _without_nan(result["row"])}
        save_outcomes(self._step_file(index, number, "safetensors"), record.pop("outcomes"))
        save_json(self._step_file(index, number, "json"), "step", record)

    def saved_steps(self, index: int) -> list[dict[str, Any]]:
        """Up to the first that is absent or damaged."""
        results: list[dict[str, Any]] = []
        with contextlib.suppress(ValueError):
            while True:
                record = load_json(self._step_file(index, len(results), "json"), "step")
                results.append(
                    record | {"outcomes": load_outcomes(self._step_file(index, len(results), "safetensors"))}
                )
        return results

    def _step_file(self, index: int, number: int, suffix: str) -> Path:
        return self.path / "steps" / f"{index:05d}-{number:02d}.{suffix}"

    def _write_table(self) -> None:
        if self._rows:
            table = self.run.table
            write_output(self.path / "results.csv", csv_text([table.columns, *table.itertuples(index=False)]))

    def _difference(self, held: Run) -> str:
        # Settings are compared as this release reads them, so a default that it added makes no difference.
        try:
            theirs = _identity(load_experiment(held.manifest["experiment"]), held.manifest["data"])
        except ValueError:  # as when they name a user's own object, which cannot be known to be unchanged
            return "another experiment"
        if theirs != _identity(self._experiment, self._wanted["data"]):
            return "another experiment, or this one on other data"
        if sorted(held.manifest["data"].values()) != sorted(self._wanted["data"].values()):
            return "this experiment on other data"
        if held.manifest.get("weights", {}).items() - self._wanted["weights"].items():
            return "this experiment under other weights"
        if held.manifest.get("plugins", []) != self._wanted["plugins"]:
            return "this experiment under another version of its plug-ins"
        return _other_medium(held.manifest, self._wanted) if "medium" in self._wanted else ""


def _is_whole(run: Run, index: int) -> bool:
    """A point whose outcomes are damaged is computed again. One that never had any stays as it is."""
    try:
        stored_outcomes(run, index)
    except ValueError:
        return False
    return True


def _other_medium(held: Mapping[str, Any], wanted: Mapping[str, Any]) -> str:
    if held["medium"] != wanted["medium"]:
        return "this experiment through another medium"
    if held["instruments"] != wanted["instruments"]:
        return "this experiment on other instruments"
    if held.get("captures") != wanted.get("captures") and "captures" in held:
        return "a replay of other captures"
    was, now = held.get("bench", {}), wanted.get("bench", {})
    if bool(was) != bool(now) or any(was.get(key) != now.get(key) for key in _WIRING):
        return "this experiment on a bench that was wired otherwise"
    return ""


def as_begun(folder: str | os.PathLike[str] | None, settings: Source) -> dict[str, Any]:
    """The change by which settings without a version go on meaning what they did to the run in `folder`, if any."""
    if folder is None or not Path(folder, MANIFEST).is_file():
        return {}
    version = load_json(Path(folder, MANIFEST), "run")["experiment"]["version"]
    if version == SETTINGS_VERSION or states_version(settings):
        return {}
    log.info("%s began with settings of version %d, and keeps that version's defaults", folder, version)
    return {"version": version}


def resolved(settings: Settings) -> dict[str, Any]:
    """Every setting, with the body's sizes spelt out."""
    values = settings.model_dump(mode="json")
    if not settings.body.is_personal:
        values["body"] |= settings.channel().body.model_dump()
    return values


def _without_nan(row: Mapping[str, Any]) -> dict[str, Any]:
    return {name: None if value != value else value for name, value in row.items()}


def _identity(experiment: Experiment, hashes: Mapping[str, str]) -> list[Any]:
    """A file or folder counts by what it holds, however its path is spelt."""
    points = [
        (
            list(point.swept),
            with_paths(point.settings.model_dump(mode="json", exclude={"data": {"base_url"}}), hashes.get),
        )
        for point in experiment.points
    ]
    if search := experiment.search:  # its steps follow from what is expected
        return [points, search.key, search.span.model_dump(exclude={"bodies_pct"}), experiment.expect]
    return points


def _from_folder(folder: Path, path: str) -> str:
    """`path` as a settings file in `folder` has to give it."""
    whole = Path(path).resolve()
    if Path(path).is_absolute() or whole.drive != folder.resolve().drive:
        return str(whole)
    return Path(os.path.relpath(whole, folder.resolve())).as_posix()
