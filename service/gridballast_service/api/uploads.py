"""Forecasts as the files that their publishers give."""

import datetime as dt
from typing import Annotated

from fastapi import APIRouter, Depends
from pydantic import Field

from gridballast.formats.faults import within
from gridballast_service import days
from gridballast_service.api import contract, executors, forms
from gridballast_service.api.access import Db, ForecastSender
from gridballast_service.api.dependencies import LocalDate, ReadableSite
from gridballast_service.api.uploaded_files import read_uploads
from gridballast_service.site_types import DayForecast
from gridballast_service.store import forecasts, sites
from gridballast_service.store.database import Database

router = APIRouter(prefix="/v1/sites", tags=["sites"])

_FORM = forms.Form(
    "ForecastUpload",
    "forecast",
    "Any parts of a site file's `forecast`, in YAML, TOML or JSON. "
    "A `path` in it is the name of one of `files`.",
    "price_per_mwh: {path: prices.csv, column: Price, date_order: dmy}",
)


class UploadedForecast(DayForecast):
    """A day's forecast after an upload, and how the files were read."""

    notes: list[str]
    """What was understood of each file, or left out."""
    assumptions: list[str] = Field(default=[])
    """The notes on what a file left open, so that the reading could be wrong."""
    warnings: list[str] = Field(default=[])
    """The notes on values that are probably wrong."""


def _store(
    database: Database, site_id: str, date: dt.date, upload: forms.Upload
) -> UploadedForecast:
    site, notes = sites.get_site(database, site_id).definition, list[str]()
    days.day_horizon(site, date)
    parts = read_uploads(site, date, upload.text or b"", upload.files, notes.append)
    with within("forecast", "."):
        forecasts.store_forecast(database, site_id, date, parts)
    stored = forecasts.get_forecast(database, site_id, date)
    return UploadedForecast(**dict(stored), **forms.sorted_notes(notes))


@router.post(
    "/{site}/forecasts/{date}/files",
    responses=contract.problems(429),
    openapi_extra=_FORM.contract(),
)
async def upload_forecast(
    _: ForecastSender,
    site_id: ReadableSite,
    date: LocalDate,
    database: Db,
    upload: Annotated[forms.Upload, Depends(_FORM.read)],
) -> UploadedForecast:
    """Read parts of a day's forecast from files, as a site file does, and store all or none."""
    return await executors.UPLOADS.run(_store, database, site_id, date, upload)
