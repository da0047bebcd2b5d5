"""A body's response beside ngspice, and the baseband link beside the same link at passband."""

import re
import shutil
import subprocess
from functools import partial

import numpy as np
from scipy import fft, signal
from timing import against, duration, median_seconds, peak_bytes

from galvanic.channel import MODEMS, Channel, Link, SimulatedBody, netlist

BAND_HZ = np.geomspace(1e4, 1e6, 201)
PASSBAND_HZ = 4e6  # ten samples a cycle, as the bench plays it
ECG_HZ = 360


def measure():
    what, ours = "the average body's response at 201 frequencies", lambda: Channel().response(BAND_HZ)
    if shutil.which("ngspice"):
        ours_s, peer_s = median_seconds(ours, partial(ngspice_sweep, Channel()), repeats=3)
        yield against(what, ours_s, "ngspice", peer_s)
    else:
        yield what, duration(*median_seconds(ours)), "ngspice is not installed"

    response, rng = Channel().response(BAND_HZ), np.random.default_rng(1)
    minute = rng.standard_normal(60 * ECG_HZ).astype(np.float32)
    for modem in ("analog", "qpsk"):
        link = Link(response, MODEMS[modem])
        works = [partial(link.carry, minute, kind(response, rng)) for kind in (SimulatedBody, passband_body)]
        ours, peer = (work().quality for work in works)
        assert abs(ours.gain_db - peer.gain_db) < 0.1 and abs(ours.snr_db - peer.snr_db) < 3, (ours, peer)
        ours_s, peer_s = median_seconds(*works)
        yield against(f"`{modem}` link, a minute at 360 Hz", ours_s, "at passband with scipy", peer_s)

    working = []
    for minutes in (10, 100):
        samples = np.tile(minute, minutes)
        working.append(
            peak_bytes(partial(Link(response).carry, samples, SimulatedBody(response, rng))) - samples.nbytes
        )
    yield (
        "the link's memory beside its output, for 10 and 100 minutes",
        ", ".join(f"{n / 1e6:.1f} MB" for n in working),
        "",
    )


def ngspice_sweep(channel):
    """The element values are those of one frequency, which spares ngspice the tissue's dispersion."""
    text = re.sub(r"(?m)^ac lin .*$", "ac dec 100 1e4 1e6", netlist(channel, 4e5)).replace(
        ".control", ".control\nsave pads2"
    )
    printed = subprocess.run(["ngspice", "-b"], input=text, text=True, capture_output=True, check=True).stdout
    assert re.search(r"(?m)^200\s", printed)


def passband_body(response, rng):
    """The same delay, clock offset and noise on the real waveform, between an up-converter and a down-converter."""
    front_end, window = response.front_end, ("kaiser", 8.0)  # scipy's usual window would cap the SNR near 50 dB

    def medium(sent):
        up = round(PASSBAND_HZ / sent.sample_rate_hz)
        envelope = signal.resample_poly(np.pad(sent.samples, (rng.integers(48), 48)), up, 1, window=window)
        ticks = np.arange(len(envelope))
        radians = 2 * np.pi * sent.carrier_hz / PASSBAND_HZ * ticks
        late = 1 + front_end.clock_offset_ppm * 1e-6
        volts = np.sqrt(2) * (np.interp(late * ticks, ticks, envelope) * np.exp(1j * late * radians)).real
        size = fft.next_fast_len(len(volts), real=True)
        through = fft.irfft(fft.rfft(volts, size) * response.gain_at(fft.rfftfreq(size, 1 / PASSBAND_HZ)), size)
        noisy = through[: len(volts)] + rng.normal(0, front_end.noise_v_per_rthz * np.sqrt(PASSBAND_HZ / 2), len(volts))
        return sent.with_samples(signal.resample_poly(np.sqrt(2) * noisy * np.exp(-1j * radians), 1, up, window=window))

    return medium
