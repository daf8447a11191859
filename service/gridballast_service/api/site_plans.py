"""A site's plans in force: the day that they make together, and planning it again from now."""

from typing import Annotated

from fastapi import APIRouter, Depends, Response

from gridballast.operation.day_plan import DayPlan
from gridballast_service.api import contract, samples
from gridballast_service.api.access import Db
from gridballast_service.api.bodies import json_body
from gridballast_service.api.dependencies import (
    IdempotencyKey,
    LocalDate,
    ReadableSite,
    WebhookUrl,
    WritableSite,
)
from gridballast_service.api.schedules import Receipt
from gridballast_service.api.tables import JSON, OR_CSV, WantsCsv
from gridballast_service.jobs.day_plan import day_plan
from gridballast_service.jobs.site_replan import SiteReplanRequest, replan_site
from gridballast_service.schedule_types import Schedule

router = APIRouter(prefix="/v1/sites/{site}", tags=["sites"])


@router.get("/plans/{date}", response_model=DayPlan, responses=OR_CSV)
def get_day_plan(
    site_id: ReadableSite, date: LocalDate, database: Db, as_csv: WantsCsv
) -> Response:
    """The day as one plan: each slot from the newest plan that covers it."""
    day, headers = day_plan(database, site_id, date), {"Vary": "Accept"}
    if not as_csv:
        return Response(day.model_dump_json(), headers=headers, media_type=JSON)
    headers["Content-Disposition"] = f'attachment; filename="plan-{site_id}-{date}.csv"'
    return Response(day.as_csv(), headers=headers, media_type="text/csv")


@router.post(
    "/replan",
    status_code=202,
    responses=contract.accepted(409, 429),
    openapi_extra=contract.body(
        SiteReplanRequest, optional=True, from_now={}, measured={"state": samples.STATE}
    ),
)
def replan_site_from_now(
    site_id: WritableSite,
    database: Db,
    key: IdempotencyKey,
    webhook_url: WebhookUrl,
    asked: Annotated[SiteReplanRequest, json_body(SiteReplanRequest, optional=True)],
    receipt: Annotated[Receipt, Depends()],
) -> Schedule:
    """Plan the rest of the day again, from the plan in force and the latest measurements."""
    return receipt.of(replan_site(database, site_id, asked, webhook_url, key))
