"""The connection to a service, its errors, and the paths of its routes."""

import logging
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeVar
from uuid import UUID

import httpx
from pydantic import BaseModel, ValidationError
from pydantic_core import to_json

from gridballast.operation.dates import LocalDay
from gridballast_model.request import InputFault, InvalidInput

_DEFAULT_URL = "http://127.0.0.1:8000"

_Answer = TypeVar("_Answer", bound=BaseModel)
Document = Mapping[str, Any]


class _Problem(BaseModel):
    detail: str
    errors: list[InputFault]


class ServiceError(Exception):
    """A call that the service refused or, with no `status`, did not answer."""

    def __init__(
        self, detail: str, status: int | None = None, errors: Sequence[InputFault] = ()
    ) -> None:
        super().__init__(detail)
        self.detail, self.status, self.errors = detail, status, tuple(errors)

    @property
    def transient(self) -> bool:
        """Whether the same call may work later."""
        return self.status in (None, 429, 502, 503, 504)


class Connection:
    """What every call goes through."""

    def __init__(
        self, url: str | None = None, *, api_key: str | None = None, timeout_s: float = 60
    ) -> None:
        base = _base_url(url or os.environ.get("GRIDBALLAST_URL") or _DEFAULT_URL)
        key = (os.environ.get("GRIDBALLAST_API_KEY", "") if api_key is None else api_key).strip()
        if not re.fullmatch(r"[!-~]*", key):
            raise InvalidInput(InputFault("API key", "holds a space or a character that none has"))
        self._name = str(base.copy_with(userinfo=b"")).rstrip("/")
        self._timeout_s = timeout_s
        self._http = httpx.Client(
            base_url=base,
            headers={"Authorization": f"Bearer {key}"} if key else {},
            # To a proxy named in the environment, loopback would be the proxy's own machine.
            mounts=dict.fromkeys(("all://localhost", "all://127.0.0.1", "all://[::1]")),
        )

    def close(self) -> None:
        """Close the connections."""
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _call(self, kind: type[_Answer], *call: Any, **options: Any) -> _Answer:
        answer = self._send(*call, **options)
        try:
            return kind.model_validate_json(answer.content)
        except ValidationError as error:
            detail = f"{self._name} does not answer as this release of Gridballast expects."
            raise ServiceError(detail, answer.status_code) from error

    def _send(
        self,
        method: str,
        path: str,
        query: Document | None = None,
        body: object = None,
        idempotency_key: str | None = None,
        timeout_s: float | None = None,
        form: Sequence[tuple[str, tuple[str | None, bytes]]] | None = None,
    ) -> httpx.Response:
        headers = {} if body is None else {b"Content-Type": b"application/json"}
        if idempotency_key is not None:
            if not idempotency_key.isprintable():
                raise InvalidInput(InputFault("Idempotency-Key", "must be printable"))
            headers[b"Idempotency-Key"] = idempotency_key.strip().encode()
        try:
            answer = self._http.request(
                method,
                path,
                params={name: value for name, value in (query or {}).items() if value is not None},
                # NaN is written as it is, so that the service names its field.
                content=None if body is None else to_json(body, inf_nan_mode="constants"),
                files=form,
                headers=headers,
                timeout=timeout_s or self._timeout_s,
            )
        except httpx.RequestError as error:
            cause = re.sub(r"^\[\w+ -?\d+\] ", "", str(error)).rstrip(".") or type(error).__name__
            raise ServiceError(f"No answer from the service at {self._name}: {cause}.") from error
        if ignored := answer.headers.get("Gridballast-Ignored-Parameters"):
            logging.getLogger(__name__).warning("Unknown parameters were ignored: %s", ignored)
        if answer.is_success:
            return answer
        try:
            problem = _Problem.model_validate_json(answer.content)
        except ValidationError:  # from a proxy, or some other server
            detail = f"{self._name} answered {answer.status_code} {answer.reason_phrase}."
            problem = _Problem(detail=detail, errors=[])
        raise ServiceError(problem.detail, answer.status_code, problem.errors)


def _base_url(text: str) -> httpx.URL:
    try:
        url = httpx.URL(text.strip())
        if url.scheme in ("http", "https") and url.host.encode("idna") and (url.port or 0) < 2**16:
            return url.copy_with(query=None, fragment=None)
    except (httpx.InvalidURL, UnicodeError):
        pass
    raise InvalidInput(InputFault("url", f"must be an http or https URL, such as {_DEFAULT_URL}"))


def given(**fields: object) -> dict[str, object]:
    return {name: value for name, value in fields.items() if value is not None}


def step(field: str, value: object) -> str:
    """One step of a path. A slash or `..` would reach another route, even if it were escaped."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]*", text := str(value)):
        cause = f"{text!r} must be letters, digits, '.', '_' and '-', from a letter or digit"
        raise InvalidInput(InputFault(field, cause))
    return text


def schedule_path(schedule_id: UUID | str) -> str:
    return f"/v1/schedules/{step('schedule_id', schedule_id)}"


def site_path(site: str) -> str:
    return f"/v1/sites/{step('site', site)}"


def day_path(site: str, route: str, date: LocalDay) -> str:
    return f"{site_path(site)}/{route}/{step('date', date)}"
