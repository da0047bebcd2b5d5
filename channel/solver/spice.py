"""A modelled channel as a SPICE netlist, so that an independent simulator can check it."""

import math
from collections.abc import Iterator

import numpy as np

from ..waveform import Band
from .circuit import Circuit
from .earth import HAND_PF, HAND_SHARE, axial_ohm
from .models import Channel


def netlist(channel: Channel, frequency_hz: float) -> str:
    """A netlist on which `ngspice -b` prints `gain_db`.

    Tissue is dispersive, so the element values hold at `frequency_hz` alone.
    """
    front, omega = channel.front_end, 2 * math.pi * frequency_hz
    channel.check_covers(Band(frequency_hz, frequency_hz))
    pairs_ohm = 2 * channel.contacts_ohm(frequency_hz)[0]
    lines = [
        f"galvanic {channel.model} model, {channel.body.path_cm:g} cm path, values for {frequency_hz:g} Hz",
        "* source and load",
        "Vsource emf 0 dc 0 ac 1",
        f"Rsource emf pads1 {front.source_ohm:.12g}",
        f"Rload pads2 0 {front.load_ohm:.12g}",
        f"Cload pads2 0 {front.load_pf * 1e-12:.12g}",
        *_floor(channel, frequency_hz),
        "* both contacts of each pair",
    ]
    for port, contacts_ohm in enumerate(pairs_ohm, 1):
        if contacts_ohm:
            lines += _admittance(f"contact{port}", f"pads{port} skin{port}", 1 / contacts_ohm, omega)
        else:
            lines.append(f"Vcontact{port} pads{port} skin{port} 0")
    lines += _tissue(channel.circuit(), frequency_hz)
    lines += [
        ".options noopac",
        ".control",
        f"ac lin 1 {frequency_hz:.12g} {frequency_hz:.12g}",
        "let gain_db = db(v(pads2))",
        "print gain_db",
        "quit",
        ".endc",
        ".end",
    ]
    return "\n".join(lines) + "\n"


def _floor(channel: Channel, frequency_hz: float) -> Iterator[str]:
    front, omega = channel.front_end, 2 * math.pi * frequency_hz
    transmitter_ohm, receiver_ohm = axial_ohm(channel.body, channel.electrodes, np.array([frequency_hz]))[0]
    yield "* unequal capacitance to earth"
    yield f"Elift body {'axial1' if transmitter_ohm else 0} pads1 0 {front.transmit_imbalance / 2:.12g}"
    yield f"Cearth body earth {front.receive_imbalance_pf * 1e-12:.12g}"
    yield "Vearth earth 0 0"
    yield "Fearth 0 pads2 Vearth 0.5"
    if transmitter_ohm:
        yield "* a transmitting pair along the limb sets the hand against the trunk"
        yield f"Faxial1 0 axial1 Vport1 {1 - HAND_SHARE:.12g}"
        yield from _admittance("axial1", "axial1 0", 1 / transmitter_ohm, omega)
    if receiver_ohm:
        yield "* a receiving pair along the limb sees the current to the hand's capacitance"
        yield f"Chand body hand {HAND_PF * 1e-12:.12g}"
        yield "Vhand hand 0 0"
        yield "Faxial2 0 axial2 Vhand 0.5"
        yield from _admittance("axial2", "axial2 0", 1 / receiver_ohm, omega)
        yield "Gaxial2 0 mean2 axial2 0 1"


def _tissue(circuit: Circuit, frequency_hz: float) -> Iterator[str]:
    for port, weights in enumerate(circuit.ports.T, 1):
        yield f"* port {port}: an ideal transformer that shares its current among the nodes under the pads"
        yield f"Vport{port} skin{port} sum{port} 0"
        yield f"Eport{port} sum{port} 0 mean{port} 0 1"
        yield f"Rmean{port} mean{port} 0 1"
        for node in np.flatnonzero(weights):
            yield f"Fin{port}_{node} 0 {node + 1} Vport{port} {weights[node]:.12g}"
            yield f"Gout{port}_{node} 0 mean{port} {node + 1} 0 {weights[node]:.12g}"
    yield "* tissue, with branches that join the same two nodes merged"
    pairs, which = np.unique(np.sort(circuit.nodes.T + 1), axis=0, return_inverse=True)
    totals = np.zeros(len(pairs), complex)
    np.add.at(totals, which.ravel(), circuit.admittances_s(frequency_hz))
    for index, ((one, other), total) in enumerate(zip(pairs, totals, strict=True)):
        yield from _admittance(str(index), f"{one} {other}", total, 2 * math.pi * frequency_hz)


def _admittance(name: str, nodes: str, siemens: complex, omega: float) -> list[str]:
    resistor = [f"R{name} {nodes} {1 / siemens.real:.12g}"] if siemens.real else []
    capacitor = [f"C{name} {nodes} {siemens.imag / omega:.12g}"] if siemens.imag else []
    return resistor + capacitor
