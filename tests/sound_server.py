"""A private PulseAudio, whose null sinks ALSA offers as the sound cards `desk` and `wall`."""

import os
import subprocess

import soundfile

from programs import until
from support import dry, need


class Sound:
    def __init__(self, folder):
        self.env = {
            "HOME": str(folder),
            "XDG_RUNTIME_DIR": str(folder),
            "PULSE_SERVER": f"unix:{folder}/socket",
        }
        cards = [
            f'pcm.{n} {{ type pulse device "{n}.monitor" }}\n'
            f'pcm.to_{n[0]} {{ type pulse device "{n}" }}\n'
            for n in ("desk", "wall")
        ]
        (folder / ".asoundrc").write_text("".join(cards))
        modules = [f"--load=module-native-protocol-unix auth-anonymous=1 socket={folder}/socket"]
        self.daemon = self.start(
            need("pulseaudio"), "-n", "--exit-idle-time=-1", "--use-pid-file=no", *modules
        )
        until((folder / "socket").exists)
        self.modules = {}
        self.plug("desk")
        self.plug("wall")
        soundfile.write(folder / "speech.wav", dry(), 16_000)
        self.speech = folder / "speech.wav"

    def start(self, *args):
        return subprocess.Popen(
            args,
            env=os.environ | self.env,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
        )

    def plug(self, name):
        options = (f"sink_name={name}", "rate=48000", "norewinds=1")
        self.modules[name] = self.start(
            "pactl", "load-module", "module-null-sink", *options
        ).communicate()[0]

    def speak(self, name):
        return self.start("paplay", f"--device={name}", self.speech)
