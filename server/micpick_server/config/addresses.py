"""Hosts, origins and URLs as people type them, made into what a browser sends."""

import ipaddress
import logging
import re
from collections.abc import Callable
from contextlib import suppress
from urllib.parse import SplitResult, urlsplit

from micpick_server.errors import InputError

log = logging.getLogger(__name__)

ANY_HOST = "*"
_USUAL_PORTS = {"http": 80, "https": 443}


def split_url(text: str, scheme: str) -> tuple[SplitResult, str]:
    """With its host, in small ASCII letters. `scheme` is for a text that has none."""
    text = text.strip()
    with suppress(ValueError):
        text = f"[{ipaddress.IPv6Address(text)}]"
    try:
        parts = urlsplit(text if "://" in text else f"{scheme}://{text}")
        host, _ = (parts.hostname or "").rstrip(".").encode("idna").decode(), parts.port
    except ValueError:
        host = ""
    if "*" in text or text.startswith("."):
        raise InputError("it is a pattern, and each name must be given in full")
    if not re.fullmatch(r"[\w.:%-]+", host):
        raise InputError("it names no host, or no port that there could be")
    return parts, host


def host_of(text: str) -> str:
    """Requests are told apart by the name alone, so a scheme, port or path is left out."""
    return ANY_HOST if text.strip() == ANY_HOST else split_url(text, "http")[1]


def origin_of(text: str) -> str:
    """As in the header `Origin`: with no path, and no port if it is the usual one."""
    if text.strip() == "null":  # a page from a file
        return "null"
    if "://" not in text and "*" not in text:
        raise InputError("it lacks https:// or http://")
    parts, host = split_url(text, "https")
    port = "" if parts.port in (None, _USUAL_PORTS.get(parts.scheme)) else f":{parts.port}"
    return f"{parts.scheme}://{f'[{host}]' if ':' in host else host}{port}"


def usable(key: str, entries: list[str], parse: Callable[[str], str]) -> list[str]:
    """One that no request could match allows nothing, so the service starts without it."""
    parsed = []
    for entry in entries:
        try:
            parsed.append(parse(entry))
        except InputError as error:
            log.warning("%s: %r allows nothing, since %s", key, entry, error)
    return parsed


def service_url(key: str, text: str, scheme: str) -> str:
    """One to which a path can be added. `scheme` is for a text that has none."""
    parts, _ = split_url(text, scheme)
    if parts.scheme not in _USUAL_PORTS or parts.query or parts.fragment:
        raise InputError("write it as in https://mic.example.com:8443, with no ? or #")
    url = parts.geturl().rstrip("/")
    if "://" not in text:
        log.warning("%s lacks https:// or http://, and is taken for %s", key, url)
    return url
