"""What has to be said beside an eavesdropper's figures and a secured link's, also where a table stands alone."""

from collections.abc import Iterable, Iterator, Sequence

from .run import Run, setting_of

ATTACK_PREFIXES = ("eavesdropper_", "replay_")


def security_caveats(runs: Sequence[Run], columns: Iterable[str]) -> Iterator[str]:
    on_bench = [run for run in runs if run.manifest["medium"] != "simulated"]
    if any(column.startswith(ATTACK_PREFIXES) for column in columns):
        overheard = [run for run in runs if run.table.eavesdropper_gain_db.notna().any()]
        if overheard and all(all(_values(run, "eavesdropper.file")) for run in overheard):
            yield "The eavesdropper's figures are calculated from a measured response."
        else:
            yield "The eavesdropper's figures are calculated, and leave out shielding and nearby earth."
        if set(overheard) & set(on_bench):
            yield "The eavesdropper was not on the bench: its signal was computed from what was played."
    if any("challenge" in _values(run, "link.security") for run in on_bench):
        yield "On the bench, the challenge was handed over in software."


def _values(run: Run, key: str) -> list[object]:
    """Those that a setting takes at the run's points."""
    if key in run.axes:
        return [row[key] for row in run.rows.values()]
    return [setting_of(run, key)]
