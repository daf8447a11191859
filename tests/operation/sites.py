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


def tight_request(arrivals=(2, 2, 0, 0), **station):
    """The one unit must be able to carry everything, so vehicles have 1 MW less the load.

    That is 200 kW in the first two slots, 50 kW in the third, and 130 kW in the last.
    """
    request = small_request()
    microgrid, forecast = request["microgrid"], request["forecast"]
    microgrid["frequency"]["load_damping_per_hz"] = 0
    unit = {"units": 1, "rated_mw": 1, "min_mw": 0.1, "max_response_mw": 1}
    microgrid["generators"][0] |= unit
    request["charging"]["vehicle"]["max_stay_h"] = 3
    request["charging"]["stations"][0] |= {"chargers": 12, **station}
    forecast["arrivals"]["depot"] = {"vehicles": list(arrivals)}
    forecast["scenarios"][0]["load_mw"]["town"] = [0.8, 0.8, 0.95, 0.87]
    return request


@cache
def tight():
    return solved(tight_request())


@cache
def yard():
    """Two buses that feed back while power is dear, a van, and a slow connection."""
    request = tight_request((0, 0, 0, 0), max_power_kw=150, min_charge_kw=4, max_discharge_kw=30)
    request["forecast"]["price_per_mwh"] = [20, 400, 10, 15]
    request["forecast"]["scenarios"][0]["load_mw"]["town"] = [0.3] * 4
    request["microgrid"]["generators"][0] |= {
        "rated_mw": 50,
        "max_response_mw": 50,
        "energy_cost_per_mwh": 500,
    }
    request["charging"]["vehicle_types"] = [
        {"id": "bus", "battery_kwh": 200},
        {"id": "van", "battery_kwh": 60, "max_charge_kw": 11, "max_discharge_kw": 0},
    ]

    def visit(name, kind, vehicles, arrives, leaves):
        times = {"arrives_at": at(arrives).isoformat(), "leaves_at": at(leaves).isoformat()}
        known = {"id": name, "station": "depot", "vehicle_type": kind, "vehicles": vehicles}
        return known | times | {"soc": 0.5}

    request["forecast"]["visits"] = [
        visit("night", "bus", 2, "00:20", "03:45"),
        visit(None, "van", 1, "02:00", "08:00"),
    ]
    return solved(request)
