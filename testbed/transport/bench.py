"""A bench as a run's medium: judge and count every burst first, then capture them, moving the electrodes as needed."""

import contextlib
import hmac
import logging
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from ...channel import Channel, FrontEnd, Link
from ...channel.link.link import Burst, BurstMedium
from ...instruments import Bench, BenchFile, InstrumentError, OutputUnconfirmedError, UnsafeError, describe_sounding
from ...instruments.measure.prompts import Ask, Operator
from ...instruments.safety.interlock import check_confirmed
from ...pipeline.ecg import Recording
from ...pipeline.progress import spoken_time
from ..experiment.settings import Settings
from ..experiment.sweeps import Experiment, Source, load_experiment
from ..point.conditions import Conditions
from ..point.inputs import Inputs
from ..point.session import Listener, Session
from ..point.transmitter import build_link
from ..point.transport import OpenTransport, occasion_of
from .backend import Backend, Reach
from .captures import UNMEASURED_CURRENT, Captures, MeasuredTransport, Recorded, sending_key
from .devices import device_identity, open_bench
from .drive import check_burst, driven_into, flowed_ma
from .stored import Capture, unmeasured

log = logging.getLogger("galvanic")
_SOURCE = "front_end.source_ohm"
_OF_THE_RECEIVER = [f"front_end.{name}" for name in FrontEnd.model_fields if name != "source_ohm"]


class BenchBackend(Backend):
    reach = Reach.PROCESS
    fatal = (InstrumentError, OutputUnconfirmedError, UnsafeError, OSError)
    _station: "_Station"

    def __init__(self, file: BenchFile, person_confirmed: bool, ask: Ask) -> None:
        super().__init__()
        check_confirmed(file, person_confirmed)
        self._device_identity = device_identity(file)
        self.identity = file.model_dump(mode="json") | self._device_identity
        self._file = file
        self._person_confirmed = person_confirmed
        self._operator = Operator(file, ask)

    def experiment(self, settings: Source, changes: Mapping[str, Any] | None) -> Experiment:
        """The bench's own resistance takes the place of the setting."""
        given = load_experiment(settings, changes)
        if any(point.settings.body.is_personal for point in given.points):
            raise ValueError("a bench has one body at a time. Sweep body.sample in place of the population preset.")
        if any(point.settings.visits for point in given.points):
            raise ValueError(
                "a bench has one body at a time, so it takes no data.subjects. galvanic study sends each person's ECG "
                "through their own body."
            )
        # A modelled eavesdropper rests on the transmitter's imbalance, on a bench too.
        still_used = ["front_end.transmit_imbalance"] * any(point.settings.models_leakage for point in given.points)
        overruled = [
            f"{key} has no effect on a bench, whose {'own is used' if key == _SOURCE else 'real receiver decides it'}."
            for key in given.given
            if (key in _OF_THE_RECEIVER and key not in still_used and not self._file.emulator)
            or (key == _SOURCE and any(p.settings.front_end.source_ohm != self._file.source_ohm for p in given.points))
        ]
        fixed = load_experiment(settings, {**(changes or {}), _SOURCE: self._file.source_ohm})
        return replace(fixed, overruled=tuple(overruled))

    @contextlib.contextmanager
    def connected(self, folder: Path | None, points: Sequence[Settings]) -> Iterator[dict[str, Any]]:
        with open_bench(self._file, self._person_confirmed) as bench:
            self._station = _Station(bench, self._operator, Captures(folder) if folder else None, points)
            with contextlib.closing(self._station):
                medium = "emulated" if bench.is_emulated else "real"
                instruments = bench.identities | self._device_identity
                yield {"medium": medium, "instruments": instruments, "bench": self._file.model_dump(mode="json")}

    def plan(self, points: Iterable[tuple[Settings, Inputs]]) -> None:
        """Check every burst of the run before the first is played, and say how long it will take."""
        bench = self._station.bench
        costs = []
        planned = set()
        for settings, inputs in points:
            if sending_key(settings) not in planned:
                planned.add(sending_key(settings))
                transport = _BenchTransport(self._station, settings, inputs)
                own = [bench.cost(burst.waveform) for burst in transport.checked_bursts(transport.link())]
                costs += own
                if own:
                    transport.announce_sounding()
        seconds = sum(cost.seconds for cost in costs)
        megabytes = sum(cost.bytes for cost in costs) / 1e6
        where = " on real hardware (this bench is emulated)" if bench.is_emulated else ""
        log.info(
            "%d captures to make: about %s%s and %.0f MB of disk", len(costs), spoken_time(seconds), where, megabytes
        )

    @property
    def open_transport(self) -> OpenTransport:
        return lambda settings, inputs: _BenchTransport(self._station, settings, inputs)


class _Station:
    """A connected bench, where its electrodes are, and what it has captured."""

    def __init__(self, bench: Bench, operator: Operator, captures: Captures | None, points: Sequence[Settings]) -> None:
        self.bench = bench
        self.captures = captures
        self.secret = secrets.token_bytes(32)
        self.announced: set[str] = set()
        self._operator = operator
        self._electrodes_move = len({(point.channel().body, point.electrodes) for point in points}) > 1
        self._placement: object = None

    def place(self, channel: Channel) -> None:
        # The emulator is told of every change. A person is asked only about the electrodes, and only if they move.
        emulated = self.bench.file.emulator is not None
        placement = channel if emulated else (channel.body, channel.electrodes)
        if placement != self._placement and (emulated or self._electrodes_move):
            self._operator.place(channel)
        self._placement = placement

    def close(self) -> None:
        """Give an emulated bench its own body back, so that the next command does not depend on this run."""
        if self.bench.file.emulator and self._placement:
            with contextlib.suppress(InstrumentError):
                self._operator.restore_emulated_body()


class _BenchTransport(MeasuredTransport):
    def __init__(self, station: _Station, settings: Settings, inputs: Inputs) -> None:
        self.conditions = Conditions.of(settings, inputs)
        self._station = station
        self._settings = settings
        self._inputs = inputs
        self._setup = station.captures.find(settings) if station.captures else None
        if self._setup:  # a run goes on as it began
            self._link = self._setup.link(settings, inputs.measured)
            self.assumed, self.secret = self._setup.assumed, self._setup.secret
        else:
            link = build_link(settings, inputs.measured)
            self._link = replace(link, burst_symbols=station.bench.burst_symbols(link))
            self.assumed = [UNMEASURED_CURRENT] * (not station.bench.senses_current)
            self.assumed += [*inputs.notes, *station.bench.assumptions, *self.conditions.imposed]
            self.secret = None
            if settings.link.security != "none":
                self.secret = hmac.digest(station.secret, sending_key(settings).encode(), "sha256")
                self.assumed.append("The challenge did not cross the body. It was handed over in software.")

    def connect(self, recording: Recording) -> tuple[Link, BurstMedium]:
        if self._station.captures is None:
            return self._driven_link, lambda burst: self._play(burst).arrival(burst)
        self._setup = self._setup or self._station.captures.add(
            self._settings, self._inputs, self._link, self.assumed, self.secret
        )
        if self._setup.holds(recording.name, self._link.places(self.conditions.at_wrist(recording).samples)):
            return self._link, Recorded(self._setup, recording.name)  # so no one is asked to move the electrodes
        return self._driven_link, Recorded(self._setup, recording.name, self._play)

    def checked_bursts(self, link: Link) -> Iterator[Burst]:
        """Those that have no capture yet. One that the interlock would refuse raises."""
        split = self._inputs.split
        segments = split.probes + (split.enrolment if self._settings.data.enrolment == "link" else [])
        for recording in dict.fromkeys(segment.recording for segment in segments):
            ecg, keyed = self.conditions.at_wrist(recording), None
            if self.secret:
                session = Session.of(self.secret, recording.person, occasion_of(recording, ecg, self), Listener.DEVICE)
                keyed = partial(session.sending, link.modem)
            bursts = link.bursts(ecg.samples, self.conditions.fading(recording), keyed)
            for number, burst in enumerate(bursts):
                if not (self._setup and self._setup.file(recording.name, number).exists()):
                    self._check(burst)
                    yield burst

    def announce_sounding(self) -> None:
        """Tell a person's operator, once, of the tones that come before the link's own bursts."""
        file, announced = self._station.bench.file, self._station.announced
        is_sounded = file.connected == "person" and UNMEASURED_CURRENT not in self.assumed
        if is_sounded and (sentence := describe_sounding(file, self._link)) not in announced:
            announced.add(sentence)
            log.warning("%s", sentence)

    def _check(self, burst: Burst) -> None:
        bench = self._station.bench
        check_burst(bench.file, bench.vpp_range, self._settings, burst.waveform)

    def _play(self, burst: Burst) -> Capture:
        self._check(burst)
        record = self._station.bench.capture(burst.waveform)
        if record.current is None:
            return Capture(record, unmeasured(burst))
        return Capture(record, replace(burst, current_ma=flowed_ma(record.current, burst.waveform)))

    @cached_property
    def _driven_link(self) -> Link:
        """The link for the body that is really there. Asking for it puts the electrodes in place."""
        bench = self._station.bench
        self._station.place(self._settings.channel())
        if UNMEASURED_CURRENT in self.assumed:
            return self._link
        self.announce_sounding()  # a live stream has no plan
        link = driven_into(self._link, *bench.drive_admittance_s(self._link.band, self._link))
        try:
            for _ in self.checked_bursts(link):  # the plan had only the model to go by
                pass
        except UnsafeError as error:
            reason = f"with the input impedance that was measured, {error.reason}"
            raise UnsafeError(reason, "It was not sent.") from None
        return link
