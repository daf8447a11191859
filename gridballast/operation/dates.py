"""A site's local day, by its date or as `today` or `tomorrow`."""

import datetime as dt
import re
from typing import Literal

from gridballast_model.request import InputFault, InvalidInput

DAYS_AHEAD = {"today": 0, "tomorrow": 1}
LocalDay = dt.date | Literal["today", "tomorrow"]


def date_of(day: LocalDay, zone: dt.tzinfo, moment: dt.datetime | None = None) -> dt.date:
    """The date that a day has in a time zone at a moment, which is by default the present."""
    if isinstance(day, dt.date):
        return day
    today = (moment or dt.datetime.now(dt.UTC)).astimezone(zone).date()
    return today + dt.timedelta(days=DAYS_AHEAD[day])


def moment_of(text: str, zone: dt.tzinfo) -> dt.datetime:
    """An ISO 8601 time, or HH:MM today. Without an offset it is in the zone, and must be unique."""
    try:
        if re.fullmatch(r"\d\d?:\d\d", text):
            time = dt.time.fromisoformat(text.zfill(5))
            moment = dt.datetime.combine(date_of("today", zone), time)
        else:
            moment = dt.datetime.fromisoformat(text)
    except ValueError:
        cause = "must be a time, written as 14:20 or 2026-02-12T14:20:00+01:00"
        raise InvalidInput(InputFault("at", cause)) from None
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            cause = "is skipped or repeated when the clocks change, so give its UTC offset"
            raise InvalidInput(InputFault("at", cause))
    return moment
