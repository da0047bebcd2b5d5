"""Commands that look at one channel."""

import json
from pathlib import Path
from typing import Annotated

import typer

from ... import testbed
from .common import AsJson, Changes, SettingsFile, SettingsOption, changes_from, log

Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Plot to a .png, .svg or .pdf file.")]


def channel(
    file: SettingsFile = None,
    changes: Changes = None,
    freq: Annotated[list[float] | None, typer.Option(metavar="HZ", help="A frequency to show. Repeatable.")] = None,
    as_json: AsJson = False,
    plot: Plot = None,
    touchstone: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the two-port as .s2p.")] = None,
    spice: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a netlist for --freq, or the carrier.")
    ] = None,
) -> None:
    """Show one body's frequency response and its uncertainty, and what any eavesdropper receives."""
    from ...channel import netlist, to_touchstone
    from ...pipeline.storage import check_replaceable, write_atomically
    from ..experiment.sweeps import one_point
    from ..tools import channel as responses

    for path, mark in ((touchstone, "galvanic: "), (spice, "galvanic ")):
        if path:
            check_replaceable(path, mark)
    settings = one_point(file, changes_from(changes))
    ranged, title = responses.range_of(settings, freq), responses.title_of(settings)
    leakage = responses.leakage_of(settings, ranged.response.frequency_hz)
    assumptions = ranged.response.assumptions + leakage.assumptions
    if spice:
        if len(set(freq or [])) > 1 or settings.link.model in settings.link.files:
            raise ValueError("a netlist is of one circuit at one frequency. Choose a modelled channel and one --freq.")
        write_atomically(spice, netlist(settings.channel(), freq[0] if freq else settings.link.carrier_hz))
    if plot:
        drawn = None if settings.link.model == "ideal" else settings.channel()
        responses.plot_responses(responses.beside_the_model(settings, ranged), plot, drawn, leakage)
    if touchstone:
        write_atomically(touchstone, to_touchstone(ranged.response, f"galvanic: {title}"))
    if as_json:
        print(json.dumps(responses.response_columns(ranged, freq, leakage)))
        for assumption in assumptions:
            log.warning("assumed: %s", assumption)
    else:
        every = 1 if freq else max(1, len(ranged.low_db) // 10)
        print(responses.response_table(ranged, title, every, leakage).text(), end="")
        for assumption in assumptions:
            print(f"Assumed: {assumption}")


def fit(
    measurement: Annotated[
        Path, typer.Argument(metavar="FILE", help="A Touchstone file, a frequency response, or a study's folder.")
    ],
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY", help="A setting to fit. Repeatable. By default, those below.")
    ] = None,
    settings: SettingsOption = None,
    changes: Changes = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="By default fitted.toml, here or in the study.")
    ] = None,
    plot: Plot = None,
) -> None:
    """Fit a body to a measured response, or to a whole study.

    Without --vary it fits body.arm.fat_mm and electrodes.contact_scale, and with the gabriel tissues
    body.muscle_anisotropy too. Of a phantom it fits body.tissues, the conductivity. Of a study it fits each person's
    body.fat_scale and contacts, and the shared tissues.fat and tissues.muscle.
    """
    from ..results.tables import Table

    if measurement.is_dir():
        out = out or measurement / "fitted.toml"
        whole = testbed.fit_study(measurement, vary or None, settings, changes_from(changes), out=out, plot=plot)
        print(f"{whole.text()}Settings: {out}")
        return
    out = out or Path("fitted.toml")
    result = testbed.fit(measurement, vary or None, settings, changes_from(changes), out=out, plot=plot)
    rows = [[key, f"{value:.4g}", f"{result.factors[key]:.2f}"] for key, value in result.values.items()]
    title = f"Fitted to {measurement}, with an rms residual of {result.residual_db:.2f} dB"
    print(Table("fit", title, ["Setting", "Value", "Standard error, as a factor"], rows).text(), end="")
    for one, other in result.confounded:
        print(f"The data cannot tell {one} from {other}.")
    for key in result.undetermined:
        print(f"The data does not determine {key}.")
    for assumption in result.assumptions:
        print(f"Assumed: {assumption}")
    print(f"Settings: {out}")


COMMANDS = (channel, fit)
