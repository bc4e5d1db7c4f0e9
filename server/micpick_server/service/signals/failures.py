"""What is wrong with a broker or a receiver, in words that give away no address or secret."""

import logging
import os
import socket
import ssl
import time
from dataclasses import dataclass, field
from pathlib import Path

from micpick_server.errors import InputError, MicpickError

log = logging.getLogger(__name__)


class DeliveryError(MicpickError, OSError):
    """`wait_s` is for how long the other side wants to be left alone."""

    def __init__(self, message: str, wait_s: float = 0) -> None:
        super().__init__(message)
        self.wait_s = wait_s


@dataclass(frozen=True)
class Failure:
    """`since` is the Unix time from which nothing has worked."""

    message: str
    since: float = field(default_factory=time.time)


def failed(earlier: Failure | None, error: Exception) -> Failure:
    """An error that nobody foresaw is logged, and is no reason to stop trying."""
    message = str(error)
    if not isinstance(error, MicpickError):
        message = "micpick itself has failed; its log says how"
        if not earlier or earlier.message != message:
            log.error("cannot send an event on", exc_info=error)
    return Failure(message, earlier.since) if earlier else Failure(message)


def explained(error: BaseException, peer: str, timeout_s: float) -> DeliveryError:
    """`peer` is "the broker" or "the receiver"."""
    causes: list[BaseException] = [error]
    for cause in causes:
        inner = (cause.__cause__, cause.__context__, *getattr(cause, "exceptions", ()))
        causes += [each for each in inner if each is not None and each not in causes]
    for cause in causes:
        if message := _meaning(cause, peer, timeout_s):
            return DeliveryError(message)
    return DeliveryError(
        f"{peer} broke off, or speaks another protocol; check the scheme and port in `url`"
    )


def _meaning(error: BaseException, peer: str, timeout_s: float) -> str | None:
    if isinstance(error, TimeoutError):
        return f"{peer} has not answered in {timeout_s:g} s; check that it runs and can be reached"
    if isinstance(error, socket.gaierror):
        return f"{peer}'s host name cannot be found; check `url`"
    if isinstance(error, ConnectionRefusedError):
        return f"{peer} refuses the connection; check that it runs, and the port in `url`"
    if isinstance(error, ssl.SSLCertVerificationError):
        if "mismatch" in (why := error.verify_message):
            return f"{peer}'s certificate is for another name than that in `url`"
        return f"{peer}'s certificate is not trusted ({why}); give its authority's as `ca`"
    if isinstance(error, ssl.SSLError):
        why = (getattr(error, "reason", None) or "it broke off").lower().replace("_", " ")
        return f"TLS with {peer} has failed ({why}); check that the port in `url` is for TLS"
    if isinstance(error, OSError) and error.errno and not isinstance(error, ConnectionError):
        return f"{peer} cannot be reached ({os.strerror(error.errno).lower()})"
    return None


def tls_context(
    ca: Path | None, cert: Path | None = None, key: Path | None = None
) -> ssl.SSLContext:
    """The system's authorities are trusted, or else only `ca`."""
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise InputError(f"cannot use {ca} as a PEM certificate: {error.strerror}") from error
    # Python 3.13 turned this on, and it refuses most authorities that people have made by hand.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    try:
        if cert is not None:
            context.load_cert_chain(cert, key, password="")
    except OSError as error:
        raise InputError(
            f"cannot use {cert} as a PEM certificate with its unencrypted `key`: {error.strerror}"
        ) from error
    return context
