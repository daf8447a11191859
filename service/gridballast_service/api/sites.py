"""Sites, their forecasts and their days."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response

from gridballast_service.api import contract, samples
from gridballast_service.api.access import Db, ForecastSender, Reader
from gridballast_service.api.bodies import json_body
from gridballast_service.api.dependencies import (
    IdempotencyKey,
    LocalDate,
    ReadableSite,
    WritableSite,
)
from gridballast_service.api.schedules import Receipt
from gridballast_service.jobs import site_days, webhooks
from gridballast_service.schedule_types import Schedule
from gridballast_service.site_types import (
    DayForecast,
    DayRequest,
    ForecastParts,
    ForecastStatus,
    Site,
    SiteDay,
    SiteDefinition,
    SiteList,
)
from gridballast_service.store import forecasts, sites

router = APIRouter(prefix="/v1/sites", tags=["sites"])


@router.get("")
def list_sites(caller: Reader, database: Db) -> SiteList:
    """The sites that the key may see."""
    return sites.list_sites(database, caller.sites)


@router.put(
    "/{site}",
    responses={201: {"model": Site, "description": "Created."}},
    openapi_extra=contract.body(SiteDefinition, harbour=samples.SITE),
)
def put_site(
    site_id: WritableSite,
    database: Db,
    definition: Annotated[SiteDefinition, json_body(SiteDefinition)],
    response: Response,
) -> Site:
    """Create or replace a site. Its forecasts and schedules stay."""
    if definition.webhook_url is not None:
        webhooks.check_url(database.settings, definition.webhook_url)
    site, created = sites.put_site(database, site_id, definition)
    response.status_code = 201 if created else 200
    return site


@router.get("/{site}")
def get_site(site_id: ReadableSite, database: Db) -> Site:
    """A site's definition, and when it is next planned."""
    return sites.get_site(database, site_id)


@router.delete("/{site}", status_code=204)
def delete_site(site_id: WritableSite, database: Db) -> None:
    """Delete a site and its forecasts. Its schedules stay until they are pruned."""
    sites.delete_site(database, site_id)


@router.put(
    "/{site}/forecasts/{date}",
    openapi_extra=contract.body(ForecastParts, whole=samples.FORECAST, prices=samples.PRICES),
)
def put_forecast(
    _: ForecastSender,
    site_id: ReadableSite,
    date: LocalDate,
    database: Db,
    parts: Annotated[ForecastParts, json_body(ForecastParts)],
) -> ForecastStatus:
    """Store parts of a day's forecast. Parts that the body leaves out stay as they are."""
    return forecasts.store_forecast(database, site_id, date, parts)


@router.get("/{site}/forecasts/{date}")
def get_forecast(site_id: ReadableSite, date: LocalDate, database: Db) -> DayForecast:
    """What has arrived for a day, and what is missing."""
    return forecasts.get_forecast(database, site_id, date)


@router.delete("/{site}/forecasts/{date}", status_code=204)
def delete_forecast(
    _: ForecastSender,
    site_id: ReadableSite,
    date: LocalDate,
    database: Db,
    part: Annotated[
        str | None, Query(pattern=r"^[^\x00]+$", description="Only this part, by its name.")
    ] = None,
) -> None:
    """Withdraw a day's forecast, or one part of it. Plans keep their own copy."""
    forecasts.delete_forecast(database, site_id, date, part)


@router.get("/{site}/schedules/{date}")
def get_site_day(site_id: ReadableSite, date: LocalDate, database: Db) -> SiteDay:
    """The plan to follow on a day and the latest run, which says why if there is no plan."""
    return site_days.describe_day(database, site_id, date)


@router.post(
    "/{site}/schedules/{date}",
    status_code=202,
    responses=contract.accepted(409, 429),
    openapi_extra=contract.body(DayRequest, optional=True, as_planned={}),
)
def plan_site_day(
    site_id: WritableSite,
    date: LocalDate,
    database: Db,
    key: IdempotencyKey,
    asked: Annotated[DayRequest, json_body(DayRequest, optional=True)],
    receipt: Annotated[Receipt, Depends()],
) -> Schedule:
    """Plan a day now, from the forecasts that have arrived."""
    return receipt.of(site_days.plan_day(database, site_id, date, asked, key))
