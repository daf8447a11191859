"""Each load's and renewable source's forecast and measurements, by day."""

import datetime as dt
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from gridballast.formats.faults import fault, ignore, validated, within
from gridballast.formats.series.intervals import Day
from gridballast.history.arrivals import kind_of_day
from gridballast.site_files.forecast import Extras, related_source
from gridballast.site_files.site import SiteFile
from gridballast.site_files.sources import Sources, as_source
from gridballast_model.request import InvalidInput
from gridballast_model.request.fields import nearest

PowerField = Literal["load_mw", "renewable_mw"]

_WEEK = 7  # days: what an own forecast goes by, and how late a dated file may bring a measurement


def on_day(sources: Sources, date: dt.date) -> Sources:
    """For another day, sharing the files that have been read."""
    return replace(sources, day=replace(sources.day, date=date))


def by_the_clock(values: list[float], own: Day, day: Day) -> list[float]:
    """One day's values in another's slots. The hour that a short day lacks takes the nearest."""
    wanted, had = ([each.clock_slot(start) for start in each.slots] for each in (day, own))
    return [values[slot] for slot in np.abs(np.subtract.outer(wanted, had)).argmin(axis=1)]


@dataclass(frozen=True)
class Power:
    """Where a site file finds the series of one load or renewable source."""

    field: PowerField
    id: str
    forecast: Any
    """None if it is to be forecast from its earlier days."""
    past_forecast: Any
    actual: Any
    actual_place: str
    max_mw: float | None = None

    @property
    def place(self) -> str:
        """Of its forecast."""
        return f"forecast.scenarios.{self.field}.{self.id}"

    def told(self, sources: Sources, date: dt.date) -> list[float]:
        """Its forecast for a day, as far as that is known when the sources' day begins."""
        if self.forecast is None:
            return self._from_earlier_days(sources, date)
        source = self.forecast if date == sources.day.date else self.past_forecast
        with within(self.place, ": "):
            return _read(source, self.place, sources, date, [sources.day.date, date])

    def measured(self, sources: Sources, date: dt.date, known_on: dt.date) -> list[float]:
        """What it did on a day. Of dated files, none after `known_on` is opened."""
        later = (date + dt.timedelta(days) for days in range(_WEEK + 1))
        files = [sources.day.date, *(one for one in later if one <= known_on)]
        with within(self.actual_place, ": "):
            return _read(self.actual, self.actual_place, sources, date, files)

    def _from_earlier_days(self, sources: Sources, date: dt.date) -> list[float]:
        """The mean of the week before: of its like days for a load, if it has any."""
        found, why = {}, ""
        for past in (date - dt.timedelta(back) for back in range(_WEEK, 0, -1)):
            try:
                values = self.measured(sources, past, sources.day.date)
            except InvalidInput as error:
                why = str(error)
            else:
                found[past] = by_the_clock(values, *(on_day(sources, d).day for d in (past, date)))
        if not found:
            cause = f"has no forecast, and none of the {_WEEK} days before {date} is measured"
            raise fault(f"{self.field}.{self.id}", f"{cause}. Begin later. {why}")
        like = "day_type" if self.field == "load_mw" else "any"
        alike = [found[d] for d in found if kind_of_day(d, like) == kind_of_day(date, like)]
        return [round(float(mw), 9) for mw in np.mean(alike or [*found.values()], axis=0)]


def _read(
    source: Any, place: str, sources: Sources, date: dt.date, files: list[dt.date]
) -> list[float]:
    """A day's values. Where the path has `{date}`, from the first of these files that has them."""
    own = on_day(sources, date)
    if not isinstance(source, dict) or "{date}" not in str(source.get("path")):
        values: list[float] = own.values(source, "power", place)
        if not isinstance(values, list) or not all(type(mw) in (int, float) for mw in values):
            raise fault("", "must be a number, a list of numbers or a file")
        if len(values) != len(own.day.slots):
            raise fault("", f"has {len(values)} values, but {date} has {len(own.day.slots)} slots")
        return values
    for dated in dict.fromkeys(files):
        with suppress(InvalidInput):
            series, _ = on_day(sources, dated).series(source, "power", place)
            return series.on(own.day, sources.notes(place) if date == sources.day.date else ignore)
    return own.take(*own.series(source, "power", place), place)


def powers_of(site: SiteFile) -> list[Power]:
    """Every load and renewable source, in the site's order."""
    scenarios = (site.forecast or {}).get("scenarios")
    if isinstance(scenarios, list):
        scenarios = scenarios[0] if len(scenarios) == 1 else None
    return list(_powers(site, scenarios if isinstance(scenarios, dict) else {}))


def _powers(site: SiteFile, outlook: dict[str, Any]) -> Iterator[Power]:
    owners: dict[PowerField, list[str]] = {
        "load_mw": [load.id for load in site.microgrid.loads],
        "renewable_mw": [source.id for source in site.microgrid.renewables],
    }
    for field, names in owners.items():
        forecasts, actuals = outlook.get(field, {}), getattr(site.actuals, field)
        for part, given in (("forecast.scenarios", forecasts), ("actuals", actuals)):
            if not isinstance(given, dict):
                raise fault(f"{part}.{field}", "must give a series for each id")
            for name in (name for name in given if name not in names):
                raise fault(f"{part}.{field}.{name}", f"unknown id{nearest(str(name), names)}")
        for name in names:
            yield _power(field, name, as_source(forecasts.get(name)), as_source(actuals.get(name)))


def _power(field: PowerField, name: str, forecast: Any, actual: Any) -> Power:
    power = Power(field, name, forecast, forecast, actual, f"actuals.{field}.{name}")
    if not isinstance(forecast, dict):
        return power
    own = {key: value for key, value in forecast.items() if key not in Extras.model_fields}
    with within(power.place, "."):
        extras = validated(Extras, {key: forecast[key] for key in forecast.keys() - own.keys()})
    if actual is None and extras.actual is not None:
        actual = related_source(own, extras.actual)
        power = replace(power, actual=actual, actual_place=f"{power.place}.actual")
    past = own if extras.past_forecast is None else related_source(own, extras.past_forecast)
    return replace(power, forecast=own or None, past_forecast=past, max_mw=extras.max_mw)
