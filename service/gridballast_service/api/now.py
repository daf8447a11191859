"""What is secure now. These routes answer at once, without the queue."""

from typing import Annotated

from fastapi import APIRouter

from gridballast.operation.measurement import Measurement
from gridballast.operation.now.answer import NowAnswer
from gridballast_service.api import contract, samples
from gridballast_service.api.access import Db, Reader
from gridballast_service.api.bodies import json_body
from gridballast_service.api.dependencies import ReadableSchedule, ReadableSite
from gridballast_service.jobs import now

router = APIRouter(prefix="/v1", tags=["now"], responses=contract.problems(409))

_SAMPLE = {
    "at": "2026-02-12T07:20:00+01:00",
    "import_mw": 6,
    "load_mw": {"town": 27.8},
    "state": {"generators": {"gas": {"units_on": 2}}, "stations": samples.STATE["stations"]},
}
_BODY = contract.body(Measurement, measured=_SAMPLE)
_Measured = Annotated[Measurement, json_body(Measurement)]


@router.post("/schedules/{schedule_id}/now", openapi_extra=_BODY)
def schedule_now(schedule: ReadableSchedule, database: Db, measurement: _Measured) -> NowAnswer:
    """Whether the site is secure as measured, and the secure dispatch nearest to this plan.

    `at` may be any moment of the plan, whatever the time is. Nothing is stored.
    """
    return now.schedule_answer(database, schedule.id, measurement)


@router.post("/sites/{site}/now", openapi_extra=_BODY)
def site_now(
    caller: Reader, site_id: ReadableSite, database: Db, measurement: _Measured
) -> NowAnswer:
    """The same for the present, under the site's plan in force.

    The measurement is stored if the key may send measurements. What it leaves out is taken from
    fresh stored measurements, then from charging sessions, and then from the plan. One that is
    stale, or from the future, is never secure.
    """
    return now.site_answer(database, site_id, measurement, store=caller.may("measurements"))
