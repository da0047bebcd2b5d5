"""A sound card behind a real, private PipeWire, whose only devices are null sinks.

PortAudio lists its devices once for each process, so each test plays from a process of its own. Debian's
pipewire-alsa cannot be installed beside pulseaudio, so GALVANIC_PIPEWIRE_ALSA may name its unpacked PCM plug-in.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from .sound_server import running

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not all(map(shutil.which, ["pipewire", "wireplumber", "pactl"])), reason="needs PipeWire"),
]
PLUG_IN = os.environ.get("GALVANIC_PIPEWIRE_ALSA") or next(Path("/usr/lib").glob("*/alsa-lib/*pcm_pipewire.so"), "")
COMMON = (
    "context.spa-libs = { audio.convert.* = audioconvert/libspa-audioconvert support.* = support/libspa-support }\n"
)
NULL = "factory.name = support.null-audio-sink audio.rate = 192000 audio.position = [ FL FR ]"
PROGRAM = """
import sys
import numpy as np
from galvanic.channel import Waveform
from galvanic.instruments import Bench, BenchFile
if sys.argv[3] == "unchecked":
    sys.modules["galvanic.instruments.sound.streams"]._check_rate = lambda *arguments: None
card = {"output": sys.argv[1], "input": sys.argv[2], "output_full_scale_v": 1, "input_full_scale_v": 1}
tone = 0.3 * np.sin(2 * np.pi * 50 / 192 * np.arange(19_200)) * np.hanning(19_200)
with Bench(BenchFile(connected="phantom", series_ohm=1000, preamplifier_gain=1, sound_card=card)) as opened:
    received = opened.play(Waveform(tone, 192_000), 192_000).volts().samples.astype(float)
print(opened.is_emulated, 10 * np.log10(received @ received / (tone @ tone)))
"""


def modules(names):
    return f"context.modules = [ {' '.join(f'{{ name = libpipewire-module-{name} }}' for name in names)} ]\n"


@pytest.fixture(scope="module")
def environment():
    """The graph runs at 48 kHz, as on most desktops, and the devices at 192 kHz."""
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder, both = Path(name), ["protocol-native", "client-node", "adapter", "metadata"]
        pulse = 'protocol-pulse args = { server.address = [ "unix:native" ] }'
        (folder / "server.conf").write_text(
            "context.properties = { core.daemon = true core.name = pipewire-0 support.dbus = false "
            "default.clock.rate = 48000 default.clock.min-quantum = 1024 }\n"
            + COMMON
            + modules([*both, "spa-node-factory", "access", "link-factory", pulse])
            + "context.objects = [ "
            + f"{{ factory = adapter args = {{ {NULL} node.name = loop media.class = Audio/Sink }} }} "
            + f"{{ factory = adapter args = {{ {NULL} node.name = mic media.class = Audio/Source/Virtual }} }} ]\n"
        )
        # Of the session manager, only the part that links streams: none that looks for hardware.
        (folder / "manager.conf").write_text(
            "context.properties = { support.dbus = false wireplumber.script-engine = lua-scripting }\n"
            + COMMON
            + modules([*both, "session-manager"])
            + "wireplumber.components = [ { name = libwireplumber-module-lua-scripting, type = module } "
            "{ name = policy.lua, type = config/lua } ]\n"
        )
        (folder / "alsa.conf").write_text(
            'pcm.loop { type asym playback.pcm { type pulse device "loop" } '
            'capture.pcm { type pulse device "loop.monitor" } }\npcm.default { type pulse device "absent" }\n'
            + f'pcm_type.pipewire {{ lib "{PLUG_IN}" }}\n'
            'pcm.native { type pipewire playback_node "loop" capture_node "mic" }\n' * bool(PLUG_IN)
        )
        env = {key: value for key, value in os.environ.items() if not key.startswith(("PIPEWIRE", "PULSE", "XDG"))}
        env |= {"HOME": name, "XDG_RUNTIME_DIR": name, "PULSE_SERVER": f"unix:{name}/pulse/native"}
        env |= {"ALSA_CONFIG_PATH": f"{name}/alsa.conf", "DBUS_SESSION_BUS_ADDRESS": "disabled:"}
        env |= {"JACK_NO_START_SERVER": "1", "JACK_DEFAULT_SERVER": folder.name}

        def start(program, configuration, probe, sign):
            process = stack.enter_context(
                running([program, "-c", folder / configuration], env=env, stderr=subprocess.DEVNULL)
            )
            for _ in range(200):
                if sign in subprocess.run(probe, env=env, capture_output=True, text=True).stdout:
                    return
                assert process.poll() is None, f"{program} did not start"
                time.sleep(0.05)
            pytest.fail(f"{program} did not come up")

        start("pipewire", "server.conf", ["pactl", "info"], "PipeWire")
        start("wireplumber", "manager.conf", ["pw-link", "--input"], "mic:")
        for side in ("FL", "FR"):
            subprocess.run(["pw-link", f"loop:monitor_{side}", f"mic:input_{side}"], env=env, check=True)
        yield env


def played(environment, device, graph_hz, check="checked"):
    force = ["pw-metadata", "-n", "settings", "0", "clock.force-rate", str(graph_hz)]
    subprocess.run(force, env=environment, check=True, capture_output=True)
    command = [sys.executable, "-c", PROGRAM, device, device, check]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=100)


DEVICES = ["loop", pytest.param("native", marks=pytest.mark.skipif(not PLUG_IN, reason="needs pipewire-alsa"))]


def test_unchecked_the_usual_graph_would_take_the_carrier_away(environment):
    result = played(environment, "loop", 0, "unchecked")
    assert "lost or distorted" in result.stderr or float(result.stdout.split()[1]) < -60


@pytest.mark.parametrize("device", DEVICES)
def test_the_usual_graph_is_refused_and_the_remedy_that_is_named_works(environment, device):
    refusal = played(environment, device, 0).stderr
    assert "graph, which runs at 48000 Hz" in refusal
    assert "pw-metadata -n settings 0 clock.force-rate 192000" in refusal
    result = played(environment, device, 192_000)
    assert "pactl" not in result.stderr
    is_emulated, gain_db = result.stdout.split()
    assert (is_emulated, float(gain_db)) == ("True", pytest.approx(0, abs=0.05))
