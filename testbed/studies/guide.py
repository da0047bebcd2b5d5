"""Lead the operator through each session: confirm, connect, check, measure, record, and send through that person."""

import contextlib
import datetime
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...channel.link.link import occupied_band
from ...channel.waveform import Band
from ...instruments import BenchFile, InstrumentError, UnsafeError
from ...instruments.measure.measure import measure_by_sounding
from ...instruments.measure.prompts import Operator
from ...instruments.measure.sounding import HIGHEST_SHARE
from ...pipeline.beats.finding import find_beats
from ...pipeline.data.protocols import EcgSegment, Split
from ...pipeline.data.synthesis import synthetic_cohort
from ...pipeline.ecg import Recording
from ...pipeline.scoring.metrics import ecg_snr_db
from ..experiment.settings import Settings
from ..files import read_ecg
from ..point.conditions import Conditions
from ..point.inputs import Loader
from ..point.transmitter import build_link
from ..point.transport import send
from ..tools.bench import check_bench, record_ecg, write_measurement, write_series
from ..transport import choose_backend
from ..transport.devices import open_bench
from ..transport.drive import check_burst
from .comparison import compare
from .folder import ECG, RECEIVED, Session, StudyFolder
from .results import write_results

log = logging.getLogger("galvanic")
Prompt = Callable[[str], str | None]
"""Shows a question, and gives what the operator typed. None stands for Enter."""
_CHOICES = ("skip", "repeat", "withdraw", "quit")


class _Chosen(Exception):
    """The operator typed one of the choices, which any prompt takes."""


def medium_for(file: BenchFile, pending: Sequence[tuple[Session, Settings]]) -> str:
    """`real` or `emulated`. Before anyone is connected, refuse what would be refused with them on the bench."""
    stand_in = synthetic_cohort(1, 0)[1]
    with open_bench(file) as bench:
        for session, settings in pending:
            if not (file.connected == "person" or bench.is_emulated or settings.channel().body.is_phantom):
                raise UnsafeError(
                    f"the bench file declares a phantom, and {session.person} is a person. Read docs/bench.md, then "
                    'declare connected = "person". For phantoms, give body.tissues as a conductivity.',
                    "Nothing was sent.",
                )
            inputs = Loader().surroundings(settings)
            link = build_link(settings, inputs.measured)
            link = replace(link, burst_symbols=bench.burst_symbols(link))
            burst = next(link.bursts(Conditions.of(settings, inputs).at_wrist(stand_in).samples))
            try:
                check_burst(file, bench.vpp_range, settings, burst.waveform)
            except UnsafeError as error:
                raise UnsafeError(f"for {session}, {error.reason}", error.outcome) from None
        return "emulated" if bench.is_emulated else "real"


@dataclass(frozen=True)
class Guide:
    folder: StudyFolder
    file: BenchFile  # without its VNA, whose output cannot be checked
    prompt: Prompt
    seconds: float
    swap: bool

    def lead(self, pending: Sequence[tuple[Session, Settings]]) -> None:
        """Every step is saved as it ends. A session that is done already is repeated."""
        for session, settings in pending:
            choice, is_repeated = "repeat", session.is_done
            while choice == "repeat" and session in self.folder.sessions:
                choice = self._visit(session, settings, is_repeated)
                is_repeated = True
            if choice == "withdraw":
                self.folder.withdraw(session.person)
                log.warning("%s", withdrawal_notice(session.person))
            write_results(self.folder, with_plot=False)
            if choice == "quit":
                return

    def _visit(self, session: Session, settings: Settings, is_repeated: bool) -> str:
        """What the operator chose, or "" if the session ran to its end."""
        operator, is_connected = Operator(self.file, self._instruct), False
        try:
            self._confirm(session, settings)
            operator.connect_person(session.person, session.session, settings.channel())
            is_connected = True
            records = bool(self.file.ecg_board) and (not session.ecg or (is_repeated and session.ecg == "board"))
            self._check(session, records)
            if is_repeated:
                self.folder.start_again(session)
                session.ecg = "" if records else session.ecg
                self.folder.save()
            if not session.channel:
                self._measure(session, settings, operator)
            if records:
                self._record(session)
            if session.ecg:
                self._send(session, settings)
            session.is_done = True
            self.folder.save()
            found = compare(self.folder, session)
            log.info("%s: measured %.1f dB, where the model gives %.1f", session, found.measured_db, found.model_db)
            if found.doubt:
                log.warning("For %s, %s", session, found.doubt)
            operator.disconnect_person()
            is_connected = False
        except _Chosen as chosen:
            return str(chosen)
        finally:
            if is_connected and self.file.emulator:
                with contextlib.suppress(InstrumentError):
                    operator.disconnect_person()
            elif is_connected:
                log.warning("Take the electrodes off %s.", session.person, extra={"is_prompt": True})
        return ""

    def _confirm(self, session: Session, settings: Settings) -> None:
        """Asked before every connection. Only `yes` lets it go on."""
        if self.file.connected != "person":
            return
        key, level = settings.link.level
        question = (
            f"Next is {session}, who will get test tones at up to {100 * HIGHEST_SHARE:.0f} % of the current limit, "
            f"and then the link at {key} = {level:g}. Type yes to confirm that they consent, have no implanted "
            "device, and will be isolated"
        )
        if self.file.emulator:
            log.info("%s. The emulated bench has no person on it, and confirms.", question)
        else:
            self._ask(question, "yes")

    def _check(self, session: Session, with_board: bool) -> None:
        file = self.file if with_board else self.file.changed({"ecg_board": None})
        confirmed = file.connected == "person"
        while failed := [each for each in check_bench(file, person_confirmed=confirmed) if not each.ok]:
            problem = f"the check of {session} failed: {' '.join(each.message for each in failed)}"
            if file.emulator:
                raise RuntimeError(f"{problem} What is done is kept.")
            self._ask(f"T{problem[1:]} Press Enter to check again")

    def _measure(self, session: Session, settings: Settings, operator: Operator) -> None:
        link = occupied_band(settings.link.carrier_hz, settings.link.symbol_rate_hz)
        with open_bench(self.file, self.file.connected == "person") as bench:
            band = Band(min(bench.sounding_band.low_hz, link.low_hz), max(bench.sounding_band.high_hz, link.high_hz))
            measurement = measure_by_sounding(bench, band, settings.channel(), operator, self.swap)
        for doubt in measurement.doubts:
            log.warning("For %s: %s", session, doubt)
        write_measurement(self.folder.file(session, "channel.s2p"), measurement, bench.is_emulated)
        snr_db = np.interp(settings.link.carrier_hz, measurement.response.frequency_hz, measurement.snr_db)
        session.channel, session.on_bench, session.figures = "channel.s2p", True, {"measured_snr_db": float(snr_db)}
        session.date = session.date if session.ecg else str(datetime.date.today())
        self.folder.save()

    def _record(self, session: Session) -> None:
        log.info("recording %s for %g s", session, self.seconds)
        ecg = record_ecg(self.file, self.seconds)
        if ecg.duration_s < 0.98 * self.seconds:  # as after Ctrl-C, so nothing more may be played
            raise RuntimeError(f"the recording of {session} was cut short. The same command goes on from there.")
        if not len(beats := find_beats(ecg)):
            log.warning("no heartbeat was found in the ECG of %s: %s. Repeat that session", session, beats.reason)
        write_series(
            self.folder.file(session, ECG), "ecg", ecg.samples, ecg.sample_rate_hz, today := datetime.date.today()
        )
        session.ecg, session.date = "board", str(today)
        self.folder.save()

    def _send(self, session: Session, settings: Settings) -> None:
        recording = Recording(read_ecg(self.folder.file(session, ECG)).between(0, self.seconds), session.person, ECG)
        backend = choose_backend(self.file, person_confirmed=self.file.connected == "person", ask=self._instruct)
        inputs = replace(backend.surroundings(settings), split=Split([], [EcgSegment(recording)]))
        with backend.connected(None, [settings]):
            ((sent, received, delivery, _),) = send([recording], backend.open_transport(settings, inputs))
        write_series(self.folder.file(session, RECEIVED), "ecg", received.samples, received.sample_rate_hz)
        figures = {
            "link_gain_db": delivery.quality.gain_db,
            "link_snr_db": delivery.quality.snr_db,
            "frame_loss_pct": delivery.quality.frame_loss_pct,
            "current_ma": delivery.current_ma,
            "ecg_snr_db": ecg_snr_db(sent, received),
        }
        session.figures |= {name: float(figure) for name, figure in figures.items() if math.isfinite(figure)}

    def _instruct(self, instruction: str) -> None:
        self._ask(f"{instruction} Then press Enter")

    def _ask(self, question: str, expected: str = "") -> None:
        while (answer := self._answer(f"{question}, or type skip, repeat, withdraw or quit.")) != expected:
            if (
                answer == "withdraw"
                and self._answer("That deletes all of this person's files. Type yes to do so.") != "yes"
            ):
                continue
            if answer in _CHOICES:
                raise _Chosen(answer)

    def _answer(self, question: str) -> str:
        return (self.prompt(question) or "").strip().lower()


def withdrawal_notice(person: str) -> str:
    return (
        f"{person} is withdrawn: their files and rows are deleted, and the cache's shared work is cleared. Your own "
        "subjects file, the files that it names, and any run, export or fit that was written elsewhere are not "
        "changed, so delete what is theirs in those."
    )
