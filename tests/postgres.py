"""A real PostgreSQL, on loopback."""

import os
import shutil
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

import psycopg

from programs import free_port, until
from support import need


@contextmanager
def running():
    """Gives its URL."""
    folders = [*map(str, Path("/usr/lib/postgresql").glob("*/bin")), os.environ["PATH"]]
    programs, port = Path(need("initdb", os.pathsep.join(folders))).parent, str(free_port())
    user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)
        quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
        quiet |= {"user": user, "cwd": folder}
        options = ["-D", "db", "-U", "micpick", "-A", "trust", "-E", "UTF8", "--no-sync"]
        subprocess.run([programs / "initdb", *options], check=True, **quiet)
        address = ["-h", "127.0.0.1", "-p", port]
        process = subprocess.Popen([programs / "postgres", "-D", "db", *address, "-k", ""], **quiet)
        try:
            until(lambda: not subprocess.call([programs / "pg_isready", *address], **quiet))
            yield f"postgresql://micpick@127.0.0.1:{port}/postgres"
        finally:
            process.send_signal(3)
            process.wait()


def created(url):
    """The URL of a new database in that server."""
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {(name := 'd' + uuid.uuid4().hex)}")
    return f"{url.rpartition('/')[0]}/{name}"
