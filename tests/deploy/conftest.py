"""A real broker and a real database, on loopback."""

import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from programs import free_port, until
from support import need


def answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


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


@pytest.fixture(scope="session")
def database_url():
    folders = os.pathsep.join(
        [*map(str, Path("/usr/lib/postgresql").glob("*/bin")), os.environ["PATH"]]
    )
    programs, port = Path(need("initdb", folders)).parent, free_port()
    user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)
        quiet = {
            "user": user,
            "cwd": folder,
            "stdout": subprocess.DEVNULL,
            "stderr": subprocess.DEVNULL,
        }
        subprocess.run(
            [
                programs / "initdb",
                "-D",
                "db",
                "-U",
                "micpick",
                "-A",
                "trust",
                "-E",
                "UTF8",
                "--no-sync",
            ],
            check=True,
            **quiet,
        )
        process = subprocess.Popen(
            [programs / "postgres", "-D", "db", "-h", "127.0.0.1", "-p", str(port), "-k", ""],
            **quiet,
        )
        until(
            lambda: (
                subprocess.run(
                    [programs / "pg_isready", "-h", "127.0.0.1", "-p", str(port)], **quiet
                ).returncode
                == 0
            )
        )
        yield f"postgresql://micpick@127.0.0.1:{port}/postgres"
        process.send_signal(3)
        process.wait()
