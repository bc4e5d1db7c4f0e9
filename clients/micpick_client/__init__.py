"""The Python client of a micpick service."""

from micpick_client.blocking import BlockingMicrophone, Client
from micpick_client.client import AsyncClient
from micpick_client.connection import ServiceError
from micpick_client.microphone import Microphone

__all__ = ["AsyncClient", "BlockingMicrophone", "Client", "Microphone", "ServiceError"]
