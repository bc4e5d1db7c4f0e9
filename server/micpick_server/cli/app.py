"""The table of subcommands."""

from importlib import metadata
from typing import Annotated

import typer

from micpick_server.cli import (
    backup,
    calibrate,
    check,
    demo,
    devices,
    evaluate,
    serve,
    stream,
    train,
    transcribe,
)

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    add_completion=False,
    context_settings={"token_normalize_func": str.lower},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(metadata.version("micpick"))
        raise typer.Exit


@app.callback()
def micpick(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Pick the best microphone of a room for each utterance, and transcribe it."""


for command in (
    demo.demo,
    serve.serve,
    check.check,
    transcribe.transcribe,
    evaluate.evaluate,
    devices.devices,
    stream.stream,
    calibrate.calibrate,
    train.adapt,
    serve.worker,
    serve.prepare,
    backup.backup,
    backup.restore,
):
    app.command()(command)
app.add_typer(train.app, name="train")
