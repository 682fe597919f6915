"""Who may use the web server, and how much they may send."""

import base64
import ipaddress
import socket
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rtsource import limits
from rtsource.output.policy import Policy

_PROBES = ("/healthz", "/readyz")
_READING = ("GET", "HEAD")
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="rtsource: the token is the password"'}
_SAFETY_HEADERS = [
    (b"content-security-policy", b"default-src 'self'; img-src 'self' data:; frame-ancestors 'none'"),
    (b"x-content-type-options", b"nosniff"),
    (b"cache-control", b"no-store"),
]


class Guard:
    def __init__(self, app: ASGIApp, policy: Policy) -> None:
        self._app = app
        self._policy = policy
        own = socket.gethostname().lower()
        self._hosts = {"localhost", own, f"{own}.local", *(name.lower() for name in policy.hosts)}
        self._websockets = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_safely(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_SAFETY_HEADERS]
            await send(message)

        if refusal := self._refusal(scope):
            code, detail = refusal
            await JSONResponse({"detail": detail}, code, _CHALLENGE if code == 401 else None)(
                scope, receive, send_safely
            )
            return
        is_websocket = scope["type"] == "websocket"
        self._websockets += is_websocket
        try:
            await self._app(scope, _bounded(receive, _most_bytes(scope)), send_safely)
        finally:
            self._websockets -= is_websocket

    def _refusal(self, scope: Scope) -> tuple[int, str] | None:
        headers = Headers(scope=scope)
        if not self._policy.token and not self._knows_host(headers.get("host", "")):
            return 403, "This service does not go by that host name; use its address, or start it with --allow-host."
        if self._is_foreign(headers):
            return 403, "A page from another origin may not use this service; start it with --allow-origin."
        if scope["path"] not in _PROBES:
            role = self._policy.role(_credential(headers))
            if role is None:
                return 401, "This service needs a token; send it as 'Authorization: Bearer <token>'."
            if role == "reader" and scope.get("method", "GET") not in _READING:
                return 403, "That token may only read; use the full one."
        if scope["type"] == "websocket" and self._websockets >= limits.CLIENTS:
            return 503, f"There are {limits.CLIENTS} websockets already; use MQTT, whose broker does the fan-out."
        if (length := headers.get("content-length", "")).isdecimal() and int(length) > _most_bytes(scope):
            return 413, _too_large(_most_bytes(scope))
        return None

    def _knows_host(self, host: str) -> bool:
        """A foreign page can have its own name lead here (DNS rebinding), but it cannot pass for an address."""
        with suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._hosts or ipaddress.ip_address(name) is not None
        return False

    def _is_foreign(self, headers: Headers) -> bool:
        if (origin := headers.get("origin")) is None:
            # Images and scripts are fetched without an origin. Following a link here is fine.
            from_elsewhere = headers.get("sec-fetch-site") in ("cross-site", "same-site")
            return from_elsewhere and headers.get("sec-fetch-dest") != "document"
        return origin not in self._policy.origins and origin.partition("://")[2] != headers.get("host")


def _credential(headers: Headers) -> bytes:
    """A bearer token, or the password that a browser asked its user for."""
    scheme, _, given = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(given).partition(b":")[2]
    return given.encode("latin-1") if scheme.lower() == "bearer" else b""


def _most_bytes(scope: Scope) -> int:
    is_upload = scope.get("method") == "PUT" and scope["path"] in ("/v1/baseline", "/v1/decoder/file")
    return limits.BASELINE_BYTES if is_upload else limits.REQUEST_BYTES


def _too_large(most: int) -> str:
    return f"The request is over the limit of {most:,} bytes; send less."


def _bounded(receive: Receive, most: int) -> Receive:
    """For a body that does not declare its length."""
    total = 0

    async def counted() -> Message:
        nonlocal total
        message = await receive()
        if (total := total + len(message.get("body", b""))) > most:
            raise HTTPException(413, _too_large(most))
        return message

    return counted
