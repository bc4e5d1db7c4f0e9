"""Ctrl-C, wherever it falls. This is loaded before all else, so it imports little."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_INTERRUPTED = 128 + signal.SIGINT  # the status that a shell gives for a death by that signal
_AGAIN_S = 0.05  # long enough to have left the finalizer that lost it, and too short to notice


@contextmanager
def quiet_at_ctrl_c() -> Iterator[None]:
    """Whatever is raised after it ends the program with no traceback.

    An extension that is being loaded turns KeyboardInterrupt into an error of its own, and in a
    finalizer or a callback from C, Python only prints it and goes on.
    """
    pressed, report = False, sys.unraisablehook

    def interrupt(*_: object) -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    def again(lost: "sys.UnraisableHookArgs") -> None:
        if lost.exc_type is not KeyboardInterrupt:
            report(lost)
            return
        from threading import Timer

        Timer(_AGAIN_S, signal.raise_signal, [signal.SIGINT]).start()

    # A shell tells a job in the background to ignore it.
    if listening := signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = again
    try:
        yield
    except BaseException as error:
        if pressed or isinstance(error, KeyboardInterrupt):
            sys.exit(_INTERRUPTED)
        raise
    finally:
        if listening:  # the exit itself takes a moment
            signal.signal(signal.SIGINT, signal.SIG_DFL)
