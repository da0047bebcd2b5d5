"""Measure a sound card's own response, through a cable from its output to each input."""

import logging

import numpy as np

from ...channel.response import decibels, hertz
from ...channel.waveform import Band
from ..bench import Bench
from ..bench_file import BenchFile, LoopBack, SoundCardPort
from ..errors import InstrumentError
from ..safety.interlock import check_confirmed
from .prompts import Ask
from .sounding import PRECISE_DB, gain_without_delay, sound

log = logging.getLogger("galvanic")
_LOWEST_HZ, _POINTS, _BURST_S = 500.0, 161, 0.4
_LEVEL_SHARE = 0.3  # of the lower full scale, which leaves room for one that was declared wrongly
_WRONG_SCALE_DB = 1.0


def calibrated(file: BenchFile, ask: Ask, person_confirmed: bool) -> BenchFile:
    """The bench file with a new loop-back for each input that it uses."""
    port = file.sound_card
    if not port:
        raise ValueError("only a sound card is calibrated by a loop-back, and the bench file has no [sound_card].")
    check_confirmed(file, person_confirmed)
    loop_backs = []
    for channel in (port.input_channel, *([file.current_sense.channel] if file.current_sense else [])):
        ask(f"Unplug the pads and all else from the card. Cable its output straight to its input {channel}.")
        loop_backs.append(_measured(file, port, channel).model_dump())
    declared = file.model_dump(exclude_unset=True)
    return BenchFile.model_validate(declared | {"sound_card": declared["sound_card"] | {"loop_back": loop_backs}})


def _measured(file: BenchFile, port: SoundCardPort, channel: int) -> LoopBack:
    # Nothing but the cable is connected. The limits are kept all the same, in case a body is still there.
    bare = {"preamplifier_gain": 1, "current_sense": None, "sound_card": {"input_channel": channel, "loop_back": []}}
    with Bench(file.changed(bare), person_confirmed=True) as card:
        card.highest_vpp = 2 * _LEVEL_SHARE * min(port.output_full_scale_v, port.input_full_scale_v)
        band = Band(_LOWEST_HZ, card.highest_hz)
        trial = sound(card, band, _POINTS, 1 / 2, _BURST_S / 10)
        sounding = sound(card, band, _POINTS, 1 / 2, _BURST_S, after=trial)
    if sounding.clipped:
        raise InstrumentError(f"input {channel} clips on the loop-back. Lower its gain, or correct the full scales.")
    frequency_hz, gain = sounding.received.frequency_hz, gain_without_delay(sounding)
    gain_db = decibels(gain)
    if (lost := (sounding.snr_db < PRECISE_DB - 10) | (gain_db < np.median(gain_db) - 30)).any():
        raise InstrumentError(
            f"{lost.sum()} of {len(lost)} tones, the first at {hertz(frequency_hz[lost][0])}, are missing on input "
            f"{channel}. Check the cable. If only high ones are lost, lower sound_card.sample_rate_hz."
        )
    if abs(level_db := np.median(gain_db)) > _WRONG_SCALE_DB:
        log.warning(
            "input %d gives %+.1f dB beside what the two full scales promise. Gains will be right, but the current is "
            "right only if output_full_scale_v is: check it with a meter",
            *(channel, level_db),
        )
    return LoopBack(
        channel=channel,
        sample_rate_hz=port.sample_rate_hz,
        frequency_hz=frequency_hz.round(1).tolist(),
        gain_db=gain_db.round(3).tolist(),
        phase_deg=np.degrees(np.unwrap(np.angle(gain))).round(2).tolist(),
    )
