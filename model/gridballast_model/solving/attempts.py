"""What is solved for a request with a look-ahead: all of it, or failing that less and less."""

from collections.abc import Iterator
from typing import NamedTuple

from gridballast_model.request import ScheduleRequest, consistency
from gridballast_model.request.forecast import Forecast, LookAhead
from gridballast_model.request.joining import joined
from gridballast_model.request.series import map_series
from gridballast_model.request.stays import longest_stay, passing_mix
from gridballast_model.result.schedule import ResultWarning

_NO_PLAN = "No plan keeps every limit until the look-ahead's end."


class Attempt(NamedTuple):
    """A request with no look-ahead of its own, and a warning of what it leaves out."""

    request: ScheduleRequest
    warning: ResultWarning | None = None


def attempts(asked: ScheduleRequest) -> Iterator[Attempt]:
    """Each is for when those before it are infeasible. The last is the horizon alone."""
    if asked.look_ahead is None:
        yield Attempt(asked)
        return
    cause, tried = _NO_PLAN, None
    for request, change in _longer(asked, asked.look_ahead):
        if faults := consistency.faults(request):
            cause = f"The look-ahead cannot be planned: {faults[0][1]}."
        elif request != tried:
            tried = request
            yield Attempt(request, _warning("shortened", f"{cause} {change}") if change else None)
    yield alone(asked, cause)


def alone(asked: ScheduleRequest, cause: str) -> Attempt:
    """The horizon without its look-ahead."""
    change = "The horizon is planned alone, so the hours after it may have no secure plan."
    request = asked.model_copy(update={"look_ahead": None})
    return Attempt(request, _warning("dropped", f"{cause} {change}"))


def stand_in_warning(asked: ScheduleRequest) -> ResultWarning | None:
    """What stands in for parts of the look-ahead's forecast, if anything does."""
    if asked.look_ahead is None or not asked.look_ahead.stand_ins:
        return None
    parts = "; ".join(asked.look_ahead.stand_ins)
    return _warning(
        "stand_in", f"The look-ahead has stand-ins for forecasts not to hand ({parts})."
    )


def _warning(fate: str, message: str) -> ResultWarning:
    return ResultWarning(kind=f"look_ahead_{fate}", field="look_ahead", message=message)


def _longer(
    asked: ScheduleRequest, ahead: LookAhead
) -> Iterator[tuple[ScheduleRequest, str | None]]:
    extended, own = joined(asked), asked.horizon.steps
    yield extended, None
    late = "vehicles that arrive in it and may stay past its end"
    yield _without_late_vehicles(extended, own), f"It is planned without the {late}."
    if half := ahead.steps // 2:
        forecast = map_series(ahead.forecast.model_dump(), lambda values: values[:half])
        shorter = LookAhead(steps=half, forecast=Forecast.model_validate(forecast))
        request = joined(asked.model_copy(update={"look_ahead": shorter}))
        hours = half * asked.horizon.step_h
        yield _without_late_vehicles(request, own), f"It is cut to {hours:g} h, without the {late}."


def _without_late_vehicles(extended: ScheduleRequest, own_steps: int) -> ScheduleRequest:
    """The look-ahead ends in a wall too, before which they would have to charge."""
    horizon, forecast = extended.horizon, extended.forecast
    arrivals = dict(forecast.arrivals)
    for station in (one for one in extended.charging.stations if one.id in arrivals):
        hours = max(one.max_stay_h for one, _ in passing_mix(extended.charging, station, forecast))
        kept = max(own_steps, horizon.steps + 1 - max(longest_stay(hours, horizon.step_h), 1))
        fewer = {
            name: [*series[:kept], *[0] * (horizon.steps - kept)]
            for name in ("vehicles", "error_std", "error_mean")
            if (series := getattr(arrivals[station.id], name))
        }
        arrivals[station.id] = arrivals[station.id].model_copy(update=fewer)
    begins, ends = horizon.slot_start(own_steps), horizon.slot_start(horizon.steps)
    visits = [
        visit.model_copy(update={"vehicles": 0})
        if visit.arrives_at >= begins and visit.leaves_at > ends
        else visit
        for visit in forecast.visits
    ]
    forecast = forecast.model_copy(update={"arrivals": arrivals, "visits": visits})
    return extended.model_copy(update={"forecast": forecast})
