"""How well a run recognises people: the first tables of docs/results.md."""

import functools
import os
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import pandas as pd
from texts import bracketed

from galvanic.pipeline import find_database, load_database
from galvanic.pipeline.filters import to_rate
from galvanic.pipeline.weights import trained_on
from galvanic.testbed import run
from galvanic.testbed.experiment.columns import with_interval
from galvanic.testbed.tools.bench import write_series

SCRATCH = tempfile.TemporaryDirectory()
HEARTPRINT, BLIND, QTDB = "heartprint, `other-day`", "the same, people from number 100", "qtdb at 128 Hz, `later`"
MITDB, SAME_DAY, OTHER_DAY = "mitdb, `later`", "ecgiddb, `next-record`", "ecgiddb, `other-day`"
NOISY, NSRDB = "the same, adult body, `mixed` noise at 6 dB", "nsrdb-excerpts, `later`"
CASES = {
    HEARTPRINT: {"data.source": "heartprint", "data.protocol": "other-day"},
    BLIND: {"data.source": "heartprint", "data.protocol": "other-day"},
    MITDB: {"data.source": "mitdb"},
    NOISY: {"data.source": "mitdb", "body.preset": "adult", "noise.kind": "mixed"},
    QTDB: {"data.source": str(Path(SCRATCH.name, "qtdb"))},
    SAME_DAY: {"data.source": "ecgiddb", "data.protocol": "next-record"},
    OTHER_DAY: {"data.source": "ecgiddb", "data.protocol": "other-day"},
    NSRDB: {"data.source": "nsrdb-excerpts"},
}
PROBED = {OTHER_DAY: 20}  # where not everyone has probes


@functools.cache
def write_unseen_qtdb():
    """The people whom no shipped network has seen, as a folder at 128 Hz."""
    Path(SCRATCH.name, "qtdb").mkdir()
    seen = trained_on("embedding") | trained_on("embedding-1") | trained_on("unet")
    for recording in (each for each in load_database("qtdb") if each.person not in seen):
        samples = to_rate(recording.ecg.bridged(), recording.ecg.sample_rate_hz, 128)
        write_series(Path(SCRATCH.name, "qtdb", f"{recording.person.replace('/', '-')}.csv"), "ecg", samples, 128)


@functools.cache
def blind_heartprint():
    """A data folder with only those of Heartprint's people who guided no choice."""
    source, root = find_database("heartprint"), Path(SCRATCH.name, "blind")
    for person in source.glob("**/Session-*/*"):
        if person.name.isdecimal() and int(person.name) >= 100:
            copy = root / "heartprint" / person.parent.name / person.name
            copy.mkdir(parents=True, exist_ok=True)
            for file in person.glob("*.txt"):
                shutil.copyfile(file, copy / file.name)
    return str(root)


@functools.cache
def row_of(case, identifier="embedding", strangers_pct=0):
    if case == QTDB:
        write_unseen_qtdb()
    changes = {"receiver": {"identifier": identifier, "keys": "none"}, "data.strangers_pct": strangers_pct}
    with mock.patch.dict(os.environ, {"GALVANIC_DATA": blind_heartprint()} if case == BLIND else {}):
        return run(None, CASES[case] | changes, out=tempfile.mkdtemp(dir=SCRATCH.name), jobs=1).table.iloc[0]


def rate_text(row, column, digits=1):
    return bracketed([row[name] for name in with_interval(column)], digits)


def people_text(case):
    people = row_of(case).people
    return f"{PROBED[case]} of {people:.0f}" if case in PROBED else f"{people:.0f}"


def recognition():
    return pd.DataFrame(
        {
            "data and protocol": case,
            "people": people_text(case),
            "probes": f"{row.probes:,.0f}",
            "rank-1 %": rate_text(row, "rank1_pct"),
            "closed-set EER %": rate_text(row, "eer_pct", 2),
            "open-set EER %": rate_text(row, "stranger_eer_pct", 2),
            "accepted at 0.1 % false accepts, %": rate_text(row, "strict_accept_pct"),
        }
        for case in CASES
        for row in [row_of(case)]
    )


def identifiers():
    titles = {BLIND: "heartprint from number 100, `other-day`"}

    def cell(case, name):
        row = row_of(case, name)
        return f"{row.rank1_pct:.1f} / {row.eer_pct:.2f}"

    return pd.DataFrame(
        {"identifier": f"`{name}`", **{titles.get(case, case): cell(case, name) for case in (BLIND, MITDB, SAME_DAY)}}
        for name in ("embedding", "embedding-fixed", "cnn", "forest-wavelet", "ecoil")
    )


def strangers():
    return pd.DataFrame(
        {
            "data and protocol": case,
            "enrolled": f"{row.people:.0f}",
            "impostors": f"{row.strangers:.0f}",
            "false accepts %": rate_text(row, "false_accept_pct", 2),
            "false rejects %": rate_text(row, "false_reject_pct"),
        }
        for case in (HEARTPRINT, MITDB, SAME_DAY)
        for row in [row_of(case, strangers_pct=25)]
    )
