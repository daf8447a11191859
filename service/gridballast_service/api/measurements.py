"""A site's measurements."""

import re
from typing import Annotated, Any
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Depends, Query, Response
from pydantic import BaseModel, BeforeValidator

from gridballast.operation.stored_measurements import (
    MAX_BATCH,
    DeletedMeasurements,
    LatestMeasurement,
    MeasuredDay,
    MeasurementBatch,
    MeasurementPage,
    SiteMeasurement,
    StoredMeasurements,
    UploadedMeasurements,
    day_csv,
    measurements_csv,
)
from gridballast_model.request.fields import Moment
from gridballast_service import days
from gridballast_service.api import contract, executors, forms, measured_files
from gridballast_service.api.access import Db, MeasurementSender
from gridballast_service.api.bodies import json_body
from gridballast_service.api.dependencies import LocalDate, ReadableSite, WritableSite
from gridballast_service.api.tables import JSON, OR_CSV, WantsCsv
from gridballast_service.store import lifecycle, measurements, sites
from gridballast_service.store.database import Database

router = APIRouter(prefix="/v1/sites/{site}/measurements", tags=["measurements"])

_SAMPLE = {"at": "2025-02-12T14:20:00Z", "import_mw": 11.8, "load_mw": {"town": 25.7}}
_FORM = forms.Form(
    "MeasurementUpload",
    "measurements",
    "The file and column of each quantity, in YAML, TOML or JSON. A `path` in it is the name of "
    "one of `files`. Without it, the columns that are named after a quantity are read.",
    measured_files.EXAMPLE,
    "at,import_mw\n2025-02-12T14:00Z,11.8\n2025-02-12T14:15Z,12.1\n",
)


def _with_plus(text: Any) -> Any:
    """In a query, the + of an offset that was not escaped arrives as a space."""
    return re.sub(r"(?<=:\d\d) (?=\d\d:?\d\d$)", "+", text) if isinstance(text, str) else text


QueryTime = Annotated[Moment, BeforeValidator(_with_plus)]
_START = Query(description="The first time that counts.", examples=["2025-02-12T00:00:00Z"])
_END = Query(description="The first time that does not count.", examples=["2025-02-13T00:00:00Z"])


async def _sending_site(_: MeasurementSender, site_id: ReadableSite) -> str:
    return site_id


_SendingSite = Annotated[str, Depends(_sending_site)]


def _json(answer: BaseModel, **headers: str) -> Response:
    """A measurement has many fields, and shows only those that were measured."""
    return Response(answer.model_dump_json(exclude_unset=True), 200, headers, JSON)


def _csv(name: str, text: str, **headers: str) -> Response:
    headers["Content-Disposition"] = f'attachment; filename="measurements-{name}.csv"'
    return Response(text, 200, headers, "text/csv")


@router.post("", openapi_extra=contract.body(SiteMeasurement, meters=_SAMPLE))
def add_measurement(
    site_id: _SendingSite,
    database: Db,
    measurement: Annotated[SiteMeasurement, json_body(SiteMeasurement)],
) -> StoredMeasurements:
    """Store a measurement. Each value replaces any of the same quantity and time."""
    with database.transaction() as session:
        site = sites.definition_of(sites.find_site(session, site_id))
        return measurements.add(session, site_id, site, measurement)


@router.post("/batch", openapi_extra=contract.body(MeasurementBatch, meters={"items": [_SAMPLE]}))
def add_measurements(
    site_id: _SendingSite,
    database: Db,
    batch: Annotated[MeasurementBatch, json_body(MeasurementBatch)],
) -> StoredMeasurements:
    """Store many measurements, in any order: all of them or, if one has a fault, none."""
    with database.transaction() as session:
        site = sites.definition_of(sites.find_site(session, site_id))
        return measurements.add_batch(session, site_id, site, batch.items)


def _store_files(database: Database, site_id: str, upload: forms.Upload) -> UploadedMeasurements:
    with database.transaction() as session:
        site = sites.definition_of(sites.find_site(session, site_id))
        moment, notes = lifecycle.now(session), list[str]()
    readings = measured_files.read_measurements(site, upload, moment, notes.append)
    with database.transaction() as session:
        stored = measurements.write(session, site_id, readings)
    return UploadedMeasurements(**dict(stored), **forms.sorted_notes(notes))


@router.post("/files", responses=contract.problems(429), openapi_extra=_FORM.contract())
async def upload_measurements(
    site_id: _SendingSite, database: Db, upload: Annotated[forms.Upload, Depends(_FORM.read)]
) -> UploadedMeasurements:
    """Read measurements from files that cover any period, and store all or none."""
    return await executors.UPLOADS.run(_store_files, database, site_id, upload)


@router.get("", response_model=MeasurementPage, responses=OR_CSV)
def list_measurements(
    site_id: ReadableSite,
    database: Db,
    as_csv: WantsCsv,
    start: Annotated[QueryTime | None, _START] = None,
    end: Annotated[QueryTime | None, _END] = None,
    limit: Annotated[int, Query(ge=1, le=MAX_BATCH, description="The most times.")] = MAX_BATCH,
) -> Response:
    """The measurements of a period, oldest first. If there are more, `Link` leads to them."""
    with database.transaction() as session:
        zone = ZoneInfo(sites.definition_of(sites.find_site(session, site_id)).timezone)
        next_start = measurements.page_end(session, site_id, start, end, limit)
        items = measurements.between(session, site_id, start, next_start or end)
    headers = {"Vary": "Accept"}
    if next_start:
        asked = {"start": next_start.isoformat(), "end": end and end.isoformat(), "limit": limit}
        asked |= {"format": "csv" if as_csv else None}
        query = urlencode({name: value for name, value in asked.items() if value})
        headers["Link"] = f'<?{query}>; rel="next"'
    if not as_csv:
        return _json(MeasurementPage(items=items, next_start=next_start), **headers)
    return _csv(site_id, measurements_csv(items, zone), **headers)


@router.delete("")
def delete_measurements(
    site_id: WritableSite,
    database: Db,
    start: Annotated[QueryTime, _START],
    end: Annotated[QueryTime, _END],
    quantity: Annotated[
        str | None, Query(pattern=r"^[^\x00]+$", description="Only this, such as `load_mw.town`.")
    ] = None,
) -> DeletedMeasurements:
    """Delete the measurements of a period, so that the site does not learn from them."""
    with database.transaction() as session:
        sites.find_site(session, site_id)
        values = measurements.delete_between(session, site_id, start, end, quantity)
    return DeletedMeasurements(values=values)


@router.get("/latest", response_model=LatestMeasurement)
def get_latest_measurement(site_id: ReadableSite, database: Db) -> Response:
    """The newest value of each quantity, and when it was measured."""
    with database.transaction() as session:
        site = sites.definition_of(sites.find_site(session, site_id))
        return _json(measurements.latest(session, site_id, site))


@router.get("/days/{date}", response_model=MeasuredDay, responses=OR_CSV)
def get_measured_day(
    site_id: ReadableSite, date: LocalDate, database: Db, as_csv: WantsCsv
) -> Response:
    """A local day's measurements, as the mean of each quantity in each of the site's slots."""
    with database.transaction() as session:
        site = sites.definition_of(sites.find_site(session, site_id))
        horizon = days.day_horizon(site, date)
        means = measurements.slot_means(
            session, site_id, horizon.start, horizon.step_minutes, horizon.steps
        )
    day = MeasuredDay(site=site_id, date=date, horizon=horizon, means=means)
    if not as_csv:
        return _json(day, Vary="Accept")
    return _csv(f"{site_id}-{date}", day_csv(day, ZoneInfo(site.timezone)), Vary="Accept")
