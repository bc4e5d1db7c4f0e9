"""Settings from a TOML or YAML file, under the environment, under the command line."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsError

from micpick_server.config.service import Settings
from micpick_server.errors import InputError
from micpick_server.text import read_text

Tree = dict[str, Any]


class _Environment(Settings, BaseSettings):  # type: ignore[misc]
    """Only tells pydantic-settings which variables to look for."""


def load_settings(
    path: Path | None = None, flags: Tree | None = None, room_flags: Tree | None = None
) -> Settings:
    """Flags that are None were not given. `room_flags` hold for every room."""
    try:
        environment = EnvSettingsSource(
            _Environment, env_prefix="MICPICK_", env_nested_delimiter="__", env_ignore_empty=True
        )()
    except SettingsError as error:
        raise InputError(
            f"in the environment: {error}; lists and tables are written as JSON"
        ) from error
    tree = _read(path) if path else {}
    over = _merged(environment, _given(flags or {}))
    # Paths in the file are relative to it; the others, to where the command runs.
    tree = _merged(tree, _absolute(over))
    room_flags = _given(room_flags or {})
    defaults, rooms = tree.get("defaults") or {}, tree.get("rooms") or {}
    if isinstance(defaults, dict) and isinstance(rooms, dict):
        tree["defaults"] = _merged(defaults, room_flags)
        tree["rooms"] = {
            name: _merged(_merged(defaults, room or {}), room_flags)
            if isinstance(room or {}, dict)
            else room
            for name, room in rooms.items()
        }
    try:
        return Settings.model_validate(tree, context={"folder": path.parent if path else Path()})
    except ValidationError as error:
        raise InputError(f"{path or 'settings'}: {describe(error.errors())}") from None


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
    text = read_text(path)
    try:
        tree = tomllib.loads(text) if path.suffix.lower() == ".toml" else yaml.load(text, _Loader)
    except (tomllib.TOMLDecodeError, yaml.YAMLError) as error:
        raise InputError(f"{path}: {' '.join(str(error).split())}") from error
    if tree is not None and not isinstance(tree, dict):
        raise InputError(f"{path} must hold keys and values: YAML, or TOML if it is named *.toml")
    return tree or {}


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
        if key in ("tls", "nats") and isinstance(value, dict)
        else Path(value).expanduser().absolute()
        if key in paths
        else value
        for key, value in tree.items()
    }


def _merged(under: Mapping[str, Any], over: Mapping[str, Any]) -> Tree:
    merged = dict(under)
    for key, value in over.items():
        both = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = _merged(merged[key], value) if both else value
    return merged
