"""A schedule's request, its whole result, and the parts of its plan."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response

from gridballast_model.request import ScheduleRequest
from gridballast_model.result import ScheduleResult
from gridballast_model.result.parts import Dispatch, Inertia, Routing, StationPlan
from gridballast_model.result.security import Reserve
from gridballast_service.api import contract
from gridballast_service.api.access import Db
from gridballast_service.api.dependencies import ReadableSchedule
from gridballast_service.api.etags import NOT_MODIFIED
from gridballast_service.api.tables import JSON, OR_CSV, WantsCsv, json_or_csv
from gridballast_service.schedule_types import Schedule
from gridballast_service.store import schedules
from gridballast_service.store.database import Database

router = APIRouter(
    prefix="/v1/schedules/{schedule_id}",
    tags=["results"],
    responses=contract.problems(409) | NOT_MODIFIED,
)


def _part(
    database: Database,
    schedule: Schedule,
    part: schedules.PartName,
    as_csv: bool,
    table: str | None = None,
) -> Response:
    text = schedules.part_json(database, schedule, part)
    return json_or_csv(schedule, text, table or part, as_csv)


@router.get("/request", response_model=ScheduleRequest)
def get_request(schedule: ReadableSchedule, database: Db) -> Response:
    """The exact inputs, with every default written out. They can be submitted again."""
    return Response(schedules.document_json(database, schedule.id, "request"), media_type=JSON)


@router.get("/result", response_model=ScheduleResult)
def get_result(schedule: ReadableSchedule, database: Db) -> Response:
    """The whole result, as `gridballast solve --json` prints it."""
    return Response(schedules.document_json(database, schedule.id, "result"), media_type=JSON)


@router.get("/dispatch", response_model=Dispatch, responses=OR_CSV)
def get_dispatch(schedule: ReadableSchedule, database: Db, as_csv: WantsCsv) -> Response:
    """Commitment, and each scenario's generation, trade and charging."""
    return _part(database, schedule, "dispatch", as_csv)


@router.get("/inertia", response_model=Inertia, responses=OR_CSV)
def get_inertia(schedule: ReadableSchedule, database: Db, as_csv: WantsCsv) -> Response:
    """What frequency does if the main grid is lost, in each slot and scenario."""
    return _part(database, schedule, "inertia", as_csv)


@router.get("/routing", response_model=Routing, responses=OR_CSV)
def get_routing(schedule: ReadableSchedule, database: Db, as_csv: WantsCsv) -> Response:
    """The vehicles that are sent from one station to another."""
    return _part(database, schedule, "routing", as_csv)


@router.get("/reserve", response_model=Reserve | None, responses=OR_CSV)
def get_reserve(schedule: ReadableSchedule, database: Db, as_csv: WantsCsv) -> Response:
    """The reserve that is held against forecast error. Null if the forecast asks for none."""
    return _part(database, schedule, "reserve", as_csv)


@router.get("/stations", response_model=dict[str, StationPlan], responses=OR_CSV)
def get_stations(
    schedule: ReadableSchedule,
    database: Db,
    as_csv: WantsCsv,
    table: Annotated[
        Literal["stations", "cohorts"], Query(description="For CSV: what a row is about.")
    ] = "stations",
) -> Response:
    """Each station's occupancy and power, and the plan of each of its cohorts."""
    return _part(database, schedule, "stations", as_csv, table)
