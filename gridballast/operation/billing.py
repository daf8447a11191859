"""The periods for which a peak import is charged."""

import calendar
import datetime as dt

from gridballast_model.request.site import SiteSettings

_DAYS = {"day": 1, "week": 7}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_CALENDAR = dt.date(2024, 1, 1)  # a Monday


def period_number(site: SiteSettings, date: dt.date) -> int:
    """A number that the days of one billing period share."""
    first = site.billing_start or _CALENDAR
    if site.billing_period in _DAYS:
        return (date - first).days // _DAYS[site.billing_period]
    months = 12 * (date.year - first.year) + date.month - first.month
    turn = min(first.day, calendar.monthrange(date.year, date.month)[1])
    return (months - (date.day < turn)) // _MONTHS[site.billing_period]
