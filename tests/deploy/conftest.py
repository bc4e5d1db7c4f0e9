"""A real broker, on loopback."""

import os
import subprocess

import pytest

from programs import answers, free_port, until
from support import need


class Broker:
    def __init__(self, folder):
        self.port, self.monitor, self.folder = free_port(), free_port(), folder
        self.url = f"nats://micpick:broker-secret@127.0.0.1:{self.port}"
        self.start()

    def start(self, *flags):
        options = [
            "-js",
            "-sd",
            self.folder,
            "-a",
            "127.0.0.1",
            "-p",
            self.port,
            "-m",
            self.monitor,
        ]
        login = ["--user", "micpick", "--pass", "broker-secret"]
        program = need("nats-server", os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
        self.process = subprocess.Popen(
            [program, *map(str, [*options, *login, *flags])], stderr=subprocess.DEVNULL
        )
        until(lambda: answers(self.port))

    def kill(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def broker(tmp_path):
    running = Broker(tmp_path / "nats")
    yield running
    running.kill()
