"""What the page of a site asks for."""

from functools import lru_cache
from uuid import UUID

from fastapi import APIRouter

from gridballast.operation.overview import PlanLimits, SiteSecurity
from gridballast.operation.slot_limits import plan_limits
from gridballast_service.api import contract, executors
from gridballast_service.api.access import Db, Reader
from gridballast_service.api.dependencies import ReadableSchedule, ReadableSite
from gridballast_service.api.etags import NOT_MODIFIED
from gridballast_service.jobs.overview import site_overview
from gridballast_service.jobs.site_security import site_security
from gridballast_service.overview_types import SiteOverview
from gridballast_service.store import schedules
from gridballast_service.store.database import Database

router = APIRouter(prefix="/v1")


@router.get("/sites/{site}/security", tags=["sites"])
def get_site_security(site_id: ReadableSite, database: Db) -> SiteSecurity:
    """Whether the site is secure by its stored measurements, and how old they are."""
    return site_security(database, site_id)


@router.get("/sites/{site}/overview", tags=["sites"], responses=NOT_MODIFIED)
def get_site_overview(site_id: ReadableSite, caller: Reader, database: Db) -> SiteOverview:
    """Today and tomorrow: plan against actual, starts and stops, forecasts and runs."""
    return site_overview(database, site_id, may_plan=caller.may("write"))


@lru_cache(maxsize=256)
def _limits(database: Database, schedule_id: UUID) -> PlanLimits:
    outcome = schedules.load_outcome(database, schedule_id)
    return plan_limits(outcome.request, outcome.result)


@router.get(
    "/schedules/{schedule_id}/limits",
    tags=["analysis"],
    responses=contract.problems(409, 429) | NOT_MODIFIED,
)
async def get_limits(schedule: ReadableSchedule, database: Db) -> PlanLimits:
    """For each slot, the secure import and export at the planned net load, and station limits."""
    schedules.require_plan(schedule)
    return await executors.PLAN_VIEWS.run(_limits, database, schedule.id)
