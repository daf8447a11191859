"""A site's look-ahead, from what has arrived of the next day's forecast."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy.orm import Session

from gridballast.history.scenarios import is_learnt
from gridballast.operation.stays import Stay, match
from gridballast_model.request import InvalidInput, parse_request
from gridballast_model.request.forecast import Forecast
from gridballast_model.request.stand_in import look_ahead_for
from gridballast_service import days
from gridballast_service.jobs import bookings, learning, trips
from gridballast_service.site_types import SiteDefinition
from gridballast_service.store.forecasts import change_times, stored_parts

_MINUTE = dt.timedelta(minutes=1)
_NONE = "The day is planned without its look-ahead"


@dataclass(frozen=True)
class Outlook:
    """What a request takes from the next day."""

    look_ahead: dict[str, Any] | None = None
    """The request's field, as plain data."""
    repaired: set[str] = field(default_factory=set)
    """The groups whose `units_available` for that day is newer than their trip."""
    notes: list[str] = field(default_factory=list)


def outlook(
    session: Session,
    site_id: str,
    site: SiteDefinition,
    date: dt.date,
    parts: days.Parts,
    document: dict[str, Any],
    stays: Sequence[Stay],
    tripped: trips.Trips,
) -> Outlook:
    """The look-ahead for a valid request, whose day has these parts from midnight to midnight.

    A fault in the next day must not cost this one its plan, so it only makes the outlook poorer.
    """
    notes, after = [], date + days.DAY
    stored = days.of_site(site, stored_parts(session, site_id, after))
    for following in [stored, {}] if stored else [{}]:
        try:
            days.check_parts(site, days.day_horizon(site, after), following)
            ahead = _look_ahead(site, date, parts, following, stays)
            said = _learn(session, site_id, site, date, document, ahead) if ahead else []
            parse_request(document | {"look_ahead": ahead})
        except InvalidInput as error:
            what = f"The look-ahead ignores the forecast for {after}" if following else _NONE
            notes.append(f"{what}, which does not fit: {error.faults[0]}")
        else:
            times = change_times(session, site_id, after) if following else {}
            return Outlook(ahead, trips.forecast_since(tripped, times), notes + said)
    return Outlook(notes=notes)


def _learn(
    session: Session,
    site_id: str,
    site: SiteDefinition,
    date: dt.date,
    document: dict[str, Any],
    ahead: dict[str, Any],
) -> list[str]:
    """Add, in place, what the site learns for its look-ahead. Gives notes."""
    horizon = days.day_horizon(site, date + days.DAY).model_copy(update={"steps": ahead["steps"]})
    # A day that has had to fall back on its forecast as it was sent looks ahead on it too.
    first, *others = document["forecast"]["scenarios"]
    keep = not others and not is_learnt(first)
    learnt = learning.learnt(
        session, site_id, site, date, horizon, ahead["forecast"], keep_scenarios=keep
    )
    ahead["forecast"] |= learnt.parts
    return [f"For the look-ahead: {learnt.notes[0]}"] if learnt.parts else []


def _look_ahead(
    site: SiteDefinition,
    date: dt.date,
    parts: days.Parts,
    following: days.Parts,
    stays: Sequence[Stay],
) -> dict[str, Any] | None:
    midnight, given = days.midnight(site, date + days.DAY), days.join(following)
    if "visits" in following:
        visits = bookings.listed(following)
        found, _ = match(visits, stays, midnight)
        given["visits"] = [
            # One that is listed as under way has the state of charge of midnight.
            visit.model_dump() | {"arrives_at": max(visit.arrives_at, midnight)}
            for visit, known in zip(visits, found, strict=True)
            if not known and visit.leaves_at >= midnight + _MINUTE
        ]
    elif later := [each for each in bookings.listed(parts) if each.arrives_at >= midnight]:
        given["visits"] = [visit.model_dump() for visit in later]
    ahead = look_ahead_for(
        days.day_horizon(site, date),
        ZoneInfo(site.timezone),
        site.look_ahead_h,
        Forecast.model_validate(days.join(parts)),
        given,
        bookings.running(site.weekly_visits, following),
    )
    return ahead.model_dump() if ahead else None
