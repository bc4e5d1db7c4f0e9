"""Settings from a TOML or YAML file, under the environment, under the command line."""

import logging
import os
import re
import tomllib
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsError

from micpick_server.config.inheriting import NEED_SPEAKERS, Tree, inherited, merged
from micpick_server.config.policy import Policy
from micpick_server.config.room_settings import RoomSettings
from micpick_server.config.secrets import expanded
from micpick_server.config.service import Settings
from micpick_server.config.typed import respelt
from micpick_server.errors import InputError
from micpick_server.text_files import read_text

log = logging.getLogger(__name__)

_PREFIX = "MICPICK_"
_ONLY_VARIABLES = ("config", "cache_dir")
_ONLY_IN_THE_FILE = "webhooks"


class _Environment(Settings, BaseSettings):  # type: ignore[misc]
    """Only tells pydantic-settings which variables to look for."""


def load_settings(
    path: Path | None = None, flags: Tree | None = None, room_flags: Tree | None = None
) -> Settings:
    """Flags that are None were not given. `room_flags` hold for every room."""
    tree = _read(path) if path else {}
    over = merged(_environment(tree), _respelt(_given(flags or {}), Settings, "in the flags"))
    # Paths in the file are relative to it; the others, to where the command runs.
    tree = merged(tree, _absolute(over))
    room_flags = _respelt(_given(room_flags or {}), RoomSettings, "in the flags")
    defaults, rooms = tree.get("defaults") or {}, tree.get("rooms") or {}
    if isinstance(defaults, dict) and isinstance(rooms, dict):
        tree["defaults"] = inherited(defaults, {}, room_flags, "defaults")
        tree["rooms"] = {
            name: inherited(defaults, room or {}, room_flags, f"rooms.{name}")
            if isinstance(room or {}, dict)
            else room
            for name, room in rooms.items()
        }
    try:
        settings = Settings.model_validate(
            tree, context={"folder": path.parent if path else Path()}
        )
        Policy(settings.defaults).check("defaults")
        for name, room in settings.rooms.items():
            Policy(room).check(f"rooms.{name}")
    except ValidationError as error:
        raise InputError(f"{path or 'settings'}: {describe(error.errors())}") from None
    except InputError as error:
        raise InputError(f"{path or 'settings'}: {error}") from None
    for key in NEED_SPEAKERS:
        if (defaults | room_flags).get(key) and not any(r.speakers for r in settings.all_rooms):
            log.warning("`%s` does nothing, since `speakers` is false in every room", key)
    return settings


def _respelt(
    tree: Tree, model: type[BaseModel], source: object, text: Callable[[str], str] = str
) -> Tree:
    try:
        return dict(respelt(tree, model, text))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _environment(file: Tree) -> Tree:
    for name, value in os.environ.items():
        if value and name.lower().partition("__")[0] == _PREFIX.lower() + _ONLY_IN_THE_FILE:
            raise InputError(
                f"{name}: {_ONLY_IN_THE_FILE} are set in the settings file only; "
                "there, ${NAME} takes a value from the environment"
            )
    try:
        tree = EnvSettingsSource(
            _Environment, env_prefix=_PREFIX, env_nested_delimiter="__", env_ignore_empty=True
        )()
    except SettingsError as error:
        raise InputError(
            f"in the environment: {error}; lists and tables are written as JSON"
        ) from error
    settable = [key for key in Settings.model_fields if key != _ONLY_IN_THE_FILE]
    known = [f"{_PREFIX}{key}".upper() for key in (*settable, *_ONLY_VARIABLES)]
    nested = [f"{_PREFIX}DEFAULTS__{key}".upper() for key in RoomSettings.model_fields]
    for name in (name.upper().partition("__")[0] for name in os.environ):
        # Kubernetes sets many of its own with our prefix, so only near misses are remarked on.
        if name.startswith(_PREFIX) and name not in known:
            keys = {each.rpartition("__")[2].removeprefix(_PREFIX): each for each in nested + known}
            for key in get_close_matches(name.removeprefix(_PREFIX), keys, 1, 0.75):
                log.warning("%s is no setting (did you mean %s?)", name, keys[key])
    if isinstance(rooms := tree.get("rooms"), dict) and isinstance(file.get("rooms"), dict):
        # The names of variables come in lower case.
        names = {str(name).lower(): name for name in file["rooms"]}
        tree["rooms"] = {
            name if name in file["rooms"] else names.get(name, name): room
            for name, room in rooms.items()
        }
    return _respelt(tree, Settings, "in the environment")


def describe(errors: Any) -> str:
    """pydantic's errors as "key: what is wrong", without the values, which may be secret."""
    lines: dict[str, str] = {}
    for error in errors:
        key = ".".join(map(str, error["loc"]))
        message = "unknown key" if error["type"] == "extra_forbidden" else error["msg"]
        message = message.removeprefix("Value error, ")
        # A wrong default is wrong again in every room.
        lines.setdefault(f"{error['loc'][-1:]}{message}", f"{key}: {message}" if key else message)
    return "; ".join(lines.values())


def _read(path: Path) -> Tree:
    text = _as_meant(read_text(path))
    try:
        tree = tomllib.loads(text) if path.suffix.lower() == ".toml" else yaml.load(text, _Loader)
    except (tomllib.TOMLDecodeError, yaml.YAMLError) as error:
        raise InputError(f"{path}: {' '.join(str(error).split())}") from error
    if tree is not None and not isinstance(tree, dict):
        raise InputError(f"{path} must hold keys and values: YAML, or TOML if it is named *.toml")
    return _respelt(tree or {}, Settings, path, expanded)


def _as_meant(text: str) -> str:
    """Without what copying from a page brings: a code fence, and unbreakable spaces."""
    text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)
    text = re.sub(
        r"(?m)^[ \t\xa0\w-]*[:=]?\xa0+", lambda start: start[0].replace("\xa0", " "), text
    )
    if not re.search(r"(?m)^\t* +[^\s#]", text):  # among spaces, a tab's width is anyone's guess
        text = re.sub(r"(?m)^\t+", lambda tabs: "    " * len(tabs[0]), text)
    return text


class _Loader(yaml.SafeLoader):
    """Leaves scalars as text for pydantic, so that `no` and `010` stay the words they are."""

    yaml_implicit_resolvers = {
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.YAMLError(f"line {key.start_mark.line + 1} repeats the key {key.value}")
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def _given(flags: Tree) -> Tree:
    pruned = {k: _given(v) if isinstance(v, dict) else v for k, v in flags.items()}
    return {key: value for key, value in pruned.items() if value not in (None, {}, [])}


def _absolute(tree: Tree) -> Tree:
    paths = {"data_dir", "model_dir", "moonshine_dir", "voiceprint_model"}
    paths |= {"cert", "key", "ca", "credentials"}
    return {
        key: _absolute(value)
        if key in ("tls", "nats", "mqtt") and isinstance(value, dict)
        else Path(value).expanduser().absolute()
        if key in paths
        else value
        for key, value in tree.items()
    }
