"""What every SCPI instrument does: look a header up, keep settings, queue errors, and answer."""

import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

from .faults import Faults
from .listener import Client
from .syntax import CommandError, Kind, Request, read_message, spellings
from .wiring import Wiring

Reply = str | bytes | None
Handler = Callable[[Request], Reply]
_Method = TypeVar("_Method", bound=Callable[..., Reply])
_QUEUE_LENGTH = 20
_TRICKLE_S = 0.05


class HangUp(Exception):
    """Send these last bytes and close the connection."""


@dataclass(frozen=True)
class Setting:
    """An attribute of the channel that the header numbers, or else of the instrument."""

    name: str
    kind: Kind


@dataclass(frozen=True)
class Inert:
    """A setting that is checked, kept and read back, but changes no signal."""

    default: str
    kind: Kind


def command(*patterns: str) -> Callable[[_Method], _Method]:
    """Mark a method as the handler of some headers. A query's header ends in a question mark."""

    def marked(method: _Method) -> _Method:
        vars(method)["patterns"] = patterns
        return method

    return marked


class Instrument:
    IDENTITY: str
    SETTINGS: ClassVar[Mapping[str, Setting | Inert]] = {}
    SWITCH_WORDS = ("0", "1")
    REAL = ".6E"
    INTEGER = "d"
    REPORTS_CLAMPING = False
    HEEDS_READ_SIZE = True  # on VXI-11
    channels: Mapping[int, Any]

    def __init__(self, wiring: Wiring, faults: Faults) -> None:
        self.wiring, self.faults = wiring, faults
        self.closing = threading.Event()
        self.errors: list[CommandError] = []
        self._event_status = 0
        self._inert: dict[tuple[str, int], Any] = {}
        self._handlers: dict[str, Handler] = {
            pattern: getattr(self, name)
            for base in reversed(type(self).__mro__)
            for name, method in vars(base).items()
            for pattern in getattr(method, "patterns", ())
        }
        for pattern, setting in self.SETTINGS.items():
            self._handlers = self._accessors(pattern, setting) | self._handlers
        self.reset()

    def reset(self) -> None:
        """Take the factory settings."""
        self._inert.clear()

    def settle(self) -> None:
        """Act on the settings and on the time that has passed. Runs around every command."""

    def admits(self) -> bool:
        """Whether a new connection, or a message on an old one, gets through."""
        return True

    def stalls(self) -> bool:
        """Whether it stops reading from a connection, which it leaves open."""
        return False

    def read(self, client: Client) -> Iterator[Request]:
        """One message. After a semicolon, a header with no colon goes on from the branch of the one before."""
        branch = ""
        for request in read_message(client):
            header = request.header
            if header and not header.startswith("*"):
                header = header[1:] if header.startswith(":") else branch + header
                branch = header[: header.rfind(":") + 1]
            yield replace(request, header=header)

    def serve(self, client: Client) -> None:
        if not self.admits():
            return
        while True:
            requests = [request for request in self.read(client) if request.header]
            if not self.admits():
                return
            try:
                with self.wiring.lock:
                    replies = [reply for request in requests if (reply := self._run(request)) is not None]
            except HangUp as last:
                client.send(last.args[0])
                return
            if replies:
                self._send(client, self.ended(b";".join(replies)))
            if self.stalls():
                client.stall(self.closing)
                return

    def _send(self, client: Client, reply: bytes) -> None:
        if not self.faults.strikes("trickle"):
            client.send(reply)
            return
        for place in range(len(reply)):
            if self.closing.wait(_TRICKLE_S):
                break
            client.send(reply[place : place + 1], ends=place == len(reply) - 1)

    def answer(self, pattern: str, request: Request) -> Reply:
        return self._handlers[pattern](request)

    def transfer(self, framed: Callable[[bytes], bytes], payload: bytes) -> bytes | None:
        """The reply to a data query, as the faults leave it."""
        faults = ("timeout", "disconnect", "short-block", "empty-block", "doubled-newline")
        struck = {fault for fault in faults if self.faults.strikes(fault)}
        if "timeout" in struck:
            return None
        if "short-block" in struck:
            payload = payload[: len(payload) // 4 * 2]
        reply = framed(b"" if "empty-block" in struck else payload)
        if "disconnect" in struck:
            raise HangUp(reply[: len(reply) // 2])
        return reply + b"\n" * ("doubled-newline" in struck)

    def ended(self, reply: bytes) -> bytes:
        return reply + b"\n"

    def complain(self, error: CommandError) -> None:
        self._event_status |= 32 if -200 < error.code <= -100 else 16
        if len(self.errors) < _QUEUE_LENGTH:
            self.errors.append(error)
        else:
            self.errors[-1] = CommandError(-350)

    def limited(self, value: float, low: float, high: float) -> float:
        nearest = min(max(value, low), high)
        if self.REPORTS_CLAMPING and abs(nearest - value) > 1e-9 * abs(nearest):
            self.complain(CommandError(-222))
        return nearest

    def _run(self, request: Request) -> bytes | None:
        self.settle()
        try:
            reply = self.answer(*self._look_up(request))
        except CommandError as error:
            self.complain(error)
            reply = None
        self.settle()
        return reply.encode("latin-1") if isinstance(reply, str) else reply

    def _look_up(self, request: Request) -> tuple[str, Request]:
        for pattern in self._handlers:
            if found := spellings(pattern).fullmatch(request.header):
                index = int(found[found.lastindex]) if found.lastindex else 1
                if index not in self.channels:
                    raise CommandError(-114)
                return pattern, replace(request, index=index)
        raise CommandError(-113)

    def _accessors(self, pattern: str, setting: Setting | Inert) -> dict[str, Handler]:
        def owner(request: Request) -> object:
            return self.channels[request.index] if "#" in pattern else self

        def write(request: Request) -> None:
            if len(request.words) > 1:
                raise CommandError(-108)
            value = setting.kind.parse(request.word(), self)
            if isinstance(setting, Inert):
                self._inert[pattern, request.index] = value
            else:
                setattr(owner(request), setting.name, value)

        def query(request: Request) -> str:
            if isinstance(setting, Inert):
                value = self._inert.get((pattern, request.index), setting.kind.parse(setting.default, self))
            else:
                value = getattr(owner(request), setting.name)
            return setting.kind.show(value, self)

        return {pattern: write, pattern + "?": query}

    @command("*IDN?")
    def _identify(self, request: Request) -> str:
        return self.IDENTITY

    @command("*RST")
    def _reset(self, request: Request) -> None:
        self.reset()

    @command("*CLS")
    def clear_status(self, request: Request) -> None:
        self.errors.clear()
        self._event_status = 0

    @command("*WAI")
    def _wait(self, request: Request) -> None:
        """Every command is complete before the next one starts."""

    @command("*OPC")
    def _mark_complete(self, request: Request) -> None:
        self._event_status |= 1

    @command("*OPC?")
    def _complete(self, request: Request) -> str:
        return "1"

    @command("*ESR?")
    def _read_event_status(self, request: Request) -> str:
        status, self._event_status = self._event_status, 0
        return format(status, self.INTEGER)

    @command("*STB?")
    def _status_byte(self, request: Request) -> str:
        return format(4 * bool(self.errors), self.INTEGER)

    @command("SYSTem:ERRor[:NEXT]?")
    def next_error(self, request: Request) -> str:
        error = self.errors.pop(0) if self.errors else CommandError(0, "No error")
        return f'{error.code:{self.INTEGER}},"{error}"'
