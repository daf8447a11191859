"""Planning past the horizon, and publishing only the horizon."""

import copy
import random

import pytest

import gridballast
from gridballast_model.request import InvalidInput, parse_request
from gridballast_model.request.joining import joined
from gridballast_model.request.series import map_series
from gridballast_model.solving.solve import Interrupted, solve_request
from tests.model.builders import LOOSE, TIGHT, backup, plan, request, station, unit
from tests.support import case


def looking(document, ahead, **fields):
    """The first request, with the second's forecast as its look-ahead."""
    look_ahead = {"steps": ahead["horizon"]["steps"], "forecast": ahead["forecast"]} | fields
    return document | {"look_ahead": copy.deepcopy(look_ahead)}


def warned(result):
    return {warning.kind: warning.message for warning in result.warnings}


def night(name, hours):
    """A depot's day that looks ahead to one like it, and the day after it."""
    day = case(f"faults/{name}")
    forecast = map_series(day["forecast"], lambda values: values[:hours])
    ahead = {"horizon": {"steps": hours}, "forecast": forecast}
    result = plan(looking(day, ahead))
    cohorts = result.stations["d"].cohorts
    assert sum(cohort.vehicles for cohort in cohorts) == 10
    groups = [
        {"vehicles": c.vehicles, "soc": c.soc[-1], "leaves_within_h": 13 - len(c.soc)}
        for c in cohorts
    ]
    following = copy.deepcopy(day)
    following["charging"]["stations"][0]["plugged_at_start"] = groups
    return result, plan(looking(following, ahead))


def test_an_overnight_depot_charges_in_the_cheap_hours():
    evening, morning = night("overnight-depot", 8)
    assert evening.cost.objective == pytest.approx(0, abs=1e-4)
    assert morning.cost.objective == pytest.approx(0.3 * 60, abs=1e-3)


@pytest.mark.slow
def test_a_night_fits_a_small_connection():
    evening, morning = night("overnight-depot-small-connection", 24)
    # The next evening's vehicles do not fit before the look-ahead's own end.
    assert "may stay past its end" in warned(evening)["look_ahead_shortened"]
    # 7 cheap hours give 280 kWh, and the rest is bought between 07:00 and 10:00.
    assert evening.cost.objective == pytest.approx(0, abs=1e-4)
    assert morning.cost.objective == pytest.approx(0.28 * 60 + 0.02 * 150, rel=0.005)
    assert max(morning.dispatch.scenarios["s"].import_mw) <= 0.04 + 1e-7


def test_a_unit_does_not_start_for_the_last_hour_if_it_must_then_run_on():
    units = [backup(), unit(min_mw=10, min_up_h=4)]
    day, following = (request([10] * len(p), p, generators=units) for p in ([0, 60], [0, 0, 0]))
    assert plan(day).dispatch.commitment["gas"] == [0, 1]
    result = plan(looking(day, following))
    assert result.dispatch.commitment["gas"] == [0, 0]
    assert result.cost.objective == pytest.approx(600)


def battery(**fields):
    efficiencies = {"charge_efficiency": 1, "discharge_efficiency": 1}
    size = {"id": "b", "capacity_mwh": 10, "max_charge_mw": 10, "max_discharge_mw": 10}
    return size | efficiencies | {"min_soc": 0} | fields


@pytest.mark.parametrize(("later_price", "end_mwh", "cost"), [(10, 0, 500), (300, 10, 1500)])
def test_a_battery_ends_the_day_as_the_next_one_needs(later_price, end_mwh, cost):
    day = request([10], 100, batteries=[battery()])
    result = plan(looking(day, request([10], later_price)))
    assert result.dispatch.scenarios["s"].batteries["b"].energy_mwh == pytest.approx(
        [end_mwh], abs=1e-4
    )
    assert result.cost.objective == pytest.approx(cost, abs=0.01)
    assert result.solver.bound is None
    assert result.solver.gap < 1e-6


def test_a_look_ahead_with_no_plan_is_dropped_with_a_warning():
    result = plan(looking(request([10, 10]), request([500])))
    assert result.cost.objective == pytest.approx(400)
    assert "planned alone" in warned(result)["look_ahead_dropped"]


def test_a_look_ahead_with_no_plan_late_on_is_halved():
    day = request([10], 100, batteries=[battery()])
    result = plan(looking(day, request([10, 500], 10)))
    assert result.cost.objective == pytest.approx(500, abs=0.01)
    assert "cut to 1 h" in warned(result)["look_ahead_shortened"]


def test_too_many_bookings_after_midnight_cost_only_the_look_ahead():
    day, following = request([1], stations=[station(chargers=2)]), request([1, 1])
    day["forecast"]["visits"] = [visit("00:00", "03:00")]
    following["forecast"]["visits"] = [visit("01:00", "02:00", vehicles=3)]
    assert (
        "4 vehicles need a charger" in warned(plan(looking(day, following)))["look_ahead_dropped"]
    )


def test_a_visit_waits_for_the_cheap_hour_after_the_horizon():
    day = request([0, 0], [90, 80], stations=[station()])
    day["forecast"]["visits"] = [visit("00:30", "03:30", soc=0)]
    result = plan(looking(day, request([0, 0], [10, 100])))
    # Of 80 kWh, the cheap hour gives 50.
    assert result.stations["depot"].power_mw == pytest.approx([0, 0.03], abs=1e-6)
    assert result.cost.objective == pytest.approx(0.03 * 80)


@pytest.mark.parametrize("delay_s", [0, pytest.param(0.001, marks=pytest.mark.slow)])
def test_a_line_s_rating_after_the_horizon_brings_charging_forward(delay_s):
    """The line carries 30 kW, so the cheap hour leaves 20 of the 50 kWh to the horizon."""
    frequency = LOOSE | {"response_delay_s": delay_s}
    parts = {"generators": [backup() | {"bus": "gate"}], "stations": [station(bus="yard")]}
    day = request([0.1, 0.1], [90, 80], frequency=frequency, **parts)
    microgrid = day["microgrid"]
    microgrid["grid"]["bus"] = microgrid["loads"][0]["bus"] = "gate"
    line = {"id": "feeder", "from_bus": "gate", "to_bus": "yard", "rating_mva": 0.03}
    microgrid["network"] = {
        "buses": [{"id": "gate"}, {"id": "yard"}],
        "lines": [line | {"resistance_pu": 0.01, "reactance_pu": 0}],
    }
    day["forecast"] |= {"visits": [visit("00:00", "03:00")], "reserve_up_mw": [0.1] * 2}
    document = looking(day, request([0.1], 10))
    result = plan(document)
    assert not any(kind.startswith("look_ahead") for kind in warned(result))
    feeder = result.dispatch.scenarios["s"].network.branches["feeder"]
    assert feeder.flow_mva == pytest.approx([0, 0.02], abs=1e-4)
    assert gridballast.verify(document, result).passed


def test_a_horizon_with_no_plan_is_diagnosed_on_its_own_slots():
    result = gridballast.solve(looking(request([10, 500]), request([500])))
    assert (result.status, result.horizon.steps) == ("infeasible", 2)
    assert {violation.slot for violation in result.diagnosis.violations} == {1}


def test_every_plan_that_is_handed_out_is_of_the_horizon():
    asked = parse_request(looking(request([10, 10]), request([30]), stand_ins=["prices: a guess"]))
    plans, progress = [], []

    def interrupt(found):
        plans.append(found)
        raise KeyboardInterrupt

    with pytest.raises(Interrupted) as stopped:
        solve_request(asked, on_plan=interrupt, on_progress=progress.append)
    for found in (*plans, stopped.value.result):
        assert found.dispatch.scenarios["s"].import_mw == pytest.approx([10, 10])
        assert gridballast.verify(asked, found).passed
        assert "prices: a guess" in warned(found)["look_ahead_stand_in"]
    assert progress[-1].best_cost == pytest.approx(400)


def scenarios(**loads):
    return [
        {"id": name, "probability": 1 / len(loads), "load_mw": {"town": load}}
        for name, load in loads.items()
    ]


@pytest.mark.parametrize(
    ("ahead", "loads"),
    [({"b": [6], "a": [4]}, [[1, 4], [2, 6]]), ({"a": [4], "c": [8]}, [[1, 6], [2, 6]])],
)
def test_scenarios_continue_by_id_or_else_with_the_mean(ahead, loads):
    day = request([0], scenarios=scenarios(a=[1], b=[2]))
    whole = joined(parse_request(looking(day, request([0], scenarios=scenarios(**ahead)))))
    assert [one.load_mw["town"] for one in whole.forecast.scenarios] == loads


def test_a_series_that_one_side_lacks_has_the_value_that_its_absence_means():
    stations = [station(), station("far")]
    day = request([1], 20, stations=stations, arrivals={"depot": [2]}, export_price_per_mwh=[5])
    day["forecast"] |= {"units_available": {"backup": [0]}, "reserve_up_mw": [3]}
    traffic = {"traffic": {"passing_vehicles": [60], "ev_share": 0.1}, "error_std": [1]}
    arrivals = {"depot": traffic, "far": {"vehicles": [1], "arrival_soc": [0.5]}}
    following = request([1], 30, arrivals=arrivals)
    following["forecast"] |= {"max_import_mw": [7], "chargers_available": {"far": [4]}}
    whole = joined(parse_request(looking(day, following))).forecast
    assert (whole.export_price_per_mwh, whole.max_import_mw) == ([5, 30], [100, 7])
    assert (whole.units_available, whole.reserve_up_mw) == ({"backup": [0, 1]}, [3, 0])
    assert whole.chargers_available == {"far": [10, 4]}
    assert (whole.arrivals["depot"].vehicles, whole.arrivals["depot"].error_std) == ([2, 3], [0, 1])
    assert whole.arrivals["far"].arrival_soc == [0.3, 0.5]


def visit(arrives, leaves, **fields):
    times = {"arrives_at": f"2026-02-12T{arrives}Z", "leaves_at": f"2026-02-12T{leaves}Z"}
    return {"station": "depot", "vehicles": 1, "soc": 0.3} | times | fields


def test_a_visit_that_both_forecasts_list_counts_once():
    day, following = request([1, 1], stations=[station()]), request([1, 1])
    day["forecast"]["visits"] = [visit("01:00", "03:00"), visit("02:30", "03:30")]
    following["forecast"]["visits"] = [
        visit("01:00", "03:00", soc=0.5),
        visit("02:30", "03:30"),
        visit("00:00", "01:00"),
        visit("01:30", "04:00"),
        visit("02:00", "03:00"),
    ]
    whole = joined(parse_request(looking(day, following))).forecast
    times = [f"{one.arrives_at:%H:%M} {one.leaves_at:%H:%M}" for one in whole.visits]
    assert times == ["01:00 03:00", "02:30 03:30", "02:00 04:00", "02:00 03:00"]


def test_visits_with_other_ids_are_other_visits():
    day, following = request([1, 1], stations=[station()]), request([1, 1])
    day["forecast"]["visits"] = [visit("01:00", "03:00", id="a")]
    following["forecast"]["visits"] = [visit("01:30", "03:00", id=name) for name in "ab"]
    whole = joined(parse_request(looking(day, following))).forecast
    assert [one.id for one in whole.visits] == ["a", "b"]


@pytest.mark.parametrize(
    ("change", "field", "cause"),
    [
        ({"price_per_mwh": [1]}, "price_per_mwh", "has 1 values, but look_ahead.steps is 2"),
        ({"scenarios": [{"id": "s", "probability": 1}]}, "scenarios[0].load_mw", "no series"),
        ({"arrivals": {"depto": {"vehicles": [0, 0]}}}, "arrivals.depto", "unknown station"),
    ],
)
def test_a_fault_in_the_look_ahead_names_its_field(change, field, cause):
    document = looking(request([1], stations=[station()]), request([1, 1]))
    document["look_ahead"]["forecast"] |= change
    with pytest.raises(InvalidInput) as refused:
        parse_request(document)
    (fault,) = refused.value.faults
    assert fault.field == f"look_ahead.forecast.{field}"
    assert cause in fault.cause


def test_the_limits_of_size_count_the_look_ahead():
    with pytest.raises(InvalidInput, match=r"look_ahead\.steps: .* more than 200 slots"):
        parse_request(looking(request([1] * 101), request([1] * 100)))
    arrivals = {name: [1] * 100 for name in "abc"}
    day = request([1] * 100, stations=[station(name) for name in arrivals], arrivals=arrivals)
    day["charging"]["vehicle"]["max_stay_h"] = 100
    parse_request(day)
    with pytest.raises(InvalidInput, match=r"look_ahead\.steps: the model would have"):
        parse_request(looking(day, day))


def random_day(rng, steps):
    def series(low, high):
        return [rng.randint(low, high) for _ in range(steps)]

    stations = [
        station(name, chargers=60, max_discharge_kw=50, max_queue=5) for name in ("east", "west")
    ]
    arrivals = {
        one["id"]: {"vehicles": series(15, 25), "error_std": [0.1] * (steps - 1) + [0]}
        for one in stations
    }
    document = request(
        [0] * steps,
        series(10, 90),
        frequency=TIGHT,
        generators=[unit(units=2, min_up_h=2, no_load_cost_per_h=40, start_cost=20)],
        batteries=[battery(synthetic_inertia=True)],
        stations=stations,
        roads=[
            {"origin": "east", "destination": "west", "length_km": 1, "speed_limit_km_per_h": 50}
        ],
        arrivals=arrivals,
        scenarios=scenarios(a=series(20, 40), b=series(20, 40)),
        vehicle={"max_stay_h": 3},
        time_value_per_h=0.1,
    )
    document["forecast"]["reserve_up_mw"] = series(0, 5)
    return document


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "method", "charging_plan"),
    [
        (1, "pooled", "per_scenario"),
        (2, "equal_bonferroni", "shared"),
        (3, "optimized_bonferroni", "shared"),
    ],
)
def test_a_cut_plan_keeps_every_rule_of_its_horizon(seed, method, charging_plan):
    rng = random.Random(seed)
    document = looking(random_day(rng, 2), random_day(rng, 3))
    document["options"] |= {"risk": {"method": method}, "charging_plan": charging_plan}
    document["options"]["solver"]["gap"] = 0.02
    result = plan(document)
    assert not any(kind.startswith("look_ahead") for kind in warned(result))
    assert len(result.reserve.up.shortfall_mw) == 2
    assert gridballast.verify(document, result).passed
