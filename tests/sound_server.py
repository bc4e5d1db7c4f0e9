"""A private PulseAudio, whose null sinks ALSA offers as the sound cards `desk` and `wall`."""

import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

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
        self.folder, self.speech = folder, folder / "speech.wav"
        soundfile.write(self.speech, dry(), 16_000)
        self.run()

    def run(self):
        (socket := self.folder / "socket").unlink(missing_ok=True)
        modules = [f"--load=module-native-protocol-unix auth-anonymous=1 socket={socket}"]
        self.daemon = self.start(
            need("pulseaudio"), "-n", "--exit-idle-time=-1", "--use-pid-file=no", *modules
        )
        until(socket.exists)
        self.modules = {}
        self.plug("desk")
        self.plug("wall")

    def stop(self):
        """Safe to repeat."""
        with self.daemon:
            self.daemon.kill()

    @contextmanager
    def removable(self, name, device):
        """A second server, whose `device` is the card `name`. To stop it unplugs that."""
        with tempfile.TemporaryDirectory() as folder:
            second = Sound(Path(folder))
            with (self.folder / ".asoundrc").open("a") as cards:
                server = second.env["PULSE_SERVER"]
                cards.write(f'pcm.{name} {{ type pulse server "{server}" device "{device}" }}\n')
            try:
                yield second
            finally:
                second.stop()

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
