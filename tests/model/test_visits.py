"""Vehicles that come and go at their own times, worked out by hand."""

import math

import pytest
from pytest import approx

import gridballast
from tests.model.builders import TIGHT, fault, plan, request, station, unit, visit
from tests.model.test_outages import failed


def depot(visits, price=20, steps=4, *, at=None, **parts):
    document = request([0] * steps, price, stations=[station(**at or {})], **parts)
    document["forecast"]["visits"] = visits
    return document


def test_a_parked_car_waits_for_the_cheap_hours_and_holds_its_charger():
    document = fault("parked-car")
    del document["charging"]["stations"][0]["plugged_at_start"]
    document["forecast"]["visits"] = [visit(0, 8, station="d")]
    result = plan(document)
    assert result.cost.objective == approx(3)
    assert result.cost.vehicle_hours == 0
    assert result.stations["d"].plugged == [1] * 8


def test_times_off_the_slots_limit_the_energy_and_count_in_the_margin():
    # 15 minutes at 50 kW in each of the cheap slots, and the other 25 kWh in the dear one.
    result = plan(depot([visit(0.75, 2.25)], [10, 100, 10, 10]))
    [cohort] = result.stations["depot"].cohorts
    assert (cohort.slot, cohort.stay_slots, cohort.visit) == (0, 3, 0)
    assert (cohort.first_slot_share, cohort.last_slot_share) == approx((0.25, 0.25))
    assert cohort.power_kw == approx([12.5, 25, 12.5])
    assert result.inertia.scenarios["s"].import_margin_mw == approx([0.0375, 0, 0.0375, 0])
    assert result.stations["depot"].departures == [0, 0, 0, 1]


def quarter_hour(load=0, **parts):
    """Ten cars draw up to 0.5 MW for the last quarter of the hour, which is 0.125 MW as a mean."""
    document = request([load], stations=[station()], **parts)
    document["forecast"]["visits"] = [visit(0.75, 1, vehicles=10)]
    return document


def test_the_export_limit_holds_while_a_visit_is_away():
    result = plan(quarter_hour(wind=[1], max_export_mw=0.2))
    assert result.dispatch.scenarios["s"].export_mw == approx([0.2 - 0.125])
    assert failed(quarter_hour(wind=[1], max_export_mw=0.19), result) == {"grid_limits"}


def test_export_makes_room_for_a_visit_where_import_is_barred():
    result = plan(quarter_hour(wind=[1], max_export_mw=1, import_mw=0))
    assert result.dispatch.scenarios["s"].export_mw == approx([0.875])


def test_an_island_s_own_plant_carries_a_visit_while_it_is_there():
    def island(rated_mw):
        document = quarter_hour(0.1, import_mw=0, generators=[unit(rated_mw=rated_mw)])
        document["charging"]["shortfall_cost_per_mwh"] = 1000
        return document

    # The unit has 0.2 MW to spare, for a quarter of an hour.
    result = plan(island(0.3))
    assert result.stations["depot"].power_mw == approx([0.05])
    assert "power_balance" in failed(island(0.29), result)


def test_a_visit_within_one_slot_gets_what_its_time_allows():
    [cohort] = plan(depot([visit(1.25, 1.75)])).stations["depot"].cohorts
    assert cohort.power_kw == approx([25])
    assert cohort.shortfall_kwh == approx(25)


def test_one_charger_and_a_small_connection_serve_two_visits_in_one_slot():
    visits = [visit(0, 0.5, target_soc=0.55), visit(0.5, 1, target_soc=0.55)]
    document = depot(visits, at={"chargers": 1, "max_power_kw": 50}, import_mw=0.05)
    result = plan(document)
    assert result.cost.operating == approx(0.05 * 20)
    assert result.stations["depot"].plugged == [1, 0, 0, 0]


@pytest.mark.parametrize(("hours", "kwh"), [(0.5, [25]), (1 / 3, [50 / 3]), (1.25, [50, 12.5])])
def test_a_visit_takes_over_the_charger_of_a_start_group_in_mid_slot(hours, kwh):
    at = {"chargers": 1, "plugged_at_start": [{"vehicles": 1, "soc": 0, "leaves_within_h": hours}]}
    day = plan(depot([visit(hours, 3)], at=at)).stations["depot"]
    assert (day.cohorts[0].power_kw, day.plugged) == (approx(kwh), [1, 1, 1, 0])


def test_a_start_group_that_may_still_be_there_hands_on_no_charger():
    at = {"chargers": 1, "plugged_at_start": [{"vehicles": 1, "soc": 0, "leaves_within_h": 0.51}]}
    with pytest.raises(gridballast.InvalidInput, match="2 vehicles need a charger"):
        gridballast.solve(depot([visit(0.5, 3)], at=at))


def test_a_visit_may_begin_before_the_horizon_and_end_after_it():
    visits = [visit(-30, 1), visit(2, 102), visit(-9, 0), visit(4, 9)]
    early, late = plan(depot(visits)).stations["depot"].cohorts
    assert (early.slot, early.stay_slots, early.soc) == (0, 1, approx([0.8]))
    assert (late.stay_slots, late.shortfall_kwh) == (100, 0)
    assert sum(late.power_kw) == approx(50 * 2 / 100)


def test_a_target_may_be_above_max_soc():
    [cohort] = plan(depot([visit(0, 4, target_soc=1)])).stations["depot"].cohorts
    assert cohort.soc[-1] == approx(1)


def test_a_passing_vehicle_queues_behind_a_visit():
    at = {"chargers": 1, "max_queue": 1}
    result = plan(depot([visit(0, 1.5)], at=at, arrivals={"depot": [1, 0, 0, 0]}))
    assert result.stations["depot"].queue == [1, 1, 0, 0]
    assert result.stations["depot"].plugged == [1, 1, 1, 0]
    assert result.cost.vehicle_hours == approx(3)


@pytest.mark.parametrize(
    ("chance", "method", "credit"),
    [
        (0, "pooled", 1),
        (0.1, "pooled", 0.9 - math.sqrt(19 * 0.1 * 0.9 / 100)),
        (0.1, "none", 1),
        (0.1, "equal_bonferroni", 0),
    ],
)
def test_the_chance_of_not_coming_joins_the_risk_bound(chance, method, credit):
    # 100 full cars with 50 kW each: 5 MW of headroom, or 5 MW·s/Hz at 0.5 Hz/s.
    visits = [visit(0, 1, vehicles=100, soc=0.8, no_show_probability=chance)]
    frequency = TIGHT | {"response_time_s": 0.01}
    document = request(
        [50],
        stations=[station(chargers=100, max_discharge_kw=50)],
        generators=[unit()],
        frequency=frequency,
        risk={"method": method},
    )
    document["forecast"]["visits"] = visits
    assert plan(document).dispatch.scenarios["s"].import_mw == approx([10 + 5 * credit], rel=1e-3)


def test_vehicles_that_may_not_come_do_not_form_the_grid():
    def units_on(chance):
        visits = [visit(0, 1, soc=0.8, no_show_probability=chance)]
        generators = [unit(no_load_cost_per_h=1)]
        document = depot(visits, steps=1, at={"grid_forming": True}, generators=generators)
        return plan(document).dispatch.commitment["gas"]

    assert (units_on(0), units_on(0.01)) == ([0], [1])


@pytest.mark.parametrize(
    ("visits", "field", "cause"),
    [
        ([visit(0, 1, station="depto")], "forecast.visits[0].station", "depot"),
        ([visit(0, 1, vehicle_type="bus")], "forecast.visits[0].vehicle_type", "unknown"),
        ([visit(2, 1)], "forecast.visits[0].leaves_at", "after arrives_at"),
        ([visit(0, 200)], "forecast.visits[0].leaves_at", "a week"),
        (
            [visit(0, 1) | {"arrives_at": "2026-02-12T00:00"}],
            "forecast.visits[0].arrives_at",
            "offset",
        ),
        (
            [visit(0, 2.5, vehicles=6), visit(2.4, 3, vehicles=5)],
            "forecast.visits[1]",
            "11 vehicles",
        ),
    ],
)
def test_a_bad_visit_is_named(visits, field, cause):
    with pytest.raises(gridballast.InvalidInput) as raised:
        gridballast.solve(depot(visits))
    [found] = raised.value.faults
    assert found.field == field and cause in found.cause
