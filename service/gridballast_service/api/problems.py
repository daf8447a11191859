"""Every error, as an RFC 9457 problem document."""

import json
from collections.abc import Iterable, Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import compile_path

from gridballast_model.request import InputFault, InvalidInput
from gridballast_model.result.parts import Record
from gridballast_service.errors import Refusal, Unavailable
from gridballast_service.store.database import OUTAGES
from gridballast_service.store.outages import DISK_FULL, report_outage

MEDIA_TYPE = "application/problem+json"
_MAX_QUOTED = 1000  # characters: a field's name or a cause may quote the caller's own text
# Python's own names for these change between its versions.
_TITLES = {413: "Content Too Large", 422: "Unprocessable Content"}


class FieldError(Record):
    """One thing wrong with a request."""

    field: str
    """A path such as `charging.stations[0].chargers`, a parameter's name, or `body`."""
    cause: str


class Problem(Record):
    """An error, as in RFC 9457."""

    type: str
    title: str
    status: int
    detail: str
    errors: list[FieldError]
    """Empty unless the input is at fault."""


def problem(
    status: int,
    detail: str,
    faults: Iterable[InputFault] = (),
    headers: Mapping[str, str] | None = None,
) -> Response:
    """The response for an error."""
    document = {
        "type": "about:blank",
        "title": _TITLES.get(status, HTTPStatus(status).phrase),
        "status": status,
        "detail": detail[:_MAX_QUOTED],
        "errors": [
            {"field": fault.field[:_MAX_QUOTED] or "body", "cause": fault.cause[:_MAX_QUOTED]}
            for fault in faults
        ],
    }
    return Response(json.dumps(document), status, headers, MEDIA_TYPE)


def _allowed_methods(request: Request) -> str:
    paths = request.app.openapi()["paths"]
    found = (item for path, item in paths.items() if compile_path(path)[0].match(request.url.path))
    return ", ".join(sorted({method.upper() for item in found for method in item}))


async def _answer(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        # A location starts with where the value came from: query, path, header or body.
        error = InvalidInput.from_errors({**e, "loc": e["loc"][1:]} for e in error.errors())
    if isinstance(error, InvalidInput):
        more = f" (and {len(error.faults) - 1} more)" if len(error.faults) > 1 else ""
        return problem(422, "".join(map(str, error.faults[:1])) + more, error.faults)
    if isinstance(error, OUTAGES):
        cause = report_outage(request.app.state.database, error)
        when = "once space has been freed" if cause == DISK_FULL else "shortly"
        error = Unavailable(f"{cause} Try again {when}.")
    if isinstance(error, Refusal):
        return problem(error.status, str(error), headers=error.headers)
    if isinstance(error, HTTPException):
        headers = dict(error.headers or {})
        if error.status_code == 405 and (methods := _allowed_methods(request)):
            headers["Allow"] = methods
        return problem(error.status_code, error.detail, headers=headers)
    if isinstance(error, ClientDisconnect):
        return problem(400, "The connection closed before the body was complete.")
    return problem(500, "The service has a fault. Its log has the details.")


def answer_errors_with_problems(app: FastAPI) -> None:
    """Install the handlers."""
    kinds = (RequestValidationError, InvalidInput, Refusal, HTTPException, ClientDisconnect)
    for kind in (*kinds, *OUTAGES, Exception):
        app.add_exception_handler(kind, _answer)
