"""What every request passes: the check of its Host and Origin, the limit on its size, logs and metrics."""

import ipaddress
import logging
import re
import time

from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.problems import respond
from app.api.service import Service
from worker.errors import ServiceError, internal_error
from worker.settings import in_words

log = logging.getLogger(__name__)

_HOST = re.compile(r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9._-]+))(?::[0-9]+)?")
_USE_TOKENS = (
    "To serve others, start it with --host 0.0.0.0, or behind a proxy with GRAMIAN_REQUIRE_TOKEN=true."
)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Gate:
    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app, self._service = app, service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, status = time.perf_counter(), 0

        async def sending(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                headers = MutableHeaders(scope=message)
                headers.setdefault("X-Content-Type-Options", "nosniff")
                if scope["path"].startswith("/v1/"):
                    headers.setdefault("Cache-Control", "no-store")
                self._record(scope, status, time.perf_counter() - started)
            await send(message)

        try:
            headers = Headers(scope=scope)
            if not self._service.token_required:
                self._check_local(headers)
            await self._app(scope, self._limited(scope, headers, receive), sending)
        except ClientDisconnect:
            pass
        except Exception as error:
            if not isinstance(error, ServiceError):
                log.exception("A request failed", extra={"method": scope["method"], "path": scope["path"]})
            if not status:
                answer = respond(error if isinstance(error, ServiceError) else internal_error())
                await answer(scope, receive, sending)
        return None

    def _check_local(self, headers: Headers) -> None:
        """Without tokens, these keep out web pages in the user's browser, and a proxy set up by mistake."""
        host = headers.get("host", "").lower()
        name = (match["v6"] or match["name"]) if (match := _HOST.fullmatch(host)) else ""
        proxied = "x-forwarded-for" in headers or "forwarded" in headers
        if proxied or not (is_loopback(name) or name == self._service.host.lower()):
            raise ServiceError(
                f"Without tokens this server answers only as localhost, and through no proxy. {_USE_TOKENS}",
                code="foreign_host",
                status=403,
            )
        if headers.get("origin", f"http://{host}").lower() != f"http://{host}":
            raise ServiceError(
                "This server answers no web page but its own.", code="foreign_origin", status=403
            )

    def _limited(self, scope: Scope, headers: Headers, receive: Receive) -> Receive:
        """`receive`, which fails as soon as the body is announced or found to be too large."""
        setting = "upload_bytes" if scope["path"].endswith("/v1/systems") else "request_bytes"
        limit, length = getattr(self._service.settings, setting), headers.get("content-length", "")
        announced, received = int(length) if length.isdecimal() else 0, 0

        async def receiving() -> Message:
            nonlocal received
            if announced <= limit:
                message = await receive()
                received += len(message.get("body", b""))
                if received <= limit:
                    return message
            raise ServiceError(
                f"The request is larger than the {in_words(limit)} that this server takes. Make large "
                f"matrices sparse, or ask the administrator to raise GRAMIAN_{setting.upper()}.",
                code="too_large",
                status=413,
            )

        return receiving

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        method, route = scope["method"], scope.get("route")
        # Only routes and their own methods become labels, so that no client can make up new ones.
        known = method in getattr(route, "methods", ())
        template = getattr(route, "path", "") if known else "other"
        self._service.metrics.observe(method if known else "other", template, status, seconds)
        fields = {"method": method, "path": scope["path"], "status": status, "seconds": round(seconds, 4)}
        if template.startswith("/v1/jobs/{id}"):
            fields["job"] = scope["path_params"]["id"]
        routine = method == "GET" and (status < 400 or template == "/readyz")
        log.log(logging.DEBUG if routine else logging.INFO, "Request", extra=fields)
