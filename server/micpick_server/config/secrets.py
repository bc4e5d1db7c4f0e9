"""Secrets, and the `${NAME}` by which a file takes one from the environment."""

import os
import re
import unicodedata
from typing import Annotated

from pydantic import AfterValidator, SecretStr

from micpick_server.errors import InputError

_VARIABLE = re.compile(r"\$(\$?)\{([A-Za-z_]\w*)(?::?([-?])([^}]*))?\}")
# What a shell, Compose, Kubernetes, Windows or a template should have filled in.
_UNFILLED = re.compile(r".*\$\{\w+.*\}.*|\$[A-Z_]+|\$\(\w+\)|%[A-Z_]+%|\{\{.*\}\}")


def expanded(text: str) -> str:
    """As in a Compose file: `${NAME}`, `${NAME:-default}`, and `$${NAME}` for that very text."""

    def value(match: re.Match[str]) -> str:
        escaped, name, kind, default = match.groups()
        if escaped:
            return match[0][1:]
        if not os.environ.get(name) and kind != "-":
            raise InputError(f"the environment variable {name} is not set, or is empty")
        return os.environ.get(name) or default

    return _VARIABLE.sub(value, text)


def plain_token(text: str) -> str:
    """No header can carry the line end that a file adds, and "ö" has two spellings."""
    return unicodedata.normalize("NFC", text.strip())


def _filled(secret: SecretStr) -> SecretStr:
    if _UNFILLED.fullmatch(text := plain_token(secret.get_secret_value())):
        raise ValueError(
            "this is the name of a variable, which anyone could guess, and not its value; "
            "only ${NAME} in a settings file is filled in"
        )
    return SecretStr(text)


def _sendable(secret: SecretStr) -> SecretStr:
    if not ((text := secret.get_secret_value()).isascii() and text.isprintable()):
        raise ValueError("it holds a letter beyond ASCII or a line end, which no header can carry")
    return secret


Secret = Annotated[SecretStr, AfterValidator(_filled)]
ApiKey = Annotated[Secret, AfterValidator(_sendable)]
