"""A network between a client and a service, which can go down as Wi-Fi does: without a word."""

import socket
import threading
from contextlib import suppress


class Wifi:
    """What is sent while it is down is lost, and those connections never come back."""

    def __init__(self, port, sockets_work=True):
        self._listener, self._port = socket.create_server(("127.0.0.1", 0)), port
        self.port, self._sockets_work = self._listener.getsockname()[1], sockets_work
        self.url, self.up, self._open, self._dead = f"http://127.0.0.1:{self.port}", True, [], set()
        threading.Thread(target=self._accept, daemon=True).start()

    def down(self):
        self.up = False
        self._dead.update(self._open)

    def come_back_anew(self):
        """The clients give up their old connections. The service is told nothing."""
        self.up = True
        for near in self._dead.intersection(self._open[::2]):
            with suppress(OSError):
                near.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for each in (self._listener, *self._open):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                far = socket.socket()
                if not self.up or far.connect_ex(("127.0.0.1", self._port)):
                    near.close()
                    far.close()
                    continue
                self._open += [near, far]
                for pair in ((near, far), (far, near)):
                    threading.Thread(target=self._pass, args=pair, daemon=True).start()

    def _pass(self, source, sink):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                if not self._sockets_work and b"upgrade: websocket" in data.lower():
                    source.shutdown(socket.SHUT_RDWR)
                elif source not in self._dead:
                    sink.sendall(data)
        with suppress(OSError):
            if source not in self._dead:
                sink.shutdown(socket.SHUT_WR)
