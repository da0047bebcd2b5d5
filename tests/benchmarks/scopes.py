"""A driver's read of a million points beside a bare socket's, from a loopback server that only repeats its answers."""

import multiprocessing
import socket
from functools import partial

import numpy as np
from timing import against, median_seconds

from galvanic.instruments.drivers import SCOPES
from galvanic.instruments.scpi.roles import Inputs
from galvanic.instruments.scpi.session import Session

POINTS = 1_000_000
PREAMBLE = f"0,0,{POINTS},1,1e-7,0,0,0.01,0,128\n".encode()
# The Siglent's driver reads a record from a little before its middle.
ANSWERS = {b":WAV:PRE?": PREAMBLE, b":ACQ:MDEP?": b"%d\n" % POINTS, b"SANU? C1": b"%d\n" % (POINTS / 0.52)}
ANSWERS[b"*IDN?"] = b"A maker,A model,0,0\n"
NO_ERROR = dict.fromkeys((b"SYST:ERR?", b"CMR?", b"EXR?"), b"0\n")


def measure():
    payload = np.random.default_rng(1).integers(1, 256, POINTS, np.uint8).tobytes()
    for family, (_, driver) in SCOPES.items():
        if "DHO" not in family:  # it reads with the DS1000Z's code
            ours_s, bare_s = _compare(driver, payload, pages=4 if "Rigol" in family else 1)
            yield against(f"{family}: a million points to volts", ours_s, "a bare socket", bare_s)


def _compare(driver, payload, pages):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        servers = [
            multiprocessing.Process(target=_serve, args=(listener, payload, pages), daemon=True) for _ in range(2)
        ]
        for server in servers:
            server.start()
        session = Session("scope", f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET", "@py", 10)
        with socket.create_connection(listener.getsockname()) as bare:
            scope = driver(session, Inputs((1,), 2))
            session.pause_s = 0  # the pause that a real Siglent needs between commands is no part of reading
            assert len(scope.read(1).codes) == len(_bare_read(bare, pages)) == POINTS
            seconds = median_seconds(lambda: scope.read(1).volts(), partial(_bare_read, bare, pages), repeats=100)
        session.close()
        for server in servers:
            server.terminate()
    return seconds


def _bare_read(connection, pages):
    size, parts = POINTS // pages, []
    for _ in range(pages):
        connection.sendall(b":WAV:DATA?\n")
        block, filled = bytearray(size + 12), 0
        while filled < len(block):
            filled += connection.recv_into(memoryview(block)[filled:])
        parts.append(np.frombuffer(block, np.uint8, size, 11))
    return ((np.concatenate(parts) if pages > 1 else parts[0]) - 128.0) * 0.01


def _serve(listener, payload, pages):
    def block(data, newlines=1):
        return b"#9%09d" % len(data) + data + b"\n" * newlines

    answers = ANSWERS | NO_ERROR | {b":WAV:DATA?": block(payload[: POINTS // pages]), b"C1:WF? DAT2": block(payload, 2)}
    connection = listener.accept()[0]
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    for line in connection.makefile("rb"):
        if b"?" in line:
            connection.sendall(answers.get(line.strip(), b"1\n"))
