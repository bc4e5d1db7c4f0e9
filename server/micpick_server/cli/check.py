"""`micpick check`."""

import json
import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rich.text import Text
from typer import Argument, Exit, Option

from micpick_server.cli import common
from micpick_server.cli.service_options import ServiceOptions, with_service_options

if TYPE_CHECKING:
    from micpick_server.checks.findings import Finding

_LABELS = {"ok": ("ok", "green"), "note": ("note", "yellow"), "fault": ("FAULT", "bold red")}
_LONG_S = 60  # with no terminal, progress lines for a shorter check would only clutter a log


@with_service_options
def check(
    options: ServiceOptions,
    files: Annotated[
        list[Path] | None, Argument(help="Recordings of one room, to judge in place of its cards.")
    ] = None,
    seconds: Annotated[
        float, Option(min=0, max=3600, help="How long to listen in each room; 0 does not.")
    ] = 20,
    format: Annotated[str, common.one_of("text", "json", help="Of the findings.")] = "text",
) -> None:
    """Listen while someone talks, and say what is wrong with the microphones or the installation.

    It takes the options of `serve`, and changes nothing. The status is 1 if there is a fault.
    """
    from micpick_server.checks.installation import Listening, check_all

    common.set_up_logging()
    settings = options.settings()
    if files:
        common.chosen_room(settings, options.room)
    source = str(options.config or "the defaults and flags")
    with ExitStack() as shown:

        def progress(room: str | None, total_s: float) -> Callable[[float], None]:
            if room is not None:
                common.errors.print(
                    f"Listening in the room {room!r} for {total_s:g} s. Talk now, a sentence or "
                    "two at each seat.",
                    soft_wrap=True,
                )
            bar = shown.enter_context(common.progress_bar())
            return common.Reporter(bar, "Listening", total_s, total_s > _LONG_S)

        def findings() -> Iterator["Finding"]:
            listening = Listening(files or [], options.room, seconds, progress)
            for finding in check_all(settings, source, listening):
                shown.close()
                yield finding

        well = _write_json(findings()) if format == "json" else _write_text(findings())
    raise Exit(0 if well else 1)


def _write_json(findings: Iterable["Finding"]) -> bool:
    found = [*map(asdict, findings)]
    well = all(finding["grade"] != "fault" for finding in found)
    print(json.dumps({"ok": well, "findings": found}, indent=2, ensure_ascii=False))
    return well


def _write_text(findings: Iterable["Finding"]) -> bool:
    """Each as soon as it is made. Only on a terminal does one take several lines."""
    counts, console = Counter[str](), common.output
    for finding in findings:
        counts[finding.grade] += 1
        label, style = _LABELS[finding.grade]
        is_microphone = finding.condition not in (None, "no-talk")
        subject = f"{'microphone ' * is_microphone}{finding.subject}"
        place = f" in {finding.room}" * (finding.room not in (None, "default"))
        line = f"{label:7}{subject}{place}: {finding.text}"
        if console.is_terminal:
            line = textwrap.fill(line, console.width, subsequent_indent=" " * 7)
        console.print(Text.assemble((label, style), line[len(label) :]), soft_wrap=True)
    faults, notes = (f"{n} {w}{'s' * (n != 1)}" for w in ("fault", "note") for n in [counts[w]])
    verdict = f"Not ready: {faults}" if counts["fault"] else "All is well"
    print(f"\n{verdict}{f', with {notes}' * bool(counts['note'])}.")
    return not counts["fault"]
