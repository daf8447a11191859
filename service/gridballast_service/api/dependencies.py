"""What routes ask for. Each of these has checked the caller's access by the time it is given.

@router.get("/v1/schedules/{schedule_id}/thing", responses=problems(409))
def get_thing(plan: Plan) -> Thing:
    return thing(plan.request, plan.result)
"""

import datetime as dt
from typing import Annotated, Any
from uuid import UUID
from zoneinfo import ZoneInfo

from fastapi import Depends, Header, Path, Query
from pydantic import BeforeValidator

from gridballast.operation.dates import DAYS_AHEAD, LocalDay, date_of
from gridballast_service.api.access import Db, Reader, Writer
from gridballast_service.errors import Forbidden
from gridballast_service.jobs import webhooks
from gridballast_service.schedule_types import Schedule
from gridballast_service.site_types import MAX_URL_LENGTH, SITE_ID_PATTERN
from gridballast_service.store import lifecycle, schedules
from gridballast_service.store.database import Database
from gridballast_service.store.sites import definition_of, find_site


def _readable_schedule(caller: Reader, database: Db, schedule_id: UUID) -> Schedule:
    schedule = schedules.get_schedule(database, schedule_id)
    if not caller.sees(schedule.site):
        raise schedules.no_such_schedule(schedule_id)
    return schedule


ReadableSchedule = Annotated[Schedule, Depends(_readable_schedule)]


async def _writable_schedule(_: Writer, schedule: ReadableSchedule) -> Schedule:
    return schedule


WritableSchedule = Annotated[Schedule, Depends(_writable_schedule)]


def _plan(database: Db, schedule: ReadableSchedule) -> schedules.Outcome:
    schedules.require_plan(schedule)
    return schedules.load_outcome(database, schedule.id)


# `.schedule`, `.request` and `.result`, or 409 if there is no verified plan.
Plan = Annotated[schedules.Outcome, Depends(_plan)]


_SiteId = Annotated[str, Path(pattern=SITE_ID_PATTERN, examples=["harbour"])]


async def _readable_site(caller: Reader, site: _SiteId) -> str:
    if not caller.sees(site):
        raise Forbidden(f"This key is not for the site {site!r}.")
    return site


# The id in the path `{site}`, whether or not such a site exists.
ReadableSite = Annotated[str, Depends(_readable_site)]


async def _writable_site(_: Writer, site: ReadableSite) -> str:
    return site


WritableSite = Annotated[str, Depends(_writable_site)]


def _local_day(text: Any) -> Any:
    if text in DAYS_AHEAD:
        return text
    # Left to pydantic, a number would be taken for a Unix time.
    try:
        date = dt.date.fromisoformat(text)
    except ValueError:
        date = None
    if date is None or date.isoformat() != text:
        raise ValueError("must be a date, written as 2026-02-12, or today or tomorrow")
    return date


DateOrWord = Annotated[LocalDay, BeforeValidator(_local_day)]


def site_date(database: Database, site_id: str, day: LocalDay) -> dt.date:
    """A day's date on a site's own clocks. The caller must have access to the site."""
    if isinstance(day, dt.date):
        return day
    with database.transaction() as session:
        site = definition_of(find_site(session, site_id))
        return date_of(day, ZoneInfo(site.timezone), lifecycle.now(session))


def _local_date(
    database: Db,
    site: _SiteId,
    date: Annotated[
        DateOrWord,
        Path(
            description="The site's local day: a date, today or tomorrow.", examples=["2026-02-12"]
        ),
    ],
) -> dt.date:
    return site_date(database, site, date)


# The date in the path `{date}`. It checks no access, so a route asks for its site first.
LocalDate = Annotated[dt.date, Depends(_local_date)]


async def _idempotency_key(
    caller: Reader,
    key: Annotated[
        str | None,
        Header(
            alias="Idempotency-Key",
            min_length=1,
            max_length=255,
            description="Sent again with the same request, it gives the same schedule.",
        ),
    ] = None,
) -> str | None:
    return None if key is None else f"{caller.key_id}:{key}"


IdempotencyKey = Annotated[str | None, Depends(_idempotency_key)]


async def _webhook_url(
    database: Db,
    webhook_url: Annotated[
        str | None,
        Query(max_length=MAX_URL_LENGTH, description="Told how the schedule ends."),
    ] = None,
) -> str | None:
    if webhook_url is not None:
        webhooks.check_url(database.settings, webhook_url)
    return webhook_url


WebhookUrl = Annotated[str | None, Depends(_webhook_url)]
