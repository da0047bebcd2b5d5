"""A gallery's receiver: how it is chosen, and how it is recorded by names, so that the file never causes an import."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ....pipeline.denoisers.neural import NETWORK_RATES_HZ
from ....pipeline.receiver import Receiver
from ....pipeline.weights import current_weights
from ...experiment.settings import Settings
from ...experiment.sweeps import Source, load_experiment, one_point
from ...plugins.loading import file_hash
from ...plugins.methods import Method

Choices = Mapping[str, Any]
"""The settings of a receiver, by dotted key."""

_KINDS = ("denoiser", "detector", "identifier")
_METHODS = tuple(f"receiver.{kind}" for kind in _KINDS)
_KEYS = (*_METHODS, "receiver.false_accept_pct", "options", "seed")
# A gallery is an open set, which is when a run uses receiver.false_accept_pct.
_OPEN_SET = {"data.strangers_pct": 1}


def receiver_of(settings: Settings) -> Receiver:
    return Receiver(*map(settings.method, _KINDS))


def choices_of(settings: Settings) -> dict[str, Any]:
    choices: dict[str, Any] = {"seed": settings.seed, "receiver.false_accept_pct": settings.receiver.false_accept_pct}
    for method in _methods(settings):
        choices[f"receiver.{method.kind}"] = method.name
        for key, value in method.options.items():
            choices[f"options.{method.name}.{key}"] = str(Path(value).resolve()) if value in method.files else value
    return choices


def settings_over(choices: Choices, settings: Source, changes: Choices | None, *, uses: Sequence[str] = ()) -> Settings:
    """The user's settings, with `choices` for what they leave out. A warning names each that is not used."""
    experiment = load_experiment(settings, changes)
    given, point = experiment.given, experiment.points[0].settings
    # A method that is replaced takes its options with it.
    replaced = [
        f"options.{choices.get(key)}." for key in _METHODS if key in given and point.value(key) != choices.get(key)
    ]
    defaults = {
        k: v for k, v in {**choices, **_OPEN_SET}.items() if k not in given and not k.startswith(tuple(replaced))
    }
    return one_point(settings, {**defaults, **(changes or {})}, uses=[*_KEYS, *uses, *defaults])


def contradictions(point: Settings, choices: Choices, *, with_seed: bool = False) -> str:
    """A sentence on the settings that differ from the gallery's `choices`, or nothing if none does."""
    asked = {key: value for key, value in choices_of(point).items() if key != "seed" or with_seed}
    differing = [key for key, value in asked.items() if choices.get(key, value if key == "seed" else None) != value]
    if not differing:
        return ""
    has = ", ".join(f"{key} = {choices[key]}" if key in choices else f"no {key}" for key in differing)
    command = "calibrate --false-accept-pct" if differing == ["receiver.false_accept_pct"] else "migrate --set"
    return f"the gallery has {has}, and these settings differ. Leave that out, or change it with galvanic {command}"


def record_of(settings: Settings) -> dict[str, Any]:
    """What a gallery stores of its receiver."""
    methods = _methods(settings)
    plugins = {m.name: {"origin": m.plugin.origin, "sha256": m.plugin.sha256} for m in methods if m.plugin}
    files = {str(Path(name).resolve()): file_hash(Path(name)) for method in methods for name in method.files}
    # Cosine scoring takes the first two, and a plug-in may wrap any shipped network.
    chosen = settings.receiver.denoiser, settings.receiver.identifier
    networks = [name for name in (*NETWORK_RATES_HZ, "ferst-2d") if plugins or name in chosen]
    weights = {name: current_weights(name).sha256 for name in ("unet", "embedding", "cohort", *networks)}
    return {"settings": choices_of(settings), "plugins": plugins, "files": files, "weights": weights}


def recorded_settings(record: Mapping[str, Any]) -> Settings:
    """Names are looked up among the plug-ins that the user has loaded. The origins serve only the error."""
    origins = {name: str(plugin["origin"]) for name, plugin in record["plugins"].items()}
    choices = {key: value for key, value in record["settings"].items() if f"{key}.".startswith(_KEYS)}
    for name in record["files"]:
        if not Path(name).is_file():
            raise ValueError(
                f"the gallery's receiver reads {name}, which is gone. Put it back, or run galvanic migrate."
            )
    return load_experiment({"plugins": origins}, choices).points[0].settings


def changed_code(record: Mapping[str, Any], settings: Settings) -> list[str]:
    """The plug-ins, and the files named by options, that are no longer as they were recorded."""
    now = record_of(settings)
    plugins = [
        f"the plug-in {plugin['origin']}"
        for name, plugin in now["plugins"].items()
        if plugin["sha256"] != record["plugins"].get(name, {}).get("sha256")
    ]
    return [*dict.fromkeys(plugins), *(name for name, own in now["files"].items() if record["files"].get(name) != own)]


def _methods(settings: Settings) -> list[Method]:
    methods = [method for method in settings.named_methods if method.kind in _KINDS]
    if len(methods) < len(_KINDS):
        raise ValueError("a gallery records its methods by name, so it cannot take an object. Put it in a plug-in.")
    return methods
