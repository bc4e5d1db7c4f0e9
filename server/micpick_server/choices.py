"""Keys and choices as people type them."""

import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches

from micpick_server.errors import InputError


def folded(name: str) -> str:
    """Without what people vary: case, padding, and the mark between two words."""
    return (
        unicodedata.normalize("NFKC", name).strip().casefold().replace("_", "-").replace(" ", "-")
    )


def meant(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` is a way to write."""
    return next((each for each in known if folded(each) == folded(name)), None)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A remark to append, or nothing if no known name is near."""
    names = {folded(each): each for each in known}
    nearest = get_close_matches(folded(name), names, 1, 0.6)
    return f" (did you mean {names[nearest[0]]!r}?)" if nearest else ""


def chosen(kind: str, name: str, choices: Iterable[str]) -> str:
    choices = list(choices)
    if (choice := meant(name, choices)) is None:
        raise InputError(
            f"unknown {kind} {name!r}{suggestion(name, choices)}; choose from {', '.join(choices)}"
        )
    return choice
