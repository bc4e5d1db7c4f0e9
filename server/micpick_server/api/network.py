"""This machine's addresses, and the socket that the service listens on."""

import ipaddress
import logging
import socket
import sys
from contextlib import suppress

import psutil

from micpick_server.errors import InputError

log = logging.getLogger(__name__)

_OTHER_FILES = 256  # the store, models, recordings and the workers' pipes
# A fast sender's pings queue behind its audio. A small buffer keeps them from timing out.
_RECEIVE_BUFFER = 1 << 18


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def own_address(host: str) -> str:
    """How others on the network can reach a service that listens on `host`."""
    if host not in ("0.0.0.0", "::"):
        return host
    for interface in psutil.net_if_addrs().values():
        for address in interface:
            if address.family == socket.AF_INET and not is_loopback(address.address):
                return str(address.address)
    return socket.gethostname()


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        raise InputError(
            f"cannot listen on {host} port {port}: {error.strerror}; try another --host or --port"
        ) from error
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def allow_sockets(count: int) -> None:
    """A process often starts with leave to open 1,024 files, or 256, and may ask for more."""
    if sys.platform == "win32":
        return
    import resource

    # A request may have a file open, or a socket to another gateway.
    wanted, (soft, hard) = 2 * count + _OTHER_FILES, resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return
    with suppress(ValueError, OSError):
        most = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))
        soft = most
    if soft < count + _OTHER_FILES:
        log.warning(
            "only %d files may be open (ulimit -n): too few for limits.connections "
            "and limits.silent_sockets",
            soft,
        )


def url_of(host: str, port: int, secure: bool) -> str:
    return f"{'https' if secure else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
