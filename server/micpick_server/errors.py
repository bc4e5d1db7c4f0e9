"""Errors that are shown to the user as they are. `status` is their HTTP status."""


class MicpickError(Exception):
    status = 503


class InputError(MicpickError, ValueError):
    """A file, setting or message is wrong."""

    status = 400


class UnauthorizedError(MicpickError, PermissionError):
    status = 401


class ForbiddenError(MicpickError, PermissionError):
    status = 403


class NotFoundError(MicpickError, LookupError):
    status = 404


class ConflictError(MicpickError, RuntimeError):
    status = 409


class ReplacedError(MicpickError, RuntimeError):
    """Another sender has taken the device's name."""

    status = 410


class TooLargeError(MicpickError, ValueError):
    status = 413


class LimitError(MicpickError, RuntimeError):
    """A configured limit is reached."""

    status = 429


class DeviceError(MicpickError, OSError):
    """A sound card cannot be used at the moment."""


class JobError(MicpickError, RuntimeError):
    """An utterance could not be transcribed."""


class StoreError(MicpickError, OSError):
    """The database cannot be read or written."""
