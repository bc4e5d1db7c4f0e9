"""Errors that a user of the models can put right."""


class ModelError(RuntimeError):
    """A model file is missing, damaged or of the wrong kind."""


class CorpusError(ValueError):
    """A manifest, or audio that it names, cannot be used."""


class VocabularyError(ValueError):
    """A word, pronunciation or phrase cannot be put in the search graph."""
