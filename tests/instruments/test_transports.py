"""Each kind of address works, and no exchange hangs."""

import contextlib
import gc
import re
import socket
import struct
import threading
import warnings
from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest
import pyvisa

from galvanic.instruments import Bench, InstrumentError
from galvanic.instruments.scpi.session import Session

TRANSPORTS = ("socket", "vxi11")
SOCKET, VXI11 = "TCPIP::127.0.0.1::{}::SOCKET", "TCPIP::127.0.0.1,{}::INSTR"


def session_with(file, timeout_s=0.2):
    return contextlib.closing(Session("generator", file.generator.address, "@py", timeout_s))


@pytest.mark.parametrize("form", ["TCPIP::127.0.0.1::INSTR", "TCPIP0::127.0.0.1::inst0::INSTR"])
def test_a_plain_address_goes_through_the_port_mapper_to_the_same_code(emulate, tone, monkeypatch, form):
    _, file = emulate(scope="siglent", transport="vxi11")
    # A real instrument's is on port 111, and the emulator's is on its own port.
    monkeypatch.setattr("pyvisa_py.protocols.rpc.PMAP_PORT", int(re.search(r",(\d+)", file.scope.address)[1]))
    with Bench(file.changed({"scope.address": form})) as bench:
        assert bench.play(tone(), 2e6).volts().duration_s > 0.002


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_an_instrument_that_stops_reading_fails_an_upload_and_is_reached_afresh(emulate, within, transport):
    emulator, file = emulate(transport=transport)
    emulator.inject("stall")
    with session_with(file) as session:
        session.query("*IDN?")
        with pytest.raises(InstrumentError, match=r"did not take the command in 0\.2 s"):
            within(2, lambda: session.upload("DATA:ARB:DAC w,#816000000", bytes(16_000_000)))
        assert session.query("*OPC?") == "1"


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_an_answer_that_trickles_is_given_up(emulate, within, transport):
    emulator, file = emulate(transport=transport)
    emulator.inject("trickle")
    with session_with(file) as session:
        with pytest.raises(InstrumentError, match="no whole answer"):
            within(1, lambda: session.query(";".join(["*IDN?"] * 20)))  # which would take a minute
        assert session.query("*OPC?") == "1"


@pytest.mark.parametrize("transport", TRANSPORTS)
@pytest.mark.parametrize("fault", ["stall", "trickle"])
def test_a_bench_gets_over_a_stall_or_a_trickle_with_its_output_off(emulate, tone, within, transport, fault):
    emulator, file = emulate({"timeout_s": 0.6}, transport=transport)
    with Bench(file) as bench:
        emulator.inject(fault, after=10)
        assert not within(4, lambda: bench.play(tone(), 2e6)).clipped
    assert not emulator.output_on


@contextlib.contextmanager
def server(behave):
    """A port of the test's own, on which each connection is handed to `behave`."""
    done = threading.Event()

    def serve():
        with contextlib.suppress(OSError), listener.accept()[0] as connection:
            behave(connection, done)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield listener.getsockname()[1]
        done.set()
        thread.join()


def silent(connection, done):
    done.wait()


def hanging_up(connection, done):
    connection.recv(100)


def dripping(connection, done):
    connection.sendall(struct.pack(">I", 1 << 20))  # to VXI-11, the start of a long reply
    while not done.wait(0.02):
        connection.sendall(b"1")


@pytest.fixture
def swept_up():
    """pyvisa-py leaves the socket of a failed connection to the garbage collector, which would warn in a later test."""
    before = set(threading.enumerate())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResourceWarning)
        yield
        for thread in set(threading.enumerate()) - before:
            thread.join(10)
        gc.collect()


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize(
    ("address", "behave"),
    [(SOCKET, silent), (SOCKET, dripping), (SOCKET, hanging_up), (VXI11, silent), (VXI11, dripping)],
)
def test_a_port_that_is_no_instrument_is_given_up(swept_up, within, address, behave):
    with (
        server(behave) as port,
        contextlib.closing(Session("scope", address.format(port), "@py", 0.1)) as session,
        pytest.raises(InstrumentError, match=r"the scope at TCPIP.*last command: \*IDN\?"),
    ):
        within(0.6, lambda: session.query("*IDN?"))


def test_a_vendors_library_is_given_more_time_for_a_larger_transfer(monkeypatch):
    """The VISA standard's timeout is for a whole transfer. This stand-in moves 100 kB a second, without waiting."""

    def moved(data):
        if len(data) / 100 > resource.timeout:
            raise pyvisa.VisaIOError(pyvisa.constants.StatusCode.error_timeout)
        return data, 0

    answers = [b"1\n", b"#72000000" + bytes(2_000_000) + b"\n"]
    resource = MagicMock(write_raw=moved, visalib=SimpleNamespace(read=lambda session, size: moved(answers.pop(0))))
    manager = SimpleNamespace(visalib=None, open_resource=lambda address, open_timeout: resource)
    monkeypatch.setattr(pyvisa, "ResourceManager", lambda backend: manager)
    session = Session("scope", "USB::1::2::3::INSTR", "@ivi", 1.0)
    session.upload("DATA #72000000", bytes(2_000_000))
    assert len(session.block("DATA?", 2_000_000)) == 2_000_000
