"""The `micpick` command. Each subcommand imports what it needs when it runs, to start quickly."""

import io
import os
import sys

from micpick_server.cli.interrupts import quiet_at_ctrl_c


def main() -> None:
    with quiet_at_ctrl_c():
        _run()


def _run() -> None:
    # Read when numpy loads. The matrices are small, and more threads only spin.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")

    for name in [name for name in os.environ if name.upper().startswith("MICPICK_")]:
        os.environ.setdefault(name.upper(), os.environ[name])

    if isinstance(sys.stdout, io.TextIOWrapper):  # subtitles and JSON are UTF-8 in any locale
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")

    from micpick_server.jobs.memory import loading_for_good

    with loading_for_good():
        from micpick_models.errors import CorpusError, ModelError, VocabularyError
        from micpick_server.cli.app import app
        from micpick_server.cli.writing import flush_output
        from micpick_server.errors import MicpickError

    try:
        try:
            app(prog_name="micpick")
        finally:
            flush_output()
    except (MicpickError, ModelError, CorpusError, VocabularyError, OSError) as error:
        print(f"micpick: {error}", file=sys.stderr)
        sys.exit(1)
