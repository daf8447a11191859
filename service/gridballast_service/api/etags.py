"""ETags, so that an answer that has not changed is not sent again."""

from hashlib import sha256
from typing import Any

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

NOT_MODIFIED: dict[int | str, dict[str, Any]] = {
    304: {"description": "The answer still has the `ETag` that was sent in `If-None-Match`."}
}
_HASHED_ON_A_THREAD = 256 * 1024  # bytes


async def _tag_of(body: bytes) -> str:
    is_large = len(body) > _HASHED_ON_A_THREAD
    digest = await run_in_threadpool(sha256, body) if is_large else sha256(body)
    return f'"{digest.hexdigest()[:32]}"'


def _tags_held(scope: Scope) -> set[str]:
    listed = ",".join(Headers(scope=scope).getlist("if-none-match"))
    return {tag.strip().removeprefix("W/") for tag in listed.split(",")}


class ETags:
    """Tags each successful GET by its body.

    The route always runs, so a 304 needs the same key as a 200 and never hides a change.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "GET":
            await self._app(scope, receive, send)
            return
        start: Message | None = None

        async def send_tagged(message: Message) -> None:
            nonlocal start
            is_success = message["type"] == "http.response.start" and message["status"] == 200
            if is_success and "etag" not in MutableHeaders(scope=message):
                start = message
                return
            if start is not None:
                if message["type"] == "http.response.body" and not message.get("more_body"):
                    await _tag(scope, start, message)
                await send(start)
                start = None
            await send(message)

        await self._app(scope, receive, send_tagged)


async def _tag(scope: Scope, start: Message, body: Message) -> None:
    headers, tag = MutableHeaders(scope=start), await _tag_of(body.get("body", b""))
    # Weak, since the compressed answer has the same tag.
    headers["ETag"] = f"W/{tag}"
    # A proxy keeps nothing, and a browser asks again, with its key, before it uses its copy.
    headers.setdefault("Cache-Control", "private, no-cache")
    if _tags_held(scope) & {tag, "*"}:
        start["status"], body["body"] = 304, b""
        del headers["Content-Length"], headers["Content-Type"]
        headers.add_vary_header("Accept-Encoding")
