"""What can be set for the service as a whole."""

import logging
import math
import unicodedata
from pathlib import Path
from typing import Annotated, Literal, Self

import platformdirs
from pydantic import Field, ValidationInfo, field_validator, model_validator

from micpick_server.config.addresses import host_of, origin_of, service_url, usable
from micpick_server.config.room_settings import LocalPath, RoomSettings, Strict
from micpick_server.config.secrets import Secret
from micpick_server.config.signals import Mqtt, Webhook
from micpick_server.errors import InputError

log = logging.getLogger(__name__)

_UNSEEN_CATEGORIES = {"Zs", "Zl", "Zp", "Cf", "Mn"}  # spaces, formatting, and marks on nothing
_BLANK_LETTERS = "\u115f\u1160\u2800\u3164\uffa0"  # Hangul fillers, and braille with no dots

Scope = Literal["audio", "read", "admin"]
TokenText = Annotated[Secret, Field(min_length=8)]


class Token(Strict):
    """`admin` includes the other scopes. With no `rooms`, the token is good for all."""

    token: TokenText
    scopes: frozenset[Scope] = Field(min_length=1)
    rooms: frozenset[str] | None = None


class Limits(Strict):
    rooms: int = Field(64, ge=1)
    channels: int = Field(128, ge=1)
    connections: int = Field(1000, ge=1)
    silent_sockets: int = Field(256, ge=1)
    request_s: float = Field(20, ge=0.1, le=3600)
    frame_bytes: int = Field(16 << 20, ge=1024)
    upload_bytes: int = Field(2 << 30, ge=1024)
    transcriptions: int = Field(16, ge=1)
    name_length: int = Field(64, ge=1, le=500)
    subscriber_backlog: int = Field(1000, ge=2)

    def checked_name(self, kind: str, name: str) -> str:
        """A name of a room, device, channel, meeting or speaker, which is any printable text."""
        if not 0 < len(name) <= self.name_length:
            raise InputError(
                f"a {kind} name must have 1 to {self.name_length} characters (limits.name_length)"
            )
        if all(map(_is_unseen, name)) or any(map(_is_control, name)):
            raise InputError(f"the {kind} name {name!r} is blank or holds control characters")
        if kind in ("room", "device"):
            _check_addressable(kind, name)
        return name


def _check_addressable(kind: str, name: str) -> None:
    """Clients resolve these in a URL's path, escaped or not, so no route would get them."""
    if name in (".", ".."):
        raise InputError(
            f"a {kind} cannot be called {name!r}; choose a name with a letter or digit"
        )


def _is_unseen(letter: str) -> bool:
    return unicodedata.category(letter) in _UNSEEN_CATEGORIES or letter in _BLANK_LETTERS


def _is_control(letter: str) -> bool:
    return letter < " " or "\x7f" <= letter <= "\x9f" or "\ud800" <= letter <= "\udfff"


class Tls(Strict):
    cert: LocalPath | None = None
    key: LocalPath | None = None
    self_signed: bool = False

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.cert is None) != (self.key is None) or (self.cert and self.self_signed):
            raise ValueError("give both cert and key, or else self_signed")
        return self


class Nats(Strict):
    url: Secret | None = None
    credentials: LocalPath | None = None
    ca: LocalPath | None = None
    cert: LocalPath | None = None
    key: LocalPath | None = None
    replicas: int = Field(1, ge=1, le=5)


class Settings(Strict):
    """`defaults` holds for every room, under whatever `rooms` sets for it."""

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    data_dir: LocalPath = Field(default_factory=lambda: Path(platformdirs.user_data_dir("micpick")))
    model_dir: LocalPath | None = None
    moonshine_dir: LocalPath | None = None
    voiceprint_model: LocalPath | None = None
    workers: int = Field(1, ge=1, le=256)
    stall_s: float = Field(0.5, ge=0.1, le=60)
    retention_days: float | None = Field(None, gt=0, le=36_500)
    recording_retention_days: float | None = Field(None, gt=0, le=36_500)
    log_format: Literal["text", "json"] = "text"

    token: TokenText | None = None
    tokens: list[Token] = []
    allowed_hosts: list[str] = []
    allowed_origins: list[str] = []
    public_url: str | None = None
    tls: Tls = Tls()
    limits: Limits = Limits()

    nats: Nats = Nats()
    database_url: Secret | None = None
    advertise_url: str | None = None
    lease_s: float = Field(6, ge=1, le=300)

    mqtt: Mqtt | None = None
    webhooks: list[Webhook] = []

    defaults: RoomSettings = RoomSettings()
    rooms: dict[str, RoomSettings] = {}

    @property
    def retention_s(self) -> float:
        return (self.retention_days or math.inf) * 86_400

    @property
    def recording_retention_s(self) -> float:
        return min((self.recording_retention_days or math.inf) * 86_400, self.retention_s)

    @property
    def all_rooms(self) -> tuple[RoomSettings, ...]:
        return self.defaults, *self.rooms.values()

    @property
    def models(self) -> tuple[Path | None, Path | None, Path | None]:
        """What a `BuiltIn` is made from."""
        return self.model_dir, self.moonshine_dir, self.voiceprint_model

    @property
    def webhook_names(self) -> list[str]:
        """For people. One with no `name` goes by its place, since its URL may hold a secret."""
        return [hook.name or str(place) for place, hook in enumerate(self.webhooks, 1)]

    def room(self, name: str) -> RoomSettings:
        return self.rooms.get(name, self.defaults)

    @field_validator("allowed_hosts")
    @classmethod
    def _hosts(cls, entries: list[str]) -> list[str]:
        return usable("allowed_hosts", entries, host_of)

    @field_validator("allowed_origins")
    @classmethod
    def _origins(cls, entries: list[str]) -> list[str]:
        return usable("allowed_origins", entries, origin_of)

    @field_validator("public_url")
    @classmethod
    def _public_url(cls, text: str | None) -> str | None:
        """A browser gives its microphone only to a page that came over HTTPS."""
        return service_url("public_url", text, "https") if text else None

    @field_validator("advertise_url")
    @classmethod
    def _advertise_url(cls, text: str | None, info: ValidationInfo) -> str | None:
        tls = info.data.get("tls", Tls())
        scheme = "https" if tls.cert or tls.self_signed else "http"
        return service_url("advertise_url", text, scheme) if text else None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        texts = [each.token for each in self.tokens] + [self.token] * bool(self.token)
        if len(set(texts)) < len(texts):
            log.warning("a token is given twice, and has only the rights of its first in `tokens`")
        for name in self.rooms:
            if "/" in self.limits.checked_name("room", name):
                raise ValueError(f"the room name {name!r} holds a slash, so no URL can name it")
        for room in self.all_rooms:
            for card in room.devices:
                _check_addressable("device", card.name or "")
            for name in room.voices:
                self.limits.checked_name("speaker", name)
        for name in self.webhook_names:
            self.limits.checked_name("webhook", name)
        for keys in (self.webhook_names, [hook.name or hook.url for hook in self.webhooks]):
            if len(set(keys)) < len(keys):
                raise ValueError("two webhooks cannot be told apart; give each its own `name`")
        if len(self.rooms) > self.limits.rooms:
            raise ValueError(f"there are more than {self.limits.rooms} rooms (limits.rooms)")
        if self.defaults.devices or self.defaults.files:
            raise ValueError("devices and files belong to one room: put them under rooms.NAME")
        return self
