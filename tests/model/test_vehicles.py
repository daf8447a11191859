"""Stations, against hand calculations."""

import math

import pytest
from pytest import approx

from tests.model.builders import plan, request, station

ROAD = {"origin": "a", "destination": "b", "length_km": 10, "speed_limit_km_per_h": 72}


def depot(arrivals, price=20, *, fields=None, **parts):
    stations = [station(**fields or {})]
    load = [10] * len(arrivals["vehicles"] if isinstance(arrivals, dict) else arrivals)
    return plan(request(load, price, stations=stations, arrivals={"depot": arrivals}, **parts))


def stays(result, name="depot"):
    return [(c.slot, c.stay_slots, c.vehicles) for c in result.stations[name].cohorts]


@pytest.mark.parametrize(
    ("options", "stay"),
    [({}, 2), ({"time_value_per_h": 5}, 1), ({"extra_dwell": False}, 1)],
)
def test_cars_wait_for_a_cheaper_hour_if_that_is_worth_their_time(options, stay):
    # Waiting saves each car 50 kWh at 80 a MWh, which is 4.
    result = depot([6, 0, 0], [100, 20, 20], **options)
    assert stays(result) == [(0, stay, 6)]
    assert result.cost.vehicle_hours == approx(6 * stay)


def test_cars_sell_at_a_peak_down_to_their_least_soc():
    result = depot([1, 0, 0], [1000, 20, 21], fields={"max_discharge_kw": 30})
    [cohort] = result.stations["depot"].cohorts
    assert cohort.power_kw == approx([-10, 50, 10])
    assert cohort.soc == approx([0.2, 0.7, 0.8])


def test_a_car_does_not_charge_and_discharge_at_once_to_earn_a_negative_price():
    lossy = {"charge_efficiency": 0.8, "discharge_efficiency": 0.8}
    result = depot([4], -100, fields={"max_charge_kw": 100, "max_discharge_kw": 50}, vehicle=lossy)
    assert result.stations["depot"].power_mw == approx([4 * 0.05 / 0.8])
    assert result.solver.gap == approx(0, abs=1e-6)


@pytest.mark.parametrize(("minutes", "slots"), [(15, 3), (30, 2), (60, 1)])
def test_the_shortest_stay_is_in_whole_slots(minutes, slots):
    result = depot([2, 0, 0, 0], fields={"max_charge_kw": 80}, step_minutes=minutes)
    assert stays(result) == [(0, slots, 2)]


def test_cars_leave_and_then_the_queue_plugs_in():
    day = depot([14, 3, 0], fields={"max_queue": 9}).stations["depot"]
    assert (day.plugged, day.queue, day.departures) == ([10, 7, 0], [4, 0, 0], [0, 10, 7])


def test_nobody_queues_beside_a_free_charger_even_when_it_would_pay():
    result = depot([5, 0], [500, 1], fields={"max_queue": 9}, vehicle={"max_stay_h": 1})
    assert result.stations["depot"].queue == [0, 0]


def test_a_queue_at_the_end_pays_for_its_energy_and_stay():
    result = depot([13], fields={"max_queue": 9}, queue_time_factor=2)
    hours = result.cost.vehicle_hours_breakdown
    assert (hours.plugged, hours.queuing, hours.deferred) == approx((10, 6, 3))
    assert result.cost.operating_breakdown.deferred_charging == approx(3 * 0.05 * 5000)


def test_a_car_still_plugged_in_at_the_end_has_its_share_of_the_energy():
    [cohort] = depot([0, 3], fields={"max_charge_kw": 20}).stations["depot"].cohorts
    assert (cohort.stay_slots, cohort.soc) == (3, approx([0.3 + 0.5 / 3]))


def test_cars_present_at_the_start_are_planned_from_their_measured_soc():
    groups = [
        {"vehicles": 2, "soc": 0.05, "leaves_within_h": 1},
        {"vehicles": 3, "soc": 0.95},
        {"vehicles": 5, "soc": 0.6},
    ]
    fields = {"plugged_at_start": groups, "queue_at_start": 4, "max_queue": 4}
    day = depot([0, 0], fields=fields).stations["depot"]
    assert [(c.start_group, c.soc[-1], c.shortfall_kwh) for c in day.cohorts] == [
        (0, approx(0.55), approx(25)),
        (1, approx(0.95), 0),
        (2, approx(0.8), 0),
        (None, approx(0.8), 0),
    ]
    assert (day.queue, day.plugged) == ([4, 0], [10, 4])


def test_cars_are_turned_away_only_at_their_price():
    result = depot([13, 2], fields={"turn_away_cost": 30})
    assert result.stations["depot"].turned_away == [3, 0]
    assert result.cost.operating_breakdown.turned_away == approx(90)


@pytest.mark.parametrize(("flow", "delay"), [(0, 1), (2000, 1 + 0.15 * 2**4)])
def test_overflow_is_rerouted_at_the_cost_of_its_time_and_energy(flow, delay):
    document = request(
        [10],
        stations=[station("a"), station("b", max_charge_kw=100)],
        roads=[ROAD | {"capacity_vehicles_per_h": 1000}],
        road_flows=[{"origin": "a", "destination": "b", "vehicles_per_h": [flow]}],
        arrivals={"a": [13]},
    )
    result = plan(document)
    assert [m.model_dump() for m in result.routing.moves] == [
        {"origin": "a", "destination": "b", "slot": 0, "vehicles": 3}
    ]
    kwh = (378.28 + 0.1845 * (20 / delay) ** 2) * 10_000 / 0.9 / 3.6e6
    hours = result.cost.vehicle_hours_breakdown
    assert (hours.travel, hours.detour_charging) == approx((3 * 10 / 72 * delay, 3 * kwh / 100))


def test_rerouting_to_a_station_of_fuller_cars_is_no_way_to_save_energy():
    arrivals = {"a": [5], "b": {"vehicles": [0], "arrival_soc": [0.7]}}
    parts = {"stations": [station("a"), station("b")], "roads": [ROAD], "arrivals": arrivals}
    assert plan(request([10], 900, **parts)).routing.moves == []


def test_traffic_counts_become_whole_arrivals_that_fall_with_soc():
    traffic = {"passing_vehicles": [10, 10, 10, 40], "ev_share": 0.5}
    arrivals = {"traffic": traffic, "arrival_soc": [0.3, 0.3, 0.3, 0.4]}
    result = plan(request([10] * 4, stations=[station()], arrivals={"depot": arrivals}))
    assert 7.5 + 20 / (1 + math.exp(0.15 * 10)) == approx(11.15, abs=0.01)
    assert result.stations["depot"].arrivals == [3, 2, 3, 3]


def test_a_station_with_no_arrivals_is_valid():
    day = plan(request([10, 10], stations=[station()])).stations["depot"]
    assert (day.plugged, day.cohorts) == ([0, 0], [])
