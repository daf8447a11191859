"""A past day's forecast, made from earlier data only."""

import datetime as dt
import math
from typing import Any

from gridballast.formats.faults import Caution, Detail, fault, validated, within
from gridballast.formats.series.sessions import Session, SessionLog
from gridballast.history.arrivals import (
    FEWEST_DAYS,
    ArrivalSettings,
    expected_arrivals,
    kind_of_day,
)
from gridballast.history.scenarios import ScenarioSettings
from gridballast.operation.learning import Learning, PastDay, learn
from gridballast.replay.powers import Power, on_day
from gridballast.replay.traffic import real_counts
from gridballast.site_files.forecast import fill_forecast
from gridballast.site_files.site import SiteFile, day_horizon
from gridballast.site_files.sources import Sources, as_source
from gridballast_model.request import InvalidInput, ScheduleRequest, parse_request
from gridballast_model.request.forecast import RESERVE_FIELDS
from gridballast_model.request.series import POWER_FIELDS

_WEEK = 7


def expected_day(
    site: SiteFile, forecast: dict[str, Any], powers: list[Power], sources: Sources
) -> ScheduleRequest:
    """The request for the sources' day, from a copy of the site file's `forecast`."""
    given = forecast.get("scenarios")
    is_own = isinstance(given, list) and len(given) > 1
    if not is_own:
        forecast.pop("scenarios", None)
    _add_arrivals(site, forecast, sources)
    fill_forecast(forecast, sources)
    if not is_own:
        forecast["scenarios"] = [_told(powers, sources)]
    parts = site.model_dump(include={"name", "microgrid", "charging", "options"})
    parts["horizon"] = day_horizon(sources.day)
    request = parse_request(parts | {"forecast": forecast})
    settings, measured = learning_of(site, powers), [p for p in powers if p.actual is not None]
    if settings.enabled is False or not measured:
        return request
    plain, horizon = request.forecast.model_dump(), request.horizon
    past = _past(measured, sources, settings.days)
    learnt = learn(plain, horizon, sources.day.zone, past, horizon.start, settings)
    for text in learnt.notes:
        sources.note(Detail(f"{sources.day.date}: {text}"))
    # A reserve that the file sets to null is not wanted.
    unwanted = {name: None for name in RESERVE_FIELDS if forecast.get(name, 0) is None}
    return parse_request(parts | {"forecast": plain | learnt.parts | unwanted})


def _told(powers: list[Power], sources: Sources) -> dict[str, Any]:
    scenario: dict[str, Any] = {"id": "forecast", "probability": 1}
    for power in powers:
        if power.forecast is None and power.actual is None:
            raise fault(
                power.place, f"is missing. Give it, or {power.actual_place} to learn it from"
            )
        most = math.inf if power.max_mw is None else power.max_mw
        values = [min(mw, most) for mw in power.told(sources, sources.day.date)]
        scenario.setdefault(power.field, {})[power.id] = values
    return scenario


def learning_of(site: SiteFile, powers: list[Power]) -> Learning:
    """The site's, but for those that stand under `forecast.scenarios`."""
    scenarios = (site.forecast or {}).get("scenarios")
    given = scenarios if isinstance(scenarios, dict) else {}
    with within("forecast.scenarios", "."):
        own = validated(ScenarioSettings, {k: given[k] for k in given if k not in POWER_FIELDS})
    capped = (one for one in powers if one.field == "renewable_mw" and one.max_mw is not None)
    most = site.learning.max_renewable_mw | {one.id: one.max_mw for one in capped}
    return site.learning.model_copy(
        update=own.model_dump(exclude_unset=True) | {"max_renewable_mw": most}
    )


def _past(powers: list[Power], sources: Sources, days: int) -> list[PastDay]:
    today, past, faults = sources.day.date, list[PastDay](), dict[str, InvalidInput]()
    for date in (today - dt.timedelta(back) for back in range(days, 0, -1)):
        told: dict[tuple[str, str], list[float]] = {}
        measured: dict[tuple[str, str], list[float]] = {}
        for power in powers:
            try:
                real = power.measured(sources, date, today)
                told[power.field, power.id] = power.told(sources, date)
            except InvalidInput as error:
                faults[power.place] = error
            else:
                measured[power.field, power.id] = real
        if measured:
            past.append(PastDay(date, told, measured))
    for power in powers:
        if not any((power.field, power.id) in one.measured for one in past):
            cause = f"no day before {today} can be learnt from. {faults[power.place]}"
            sources.notes(f"{power.field}.{power.id}")(Caution(cause))
    if len(past) < _WEEK:
        sources.note(
            "with under a week of history, a plan's reserve is partly assumed, and may cost more"
        )
    return past


def _add_arrivals(site: SiteFile, forecast: dict[str, Any], sources: Sources) -> None:
    """For each station that has no forecast of any kind, one from its earlier days."""
    arrivals, visits = forecast.setdefault("arrivals", {}), forecast.get("visits", [])
    if not isinstance(arrivals, dict) or not isinstance(visits, list):
        return  # The request's check says what is wrong.
    booked = {visit.station for visit in site.weekly_visits} | {v["station"] for v in visits}
    for station, log in site.actuals.sessions.items():
        if station not in arrivals and station not in booked:
            with within(place := f"actuals.sessions.{station}", ": "):
                arrivals[station] = sources.arrivals(as_source(log), station, place)
    for station, counts in site.actuals.arrivals.items():
        if station not in arrivals:
            arrivals[station] = _from_counts(counts, station, sources)


def _from_counts(source: Any, station: str, sources: Sources) -> dict[str, Any]:
    """Learnt as from a log that has a session for each vehicle that was counted."""
    day, log, why = sources.day, SessionLog([], []), ""
    for back in range(ArrivalSettings().days, 0, -1):
        past = on_day(sources, day.date - dt.timedelta(back))
        try:
            counts = real_counts(source, station, past)
        except InvalidInput as error:
            why = f". {error}"
            continue
        log.days.append(past.day.date)
        for start, count in zip(past.day.slots, counts, strict=True):
            log.sessions.extend([Session(station, start, None)] * count)
    if len(log.days) < FEWEST_DAYS:
        cause = f"has no forecast, and {len(log.days)} earlier days where {FEWEST_DAYS} are needed"
        raise fault(f"arrivals.{station}", cause + why)
    if not log.sessions:
        return {"vehicles": [0] * len(day.slots)}
    kinds = [kind_of_day(date, "day_type") for date in (day.date, *log.days)]
    settings = ArrivalSettings(like="day_type" if kinds.count(kinds[0]) > FEWEST_DAYS else "any")
    found = expected_arrivals(log, [station], day, sources.charging.vehicle, settings)
    return found.model_dump(exclude_none=True)
