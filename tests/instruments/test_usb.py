"""USB through the real pyvisa, pyvisa-py and pyusb. Only libusb is stood in for, by a USBTMC 1.0 instrument."""

import array
import contextlib
import socket
import struct
import sys
from functools import partial
from importlib import import_module
from types import SimpleNamespace

import pytest

from galvanic.instruments import Bench, InstrumentError
from galvanic.instruments.scpi.session import Session

usb = pytest.importorskip("usb", reason="needs pyusb")
ADDRESS, PACKET = "USB::0x0957::0x2807::1::INSTR", 512
BULK_OUT, BULK_IN = 0x01, 0x82


class Descriptor(SimpleNamespace):
    def __getattr__(self, name):
        return 0


class Instrument(import_module("usb.backend").IBackend):
    """It checks each transfer against the standard, and passes its data on to an emulated generator's socket."""

    def __init__(self, port):
        self.connect = partial(socket.create_connection, ("127.0.0.1", port))
        self.line = self.connect()
        self.stalls_after = None  # so many more bytes
        self.tag, self.unsent, self.padding, self.asked, self.is_halted, self.checks = None, 0, 0, None, False, 0

    def bulk_write(self, handle, endpoint, interface, data, timeout):
        data, count = data.tobytes(), len(data)
        if self.is_halted:
            raise usb.core.USBError("Pipe error", errno=32)
        if self.stalls_after is not None:
            self.stalls_after -= count
            if self.stalls_after < 0:
                raise usb.core.USBTimeoutError("Operation timed out", errno=110)
        if not self.unsent:
            kind, tag, inverse, size = struct.unpack_from("<BBBxL", data)
            assert tag not in (0, self.tag) and tag ^ inverse == 255 and size > 0
            self.tag, data = tag, data[12:]
            if kind == 2:
                self.asked = size
                return count
            self.unsent, self.padding = size, -size % 4
        assert len(data) == self.unsent + self.padding or count % PACKET == 0  # a short packet ends a transfer
        self.line.sendall(data[: self.unsent])
        self.unsent = max(self.unsent - len(data), 0)
        return count

    def bulk_read(self, handle, endpoint, interface, buffer, timeout):
        self.line.settimeout(timeout / 1000)
        try:
            data = self.line.recv(min(self.asked, PACKET - 16))
        except TimeoutError:
            raise usb.core.USBTimeoutError("Operation timed out", errno=110) from None
        transfer = struct.pack("<BBBxLB3x", 2, self.tag, 255 - self.tag, len(data), 1) + data + bytes(-len(data) % 4)
        buffer[: len(transfer)] = array.array("B", transfer)
        return len(transfer)

    def ctrl_transfer(self, handle, kind, request, value, index, buffer, timeout):
        answer = [1]  # success
        if kind == 0x80:  # the language, or the serial number
            answer = [4, 3, *(b"1\0" if value & 0xFF else b"\x09\x04")]
        elif request == 3:  # INITIATE_ABORT_BULK_IN, with no transfer in progress
            answer = [0x81]
        elif (kind, request) == (0xA1, 5):  # INITIATE_CLEAR
            self.line.close()
            self.line, self.unsent, self.stalls_after, self.tag = self.connect(), 0, None, None
            self.is_halted, self.checks = True, 2
        elif (kind, request) == (0xA1, 6):  # CHECK_CLEAR_STATUS, which is pending at first
            self.checks -= 1
            answer = [2 if self.checks else 1]
        buffer[: len(answer)] = array.array("B", answer)
        return len(buffer)

    def clear_halt(self, handle, endpoint):
        self.is_halted = self.is_halted and (endpoint != BULK_OUT or self.checks > 0)

    def enumerate_devices(self):
        return [1]

    def get_device_descriptor(self, device):
        return Descriptor(idVendor=0x0957, idProduct=0x2807, iSerialNumber=1, bNumConfigurations=1)

    def get_configuration_descriptor(self, device, configuration):
        return Descriptor(bNumInterfaces=1, bConfigurationValue=1)

    def get_interface_descriptor(self, device, interface, alternative, configuration):
        if interface or alternative:
            raise IndexError
        return Descriptor(bNumEndpoints=2, bInterfaceClass=0xFE, bInterfaceSubClass=3)

    def get_endpoint_descriptor(self, device, endpoint, *place):
        return Descriptor(bEndpointAddress=(BULK_OUT, BULK_IN)[endpoint], bmAttributes=2, wMaxPacketSize=PACKET)

    def done(self, *arguments):
        return 1

    open_device = close_device = claim_interface = release_interface = get_configuration = done
    set_configuration = reset_device = set_interface_altsetting = done


@pytest.fixture
def plugged_in(emulate, monkeypatch):
    emulator, file = emulate({"timeout_s": 0.5})
    instrument = Instrument(int(file.generator.address.split("::")[2]))
    monkeypatch.setattr(usb.core, "find", partial(usb.core.find, backend=instrument))
    yield emulator, file.changed({"generator.address": ADDRESS}), instrument
    instrument.line.close()


def test_a_burst_of_many_packets_is_uploaded_and_played(plugged_in, tone):
    emulator, file, _ = plugged_in
    with Bench(file) as bench:
        bench.play(tone(0.5, seconds=0.02), 2e6)
    assert emulator.played.recent[-1].rms_v == pytest.approx(0.5, rel=0.01)
    assert not emulator.output_on


def test_a_half_finished_upload_does_not_swallow_output_off(plugged_in):
    emulator, _, instrument = plugged_in
    with contextlib.closing(Session("generator", ADDRESS, "@py", 0.5)) as session:
        session.write("OUTP1 1")
        assert session.query("OUTP1?") == "1"
        instrument.stalls_after = 40_000
        with pytest.raises(InstrumentError, match="did not take the command"):
            session.upload("DATA:ARB:DAC w,#6100000", bytes(100_000))
        session.write("OUTP1 0")
        assert session.query("OUTP1?") == "0"
    assert not emulator.output_on


def test_an_upload_that_an_earlier_program_left_unfinished_is_cleared(plugged_in):
    _, file, instrument = plugged_in
    instrument.line.sendall(b"DATA:ARB:DAC w,#6100000")
    with Bench(file) as bench:
        assert "335" in bench.identities["generator"]


def test_without_its_library_the_error_says_what_to_install(emulate, monkeypatch):
    monkeypatch.setitem(sys.modules, "usb", None)
    with pytest.raises(ValueError, match="pip install pyusb libusb-package"):
        Bench(emulate({"generator.address": ADDRESS})[1])
