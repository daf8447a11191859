"""Faults in a request's look-ahead."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

from gridballast_model.request import consistency, limits
from gridballast_model.request.fields import Fault
from gridballast_model.request.series import map_series
from gridballast_model.request.size import size_faults

if TYPE_CHECKING:
    from gridballast_model.request.forecast import LookAhead
    from gridballast_model.request.schedule import ScheduleRequest


def look_ahead_faults(request: ScheduleRequest) -> list[Fault]:
    """For a request that has no other fault."""
    if request.look_ahead is None:
        return []
    own, ahead = request.horizon.steps, request.look_ahead.steps
    at = ("look_ahead", "steps")
    if own + ahead > limits.MAX_SLOTS:
        return [(at, f"{ahead} and horizon.steps, {own}, are more than {limits.MAX_SLOTS} slots")]
    found = list(islice(_on_its_own(request, request.look_ahead), limits.MAX_FAULTS))
    too_big = size_faults(_as_large(request, request.look_ahead))
    return found or [(at, cause) for _, cause in too_big]


def _as_large(request: ScheduleRequest, ahead: LookAhead) -> ScheduleRequest:
    """A request whose model is of the size that is solved. Its series are not joined."""
    own, steps = request.forecast, request.horizon.steps + ahead.steps
    vehicles = {
        "arrivals": ahead.forecast.arrivals | own.arrivals,
        "visits": own.visits + ahead.forecast.visits,
    }
    return request.model_copy(
        update={
            "horizon": request.horizon.model_copy(update={"steps": steps}),
            "forecast": own.model_copy(update=vehicles),
        }
    )


def _not_negative(values: list[float]) -> list[float]:
    return [max(value, 0) for value in values]


def _on_its_own(request: ScheduleRequest, ahead: LookAhead) -> Iterator[Fault]:
    """The look-ahead's forecast must suit the site as any forecast must.

    Too many bookings, or too negative a reading, can be judged only with the horizon's own. The
    solve does that, and they cost the horizon no more than its look-ahead.
    """
    visits = [visit.model_copy(update={"vehicles": 0}) for visit in ahead.forecast.visits]
    scenarios = [
        one.model_copy(update={"renewable_mw": map_series(one.renewable_mw, _not_negative)})
        for one in ahead.forecast.scenarios
    ]
    horizon, charging = request.horizon, request.charging
    later = {"start": horizon.slot_start(horizon.steps), "steps": ahead.steps}
    empty = {"plugged_at_start": [], "queue_at_start": 0}
    stations = [station.model_copy(update=empty) for station in charging.stations]
    alone = request.model_copy(
        update={
            "horizon": horizon.model_copy(update=later),
            "charging": charging.model_copy(update={"stations": stations}),
            "forecast": ahead.forecast.model_copy(
                update={"visits": visits, "scenarios": scenarios}
            ),
            "look_ahead": None,
            "options": request.options.without_start(),
        }
    )
    for location, cause in consistency.faults(alone):
        if location[0] == "forecast":
            yield ("look_ahead", *location), cause.replace("horizon.steps", "look_ahead.steps")
        elif location[0] == "horizon":
            yield ("look_ahead", "steps"), cause
        else:
            yield ("look_ahead", "forecast"), f"with it, {'.'.join(map(str, location))} {cause}"
