"""Who may ask, and how much. These checks come before any route, and before a body is read."""

import asyncio
import base64
import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from scusum.errors import InputError
from scusum.serve.limits import (
    BODY_SECONDS,
    MAX_BODY_BYTES,
    MAX_VERDICT_BYTES,
    MAX_WAITING_BYTES,
    Refused,
)

TOKEN_VARIABLE = "SCUSUM_TOKEN"
_HEADERS = [
    (
        b"content-security-policy",
        b"default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    (b"x-content-type-options", b"nosniff"),
    (b"cache-control", b"no-store"),
]


def is_loopback(host: str) -> bool:
    """By its spelling alone. Another name may point at this machine today, and elsewhere tomorrow."""
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def check_exposure(host: str, token: str | None) -> None:
    """Refuse to listen beyond this machine without a token."""
    if not token and not is_loopback(host):
        raise InputError(
            f"host={host} lets other machines connect, which needs a token. Put a long random one in "
            f"{TOKEN_VARIABLE}; clients send it as a bearer token."
        )


def refusal_response(refusal: Refused) -> JSONResponse:
    response = JSONResponse({"detail": str(refusal)}, refusal.status)
    if refusal.status == 401:
        response.headers.append("www-authenticate", 'Bearer realm="scusum"')
        response.headers.append("www-authenticate", 'Basic realm="scusum", charset="UTF-8"')  # for browsers
    if refusal.status == 503:
        response.headers["retry-after"] = "1"
    return response


class Guards:
    """ASGI middleware. It hands each body on in one piece.

    Args:
        app: what it guards.
        token: needed for every route but /healthz. Without one, only this machine's own names are answered.
    """

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token
        self._waiting_bytes = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_HEADERS]
            await send(message)

        async def receive_again() -> Message:
            return messages.pop() if messages else await receive()

        headers, body = Headers(scope=scope), bytearray()
        try:
            if scope["path"] != "/healthz":
                self._check_caller(headers)
            if "\n" in scope["path"]:  # no route matches it, and the answer would be a puzzling 404
                raise Refused(400, "A stream's name must be without control characters.")
            if scope["method"] not in ("GET", "HEAD"):
                _check_origin(headers)
                limit = MAX_BODY_BYTES if scope["path"].endswith("/rows") else MAX_VERDICT_BYTES
                await self._read(body, headers, receive, limit)
            messages = [{"type": "http.request", "body": bytes(body)}]
            await self._app(scope, receive_again, send_with_headers)
        except Refused as refusal:
            await refusal_response(refusal)(scope, receive, send_with_headers)
        finally:
            self._waiting_bytes -= len(body)

    def _check_caller(self, headers: Headers) -> None:
        if self._token:
            if not hmac.compare_digest(_token_in(headers), self._token.encode()):
                raise Refused(
                    401, "Send the service's token as a bearer token, or in a browser as the password."
                )
        # A page of another site can point its own name at 127.0.0.1, and would then count as this site.
        elif not is_loopback(_hostname(headers.get("host", "localhost"))):
            raise Refused(403, f"Without a token in {TOKEN_VARIABLE}, ask for this service as localhost.")

    async def _read(self, body: bytearray, headers: Headers, receive: Receive, limit: int) -> None:
        too_large = Refused(413, f"This body may have {limit:,} bytes at most.")
        if int(headers.get("content-length", 0)) > limit:
            raise too_large
        if headers.get("content-encoding", "identity") != "identity":
            raise Refused(415, "Send the body without compression.")
        try:
            async with asyncio.timeout(BODY_SECONDS):
                while (message := await receive())["type"] == "http.request":
                    body += message.get("body", b"")
                    self._waiting_bytes += len(message.get("body", b""))
                    if len(body) > limit:
                        raise too_large
                    if self._waiting_bytes > MAX_WAITING_BYTES:
                        raise Refused(503, "Too many rows are waiting. Nothing was taken; try again later.")
                    if not message.get("more_body"):
                        return
        except TimeoutError:
            raise Refused(408, f"The body took more than {BODY_SECONDS:g} seconds.") from None
        raise Refused(400, "The body was cut short.")


def _token_in(headers: Headers) -> bytes:
    scheme, _, value = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        try:
            return base64.b64decode(value).partition(b":")[2]
        except ValueError:
            return b""
    return value.strip().encode("latin-1") if scheme.lower() == "bearer" else b""


def _hostname(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _check_origin(headers: Headers) -> None:
    """Browsers say which page asks. Other clients say nothing, and pass."""
    site, origin = headers.get("sec-fetch-site"), headers.get("origin")
    same = (
        site == "same-origin" if site else origin is None or origin.partition("://")[2] == headers.get("host")
    )
    if not same:
        raise Refused(403, "A page of another site may not change this service.")
