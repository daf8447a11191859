"""Rules with a boundary that can be worked out by hand."""

import math

import pytest

from tests.verification.edits import edit
from tests.verification.plans import (
    checks,
    cohort,
    failures,
    full_day,
    simple_day,
    station,
    two_fleets,
)

Z = math.sqrt(19)


def creditable(request, result):
    """The most that the verifier would credit where that is least, for a plan that credits 0."""
    edit(result, "inertia.scenarios.only.ev_inertia_mws_per_hz", lambda row: [1e3] * len(row))
    return 1e3 + checks(request, result)["inertia_credit"].worst_margin


@pytest.mark.parametrize(
    ("correlation", "std", "mean", "expected"),
    [
        (0, (5, 10), (0, 0), 6 - Z * math.sqrt(0.08)),
        (1, (5, 10), (0, 0), 6 - Z * 0.4),
        (0.25, (5, 10), (0, 0), 6 - Z * math.sqrt(0.25 * 0.16 + 0.75 * 0.08)),
        (0, (5, 0), (-10, 5), 5.7 - Z * 0.2),
        (0, (0, 0), (-500, 0), 2),
        (0, (1, 0), (50, 50), 6),
        (0, (90, 90), (0, 0), 0),
    ],
)
def test_pooled_credit(correlation, std, mean, expected):
    day = two_fleets({"method": "pooled", "correlation": correlation}, std=std, mean=mean)
    assert creditable(*day) == pytest.approx(expected)


@pytest.mark.parametrize(("std_a", "std_b", "spread"), [(10, 0, 0.1), (0, 0.2, 0.2)])
def test_rerouted_vehicles_bear_the_worse_of_both_stations_errors(std_a, std_b, spread):
    request, result = simple_day(
        [{"id": "a"}, {"id": "b"}],
        {
            "a": {"vehicles": [100], "error_std": [std_a]},
            "b": {"vehicles": [0], "error_std": [std_b]},
        },
        {"a": station([100], []), "b": station([0], [cohort(0, 100, [62.5], inertia=[40])])},
        risk={"method": "pooled"},
        moves=[{"origin": "a", "destination": "b", "slot": 0, "vehicles": 100}],
    )
    assert creditable(request, result) == pytest.approx(4 - Z * 4 * spread)


def test_an_error_waits_in_the_queue_with_its_vehicles():
    # Slot 1 plugs in 80 who arrived in slot 0, with an error of 10%, and 20 certain ones.
    cohorts = [cohort(slot, 100, [62.5], inertia=[40]) for slot in (0, 1)]
    day = simple_day(
        [{"id": "a", "max_queue": 100, "queue_at_start": 90}],
        {"a": {"vehicles": [90, 20], "error_std": [9, 0]}},
        {"a": station([90, 20], cohorts, queue=[80, 0])},
        risk={"method": "pooled"},
        credited=[4 - Z * 0.4, 4 - Z * 0.32],
    )
    assert failures(*day) == {}
    edit(day[1], "inertia.scenarios.only.ev_inertia_mws_per_hz.1", lambda value: value + 1e-4)
    assert failures(*day)["inertia_credit"].slot == 1


def test_the_limits_use_no_inertia_that_the_risk_method_withholds():
    assert "rocof" not in failures(*two_fleets({"method": "none"}, bought=15))
    assert "rocof" in failures(*two_fleets({"method": "pooled"}, bought=15))


def test_traffic_is_rounded_by_its_running_total():
    request, result = full_day()
    traffic = {"passing_vehicles": [76, 1.6, 1.6, 0], "ev_share": 0.5, "capture_share": 0.5}
    request["forecast"]["arrivals"]["north"] = {"traffic": traffic}
    result["stations"]["north"]["arrivals"] = [10, 0, 0, 0]
    assert "arrivals" not in failures(request, result)
    traffic["min_acceptable_soc"] = 0.4
    result["stations"]["north"]["arrivals"] = [16, 0, 0, 0]
    assert "arrivals" not in failures(request, result)


def test_each_scenario_s_own_charging_plan_is_checked():
    request, result = full_day()
    request["options"]["charging_plan"] = "per_scenario"
    for plan in result["stations"].values():
        for one in plan["cohorts"]:
            one["scenarios"] = {"calm": dict(one), "windy": dict(one)}
    assert failures(request, result) == {}
    edit(result, "stations.north.cohorts.1.scenarios.windy.power_kw", [71])
    found = failures(request, result)
    assert {found[name].scenario for name in ("vehicle_power", "power_balance")} == {"windy"}


def bare_day(load_mw, error_mw):
    request, result = simple_day([{"id": "a"}], {}, {"a": station([0], [])}, risk={}, bought=0)
    request["charging"], result["stations"] = {}, {}
    request["microgrid"]["generators"][0] |= {"rated_mw": load_mw, "min_mw": 0}
    edit(request, "forecast.scenarios.0.load_mw.town", [load_mw])
    edit(result, "dispatch.scenarios.only.generators.gas.output_mw", [load_mw + error_mw])
    return request, result


@pytest.mark.parametrize(
    ("load_mw", "error_mw", "passes"),
    [(0.02, 1e-7, True), (0.02, 1e-6, False), (2000, 1e-3, True), (2000, 1e-2, False)],
)
def test_tolerance_follows_the_size_of_the_system(load_mw, error_mw, passes):
    assert checks(*bare_day(load_mw, error_mw))["power_balance"].passed == passes


@pytest.mark.parametrize(("bought", "passes"), [(0, True), (1e-7, True), (1e-5, False)])
def test_with_no_inertia_only_no_trade_is_safe(bought, passes):
    request, result = bare_day(1, 0)
    request["microgrid"]["generators"][0]["inertia_constant_s"] = 0
    edit(result, "dispatch.scenarios.only.import_mw", [bought])
    assert checks(request, result)["rocof"].passed == passes


@pytest.mark.parametrize(("min_up_h", "passes"), [(1, True), (2, False)])
def test_a_unit_gives_little_in_its_first_slot_and_in_its_last(min_up_h, passes):
    # Of two units in slot 1, one has just started and one is about to stop.
    request, result = full_day()
    request["microgrid"]["generators"][0] |= {"units_on_at_start": 1, "min_up_h": min_up_h}
    for power in result["dispatch"]["scenarios"].values():
        power["generators"]["gas"] = {"units_on": [1, 2, 1, 1], "output_mw": [40, 70, 40, 40]}
    assert checks(request, result)["ramps"].passed == passes
