"""Hold a user's method to its protocol, so that a fault is named where it happens and never becomes a figure."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...pipeline.ecg import Array, Ecg
from .loading import described

_PEOPLE = "galvanic.people"  # in a guarded identifier's model, so that its scorer's width can be checked


class MethodError(ValueError):
    """A user's method raised, or returned what its protocol does not allow."""


class _Unexpected(Exception):
    def __init__(self, found: str, expected: str) -> None:
        super().__init__(f"returned {found}, and {expected} was expected")


class Guarded:
    """Stands in for a method. Its other attributes, and its class, are the method's own."""

    def __init__(self, kind: str, name: str, method: Any, rebuild: Callable[[], Any] | None = None) -> None:
        self._guard = kind, name, method, rebuild
        missing = [part for part in REQUIRED[kind] if not hasattr(method, part)]
        if missing:
            lacks = "cannot be called" if missing == ["__call__"] else f"has no {' or '.join(missing)}"
            raise MethodError(f"the {kind} {name} is a {type(method).__name__}, which {lacks}. See docs/plugins.md.")

    def __call__(self, *arguments: Any) -> Any:
        return self.__getattr__("__call__")(*arguments)

    def __getattr__(self, part: str) -> Any:
        kind, name, method, _ = self._guard
        check = _CHECKS.get((kind, part))
        subject = f"the {kind} {name}" if part == "__call__" else f"{part} of the {kind} {name}"
        if check is None:
            if part == "many":  # a batch at once would pass by the checks
                raise AttributeError(part)
            return getattr(method, part)
        return partial(_blamed, subject, partial(check, method, getattr(method, part)))

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._guard[2])

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A plug-in's method is built again in a worker, so nothing in it has to be picklable."""
        kind, name, method, rebuild = self._guard
        return (rebuild, ()) if rebuild else (Guarded, (kind, name, method))


def _blamed(subject: str, call: Callable[..., Any], *arguments: Any) -> Any:
    try:
        result = call(*arguments)
    except _Unexpected as error:
        raise MethodError(f"{subject} {error}.") from None
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        raise MethodError(f"{subject} raised {described(error)}. GALVANIC_DEBUG=1 shows the traceback.") from error
    return partial(_blamed, subject, result) if isinstance(result, _Scorer) else result


def _array(
    value: Any, shape: Sequence[int | None], what: str, *, allow: Callable[[Array], Array] | None = None
) -> Array:
    """`value` as finite numbers of that shape, in which None is any length. `allow` marks others that may be there."""
    expected = f"{what}, of shape ({', '.join('any' if size is None else str(size) for size in shape)}),"
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError):
        array = np.array(None)
    if array.dtype.kind not in "biufc":
        raise _Unexpected(_kind_of(value), expected)
    if array.ndim != len(shape) or any(
        size not in (None, found) for size, found in zip(shape, array.shape, strict=True)
    ):
        raise _Unexpected(f"the shape {array.shape}", expected)
    if not (np.isfinite(array) | (allow(array) if allow else False)).all():
        raise _Unexpected("NaN or infinity", f"a finite value throughout {what}")
    return array


def _kind_of(value: Any) -> str:
    return "None" if value is None else f"a value of type {type(value).__name__}"


def _arrays(method: Any, call: Callable[..., Any], *arguments: Any) -> dict[str, Array]:
    value, expected = call(*arguments), "a dict of numpy arrays by name"
    if not isinstance(value, Mapping):
        raise _Unexpected(_kind_of(value), expected)
    for name, array in value.items():
        if not isinstance(name, str) or np.asarray(array).dtype.kind not in "biufc":
            raise _Unexpected(f"{_kind_of(array)} under {name!r}", expected)
    return {name: np.asarray(array) for name, array in value.items()}


def _denoised(method: Any, call: Callable[..., Any], ecg: Ecg) -> Ecg:
    def checked(given: Ecg) -> Ecg:
        output = call(given.with_samples(given.samples.copy()))  # it may work in place
        if not isinstance(output, Ecg):
            raise _Unexpected(_kind_of(output), "an Ecg, as ecg.with_samples(...) makes it,")
        if (len(output.samples), output.sample_rate_hz) != (len(ecg.samples), ecg.sample_rate_hz):
            found, expected = (f"{len(each.samples)} samples at {each.sample_rate_hz:g} Hz" for each in (output, ecg))
            raise _Unexpected(found, f"the length that it was given, {expected},")
        return output

    output = checked(ecg)
    if ecg.gaps.any() and (output.gaps > ecg.gaps).any():  # a plain filter spreads a gap's NaN
        output = ecg.keeping_gaps(checked(ecg.with_samples(ecg.bridged())).samples)
    if (output.gaps > ecg.gaps).any():
        raise _Unexpected("NaN or infinity", "a finite sample wherever its input has one")
    return output


def _beat_times(method: Any, call: Callable[..., Any], ecg: Ecg) -> Array:
    times_s = _array(call(ecg), [None], "the times of the beats")
    if len(times_s) and not -1 <= times_s.min() <= times_s.max() <= ecg.duration_s + 1:
        raise _Unexpected(f"times up to {np.abs(times_s).max():g}", f"a time in seconds, from 0 to {ecg.duration_s:g},")
    return np.sort(times_s)


def _features(method: Any, call: Callable[..., Any], beats: Any) -> Array:
    rows = call(beats)
    more = [None] * max(getattr(rows, "ndim", 2) - 1, 1)
    return _array(rows, [len(beats), *more], "a row for each beat")


def _model(method: Any, call: Callable[..., Any], people: Sequence[Array], rng: Any) -> dict[str, Array]:
    return _arrays(method, call, people, rng) | {_PEOPLE: np.array(len(people))}


class _Scorer:
    def __init__(self, method: Any, call: Callable[..., Any], model: Mapping[str, Array]) -> None:
        self._people = int(model[_PEOPLE])
        self._scorer = call({name: array for name, array in model.items() if name != _PEOPLE})
        if not callable(self._scorer):
            raise _Unexpected(_kind_of(self._scorer), "a function from probes to scores")

    def __call__(self, probes: Sequence[Array]) -> Array:
        shape = [len(probes), self._people]
        return _array(self._scorer(probes), shape, "a score for each probe and person", allow=np.isneginf)


def _bits(method: Any, call: Callable[..., Any], helper: Any, vectors: Array) -> Array:
    bits = _array(call(helper, vectors), [len(vectors), None], "a row of bits for each vector")
    if not np.isin(bits, (0, 1)).all():
        raise _Unexpected("other values than 0 and 1", "a row of bits for each vector")
    return bits


_CHECKS: dict[tuple[str, str], Callable[..., Any]] = {
    ("denoiser", "__call__"): _denoised,
    ("detector", "__call__"): _beat_times,
    ("identifier", "features"): _features,
    ("identifier", "fit"): _model,
    ("identifier", "scorer"): _Scorer,
    ("key scheme", "features"): _features,
    ("key scheme", "vectors"): lambda _, call, groups: _array(
        call(groups), [len(groups), None], "a vector for each group"
    ),
    ("key scheme", "population"): _arrays,
    ("key scheme", "enrol"): _arrays,
    ("key scheme", "bits"): _bits,
    ("key scheme", "guess"): lambda _, call, *arguments: _array(call(*arguments), [None], "one vector"),
    ("modem", "encode"): lambda modem, call, frames, tag: _array(
        call(frames, tag), [len(frames), modem.frame_symbols], "the symbols of each frame"
    ),
    ("modem", "decode"): lambda modem, call, symbols, tag: _array(
        call(symbols, tag), [len(symbols), modem.frame_samples], "the samples of each frame", allow=np.isnan
    ),
    ("modem", "bits"): lambda _, call, symbols: np.asarray(call(symbols)),
    ("equalizer", "__call__"): lambda _, call, gain: _array(call(gain), [len(gain)], "a weight for each frequency"),
    ("reader", "__call__"): lambda _, call, path: call(path),  # whoever reads files checks what it returns
}
REQUIRED = {kind: [part for own, part in _CHECKS if own == kind] for kind, _ in _CHECKS}
REQUIRED["modem"] += ["frame_samples", "frame_symbols", "preamble_levels"]
