"""Units that are reported as tripped, which stay out of service until somebody says otherwise."""

import datetime as dt
from collections.abc import Collection, Iterator, Mapping
from itertools import product
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from gridballast.operation.memo import Trip, Untripped
from gridballast.operation.state import GeneratorState, State
from gridballast_model.request import InputFault, InvalidInput
from gridballast_model.request.microgrid import Microgrid
from gridballast_service.store.schedules import memo_of
from gridballast_service.store.tables import ScheduleRow

Trips = dict[str, Trip]


def site_trips(session: Session, site_id: str, date: dt.date) -> Trips:
    """The trips that hold on a site's day, even if the run that reported them gave no plan."""
    runs = (
        select(ScheduleRow)
        .where(ScheduleRow.site == site_id, ScheduleRow.memo.is_not(None))
        .where(ScheduleRow.status != "cancelled")
        .order_by(ScheduleRow.date.desc(), ScheduleRow.number.desc())
        .limit(1)
    )
    own, earlier = ScheduleRow.date == date, ScheduleRow.date < date
    rows = [row for when in (own, earlier) if (row := session.scalar(runs.where(when)))]
    trips: Trips = {}
    for row in sorted(rows, key=lambda row: row.number):
        for name, trip in memo_of(row).trips.items():
            if name not in trips or trip.reported_at >= trips[name].reported_at:
                trips[name] = trip
    return trips


def forecast_since(trips: Trips, changed: Mapping[str, dt.datetime]) -> set[str]:
    """The groups whose `units_available` has changed since their trip, given when parts did."""
    return {
        name
        for name, trip in trips.items()
        if changed.get(f"units_available.{name}", trip.reported_at) > trip.reported_at
    }


def standing(
    trips: Trips,
    measured: State,
    microgrid: Microgrid,
    available: dict[str, list[int]],
    newer: Collection[str],
    moment: dt.datetime,
) -> Trips:
    """The trips after a report and after the `newer` series of `available`.

    A newer series counts the tripped units already, so they are put back into it, in place. A
    group whose units are all back stays as a trip of 0, so that no older report revives it.
    """
    standing = {}
    for group in microgrid.generators:
        name, state = group.id, measured.generators.get(group.id, GeneratorState())
        trip, series = trips.get(name), available.get(name) if name in newer else None
        if state.units_tripped is not None:
            if state.units_tripped + (state.units_on or 0) > group.units:
                cause = f"with the units on, is more than the group's {group.units} units"
                raise InvalidInput(InputFault(f"state.generators.{name}.units_tripped", cause))
            trip = Trip(units=state.units_tripped, reported_at=moment)
        elif trip and (running := state.units_on or 0) > group.units - trip.units:
            trip = Trip(units=max(group.units - running, 0), reported_at=moment)
        elif trip and series:
            still_out = min(trip.units, max(group.units - series[-1], 0))
            trip = Trip(units=still_out, reported_at=trip.reported_at)
        if trip:
            standing[name] = trip
            if series and max(series) <= group.units:
                available[name] = [min(units + trip.units, group.units) for units in series]
    return standing


def _forecasts(document: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any], int]]:
    yield "forecast", document["forecast"], document["horizon"]["steps"]
    if ahead := document["look_ahead"]:
        yield "look_ahead", ahead["forecast"], ahead["steps"]


def take_out(
    trips: Trips, microgrid: Microgrid, document: dict[str, Any], back_ahead: Collection[str]
) -> Untripped:
    """Lower a request's `units_available`, in place. Gives the series that it replaces.

    The look-ahead of the groups in `back_ahead` has a series that is newer than their trip.
    """
    replaced: Untripped = {}
    for (where, forecast, steps), group in product(_forecasts(document), microgrid.generators):
        trip, available = trips.get(group.id), forecast["units_available"]
        if trip and trip.units and (where == "forecast" or group.id not in back_ahead):
            replaced.setdefault(where, {})[group.id] = available.get(group.id)
            series = available.get(group.id, [group.units] * steps)
            available[group.id] = [max(units - trip.units, 0) for units in series]
    return replaced


def put_back(replaced: Untripped, document: dict[str, Any]) -> None:
    """Undo `take_out`."""
    for where, forecast, _ in _forecasts(document):
        both = forecast["units_available"] | replaced.get(where, {})
        forecast["units_available"] = {name: series for name, series in both.items() if series}


def notes(trips: Trips) -> list[str]:
    """A note for each group that has units out."""
    return [
        f"Generator {name!r} has {trip.units} out of service, as reported tripped at "
        f"{trip.reported_at:%Y-%m-%d %H:%M} UTC. Report units_tripped again when that changes."
        for name, trip in trips.items()
        if trip.units
    ]
