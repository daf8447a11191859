"""The visits of a site file: listed, booked in a file, or from the weekly pattern."""

import datetime
from collections import Counter
from collections.abc import Iterator
from typing import Any

from gridballast.formats.faults import validated, within
from gridballast.formats.series.bookings import BookingSettings, moment_at, read_bookings
from gridballast.site_files.sources import Paths, Sources, as_source
from gridballast_model.request import InvalidInput
from gridballast_model.request.visits import Visit
from gridballast_model.request.weekly import (
    PRO_RATA,
    WeeklyVisit,
    local_moment,
    under_way,
    visits_between,
)

_DAYS_AROUND = range(-7, 2)  # a stay may last a week, and a look-ahead a day


class _BookingSource(BookingSettings):
    path: Paths


def fill_visits(
    forecast: dict[str, Any],
    weekly: list[WeeklyVisit],
    sources: Sources,
    field: str = "forecast.visits",
) -> list[Visit] | None:
    """Put the day's visits in place. Return the later ones, if a file or the list has any."""
    given = forecast.get("visits", [])
    entries = [given] if isinstance(given, str | dict) else given
    if not isinstance(entries, list):
        return None  # The request's check says what is wrong.
    day = sources.day
    start, end = moment_at(day.start, day.zone), moment_at(day.end, day.zone)
    listed, booked = list[Visit](), list[Visit]()
    for index, entry in enumerate(entries):
        place = f"{field}[{index}]" if entries is given else field
        if isinstance(entry, dict) and "path" not in entry:
            with within(place, "."):
                listed.append(validated(Visit, _with_offsets(entry, day.zone)))
        else:
            with within(place, ": "):
                booked += _booked(entry, sources, place)
    usual = visits_between(weekly, day.zone, start, end, sources.charging)
    today = [one for one in booked if one.arrives_at < end and one.leaves_at > start]
    if any(visit.arrives_at < start for visit in (*today, *usual)):
        sources.notes(field)(PRO_RATA)
    visits = [one for one in listed if one.arrives_at < end and one.leaves_at > start]
    visits += [*(under_way(visit, start, sources.charging) for visit in today), *usual]
    if visits or "visits" in forecast:
        forecast["visits"] = [one.model_dump(mode="json", exclude_unset=True) for one in visits]
    return [visit for visit in (*listed, *booked) if visit.arrives_at >= end] or None


def _with_offsets(visit: dict[str, Any], zone: datetime.tzinfo) -> dict[str, Any]:
    """A time that has no offset is on the site's clock."""

    def local(text: Any) -> Any:
        try:
            wall = datetime.datetime.fromisoformat(text)
            return text if wall.tzinfo or ":" not in text else local_moment(wall, zone)
        except (TypeError, ValueError, OverflowError):
            return text

    return visit | {key: local(visit[key]) for key in ("arrives_at", "leaves_at") if key in visit}


def _booked(given: Any, sources: Sources, place: str) -> Iterator[Visit]:
    """Rows that are alike are several visits within one file, and the same visit in two."""
    source, day = validated(_BookingSource, as_source(given)), sources.day
    files = sources.files(source.path, day.date)
    dated = [name for name in source.path if "{date}" in name]
    for days in _DAYS_AROUND if dated else ():
        try:
            files |= sources.files(dated, day.date + datetime.timedelta(days))
        except InvalidInput:
            continue  # Only the day's own file has to be there.
    found, note = Counter[Visit](), sources.notes(place)
    for name, content in files.items():
        with within(name):
            found |= Counter(read_bookings(content, source, day.zone, sources.charging, note))
    return found.elements()
