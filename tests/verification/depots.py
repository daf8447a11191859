"""Days with vehicle types, visits, station limits and the prices of wear and shortfall."""

import math
import random
from datetime import datetime, timedelta

from tests.verification.plans import cohort, simple_day, station
from tests.verification.sites import random_real_day, random_request


def at_hour(request, hours):
    start = datetime.fromisoformat(request["horizon"]["start"])
    return (start + timedelta(minutes=round(60 * hours))).isoformat()


def visit(request, station, vehicles, arrives_h, leaves_h, soc=0.3, **more):
    times = {"arrives_at": at_hour(request, arrives_h), "leaves_at": at_hour(request, leaves_h)}
    return {"station": station, "vehicles": vehicles, "soc": soc, **times, **more}


def priced(result, **lines):
    """Add these lines to the cost."""
    cost = result["cost"]
    cost["operating_breakdown"] |= lines
    for name in ("operating", "objective"):
        cost[name] += sum(lines.values())


def _van(slot, vehicles, kw, soc=0.48, **more):
    """For one slot, with a 50 kWh battery."""
    plan = cohort(slot, vehicles, [kw], soc=soc, vehicle_type="van", **more)
    return plan | {"soc": [soc + kw * 0.8 / 50]}


def _counts(kind, arrivals, queue):
    return {"vehicle_type": kind, "arrivals": arrivals, "queue": queue, "turned_away": [0] * 4}


def depot_day():
    """Buses and vans pass the kerb, and one van is sent on to the yard, which has four visits."""
    bus, half = {"vehicle_type": "bus"}, {"first_slot_share": 0.5}
    visiting = [
        cohort(0, 10, [30, 22.5, 10], inertia=[0, 30, 0], last_slot_share=0.25, **half, **bus),
        # By the horizon they have had 1.5 of their 4 hours, and that share of 55 kWh.
        cohort(2, 10, [5.78125, 20], stay=5, soc=0.4, last_slot_share=0.5, **half),
        cohort(0, 5, [-4, 0, 10], soc=0.8, inertia=[4, 8, 0], **bus),
        # Of 30 kWh, 22 are out of reach in half an hour at 20 kW, and 2 are given up.
        _van(1, 2, 7.5, soc=0.2, last_slot_share=0.5, shortfall_kwh=24),
    ]
    at_yard = [*(each | {"visit": n} for n, each in enumerate(visiting)), _van(0, 1, 20)]
    at_kerb = [
        cohort(0, 8, [62.5], inertia=[40], **bus),
        _van(1, 1, 20),
        cohort(3, 1, [62.5], **bus),
    ]
    # Three quarters of 10 and then of 12 vehicles are 8 and 9 buses.
    by_type = [_counts("bus", [8, 0, 0, 1], [0] * 4), _counts("van", [2, 0, 0, 1], [1, 0, 0, 1])]
    plans = {
        # In slot 2, ten vehicles leave before ten others come.
        "yard": station([0] * 4, at_yard) | {"plugged": [16, 17, 15, 10]},
        "kerb": station([10, 0, 0, 2], at_kerb, [1, 0, 0, 1]) | {"by_type": by_type},
    }
    z = math.sqrt(19)
    request, result = simple_day(
        [
            {"id": "yard", "min_charge_kw": 5, "max_power_kw": 600},
            {
                "id": "kerb",
                "chargers": 8,
                "max_queue": 1,
                "vehicle_mix": {"van": 0.25, "bus": 0.75},
            },
        ],
        {"kerb": {"vehicles": [10, 0, 0, 2], "error_std": [2, 0, 0, 0]}},
        plans,
        risk={"method": "pooled"},
        credited=[
            0.02 + 0.32 * (1 - z * 2 * math.sqrt(0.8) / 8),
            0.04 + 0.3 * (0.9 - z * math.sqrt(0.1 * 0.9 / 10)),
            0,
            0,
        ],
        moves=[
            {
                "origin": "kerb",
                "destination": "yard",
                "slot": 0,
                "vehicles": 1,
                "vehicle_type": "van",
            }
        ],
        # The van takes 0.5 kWh over 5 km, and charges that back at 20 kW.
        hours={"plugged": 11, "travel": 0.1, "detour_charging": 0.025, "deferred": 1},
    )
    usual, road = request["charging"]["vehicle"], {"length_km": 5, "speed_limit_km_per_h": 50}
    van = {"id": "van", "battery_kwh": 50, "arrival_soc": 0.48, "max_charge_kw": 20}
    request["charging"] |= {
        "vehicle_types": [
            usual | van | {"max_discharge_kw": 0, "rolling_force_n": 324, "drag_kg_per_m": 0},
            usual | {"id": "bus", "max_discharge_kw": 8, "wear_cost_per_mwh": 10},
        ],
        "roads": [{"origin": "kerb", "destination": "yard", **road}],
        "shortfall_cost_per_mwh": 200,
    }
    request["forecast"] |= {
        "visits": [
            visit(request, "yard", 10, 0.5, 2.25, no_show_probability=0.1, **bus),
            visit(request, "yard", 10, 2.5, 6.5, soc=0.4, target_soc=0.95),
            visit(request, "yard", 5, -1, 3, soc=0.8, **bus),
            visit(request, "yard", 2, 1, 1.5, soc=0.2, vehicle_type="van"),
            visit(request, "yard", 50, 4, 9),
            visit(request, "kerb", 5, -3, 0),
        ],
        "chargers_available": {"yard": [16, 17, 15, 10], "kerb": [8, 8, 8, 1]},
    }
    request["microgrid"]["grid"] |= {
        "max_export_mw": 10,
        "peak_cost_per_mw": 30,
        "peak_so_far_mw": 3,
    }
    result["inertia"]["scenarios"]["only"] |= {
        "import_margin_mw": [0.6 - 0.3, 0.03 - 0.015, 0.4 - 0.1578125, 0],
        # What uncertain vehicles draw, and what those that are there for part of the slot draw.
        "export_margin_mw": [0.82 + 0.3, 0.245 + 0.015, 0.1 + 0.1578125, 0.0625],
    }
    priced(result, deferred_charging=1, peak_import=60, vehicle_wear=0.2, vehicle_shortfall=9.6)
    return request, result


def visited_day(visits, cohorts, *, steps=3, risk="none", credited=None, **charger):
    """One station, with visits as the arguments of `visit`, and a cohort for each."""
    plan = station([0] * steps, [{"visit": n} | each for n, each in enumerate(cohorts)])
    request, result = simple_day(
        [{"id": "a", **charger}],
        {},
        {"a": plan},
        risk={"method": risk},
        credited=credited,
        hours={"plugged": 0},
    )
    request["forecast"]["visits"] = [visit(request, "a", **each) for each in visits]
    return request, result


def random_depot(seed, *, real=False):
    """`random_request` with a random choice of all of these."""
    rng, request = (
        random.Random(f"depot {seed}"),
        (random_real_day if real else random_request)(seed),
    )
    charging, forecast = request["charging"], request["forecast"]
    hours = request["horizon"]["steps"] * request["horizon"]["step_minutes"] / 60
    van = {"id": "van", "battery_kwh": 60, "max_charge_kw": 35, "max_discharge_kw": 0}
    bus = {"id": "bus", "battery_kwh": 150, "arrival_soc": 0.45, "charge_efficiency": 0.9}
    bus |= {"wear_cost_per_mwh": rng.choice([0, 8]), "max_stay_h": 4, "rolling_force_n": 900}
    charging["vehicle_types"] = [van | {"max_soc": rng.choice([0.8, 0.9])}, bus]
    charging["shortfall_cost_per_mwh"] = rng.choice([None, 60, 900])
    forecast["visits"], forecast["chargers_available"] = [], {}
    for one in charging["stations"]:
        crowd, name = one["max_queue"], one["id"]
        one["chargers"] += 3 * crowd
        one["vehicle_mix"] = rng.choice([None, {"van": 1}, {"van": 0.3, "bus": 0.7}])
        one["plugged_at_start"][0]["vehicle_type"] = rng.choice([None, "bus"])
        one["min_charge_kw"] = rng.choice([0, 0, 6, 20])
        if rng.random() < 0.5:
            one["max_power_kw"] = crowd * one["max_charge_kw"] * rng.uniform(2.5, 4)
        if rng.random() < 0.5:
            out = [rng.choice([0, crowd // 2]) for _ in forecast["price_per_mwh"]]
            forecast["chargers_available"][name] = [one["chargers"] - n for n in out]
        for _ in range(rng.randint(1, 3)):
            grain = rng.choice([0.5, 0.1])
            arrives = grain * round(rng.uniform(-1, hours) / grain)
            leaves = arrives + grain * rng.randint(1, int(5 / grain))
            booking = {
                "soc": rng.choice([0.1, 0.5, 0.78, 0.95]),
                "target_soc": rng.choice([None, 0.6, 1]),
                "vehicle_type": rng.choice([None, "van", "bus"]),
                "no_show_probability": rng.choice([0, 0.05, 0.3]),
            }
            vehicles = rng.randint(1, crowd)
            forecast["visits"].append(visit(request, name, vehicles, arrives, leaves, **booking))
    microgrid = request["microgrid"]
    microgrid["grid"] |= {
        "peak_cost_per_mw": rng.choice([0, 30]),
        "peak_so_far_mw": rng.choice([0, 3]),
    }
    for battery in microgrid["batteries"]:
        battery["wear_cost_per_mwh"] = 5
    request["options"]["solver"]["gap"] = 0.3
    return request
