"""Errors that a user of the models can put right."""

from collections.abc import Iterator
from contextlib import contextmanager


class ModelError(RuntimeError):
    """A model file is missing, damaged or of the wrong kind."""


class CorpusError(ValueError):
    """A manifest, or audio that it names, cannot be used."""


class VocabularyError(ValueError):
    """A word, pronunciation or phrase cannot be put in the search graph."""


@contextmanager
def needs_extra(what: str, extra: str) -> Iterator[None]:
    """Around the imports of an optional library."""
    try:
        yield
    except ImportError as error:
        raise ModelError(
            f"{what} needs the extra: pip install 'micpick[{extra}]' ({error})"
        ) from None
