"""Small random requests that use most features at once."""

import random
from functools import cache

from gridballast import solve
from gridballast_model.request import parse_request
from tests.support import small_request

METHODS = ("none", "pooled", "optimized_bonferroni", "equal_bonferroni")


def random_request(seed):
    """The seed also picks the risk method, in turn. Shedding and turning away keep it feasible."""
    rng, method = random.Random(seed), METHODS[seed % 4]
    steps, step_minutes = 5, rng.choice([30, 60])
    guarded = "bonferroni" in method
    # At a thousandth, the generators are of 50 kW and the stations have a few chargers.
    scale = 1 if guarded else rng.choice([1, 1, 0.001])
    crowd = 100 if scale == 1 else 3

    def series(low, high):
        return [rng.uniform(low, high) for _ in range(steps)]

    request = small_request(steps, step_minutes)
    microgrid = request["microgrid"]
    gas = microgrid["generators"][0]
    for field in ("rated_mw", "min_mw", "max_response_mw", "no_load_cost_per_h", "start_cost"):
        gas[field] *= scale
    gas |= {"min_up_h": rng.choice([0, 1.5, 2]), "min_down_h": rng.choice([0, 1.5])}
    gas |= {"recent_starts": [{"hours_ago": 0.5, "units": 1}]}
    if rng.random() < 0.5:
        gas |= {"ramp_mw_per_h": 15 * scale, "output_at_start_mw": rng.choice([None, 20 * scale])}
    peaker = {"id": "peaker", "units": 2, "units_on_at_start": 0, "recent_starts": []}
    peaker |= {"fast_start": True, "energy_cost_per_mwh": 70, "output_at_start_mw": None}
    battery = {"id": "cell", "capacity_mwh": 8 * scale, "synthetic_inertia": rng.random() < 0.7}
    battery |= {"max_charge_mw": 3 * scale, "max_discharge_mw": 2 * scale}
    microgrid |= {
        "grid": {"max_import_mw": 100 * scale, "max_export_mw": rng.choice([0, 30 * scale])},
        "generators": [gas, gas | peaker],
        "renewables": [{"id": "wind"}],
        "loads": [{"id": "town", "shedding_cost_per_mwh": 400}],
        "batteries": [battery] * rng.randint(0, 1),
    }
    microgrid["frequency"]["load_damping_per_hz"] = rng.choice([0, 0.005, 0.03])

    stations, arrivals = [], {}
    for name in ("east", "west"):
        group = {"vehicles": crowd // 3, "soc": rng.choice([0.05, 0.5, 0.85, 0.95])}
        stations.append(
            {
                "id": name,
                "chargers": rng.choice([1, 2, 4]) * crowd * (3 if guarded else 1),
                "max_charge_kw": rng.choice([40, 60, 120]),
                "max_discharge_kw": rng.choice([0, 10, 30]),
                "max_queue": crowd,
                "queue_at_start": rng.choice([0, crowd // 2]),
                "turn_away_cost": 30,
                "plugged_at_start": [group | {"leaves_within_h": rng.choice([None, 0.5, 9])}],
            }
        )
        error = crowd * (0.004 if guarded else 0.08)
        arrivals[name] = {
            "vehicles": [rng.randint(crowd // 2, crowd * 3 // 2) for _ in range(steps)],
            "error_std": series(0, error),
            "error_mean": rng.choice([None, series(-error, error)]),
            "arrival_soc": rng.choice([None, series(0.3, 0.6)]),
        }
    if rng.random() < 0.5:
        passing = [4.1 * count for count in arrivals["west"].pop("vehicles")]
        traffic = {"passing_vehicles": passing, "ev_share": 0.3, "min_acceptable_soc": 0.6}
        arrivals["west"]["traffic"] = traffic
    ends = [{"origin": a, "destination": b} for a, b in (("east", "west"), ("west", "east"))]
    road = {"length_km": 3, "speed_limit_km_per_h": 60, "capacity_vehicles_per_h": 900}
    request["charging"] |= {"stations": stations, "roads": [road | pair for pair in ends]}
    request["forecast"] = {
        "price_per_mwh": series(-20, 110),
        "export_price_per_mwh": rng.choice([None, series(0, 90)]),
        "arrivals": arrivals,
        "road_flows": [ends[0] | {"vehicles_per_h": series(0, 1500)}],
        "scenarios": [
            {
                "id": name,
                "probability": probability,
                "load_mw": {"town": series(25 * scale, 60 * scale)},
                "renewable_mw": {"wind": series(0, 40 * scale)},
            }
            for name, probability in (("one", 0.7), ("two", 0.3))
        ],
    }
    request["options"] = {
        "charging_plan": rng.choice(["shared", "per_scenario"]),
        "extra_dwell": rng.random() < 0.8,
        "queue_time_factor": rng.choice([1, 2.5]),
        "risk": {"method": method, "correlation": rng.choice([0, 0.3])},
        "solver": {"name": "highs", "gap": 0.05},
    }
    return request


@cache
def solved(seed, make=random_request):
    """A random request and its plan, which must not be changed."""
    request = parse_request(make(seed))
    result = solve(request)
    assert result.status == "succeeded", result.error or result.diagnosis
    return request, result


def random_real_day(seed):
    """`random_request` with reserve and, for most seeds, real dynamics and fast response."""
    rng, request = random.Random(-seed), random_request(seed)
    microgrid, forecast = request["microgrid"], request["forecast"]
    size = microgrid["generators"][0]["rated_mw"]
    for name in rng.choice([["up"], ["up", "down"]]):
        forecast[f"reserve_{name}_mw"] = [size * rng.choice([0, 0.2, 0.6, 9]) for _ in range(5)]
    for station in request["charging"]["stations"]:
        station["plugged_at_start"][0]["leaves_within_h"] = rng.choice([0.2, 0.7, 1.25, 9])
    if seed % 3:
        microgrid["frequency"] |= {"response_delay_s": 0.1, "rocof_window_s": rng.choice([0, 0.5])}
        microgrid["generators"][0]["droop"] = 0.05
        for converter in (*microgrid["batteries"], *request["charging"]["stations"]):
            converter["inertia_lag_s"] = rng.choice([0, 0.2])
            converter["fast_response_s"] = rng.choice([None, 0.5])
            converter["max_inertia_constant_s"] = rng.choice([None, 10])
        if rng.random() < 0.5:
            microgrid["loads"][0]["armed_shedding"] = {"max_share": 0.1, "delay_s": 0.2}
    return request
