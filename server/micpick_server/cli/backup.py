"""`micpick backup` and `micpick restore`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from micpick_server.cli import common

if TYPE_CHECKING:
    from micpick_server.backup.manifest import Manifest

DataDir = Annotated[Path | None, Option(help="The service's data folder.")]


def backup(
    file: Annotated[Path, Argument(help="The file to write.")],
    data_dir: DataDir = None,
    config: common.Config = None,
) -> None:
    """Write the store, recordings, voices and calibrations to one file, while the service runs."""
    from micpick_server.backup.writing import write_backup
    from micpick_server.config.load import load_settings

    manifest = write_backup(file, load_settings(config, {"data_dir": data_dir}), config)
    print(f"{file} holds {_contents(manifest)}")
    if config is None:
        print(
            "If the service has a settings file, give --config: that names voices and calibrations."
        )


def restore(
    file: Annotated[Path, Argument(help="From `micpick backup`.")],
    data_dir: DataDir = None,
    config: common.Config = None,
) -> None:
    """Put a backup into an empty data folder, and with `database_url` into an empty database."""
    from micpick_server.backup.restoring import restore_backup
    from micpick_server.config.load import load_settings

    settings = load_settings(config, {"data_dir": data_dir})
    manifest = restore_backup(file, settings)
    print(f"Restored into {settings.data_dir}: {_contents(manifest)}")
    for name, member in manifest.members.items():
        if member.origin is not None:
            print(f"{member.origin} is now {settings.data_dir / name}")


def _contents(manifest: "Manifest") -> str:
    from micpick_server.store.recordings import FOLDER

    recordings = sum(x.startswith(f"{FOLDER}/") and x.endswith(".wav") for x in manifest.members)
    named = sum(member.origin is not None for member in manifest.members.values())
    return f"the store; recordings: {recordings}; files of the settings: {named}"
