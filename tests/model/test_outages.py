"""Outages, limits by slot, tariffs and measurements, against hand calculations."""

import itertools
import math
import random

import pytest
from pytest import approx

from gridballast_model.request import parse_request
from gridballast_model.verification import verify_result
from tests.model.builders import GRID_FORMER, LOOSE, TIGHT, backup, fault, plan, request, unit

CELL = {"id": "cell", "capacity_mwh": 10, "max_charge_mw": 2, "max_discharge_mw": 2}
CELL |= {"charge_efficiency": 1, "discharge_efficiency": 1}
JUST_NOW = [{"hours_ago": 0, "units": 1}]


def seeds(quick, count):
    return [pytest.param(n, marks=[pytest.mark.slow] * (n >= quick)) for n in range(count)]


def with_series(document, **series):
    return document | {"forecast": document["forecast"] | series}


def islanded(load, *generators, **series):
    """Any load that the units do not serve is shed at 1,000 a MWh."""
    parts = {"batteries": [GRID_FORMER], "shedding_cost_per_mwh": 1000, "import_mw": 0}
    return with_series(request(load, generators=list(generators), **parts), **series)


def power(result):
    return result.dispatch.scenarios["s"]


def failed(document, result):
    """The checks that a plan fails under another request."""
    checks = verify_result(parse_request(document), result).checks
    return {name for name, check in checks.items() if not check.passed}


def test_an_outage_overrides_minimum_up_time_and_ramp_from_the_first_slot():
    gas = unit(units_on_at_start=1, output_at_start_mw=90, ramp_mw_per_h=10, min_up_h=4)
    gas |= {"recent_starts": JUST_NOW, "min_down_h": 2, "min_units_on": 1}
    result = plan(islanded([90] * 4, gas, units_available={"gas": [0, 1, 1, 1]}))
    assert power(result).generators["gas"].output_mw == approx([0, 0, 10, 20])
    assert "min_units_on_unmet" in [warning.kind for warning in result.warnings]


def test_only_the_group_that_is_out_stops_though_another_is_alike():
    groups = [unit(name, units_on_at_start=1, no_load_cost_per_h=1) for name in "ab"]
    document = islanded([50, 50], *groups)
    result = plan(with_series(document, units_available={"a": [1, 0], "b": [0, 1]}))
    assert result.dispatch.commitment == {"a": [1, 0], "b": [0, 1]}
    assert failed(with_series(document, units_available={"a": [0, 0]}), result) == {"commitment"}


def test_a_unit_that_is_out_does_not_stand_in_for_one_that_must_rest():
    gas = unit(units=2, units_on_at_start=1, min_mw=10, min_down_h=2)
    document = islanded([20, 0, 30], gas)
    both = plan(document)
    assert both.dispatch.commitment["gas"] == [1, 0, 1]
    document = with_series(document, units_available={"gas": [1, 1, 1]})
    assert plan(document).dispatch.commitment["gas"] == [0, 0, 1]
    assert failed(document, both) == {"min_down_time"}


def cheapest_commitment(group, available, load):
    """Tries every commitment, following each unit's own clock."""
    best = math.inf
    for counts in itertools.product(*(range(most + 1) for most in available)):
        on = [math.inf] * group["units_on_at_start"]
        idle = [math.inf] * (max(available[0], len(on)) - len(on))
        out, cost = [math.inf] * (group["units"] - len(on) - len(idle)), 0
        for count, most, mw in zip(counts, available, load, strict=True):
            while len(on) + len(idle) > most:
                if not idle:
                    on, idle = on[1:], [0]
                out.append(idle.pop())

            while len(on) + len(idle) < most:
                idle.append(out.pop(out.index(max(out))))
            idle.sort(reverse=True)
            while len(on) > count:
                cost += 0 if on.pop(0) >= group["min_up_h"] else math.inf
                idle.append(0)
            while len(on) < count:
                cost += group["start_cost"] if idle.pop(0) >= group["min_down_h"] else math.inf
                on.append(0)
            served = min(mw, 100 * count)
            cost += group["no_load_cost_per_h"] * count + 50 * served + 1000 * (mw - served)
            on, idle, out = ([hours + 1 for hours in each] for each in (on, idle, out))
        best = min(best, cost)
    return best


@pytest.mark.parametrize("seed", seeds(3, 60))
def test_commitment_with_outages_is_the_best_that_single_units_can_follow(seed):
    pick = random.Random(seed)
    units = pick.randint(1, 3)
    gas = unit(
        units=units, units_on_at_start=pick.randint(0, units), start_cost=pick.choice([0, 900])
    )
    gas |= {"min_up_h": pick.randint(0, 4), "min_down_h": pick.randint(0, 3)}
    gas |= {"no_load_cost_per_h": pick.choice([500, 30_000])}
    available = [pick.choice([units, pick.randint(0, units)]) for _ in range(6)]
    load = [pick.choice([0, 60, 160, 260]) for _ in range(6)]
    result = plan(islanded(load, gas, units_available={"gas": available}))
    assert result.cost.objective == approx(cheapest_commitment(gas, available, load))


def test_min_units_on_keeps_a_dear_unit_running():
    document = request([10, 10], generators=[backup(), unit(min_mw=4, no_load_cost_per_h=1)])
    free = plan(document)
    document["microgrid"]["generators"][1]["min_units_on"] = 1
    result = plan(with_series(document, units_available={"gas": [1, 0]}))
    assert power(result).generators["gas"].output_mw == approx([4, 0])
    assert failed(document, free) == {"commitment"}


def test_trade_keeps_the_lesser_of_the_slot_s_and_the_connection_s_limit():
    document = request([10, 10, 0], import_mw=8, max_export_mw=5, wind=[0, 0, 9])
    limited = with_series(document, max_import_mw=[3, 20, 8], max_export_mw=[5, 5, 2])
    result = plan(limited)
    assert (power(result).import_mw, power(result).export_mw) == (
        approx([3, 8, 0]),
        approx([0, 0, 2]),
    )
    above = [one.field for one in result.warnings if one.kind == "limit_above_connection"]
    assert above == ["forecast.max_import_mw"]
    for field in ("max_import_mw", "max_export_mw"):
        assert failed(with_series(document, **{field: [1] * 3}), result) == {"grid_limits"}


def test_a_battery_gives_inertia_only_from_what_is_in_service():
    cell = CELL | {"synthetic_inertia": True, "max_charge_mw": 0}
    gas = unit(inertia_constant_s=0)
    limits = TIGHT | {"response_time_s": 0.01}
    document = request([10] * 3, generators=[gas], batteries=[cell], frequency=limits)
    result = plan(with_series(document, batteries_available={"cell": [1, 0.25, 0]}))
    assert power(result).import_mw == approx([2, 0.5, 0])
    out = with_series(document, batteries_available={"cell": [0, 0, 0]})
    assert "battery_inertia" in failed(out, result)


def test_a_unit_forms_the_grid_while_the_battery_is_out():
    document = islanded([0, 0], unit(no_load_cost_per_h=1))
    result = plan(with_series(document, batteries_available={"former": [1, 0]}))
    assert result.dispatch.commitment["gas"] == [0, 1]
    out = with_series(document, batteries_available={"former": [0, 0]})
    assert failed(out, result) == {"grid_forming"}


def test_an_outage_excuses_the_charge_that_it_leaves_no_time_for():
    document = request([1] * 3, batteries=[CELL | {"soc_at_start": 0.1, "min_soc_at_end": 0.6}])
    result = plan(with_series(document, batteries_available={"cell": [1, 0.5, 0]}))
    assert power(result).batteries["cell"].energy_mwh == approx([3, 4, 4])


def test_a_peak_charge_keeps_the_peak_down_as_far_as_it_is_not_paid_for():
    document = fault("peak-tripled")
    document["microgrid"]["grid"]["peak_cost_per_mw"] = 100
    result = plan(document)
    assert power(result).import_mw == approx([1] * 4)
    assert (result.cost.operating_breakdown.peak_import, result.cost.objective) == approx(
        (100, 480)
    )
    document["microgrid"]["grid"]["peak_so_far_mw"] = 2
    result = plan(document)
    assert (max(power(result).import_mw), result.cost.objective) == approx((2, 460 - 100 * 0.95**2))


@pytest.mark.parametrize(("wear", "discharged"), [(5, 0), (1, 4 * 0.5 * 0.95**2)])
def test_a_battery_cycles_only_for_more_than_its_wear(wear, discharged):
    document = fault("cycling-for-pennies")
    document["microgrid"]["batteries"][0]["wear_cost_per_mwh"] = wear
    result = plan(document)
    assert sum(max(-mw, 0) for mw in power(result).batteries["b"].power_mw) == approx(discharged)
    assert result.cost.operating_breakdown.battery_wear == approx(wear * discharged)


def test_a_battery_below_its_minimum_is_planned_from_there_and_then_stays_inside():
    document = fault("battery-below-minimum")
    result = plan(document)
    assert power(result).batteries["b"].energy_mwh == approx([0.615, 0.15, 0.15])
    assert "measured_outside_limits" in [warning.kind for warning in result.warnings]
    document["microgrid"]["batteries"][0]["min_soc"] = 0.16
    assert failed(document, result) == {"battery_soc"}


def test_a_battery_above_its_maximum_takes_no_more_and_need_not_end_there():
    cell = CELL | {"soc_at_start": 0.95, "max_soc": 0.9}
    result = plan(request([5] * 3, [-10, 100, 10], batteries=[cell]))
    assert power(result).batteries["cell"].energy_mwh == approx([9.5, 7.5, 9])


def test_a_battery_below_its_minimum_gives_no_inertia_or_reserve_until_it_is_back():
    cell = CELL | {"soc_at_start": 0.1, "min_soc": 0.2, "synthetic_inertia": True}
    limits = TIGHT | {"response_time_s": 0.01}
    gas = unit(inertia_constant_s=0)
    document = request([10, 10], 0, generators=[gas], batteries=[cell], frequency=limits)
    result = plan(document)
    assert power(result).import_mw[0] == approx(0, abs=1e-5)
    assert power(result).import_mw[1] > 1
    idle = request([10], generators=[unit()], batteries=[cell | {"max_charge_mw": 0}], import_mw=0)
    assert plan(with_series(idle, reserve_up_mw=[92])).reserve.up.shortfall_mw == approx([2])


@pytest.mark.parametrize(
    ("measured", "price", "output"),
    [
        (0.97, 500, [1.47, 1.5, 1.5]),
        (0.2, 500, [1, 1.5, 1.5]),
        (0.97, 0, [0, 0, 0]),
        (2.1, 0, [1.6, 1.1, 1]),
    ],
)
def test_a_unit_ramps_from_its_measured_output(measured, price, output):
    document = fault("unit-below-minimum")
    document["microgrid"]["generators"][0]["output_at_start_mw"] = measured
    document["forecast"]["price_per_mwh"] = [price] * 3
    if measured > 2:
        document["forecast"]["scenarios"][0]["load_mw"]["site"] = [2] * 3
    assert power(plan(document)).generators["g"].output_mw == approx(output)


def test_a_slightly_negative_reading_counts_as_0():
    result = plan(request([10, 10], wind=[-0.02, 4]))
    assert power(result).import_mw == approx([10, 6])
    assert "negative_renewable" in [warning.kind for warning in result.warnings]


@pytest.mark.slow
def test_a_negative_load_is_exported_and_is_neither_shed_nor_damps():
    limits = LOOSE | {"load_damping_per_hz": 0.02}
    cell = CELL | {"fast_response_s": 0.2, "max_charge_mw": 20, "wear_cost_per_mwh": 1000}
    parts = {"max_export_mw": 10, "shedding_cost_per_mwh": 1, "batteries": [cell]}
    result = plan(with_series(request([-3, 5], frequency=limits, **parts), reserve_down_mw=[1, 1]))
    assert (power(result).export_mw, power(result).shed_mw["town"]) == (
        approx([3, 0]),
        approx([0, 5]),
    )
    assert result.inertia.scenarios["s"].damping_mw_per_hz == approx([0, 0])
    assert result.reserve.down.dispatch.load_mw == approx([-4, 4])


def troubled_request(seed):
    """Random outages, limits and measurements, which an emergency unit and export keep feasible."""
    pick, steps = random.Random(seed), 5

    def series(*values):
        return [pick.choice(values) for _ in range(steps)]

    groups = []
    for name in "ab":
        units = pick.randint(1, 3)
        on = pick.randint(0, units)
        groups.append(
            unit(name, units=units, units_on_at_start=on, rated_mw=10, min_mw=pick.choice([0, 3]))
            | {"min_up_h": pick.randint(0, 3), "min_down_h": pick.randint(0, 3)}
            | {"min_units_on": pick.randint(0, 1), "fast_start": pick.random() < 0.4}
            | {
                "ramp_mw_per_h": pick.choice([None, 2, 12]),
                "no_load_cost_per_h": pick.choice([5, 300]),
            }
            | {"output_at_start_mw": on * pick.choice([-0.1, 2.9, 6, 10.5, 14])}
            | {"recent_starts": JUST_NOW * (on > 0 and pick.random() < 0.5)}
            | {"recent_stops": JUST_NOW * (on < units and pick.random() < 0.5)}
        )
    cell = CELL | {"min_soc": 0.2, "max_soc": 0.8, "soc_at_start": pick.choice([0, 0.19, 0.5, 0.9])}
    cell |= {"synthetic_inertia": True, "max_inertia_constant_s": pick.choice([None, 20])}
    cell |= {"charge_efficiency": 0.9, "wear_cost_per_mwh": pick.choice([0, 10])}
    cell |= {"fast_response_s": pick.choice([None, None, 0.3])}
    scenarios = [
        {
            "id": name,
            "probability": 0.5,
            "load_mw": {"town": series(70, 80), "roofs": series(-8, 0, 3)},
            "renewable_mw": {"wind": series(-0.005, 5, 60)},
        }
        for name in "st"
    ]
    document = request(
        [0] * steps,
        series(-5, 20, 200),
        generators=[*groups, backup() | {"energy_cost_per_mwh": 300}],
        batteries=[cell],
        frequency=TIGHT | {"load_damping_per_hz": 0.01},
        max_export_mw=10,
        wind=True,
        scenarios=scenarios,
    )
    relay = pick.choice([None, None, {"delay_s": 0.2}])
    roofs = {"id": "roofs", "shedding_cost_per_mwh": 100, "armed_shedding": relay}
    document["microgrid"]["loads"].append(roofs)
    document["microgrid"]["grid"]["peak_cost_per_mw"] = pick.choice([0, 40])
    document["options"]["solver"]["gap"] = 0.01
    return with_series(
        document,
        units_available={g["id"]: series(g["units"], *range(g["units"] + 1)) for g in groups},
        batteries_available={"cell": series(0, 0.5, 1, 1)},
        max_import_mw=series(0, 2, 100),
        max_export_mw=series(0, 2, 10),
        reserve_up_mw=pick.choice([None, [15] * steps]),
        reserve_down_mw=pick.choice([None, [10] * steps]),
    )


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.slow
def test_random_outages_and_limits_are_kept(seed):
    document = troubled_request(seed)
    result, given = plan(document), document["forecast"]
    start = 10 * document["microgrid"]["batteries"][0]["soc_at_start"]
    for own in result.dispatch.scenarios.values():
        cell = own.batteries["cell"]
        outside = [max(2 - mwh, mwh - 8, 0) for mwh in (start, *cell.energy_mwh)]
        for values, limits in (
            (own.import_mw, given["max_import_mw"]),
            (own.export_mw, given["max_export_mw"]),
            ([abs(mw) / 2 for mw in cell.power_mw], given["batteries_available"]["cell"]),
            *((own.generators[name].units_on, given["units_available"][name]) for name in "ab"),
            (outside[1:], outside[:-1]),
        ):
            assert all(a <= b + 1e-5 for a, b in zip(values, limits, strict=True))
