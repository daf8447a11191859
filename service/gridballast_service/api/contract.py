"""The OpenAPI document. Errors that follow from a route's shape are added to it here."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from gridballast_service.api.problems import MEDIA_TYPE, Problem
from gridballast_service.schedule_types import WebhookEvent

_REFERENCE = "#/components/schemas/{model}"
_MEANINGS = {
    400: "The body cannot be read.",
    401: "The API key is missing, unknown or revoked.",
    403: "The key does not allow this or, with no key set up, the request is not local.",
    404: "There is no such thing, or this key may not see it.",
    409: (
        "This does not fit the schedule's status, or the Idempotency-Key was used for a different "
        "request. In the second case a retry will not help."
    ),
    413: "The body is too large.",
    422: "The input is wrong. `errors` names each field and cause.",
    429: "Too much work is waiting. Try again after `Retry-After` seconds.",
    503: "The service is not ready. Try again after `Retry-After` seconds.",
}

# Released with `date` as a plain date and, in a path, as the first parameter. A client that is
# generated again must keep its signatures, so only the description tells of today and tomorrow.
_RELEASED_WITH_DATE = (
    "list_schedules",
    "put_forecast",
    "get_forecast",
    "delete_forecast",
    "upload_forecast",
    "get_site_day",
    "plan_site_day",
)

# Types that FastAPI does not see in any signature.
_models: list[type[BaseModel]] = [Problem, WebhookEvent]


def _schema(model: type[BaseModel]) -> dict[str, str]:
    return {"$ref": _REFERENCE.format(model=model.__name__)}


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`: the errors that it has beyond the usual ones."""
    content = {MEDIA_TYPE: {"schema": _schema(Problem)}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


def accepted(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The `responses` of a route that queues a schedule."""
    location = {"description": "Where to follow the schedule.", "schema": {"type": "string"}}
    return {202: {"description": "Queued.", "headers": {"Location": location}}} | problems(
        *statuses
    )


def body(model: type[BaseModel], *, optional: bool = False, **examples: Any) -> dict[str, Any]:
    """The `openapi_extra` of a route that uses `json_body`."""
    _models.append(model)
    shown = {name: {"value": value} for name, value in examples.items()}
    content = {"application/json": {"schema": _schema(model), "examples": shown}}
    return {"requestBody": {"required": not optional, "content": content}}


def _date_as_released(parameters: list[dict[str, Any]]) -> None:
    date = next(each for each in parameters if each["name"] == "date")
    kinds = [kind for kind in date["schema"].pop("anyOf") if "enum" not in kind]
    date["schema"] = (kinds[0] if len(kinds) == 1 else {"anyOf": kinds}) | date["schema"]
    if date["in"] == "path":
        parameters.sort(key=lambda each: each is not date)


def complete(document: dict[str, Any]) -> dict[str, Any]:
    """Finish what FastAPI has generated."""
    schemas = document["components"]["schemas"]
    _, extra = models_json_schema([(m, "validation") for m in _models], ref_template=_REFERENCE)
    schemas = extra["$defs"] | schemas
    unused = ("HTTPValidationError", "ValidationError")
    document["components"]["schemas"] = {n: schemas[n] for n in sorted(schemas) if n not in unused}
    for path, item in document["paths"].items():
        for operation in item.values():
            if operation["operationId"] in _RELEASED_WITH_DATE:
                _date_as_released(operation["parameters"])
            statuses = [401, 403, 503] if "security" in operation else []
            statuses += [404] if "{" in path else []
            statuses += [400, 413, 422] if "requestBody" in operation else []
            statuses += [422] if "422" in operation["responses"] else []
            added = {str(status): answer for status, answer in problems(*statuses).items()}
            operation["responses"] = dict(sorted((operation["responses"] | added).items()))
    document["webhooks"] = {
        "schedule-ended": {
            "post": {
                "operationId": "schedule_ended",
                "summary": "A schedule has ended",
                "description": "Signed as Standard Webhooks, and sent until it is answered 2xx.",
                "requestBody": {"content": {"application/json": {"schema": _schema(WebhookEvent)}}},
                "responses": {"2XX": {"description": "Received."}},
            }
        }
    }
    return document
