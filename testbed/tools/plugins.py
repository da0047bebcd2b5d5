"""List what can be named, and try each plug-in's methods on synthetic ECG."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...channel import EQUALIZERS, Channel, Link
from ...instruments import DEVICES
from ...pipeline.beats.finding import find_beats
from ...pipeline.data.synthesis import synthetic_cohort
from ...pipeline.ecg import Array, Ecg
from ...pipeline.scoring.keys import enrol_keys
from ..experiment.sweeps import Source, load_experiment
from ..files.formats import READERS
from ..plugins.guards import MethodError
from ..plugins.loading import Plugins, using_plugins
from ..plugins.methods import KINDS, Method, entries, options_of, shipped_factories


class PluginEntry(NamedTuple):
    """One name that settings or a bench file can use."""

    kind: str
    name: str
    origin: str  # the plug-in that has it, or "galvanic"
    options: dict[str, Any]  # with their defaults, and None where one has to be given
    problem: str | None = None  # after a check: what is wrong, or "" if nothing is


def list_plugins(
    plugins: Plugins = None, *, check: bool = False, settings: Source = None, changes: Mapping[str, Any] | None = None
) -> list[PluginEntry]:
    """Every method, device and reader, shipped or loaded.

    With `check`, each plug-in's method is held to its protocol on synthetic ECG, with the `[options]` of the settings.
    """
    with using_plugins(plugins):
        options = load_experiment(settings, changes).points[0].settings.options
        tables = {kind: entries(KINDS[kind].table, shipped_factories(kind)) for kind in KINDS}
        tables |= {"device": entries("DEVICES", DEVICES), "reader": entries("READERS", READERS)}
        found = []
        for kind, table in tables.items():
            for name, (factory, plugin) in table.items():
                defaults = {
                    key: None if own is inspect.Parameter.empty else own
                    for key, own in (options_of(factory) or {}).items()
                    if not (kind == "device" and key == "dialogue")  # which the bench passes, and no file can
                }
                is_checked = check and plugin and kind in _TRIALS
                problem = _problem(Method(kind, name, options.get(name, {}), plugin)) if is_checked else None
                found.append(PluginEntry(kind, name, plugin.origin if plugin else "galvanic", defaults, problem))
        return found


def _problem(method: Method) -> str:
    try:
        first, second = (list(_TRIALS[method.kind](method.build())) for _ in range(2))
    except ValueError as error:
        return str(error)
    if not all(
        np.allclose(one, other, rtol=1e-4, atol=1e-6, equal_nan=True) for one, other in zip(first, second, strict=True)
    ):
        return "it gives other results for the same input, so its runs cannot be repeated. Seed it, or use the rng."
    return ""


def _recordings() -> list[Ecg]:
    """Of six people, and at two rates, since databases differ in theirs."""
    ecgs = [recording.ecg.between(0, 20) for recording in synthetic_cohort(6, seed=0)[::3]]
    return [Ecg(ecg.samples[::2], ecg.sample_rate_hz / 2) if index % 2 else ecg for index, ecg in enumerate(ecgs)]


def _try_denoiser(denoiser: Any) -> Iterator[Array]:
    whole, slow, *_ = _recordings()
    with_gap = whole.with_samples(np.where(np.arange(len(whole.samples)) // 100 == 9, np.nan, whole.samples))
    return (denoiser(ecg).samples for ecg in (whole, slow, with_gap, whole.between(0, 2.01)))


def _try_detector(detector: Any) -> Iterator[Array]:
    return map(detector, _recordings())


def _try_identifier(identifier: Any) -> Iterator[Array]:
    people = [identifier.features(find_beats(ecg)) for ecg in _recordings()]
    scorer = identifier.scorer(identifier.fit(people, np.random.default_rng(0)))
    scores = scorer([rows[:count] for count, rows in enumerate(people[:4], 1)])
    if not np.allclose(scorer([people[0][:1]]), scores[:1], rtol=1e-3, atol=1e-4):
        raise MethodError("a probe's scores depend on the other probes that are scored with it. Score each alone.")
    yield scores


def _try_key_scheme(scheme: Any) -> Iterator[Array]:
    keys = enrol_keys(scheme, [[find_beats(ecg)] for ecg in _recordings()], np.random.default_rng(0), attack=False)
    yield scheme.bits(keys.helpers[0], keys.vectors)


def _try_on_a_wire(**method: Any) -> Iterator[Array]:
    samples = _recordings()[0].samples[:1000]
    link = Link(Channel().response([1e5, 4e5, 1e6]), **method)
    arrived = link.carry(samples, lambda sent: sent).samples
    if "modem" in method and not np.allclose(arrived, samples, atol=0.2 * np.abs(samples).max()):
        raise MethodError("what it encodes does not come back from decode, even through a wire.")
    yield arrived


_TRIALS: dict[str, Callable[[Any], Iterator[Array]]] = {
    "denoiser": _try_denoiser,
    "detector": _try_detector,
    "identifier": _try_identifier,
    "key scheme": _try_key_scheme,
    "modem": lambda modem: _try_on_a_wire(modem=modem, equalizer=EQUALIZERS["none"]),
    "equalizer": lambda equalizer: _try_on_a_wire(equalizer=equalizer),
    "reader": lambda _: iter(()),  # only its factory can be tried without a file of its format
}
