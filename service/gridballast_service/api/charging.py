"""Vehicles that plug in. Each route is there for a site and for a schedule."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Response

from gridballast.operation.charging.answers import (
    ChargingSession,
    ChargingSessionList,
    ChargingSessionPage,
    Directions,
)
from gridballast.operation.charging.calls import Driver, PlugIn, Unplug
from gridballast_model.request.fields import Text
from gridballast_service.api import contract
from gridballast_service.api.access import Db, MeasurementSender
from gridballast_service.api.bodies import json_body
from gridballast_service.api.dependencies import ReadableSchedule, ReadableSite
from gridballast_service.api.measurements import QueryTime
from gridballast_service.store import charging_directions, charging_sessions, schedules
from gridballast_service.store.charging_books import Scope

router = APIRouter(prefix="/v1", tags=["charging"], responses=contract.problems(409))

_AT = "2026-02-12T07:20:00+01:00"
_CHARGER = {"station": "quay", "connector": 4, "transaction_id": "tx-1207"}
_PLUG_IN = contract.body(PlugIn, passing={**_CHARGER, "soc": 0.35, "version": "2.1", "at": _AT})
_UNPLUG = contract.body(Unplug, charged={**_CHARGER, "at": "2026-02-12T08:10:00+01:00"})
_DRIVER = contract.body(Driver, on_the_way={"station": "quay", "driver": "tag-91", "at": _AT})
_BEGUN: dict[int | str, dict[str, Any]] = {
    201: {"model": ChargingSession, "description": "A new session."}
}


async def _site(site_id: ReadableSite) -> Scope:
    return Scope(site_id)


async def _schedule(schedule: ReadableSchedule) -> Scope:
    schedules.require_plan(schedule)
    return Scope(schedule.site, schedule.id)


def _add_routes(path: str, whose: str, scope_of: Callable[..., Any]) -> None:
    """Each operation's id is its function's name, after `whose`."""
    scoped = Depends(scope_of)

    def route(method: str, tail: str, **options: Any) -> Callable[[Callable[..., Any]], None]:
        return lambda call: router.add_api_route(
            f"{path}/{tail}", call, methods=[method], name=f"{whose}_{call.__name__}", **options
        )

    @route("POST", "plug-in", responses=_BEGUN, openapi_extra=_PLUG_IN)
    def plug_in(
        _: MeasurementSender,
        scope: Annotated[Scope, scoped],
        database: Db,
        call: Annotated[PlugIn, json_body(PlugIn)],
        response: Response,
    ) -> ChargingSession:
        """Begin a vehicle's session, and get its profile. A repeated call gets the same answer.

        A call with the same `transaction_id` and other figures gets a new profile.
        """
        answer, is_new = charging_sessions.plug_in(database, scope, call)
        response.status_code = 201 if is_new else 200
        return answer

    @route("POST", "unplug", openapi_extra=_UNPLUG)
    def unplug(
        _: MeasurementSender,
        scope: Annotated[Scope, scoped],
        database: Db,
        call: Annotated[Unplug, json_body(Unplug)],
    ) -> ChargingSession:
        """End a connector's session, which frees its place. The call may be repeated."""
        return charging_sessions.unplug(database, scope, call)

    @route("GET", "sessions")
    def sessions(
        scope: Annotated[Scope, scoped],
        database: Db,
        at: Annotated[
            QueryTime | None, Query(description="Without it, the present.", examples=[_AT])
        ] = None,
        station: Annotated[
            Text | None, Query(description="Its id. Without it, all stations.", examples=["quay"])
        ] = None,
    ) -> ChargingSessionList:
        """The vehicles that are plugged in. Under a new plan, each has a new profile to send."""
        return charging_sessions.list_sessions(database, scope, at, station)

    @route("GET", "sessions/history")
    def session_history(
        scope: Annotated[Scope, scoped],
        database: Db,
        after: Annotated[int, Query(ge=0, le=10**15, description="The last page's `next`.")] = 0,
        limit: Annotated[int, Query(ge=1, le=1000, description="The most on a page.")] = 200,
    ) -> ChargingSessionPage:
        """Every session that is kept, ended or not, in the order in which they were reported."""
        return charging_sessions.history(database, scope, after, limit)

    @route("POST", "directions", openapi_extra=_DRIVER)
    def directions(
        _: MeasurementSender,
        scope: Annotated[Scope, scoped],
        database: Db,
        driver: Annotated[Driver, json_body(Driver)],
    ) -> Directions:
        """The station to which a driver is to go. The answers add up to the plan's routing."""
        return charging_directions.direct(database, scope, driver)


_add_routes("/sites/{site}", "site", _site)
_add_routes("/schedules/{schedule_id}", "schedule", _schedule)
