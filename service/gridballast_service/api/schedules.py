"""Submitting, following, cancelling and re-planning schedules."""

from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Depends, Query, Request, Response

from gridballast_model.request import InputFault, InvalidInput, ScheduleRequest
from gridballast_model.result import ScheduleResult
from gridballast_service.api import contract, samples
from gridballast_service.api.access import Db, Reader, Writer, all_sites
from gridballast_service.api.bodies import json_body
from gridballast_service.api.dependencies import (
    DateOrWord,
    IdempotencyKey,
    ReadableSchedule,
    WebhookUrl,
    WritableSchedule,
    site_date,
)
from gridballast_service.api.tables import JSON
from gridballast_service.jobs.replan import replan
from gridballast_service.schedule_types import Schedule, SchedulePage, Status
from gridballast_service.site_types import SITE_ID_PATTERN, ReplanRequest
from gridballast_service.store import lifecycle, schedules
from gridballast_service.store.outages import AWAITING_SPACE, DISK_FULL, disk_is_full

router = APIRouter(prefix="/v1/schedules", tags=["schedules"])


class Receipt:
    """A dependency that points `Location` at the schedule that a route has queued."""

    def __init__(self, request: Request, response: Response) -> None:
        self._root, self._response = request.scope.get("root_path", ""), response

    def of(self, schedule: Schedule) -> Schedule:
        self._response.headers["Location"] = f"{self._root}{router.prefix}/{schedule.id}"
        return schedule


@router.post(
    "",
    status_code=202,
    dependencies=[Depends(all_sites)],
    responses=contract.accepted(409, 429),
    openapi_extra=contract.body(ScheduleRequest, four_hours=samples.REQUEST),
)
def submit_schedule(
    _: Writer,
    database: Db,
    key: IdempotencyKey,
    webhook_url: WebhookUrl,
    request: Annotated[ScheduleRequest, json_body(ScheduleRequest)],
    receipt: Annotated[Receipt, Depends()],
) -> Schedule:
    """Queue a request. Poll the schedule until its status is neither `queued` nor `running`."""
    return receipt.of(lifecycle.submit(database, request, webhook_url, key))


@router.get("")
def list_schedules(
    caller: Reader,
    database: Db,
    status: Status | None = None,
    site: Annotated[str | None, Query(pattern=SITE_ID_PATTERN)] = None,
    date: Annotated[
        DateOrWord | None,
        Query(description="A site's local day. With `site`, also today or tomorrow."),
    ] = None,
    parent_id: Annotated[UUID | None, Query(description="Only the re-plans of this one.")] = None,
    limit: Annotated[int, Query(ge=1, le=200)] = 50,
    cursor: Annotated[str | None, Query(pattern=r"^[0-9]{1,18}$")] = None,
) -> SchedulePage:
    """The schedules that the key may see, newest first."""
    if isinstance(date, str):
        if site is None:
            raise InvalidInput(InputFault("date", f"{date} needs a site, for its time zone"))
        if not caller.sees(site):
            return SchedulePage(items=[])
        date = site_date(database, site, date)
    equal = {"status": status, "site": site, "date": date, "parent_id": parent_id}
    return schedules.list_schedules(
        database, visible_sites=caller.sites, limit=limit, cursor=cursor, **equal
    )


@router.get("/{schedule_id}")
def get_schedule(schedule: ReadableSchedule, database: Db) -> Schedule:
    """Status and progress and, once it has ended, cost, verification or diagnosis."""
    # Added on reading, since a full disk is the one thing that cannot be stored.
    if schedule.finished_at is None and disk_is_full(database):
        schedule.notes.append(f"{DISK_FULL} This schedule goes on once space has been freed.")
        if schedule.progress:
            schedule.progress.phase = AWAITING_SPACE
    return schedule


@router.post("/{schedule_id}/cancel", responses=contract.problems(409))
def cancel_schedule(schedule: WritableSchedule, database: Db) -> Schedule:
    """Stop a queued or running schedule. Cancelling it again changes nothing."""
    return lifecycle.cancel(database, schedule.id)


@router.get("/{schedule_id}/best", response_model=ScheduleResult, responses=contract.problems(409))
def get_best_plan(schedule: ReadableSchedule, database: Db) -> Response:
    """The best verified plan so far, while the search goes on. After success, the result."""
    return Response(schedules.best_json(database, schedule.id), media_type=JSON)


@router.post("/{schedule_id}/accept", responses=contract.problems(409))
def accept_best_plan(schedule: WritableSchedule, database: Db) -> Schedule:
    """Stop the search, and succeed with the best verified plan so far."""
    return lifecycle.accept(database, schedule.id)


@router.post(
    "/{schedule_id}/replan",
    status_code=202,
    responses=contract.accepted(409, 429),
    openapi_extra=contract.body(ReplanRequest, measured=samples.REPLAN),
)
def replan_schedule(
    schedule: WritableSchedule,
    database: Db,
    key: IdempotencyKey,
    webhook_url: WebhookUrl,
    asked: Annotated[ReplanRequest, json_body(ReplanRequest)],
    receipt: Annotated[Receipt, Depends()],
) -> Schedule:
    """Plan again from a slot, with measured state and newer forecasts, as a new schedule."""
    return receipt.of(replan(database, schedule.id, asked, webhook_url, key))
