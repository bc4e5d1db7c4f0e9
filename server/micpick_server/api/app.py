"""The application: routes, middleware and error handling put together."""

from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError, WebSocketRequestValidationError
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import ClientDisconnect, HTTPConnection
from starlette.routing import Route
from starlette.websockets import WebSocket

from micpick_server.api.access import Access
from micpick_server.api.context import Caller, TheHub
from micpick_server.api.guard import Guard
from micpick_server.api.refusals import error_response, refuse
from micpick_server.api.routes import (
    audio,
    corrections,
    history,
    meetings,
    openai,
    rankings,
    rooms,
    search,
    speakers,
    streams,
    uploads,
    vosk,
)
from micpick_server.config.load import describe
from micpick_server.errors import MicpickError, NotFoundError
from micpick_server.service.gauges import Gauges
from micpick_server.service.hub import Hub
from micpick_server.service.signals.senders import DestinationHealth

if TYPE_CHECKING:
    from micpick_server.api.tls import OwnCertificate

_operations = APIRouter(tags=["operations"])


class Problem(BaseModel):
    detail: str


class Status(BaseModel):
    status: str = "ok"


class Alive(Status):
    """`failing` has `mqtt` or `webhook` while one does. A restart would not mend that."""

    failing: list[str] = Field([], exclude_if=lambda kinds: not kinds)


class Health(BaseModel):
    status: Literal["ok", "degraded"]
    destinations: list[DestinationHealth]


@_operations.get("/healthz")
async def healthz(hub: TheHub) -> Alive:
    return Alive(failing=sorted({each.kind for each in hub.senders.health() if each.problem}))


@_operations.get("/v1/health", responses={"4XX": {"model": Problem}})
async def health(hub: TheHub, caller: Caller) -> Health:
    """How this gateway's MQTT broker and webhooks are doing."""
    caller.require("read", None)
    destinations = hub.senders.health()
    degraded = any(each.problem for each in destinations)
    return Health(status="degraded" if degraded else "ok", destinations=destinations)


@_operations.get("/readyz", responses={503: {"model": Problem}})
async def readyz(hub: TheHub) -> Status:
    """Ready once the models are loaded, or the broker is connected."""
    if hub.stopping or not hub.workers.ready:
        raise MicpickError(
            "the service is stopping" if hub.stopping else "no worker can be reached"
        )
    return Status()


@_operations.get("/metrics", response_class=Response)
async def metrics(request: Request, hub: TheHub, caller: Caller) -> Response:
    caller.require("read", None)
    await request.app.state.gauges.measure()
    return Response(generate_latest(hub.metrics.registry), media_type=CONTENT_TYPE_LATEST)


@_operations.get("/authority.crt", response_class=Response, responses={404: {"model": Problem}})
async def authority(request: Request) -> Response:
    """What a phone installs, to trust a service that runs with `--tls-self-signed`."""
    own: OwnCertificate | None = request.app.state.certificate
    if not (certificate := own and own.authority_for(request.url.hostname or "")):
        raise NotFoundError("this service's certificate is not from an authority of its own")
    return Response(certificate, media_type="application/x-x509-ca-cert")


async def _answer_error(connection: HTTPConnection, error: Any) -> Any:
    if isinstance(error, MicpickError):
        status, message = error.status, str(error)
    elif isinstance(error, HTTPException):
        status, message = error.status_code, error.detail
    elif isinstance(error, ClientDisconnect):
        status, message = 400, "the request broke off"
    else:
        status, message = 422, describe(error.errors())
    if isinstance(connection, WebSocket):
        return await refuse(connection, status, message)
    response = error_response(connection, status, message)
    response.headers.update(getattr(error, "headers", None) or {})
    return response


def _web_folder() -> Path:
    """Inside the package in a wheel; beside the Python client in a checkout."""
    package = Path(__file__).parents[1]
    return package / "web" if (package / "web").is_dir() else package.parents[1] / "clients" / "web"


def create_app(hub: Hub, access: Access, own: "OwnCertificate | None" = None) -> FastAPI:
    app: FastAPI = FastAPIOffline(
        title="micpick",
        version=metadata.version("micpick"),
        redoc_url=None,
        redirect_slashes=False,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.hub, app.state.access, app.state.certificate = hub, access, own
    app.state.gauges = Gauges(hub)
    app.include_router(_operations)
    stored = history, rankings, search, meetings, corrections, speakers, uploads
    for module in (rooms, *stored, streams, audio, vosk):
        app.include_router(module.router, prefix="/v1", responses={"4XX": {"model": Problem}})
    app.include_router(openai.router, prefix="/v1")
    # One route a file: a mount at / would answer for every mistyped route and method.
    pages = StaticFiles(directory=_web_folder(), html=True)
    for name in ("", *(path.name for path in _web_folder().iterdir())):
        app.router.routes.append(Route(f"/{name}", pages, methods=["GET"], include_in_schema=False))
    for kind in (
        MicpickError,
        HTTPException,
        ClientDisconnect,
        RequestValidationError,
        WebSocketRequestValidationError,
    ):
        app.add_exception_handler(kind, _answer_error)
    if hub.shared:
        from micpick_server.api.forward import Forward  # httpx is slow to import

        app.add_middleware(Forward, hub=hub)
    if origins := hub.settings.allowed_origins:
        app.add_middleware(
            CORSMiddleware, allow_origins=origins, allow_methods=["*"], allow_headers=["*"]
        )
    app.add_middleware(Guard, settings=hub.settings, access=access)
    return app
