"""Who may do what: tokens, their scopes and rooms, and invitations for microphones."""

import base64
import hashlib
import hmac
import json
import time
from dataclasses import dataclass
from urllib.parse import unquote

from micpick_server.config.secrets import plain_token
from micpick_server.config.service import Scope, Settings
from micpick_server.errors import ForbiddenError, UnauthorizedError


@dataclass(frozen=True)
class Grant:
    scopes: frozenset[Scope]
    rooms: frozenset[str] | None = None

    def covers(self, room: str) -> bool:
        return self.rooms is None or room in self.rooms

    def require(self, scope: Scope, room: str | None) -> None:
        """With no room, the scope is needed for all rooms."""
        if not self.scopes & {scope, "admin"}:
            raise ForbiddenError(f"this token lacks the scope {scope!r}")
        if self.rooms is not None and room not in self.rooms:
            raise ForbiddenError(
                f"this token is limited to the rooms {', '.join(sorted(self.rooms))}"
            )


_EVERYTHING = Grant(frozenset({"admin"}))


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


class Access:
    """With no token configured, which only loopback allows, everyone may do everything."""

    def __init__(self, settings: Settings, secret: bytes) -> None:
        self._grants = [
            (_digest(t.token.get_secret_value()), Grant(t.scopes, t.rooms)) for t in settings.tokens
        ]
        if settings.token is not None:
            self._grants.append((_digest(settings.token.get_secret_value()), _EVERYTHING))
        # Changing any token withdraws all invitations.
        self._key = secret + b"".join(sorted(digest for digest, _ in self._grants))

    def grant(self, token: str | None) -> Grant:
        if not self._grants:
            return _EVERYTHING
        if not token:
            raise UnauthorizedError(
                "a token is needed: send 'Authorization: Bearer TOKEN', or ?token=TOKEN"
            )
        # Digests are of one length and all are compared, so timing tells nothing.
        given = _digest(token)
        # Most clients can put only ASCII into a header, so they may percent-encode it.
        spellings = [_digest(plain_token(text)) for text in (token, unquote(token))]
        if matches := [
            grant
            for spelling in spellings
            for digest, grant in self._grants
            if hmac.compare_digest(digest, spelling)
        ]:
            return matches[0]
        claim = token.rpartition(".")[0]
        if not hmac.compare_digest(_digest(self._signed(claim)), given):
            raise UnauthorizedError("this token is not valid")
        room, expires = json.loads(base64.urlsafe_b64decode(claim + "=="))
        if time.time() > expires:
            raise UnauthorizedError("this invitation has expired; ask for a new one")
        return Grant(frozenset({"audio"}), frozenset({room}))

    def invite(self, room: str, expires: float) -> str:
        """A token that can only send audio to `room`, until a Unix time."""
        claim = json.dumps([room, int(expires)], separators=(",", ":")).encode()
        return self._signed(base64.urlsafe_b64encode(claim).decode().rstrip("="))

    def _signed(self, claim: str) -> str:
        signature = hmac.digest(self._key, claim.encode(errors="replace"), "sha256")[:18]
        return f"{claim}.{base64.urlsafe_b64encode(signature).decode()}"
