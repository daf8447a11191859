"""A site file's past days: what was known as each began, and what then happened."""

import copy
import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gridballast.formats.faults import Caution, Note, fault, listed, within
from gridballast.formats.series.intervals import Day
from gridballast.formats.tables.settings import zone_of
from gridballast.replay.arrivals import Arrival
from gridballast.replay.forecasts import expected_day, learning_of
from gridballast.replay.logs import EarlierSources
from gridballast.replay.powers import Power, on_day, powers_of
from gridballast.replay.traffic import real_arrivals
from gridballast.site_files.site import SiteFile
from gridballast.site_files.sources import Sources
from gridballast.site_files.visits import fill_visits
from gridballast_model.request import ScheduleRequest
from gridballast_model.request.fields import nearest
from gridballast_model.request.series import POWER_FIELDS, mean_series
from gridballast_model.request.visits import Visit

MAX_DAYS = 1100


@dataclass(frozen=True)
class RealDay:
    """One day of a replay."""

    day: Day
    expected: ScheduleRequest
    """From earlier data only. It starts from the site's own state, and has no look-ahead."""
    later_visits: list[Visit] | None
    """The bookings after midnight, if any."""
    load_mw: dict[str, list[float]]
    renewable_mw: dict[str, list[float]]
    arrivals: list[Arrival]
    """In order of time, with the visits that are under way at midnight."""
    reserve_quantile: float


@dataclass
class History:
    """The days of a replay, and the source of each thing that is taken to have happened."""

    seed: int
    days: list[RealDay] = field(default_factory=list)
    origins: dict[str, dict[str, int]] = field(default_factory=dict)
    """By series, the days on which it was `measured`, `random` or `as_forecast`."""

    def count(self, series: str, origin: str) -> None:
        """One more day."""
        days = self.origins.setdefault(series, {})
        days[origin] = days.get(origin, 0) + 1


def read_history(
    site: SiteFile, folder: Path, first: dt.date, last: dt.date, seed: int, note: Note
) -> History:
    """Every day is read before any is planned, so that a fault shows at once."""
    if not 0 <= (last - first).days < MAX_DAYS:
        raise fault("--to", f"must be from {first} on, and make at most {MAX_DAYS:,} days")
    if site.forecast is None:
        raise fault("forecast", "is required, with price_per_mwh at least")
    _check_stations(site)
    powers, history = powers_of(site), History(seed)
    day = Day(first, zone_of(site.timezone), site.step_minutes)
    sources = Sources(folder, day, note, site.microgrid, site.charging)
    for days in range((last - first).days + 1):
        date = first + dt.timedelta(days)
        with within(str(date), ": "):
            history.days.append(_read_day(site, powers, on_day(sources, date), history))
    if assumed := [f"{one.field}.{one.id}" for one in powers if one.actual is None]:
        said = f"no measurements are given for {listed(assumed)}, so the forecast is taken to "
        said += "come true, which flatters the replay. Give them under actuals"
        note(Caution(said))
    return history


def _check_stations(site: SiteFile) -> None:
    stations, actuals = [station.id for station in site.charging.stations], site.actuals
    for part in ("sessions", "arrivals"):
        for name in (name for name in getattr(actuals, part) if name not in stations):
            raise fault(f"actuals.{part}.{name}", f"unknown id{nearest(name, stations)}")
    for name in actuals.sessions.keys() & actuals.arrivals.keys():
        raise fault(f"actuals.arrivals.{name}", "give only one of sessions and arrivals")


def _read_day(site: SiteFile, powers: list[Power], sources: Sources, history: History) -> RealDay:
    earlier, forecast = EarlierSources(**vars(sources)), copy.deepcopy(site.forecast or {})
    later = fill_visits(forecast, site.weekly_visits, earlier)
    request = expected_day(site, forecast, powers, earlier)
    real: dict[str, dict[str, list[float]]] = {name: {} for name in POWER_FIELDS}
    for power, values in _real_powers(powers, request, sources):
        real[power.field][power.id] = values
        origin = "as_forecast" if power.actual is None else "measured"
        history.count(f"{power.field}.{power.id}", origin)
    arrivals = real_arrivals(site, request.forecast, sources, history.seed, history.count)
    return RealDay(
        sources.day,
        request,
        later,
        real["load_mw"],
        real["renewable_mw"],
        arrivals,
        learning_of(site, powers).reserve_quantile,
    )


def _real_powers(
    powers: list[Power], request: ScheduleRequest, sources: Sources
) -> Iterator[tuple[Power, list[float]]]:
    scenarios: list[Any] = request.forecast.model_dump(include={"scenarios"})["scenarios"]
    for power in powers:
        if power.actual is None:
            values = mean_series(scenarios, power.field, power.id)
        else:
            values = power.measured(sources, sources.day.date, dt.date.max)
        # An idle turbine or inverter draws a little, which a plan also counts as nothing.
        yield power, values if power.field == "load_mw" else [max(mw, 0) for mw in values]
