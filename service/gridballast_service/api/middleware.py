"""For every request: the limit on its body, its answer's headers and gzip, and a log line."""

import logging
import time
from collections.abc import Iterator
from urllib.parse import quote

from fastapi.dependencies.models import Dependant
from starlette.datastructures import Headers, MutableHeaders, QueryParams
from starlette.exceptions import HTTPException
from starlette.middleware.gzip import GZipMiddleware
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gridballast_service.api.etags import ETags
from gridballast_service.logs import log

_MOST_NAMED = 10
_LONGEST_NAME = 40


def _declared_parameters(dependant: Dependant) -> Iterator[str]:
    yield from (parameter.alias for parameter in dependant.query_params)
    for dependency in dependant.dependencies:
        yield from _declared_parameters(dependency)


def _ignored_parameters(scope: Scope) -> str:
    """The query's names that its route does not take, percent-encoded to be safe in a header."""
    dependant = getattr(scope.get("route"), "dependant", None)
    if dependant is None or not scope["query_string"]:
        return ""
    declared = set(_declared_parameters(dependant))
    unknown = [name for name in QueryParams(scope["query_string"]) if name and name not in declared]
    return ", ".join(quote(name[:_LONGEST_NAME], safe="") for name in unknown[:_MOST_NAMED])


class Gate:
    """Plain ASGI, so that a body is counted as it streams in."""

    def __init__(self, app: ASGIApp, max_body_bytes: int) -> None:
        # Higher levels take several times as long, and save a few percent.
        self._app = GZipMiddleware(ETags(app), minimum_size=1000, compresslevel=4)
        self._limit = max_body_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, received, status = time.monotonic(), 0, 500
        declared = int(Headers(scope=scope).get("content-length", 0))

        async def receive_within_limit() -> Message:
            nonlocal received
            if declared <= self._limit:
                message = await receive()
                received += len(message.get("body", b""))
                if received <= self._limit:
                    return message
            raise HTTPException(413, f"The body is over the limit of {self._limit:,} bytes.")

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, headers = message["status"], MutableHeaders(scope=message)
                headers["X-Content-Type-Options"] = "nosniff"
                headers.setdefault("X-Frame-Options", "SAMEORIGIN")
                if ignored := _ignored_parameters(scope):
                    headers["Gridballast-Ignored-Parameters"] = ignored
            await send(message)

        try:
            await self._app(scope, receive_within_limit, send_with_headers)
        finally:
            # Clients poll, so successful reads would drown everything else.
            routine = scope["method"] == "GET" and status < 400
            log(
                "request",
                logging.DEBUG if routine else logging.INFO,
                method=scope["method"],
                path=scope["path"][:200],
                status=status,
                seconds=round(time.monotonic() - started, 4),
                schedule_id=scope.get("path_params", {}).get("schedule_id"),
                key_id=scope.get("state", {}).get("key_id"),
            )
