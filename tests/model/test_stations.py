"""A station's own limits, shortfalls and ties, worked out by hand."""

import os

import numpy as np
import pytest
from pytest import approx

from tests.model.builders import TIGHT, fault, plan, request, station, unit, visit
from tests.model.depots import random_depot


def powers(result):
    return [kw for day in result.stations.values() for c in day.cohorts for kw in c.power_kw]


def test_the_connection_spreads_charging_over_dearer_hours():
    document = request([0] * 3, [30, 10, 20], stations=[station(max_power_kw=80)])
    document["forecast"]["visits"] = [visit(0, 3, vehicles=4)]
    assert plan(document).stations["depot"].power_mw == approx([0.04, 0.08, 0.08])


def test_the_connection_limits_inertia():
    # The cars could give 5 MW. They draw 0.5 MW, and the connection carries 2 MW the other way.
    document = request(
        [50],
        stations=[station(chargers=100, max_discharge_kw=50, max_power_kw=2000)],
        generators=[unit()],
        frequency=TIGHT | {"response_time_s": 0.01},
    )
    document["forecast"]["visits"] = [visit(0, 1, vehicles=100, soc=0.75)]
    assert plan(document).dispatch.scenarios["s"].import_mw == approx([12.5], rel=1e-4)


def test_a_charger_pauses_rather_than_trickle():
    # 6 kWh in one slot, of which the sun gives 1.
    document = fault("trickle-charging")
    document["charging"]["stations"][0]["min_charge_kw"] = 4.14
    result = plan(document)
    assert sorted(powers(result))[-2:] == approx([0, 6])
    assert result.cost.objective == approx(5 * 0.3)
    # Five slots at the least power pass the target by 0.9 kWh, but each has 1 kW of sun.
    document["charging"]["stations"][0]["min_charge_kw"] = 1.38
    result = plan(document)
    assert all(kw == approx(0) or kw > 1.38 - 1e-6 for kw in powers(result))
    assert result.cost.objective == approx(5 * 0.38 * 0.3)


@pytest.mark.parametrize("booked", [True, False])
def test_vehicles_take_turns_on_a_connection_that_carries_one(booked):
    at = station(min_charge_kw=40, max_power_kw=50)
    document = request([0] * 4, stations=[at], time_value_per_h=0)
    if booked:
        document["forecast"]["visits"] = [visit(0, 4, vehicles=4)]
    else:
        document["forecast"]["arrivals"] = {"depot": {"vehicles": [4, 0, 0, 0]}}
    result = plan(document)
    assert result.stations["depot"].power_mw == approx([0.05] * 4)
    assert sorted(set(np.round(powers(result), 6))) == [0, 50]


@pytest.mark.parametrize(("soc", "gained", "short"), [(0.75, 10, 0), (0.85, 0, 3)])
def test_a_need_below_one_slot_at_the_least_power(soc, gained, short):
    """It is passed if max_soc, 0.9, leaves room, and is otherwise reported."""
    document = request([0] * 2, stations=[station(min_charge_kw=10)])
    document["forecast"]["visits"] = [visit(0, 2, soc=soc, target_soc=soc + 0.03)]
    [cohort] = plan(document).stations["depot"].cohorts
    assert (sum(cohort.power_kw), cohort.shortfall_kwh) == approx((gained, short))


@pytest.mark.parametrize(
    ("booked", "gained"),
    [
        (visit(0.2, 0.7, soc=0.83), 7),
        (visit(0.2, 1.8, soc=0.81), 9),
        # Half an hour at 10 kW fits, and the next whole hour does not.
        (visit(0.5, 2, soc=0.82), 8),
        (visit(0.9, 2, soc=0.82), 5),
        # As an earlier plan leaves it, but for rounding.
        (visit(-1, 2, soc=0.8 + 5e-10), 10),
    ],
)
def test_any_slots_that_fit_below_the_ceiling_at_the_least_power_are_used(booked, gained):
    document = request([0] * 2, stations=[station(min_charge_kw=10)])
    document["forecast"]["visits"] = [booked | {"target_soc": 0.9}]
    [cohort] = plan(document).stations["depot"].cohorts
    assert sum(cohort.power_kw) == approx(gained)
    assert cohort.shortfall_kwh == approx(100 * (0.9 - booked["soc"]) - gained, abs=1e-6)


def test_chargers_out_of_service_make_vehicles_wait():
    document = request([0] * 3, stations=[station(max_queue=5)], arrivals={"depot": [3, 0, 0]})
    document["forecast"]["chargers_available"] = {"depot": [0, 2, 10]}
    day = plan(document).stations["depot"]
    assert (day.plugged, day.queue) == ([0, 2, 1], [3, 1, 0])


def test_a_price_for_shortfall_gives_a_plan_in_a_shortage():
    document = fault("too-little-supply-for-cars")
    document["charging"]["shortfall_cost_per_mwh"] = 1000
    result = plan(document)
    day = result.stations["d"]
    assert 1000 * sum(day.power_mw) == approx(24)
    assert sum(c.vehicles * c.shortfall_kwh for c in day.cohorts) == approx(36)
    assert result.cost.operating_breakdown.vehicle_shortfall == approx(36)


def test_a_vehicle_goes_short_only_of_energy_that_costs_more_than_its_price():
    document = request([0] * 2, [10, 500], stations=[station(max_charge_kw=30)])
    document["forecast"]["visits"] = [visit(0, 2)]
    document["charging"]["shortfall_cost_per_mwh"] = 400
    [cohort] = plan(document).stations["depot"].cohorts
    assert (*cohort.power_kw, cohort.shortfall_kwh) == approx((30, 0, 20))


@pytest.mark.parametrize(("asked", "short"), [(59.8, 0.3), (70, 10.5)])
def test_vehicles_are_not_left_short_to_hold_reserve(asked, short):
    document = request([40], generators=[unit()], stations=[station()], import_mw=0)
    document["forecast"] |= {"visits": [visit(0, 1, vehicles=10)], "reserve_up_mw": [asked]}
    document["charging"]["shortfall_cost_per_mwh"] = 1000
    result = plan(document)
    assert result.stations["depot"].power_mw == approx([0.5])
    assert result.reserve.up.shortfall_mw == approx([short])


def test_a_battery_is_not_drained_for_nothing():
    document = fault("battery-drained-in-surplus")
    [battery] = plan(document).dispatch.scenarios["s"].batteries.values()
    assert min(battery.power_mw) >= -1e-9


def test_at_one_price_a_vehicle_charges_first_and_never_discharges():
    document = request([1] * 3, stations=[station(max_discharge_kw=50)])
    document["forecast"]["visits"] = [visit(0, 3, target_soc=0.9)]
    assert powers(plan(document)) == approx([50, 10, 0])


@pytest.mark.parametrize("seed", range(int(os.environ.get("DEPOT_SEEDS", "10"))))
def test_a_random_site_gets_a_verified_plan(seed):
    result = plan(random_depot(seed))
    assert result.solver.bound <= result.cost.objective + 1e-6
