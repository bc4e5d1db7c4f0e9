"""How an error reaches the client, over HTTP or a WebSocket."""

from contextlib import suppress

from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse, Response
from starlette.websockets import WebSocket, WebSocketDisconnect, WebSocketState

from micpick_server.service.broadcast import TRY_AGAIN

POLICY_VIOLATION, REPLACED_CODE = 1008, 4409  # RFC 6455, 7.4; it leaves 4000 to 4999 to us
_CODES = {409: TRY_AGAIN, 410: REPLACED_CODE, 429: TRY_AGAIN, 503: TRY_AGAIN}
LINK_LOST = 4106  # stands for 1006, which may not be sent
BROKEN = (None, 1005, 1006, LINK_LOST)
"""The close codes of a connection that was not closed. The last is how a gateway passes that on."""
GONE = (WebSocketDisconnect, RuntimeError, OSError)
"""What sending on a closed WebSocket raises."""


def error_response(connection: HTTPConnection, status: int, message: str) -> Response:
    message = message.encode(errors="replace").decode()
    headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    if connection.scope["path"].startswith("/v1/audio/"):
        kind = "invalid_request_error" if status < 500 else "server_error"
        body = {"error": {"message": message, "type": kind, "param": None, "code": None}}
        return JSONResponse(body, 400 if status == 422 else status, headers)
    return JSONResponse({"detail": message}, status, headers)


async def refuse(socket: WebSocket, status: int, message: str) -> None:
    """Strangers get no handshake. Others do, since a browser hides why a handshake failed."""
    with suppress(*GONE):
        if socket.application_state is WebSocketState.CONNECTING:
            if status in (401, 403):
                return await socket.send_denial_response(error_response(socket, status, message))
            await socket.accept()
        await socket.send_json(
            {"type": "error", "message": message.encode(errors="replace").decode()}
        )
    await close(socket, _CODES.get(status, POLICY_VIOLATION), message)


async def close(socket: WebSocket, code: int, reason: str = "") -> None:
    with suppress(*GONE):
        await socket.close(code, reason.encode(errors="replace")[:120].decode(errors="ignore"))
