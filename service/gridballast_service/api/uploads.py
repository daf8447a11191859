"""Forecasts as the files that their publishers give."""

import datetime as dt
from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Depends, Request
from pydantic import Field
from python_multipart.exceptions import FormParserError
from starlette.datastructures import FormData
from starlette.exceptions import HTTPException

from gridballast.formats.faults import Caution, Detail, fault, quoted, within
from gridballast_model.request.fields import nearest
from gridballast_service import days
from gridballast_service.api import contract, executors
from gridballast_service.api.access import Db, ForecastSender
from gridballast_service.api.dependencies import LocalDate, ReadableSite
from gridballast_service.api.uploaded_files import MAX_FORECAST_BYTES, read_uploads
from gridballast_service.site_types import DayForecast
from gridballast_service.store import forecasts, sites
from gridballast_service.store.database import Database

router = APIRouter(prefix="/v1/sites", tags=["sites"])

MAX_FILES = 200
_MAX_NOTES = 1000

_EXAMPLE = "price_per_mwh: {path: prices.csv, column: Price, date_order: dmy}"
_FORM = {
    "type": "object",
    "title": "ForecastUpload",
    "required": ["forecast"],
    "additionalProperties": False,
    "properties": {
        "forecast": {
            "type": "string",
            "description": "Any parts of a site file's `forecast`, in YAML, TOML or JSON. "
            "A `path` in it is the name of one of `files`.",
            "examples": [_EXAMPLE],
        },
        "files": {
            "type": "array",
            "items": {"type": "string", "format": "binary"},
            "maxItems": MAX_FILES,
            "description": "Each with its file name.",
        },
    },
}


class UploadedForecast(DayForecast):
    """A day's forecast after an upload, and how the files were read."""

    notes: list[str]
    """What was understood of each file, or left out."""
    assumptions: list[str] = Field(default=[])
    """The notes on what a file left open, so that the reading could be wrong."""
    warnings: list[str] = Field(default=[])
    """The notes on values that are probably wrong."""


@dataclass(frozen=True)
class _Upload:
    forecast: bytes
    files: dict[str, bytes]


async def _contents(form: FormData) -> _Upload:
    known = ("forecast", "files")
    for field in form.keys() - known:
        raise fault(ascii(field)[1:-1], f"unknown field{nearest(field, known)}")
    if len(form.getlist("forecast")) != 1:
        raise fault("forecast", f"give it once, to say what the files are, such as `{_EXAMPLE}`")
    files = {}
    for part in form.getlist("files"):
        if isinstance(part, str) or not (part.filename and part.filename.isprintable()):
            raise fault("files", "each must be a file with a name; with curl, -F files=@prices.csv")
        name = part.filename.replace("\\", "/")
        if name in files:
            raise fault("files", f"two are named {quoted(name)}. Upload each under its whole path")
        files[name] = await part.read()
    text = form["forecast"]
    return _Upload(
        text.encode(errors="replace") if isinstance(text, str) else await text.read(), files
    )


async def _read_form(_: ForecastSender, __: ReadableSite, request: Request) -> _Upload:
    """FastAPI's own form parameters would take in the body before the key is checked."""
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        raise fault("body", "must be multipart/form-data, with the fields forecast and files")
    try:
        # One more, since the forecast may come as a file too.
        async with request.form(max_files=MAX_FILES + 1, max_part_size=MAX_FORECAST_BYTES) as form:
            return await _contents(form)
    except FormParserError:  # Only the later versions of Starlette answer this themselves.
        raise HTTPException(400, "Invalid multipart data.") from None


def _store(database: Database, site_id: str, date: dt.date, upload: _Upload) -> UploadedForecast:
    site, notes = sites.get_site(database, site_id).definition, list[str]()
    days.day_horizon(site, date)
    parts = read_uploads(site, date, upload.forecast, upload.files, notes.append)
    with within("forecast", "."):
        forecasts.store_forecast(database, site_id, date, parts)
    stored = forecasts.get_forecast(database, site_id, date)
    return UploadedForecast(
        **dict(stored),
        notes=notes[:_MAX_NOTES],
        assumptions=[n for n in notes if not isinstance(n, Detail | Caution)][:_MAX_NOTES],
        warnings=[n for n in notes if isinstance(n, Caution)][:_MAX_NOTES],
    )


@router.post(
    "/{site}/forecasts/{date}/files",
    responses=contract.problems(429),
    openapi_extra={
        "requestBody": {"required": True, "content": {"multipart/form-data": {"schema": _FORM}}}
    },
)
async def upload_forecast(
    _: ForecastSender,
    site_id: ReadableSite,
    date: LocalDate,
    database: Db,
    upload: Annotated[_Upload, Depends(_read_form)],
) -> UploadedForecast:
    """Read parts of a day's forecast from files, as a site file does, and store all or none."""
    return await executors.UPLOADS.run(_store, database, site_id, date, upload)
