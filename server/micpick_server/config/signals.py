"""Where a room's events are sent: an MQTT broker, and the receivers of webhooks."""

import base64
import re
from typing import Annotated, Literal, Self
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, Field, SecretStr, model_validator

from micpick_server.config.addresses import split_url
from micpick_server.config.room_settings import LocalPath, Strict
from micpick_server.config.secrets import Secret

EventType = Literal[
    "talk",
    "utterance",
    "revision",
    "gap",
    "switch",
    "channel",
    "meeting",
    "speaker",
    "notice",
    "listening",
    "deletion",
]
_MQTT_PORTS = {"mqtt": 1883, "mqtts": 8883}  # IANA's
_LEAST_KEY_BYTES = 24  # the least that the Standard Webhooks specification allows


def _without_stars(url: SecretStr) -> str:
    """A password or a path may hold one, which `split_url` would take for a pattern of hosts."""
    return url.get_secret_value().replace("*", "%2A")


def _broker_url(url: SecretStr) -> SecretStr:
    parts, _ = split_url(_without_stars(url), "mqtt")
    if parts.scheme not in _MQTT_PORTS or parts.path.strip("/") or parts.query or parts.fragment:
        raise ValueError("write it as mqtt://HOST:PORT, or for TLS as mqtts://HOST:PORT")
    return SecretStr(parts.geturl())


def _topic(text: str) -> str:
    if not (re.fullmatch(r"[^$+#][^+#]*", text := text.strip(" /")) and text.isprintable()):
        raise ValueError("a topic must not be empty, begin with $, or hold + or #")
    return text


def _receiver_url(url: SecretStr) -> SecretStr:
    text = url.get_secret_value()
    if not (re.fullmatch(r"https?://\S+", text, re.IGNORECASE) and text.isprintable()):
        raise ValueError("write it with https:// or http://, and with no spaces")
    split_url(_without_stars(url), "https")
    return url


def signing_key(secret: SecretStr) -> bytes:
    text = secret.get_secret_value().removeprefix("whsec_").rstrip("=")
    try:
        key = base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
    except ValueError:
        key = b""
    if len(key) < _LEAST_KEY_BYTES:
        raise ValueError(
            f"it must be whsec_ and at least {_LEAST_KEY_BYTES} random bytes in base64; "
            "make one with: echo whsec_$(openssl rand -base64 32)"
        )
    return key


def _signing_secret(secret: SecretStr) -> SecretStr:
    signing_key(secret)
    return secret


Topic = Annotated[str, Field(max_length=200), AfterValidator(_topic)]
SigningSecret = Annotated[Secret, AfterValidator(_signing_secret)]


class Destination(Strict):
    """With no `rooms`, it gets the events of all. `ca` is trusted in place of the usual ones."""

    rooms: frozenset[str] | None = Field(None, min_length=1)
    ca: LocalPath | None = None

    def covers(self, room: str) -> bool:
        return self.rooms is None or room in self.rooms


class Mqtt(Destination):
    url: Annotated[Secret, AfterValidator(_broker_url)]
    username: str | None = None
    password: Secret | None = None
    cert: LocalPath | None = None
    key: LocalPath | None = None
    topic: Topic = "micpick"
    events: frozenset[EventType] = frozenset({"talk", "utterance", "revision"})
    discovery: bool = True
    discovery_prefix: Topic = "homeassistant"

    @property
    def tls(self) -> bool:
        return self.url.get_secret_value().startswith("mqtts:")

    @property
    def address(self) -> tuple[str, int]:
        parts, host = split_url(self.url.get_secret_value(), "mqtt")
        return host, parts.port or _MQTT_PORTS[parts.scheme]

    @property
    def login(self) -> tuple[str | None, str | None]:
        """The keys overrule what the URL holds."""
        parts = urlsplit(self.url.get_secret_value())
        password = self.password and self.password.get_secret_value()
        return (
            self.username or unquote(parts.username or "") or None,
            password or unquote(parts.password or "") or None,
        )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.ca or self.cert) and not self.tls:
            raise ValueError("`ca` and `cert` are for TLS, so the url must begin with mqtts://")
        if self.key and not self.cert:
            raise ValueError("`key` needs its `cert`")
        if self.login[1] and not self.login[0]:
            raise ValueError("a password needs a `username`")
        return self


class Webhook(Destination):
    """The store knows how far it has got by its `name`, or without one by its `url`."""

    url: Annotated[Secret, AfterValidator(_receiver_url)]
    secret: SigningSecret
    previous_secret: SigningSecret | None = None
    name: str | None = None
    events: frozenset[EventType] = Field(frozenset({"utterance", "revision"}), min_length=1)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.ca and not self.url.get_secret_value().lower().startswith("https:"):
            raise ValueError("`ca` is for TLS, so the url must begin with https://")
        return self
