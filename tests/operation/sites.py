"""Small solved sites for the tests of vehicles that plug in."""

import datetime as dt
from functools import cache

import gridballast
from tests.support import small_request


def at(clock):
    """A time on the day of `small_request`. The hours may pass 24."""
    hours, minutes = map(int, clock.split(":"))
    return dt.datetime(2026, 2, 12, tzinfo=dt.UTC) + dt.timedelta(hours=hours, minutes=minutes)


def solved(document):
    request = gridballast.ScheduleRequest.model_validate(document)
    result = gridballast.solve(request)
    assert result.status == "succeeded", result.diagnosis or result.error
    return request, result


@cache
def two_stations():
    """Twelve cars an hour head for eight chargers, with more down the road."""
    request = small_request()
    depot = request["charging"]["stations"][0] | {"chargers": 8, "max_queue": 0}
    request["charging"]["stations"] = [depot, depot | {"id": "yard", "chargers": 30}]
    road = {"origin": "depot", "destination": "yard", "length_km": 5, "speed_limit_km_per_h": 60}
    request["charging"]["roads"] = [road]
    request["forecast"]["arrivals"] = {"depot": {"vehicles": [12] * 4}}
    return solved(request)
