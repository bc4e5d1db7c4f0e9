"""The Python client of a micpick service."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from micpick_client.blocking import BlockingMicrophone, Client
    from micpick_client.client import AsyncClient
    from micpick_client.connection import ServiceError
    from micpick_client.following import Status
    from micpick_client.microphone import Microphone

__all__ = ["AsyncClient", "BlockingMicrophone", "Client", "Microphone", "ServiceError", "Status"]

_MODULES = {
    "AsyncClient": "client",
    "BlockingMicrophone": "blocking",
    "Client": "blocking",
    "Microphone": "microphone",
    "ServiceError": "connection",
    "Status": "following",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Workers need only the schemas, and start sooner without the HTTP libraries."""
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
