"""An infeasible request is told which limit, where, and by how much."""

import copy

import pytest
from pytest import approx

import gridballast
from gridballast.examples import example_document
from tests.model.builders import GRID_FORMER, LOOSE, TIGHT, fault, plan, request, station, unit
from tests.model.test_outages import JUST_NOW, with_series
from tests.verification.edits import edit


def diagnosis(document):
    result = gridballast.solve(document)
    assert (result.status, result.dispatch, result.cost) == ("infeasible", None, None)
    return result.diagnosis


def breaches(document):
    return [(v.limit, v.asset, v.slot, approx(v.amount)) for v in diagnosis(document).violations]


@pytest.mark.parametrize("solver", ["highs", "scip", "gurobi"])
def test_a_queue_that_overflows(solver):
    document = request([1, 1], stations=[station(max_queue=2)], arrivals={"depot": [0, 15]})
    document["options"]["solver"]["name"] = solver
    assert breaches(document) == [("max_queue", "depot", 1, 3)]


def test_too_little_supply():
    document = request([50, 130], generators=[unit()], import_mw=0)
    assert breaches(document) == [("max_import_mw", "grid", 1, 30)]


def test_import_that_cannot_be_secured_is_refused_rather_than_relaxed():
    # 104 MW from a 100 MW unit: 4 MW of import that nothing could replace.
    document = request([50, 104], generators=[unit()])
    found = {v.limit: v for v in diagnosis(document).violations}
    steady = found["max_steady_deviation_hz"]
    assert (steady.slot, steady.scenario, steady.amount) == (1, "s", approx(4))


def test_import_with_no_inertia():
    gas = unit(inertia_constant_s=0, rated_mw=8)
    document = request([10], generators=[gas], frequency=LOOSE | {"load_damping_per_hz": 1})
    assert ("max_rocof_hz_per_s", "grid", 0, 2) in breaches(document)


def test_a_unit_that_must_run_above_the_load():
    held = {"units_on_at_start": 1, "min_up_h": 1, "recent_starts": JUST_NOW}
    assert breaches(request([10, 50], generators=[unit(min_mw=25, **held)])) == [
        ("min_mw", "gas", 0, 15)
    ]


def test_a_shortage_that_only_whole_units_cause():
    parts = {"generators": [unit(min_mw=25)], "batteries": [GRID_FORMER], "import_mw": 0}
    assert breaches(request([3], **parts)) == [("min_mw", "gas", 0, 22)]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("blame-minimum-output", [("min_mw", "g", 1, 0.7)]),
        ("blame-minimum-down-time", [("min_down_h", "g", 0, 1), ("min_down_h", "g", 1, 1)]),
    ],
)
def test_the_unit_is_blamed_and_not_the_connection(name, expected):
    found = diagnosis(fault(name))
    named = [(v.limit, v.asset, v.slot, approx(v.amount)) for v in found.violations]
    assert named[: len(expected)] == expected
    assert f"{expected[0][0]} of 'g'" in found.summary
    assert "max_import_mw" not in found.model_dump_json()


def test_vehicles_that_cannot_be_supplied_are_named_with_what_they_would_lack():
    found = diagnosis(fault("too-little-supply-for-cars"))
    worst = found.violations[0]
    # The chargers could give 44 kWh in the time, and the site has 24.
    assert (worst.limit, worst.asset, worst.amount) == ("departure_soc", "d", approx(20))
    assert "shortfall_cost_per_mwh" in found.summary


def test_a_site_with_no_response_is_told_so():
    found = diagnosis(fault("battery-only"))
    assert (found.violations[0].limit, found.violations[0].asset) == ("fast_response_s", "b")
    assert "Nothing gives frequency response" in found.summary


def test_the_held_one_of_two_alike_groups_is_named():
    groups = [unit("a", min_down_h=2), unit("b", min_down_h=2, recent_stops=JUST_NOW)]
    assert breaches(request([150], generators=groups, import_mw=0)) == [("min_down_h", "b", 0, 1)]


def test_two_faults_are_both_named():
    document = request([150, 10], generators=[unit(units=2, min_mw=25)], import_mw=0)
    found = breaches(with_series(document, units_available={"gas": [1, 2]}))
    assert found[:2] == [
        ("units_available", "gas", 0, 1),
        ("min_mw", "gas", 1, 15),
    ]


def edited(document, changes):
    document = copy.deepcopy(document)
    for path, value in changes.items():
        edit(document, path, value)
    return document


def island():
    big = unit("big", units=2, units_on_at_start=1, output_at_start_mw=60, min_mw=20)
    return request([60, 150, 30, 150], generators=[big], import_mw=0)


def town():
    """It needs import at its peak, a battery to secure it, and export when its roofs feed in."""
    gas = unit(rated_mw=20, units_on_at_start=1, droop=0.04, max_response_mw=10)
    cell = {"id": "cell", "capacity_mwh": 4, "max_charge_mw": 30, "max_discharge_mw": 30}
    cell |= {"fast_response_s": 0.2, "synthetic_inertia": True}
    limits = TIGHT | {"max_rocof_hz_per_s": 2, "fast_response_hold_s": 60}
    parts = {"batteries": [cell], "frequency": limits, "max_export_mw": 20}
    return with_series(request([10, 28, -8], generators=[gas], **parts), reserve_up_mw=[1] * 3)


def depot():
    """Two buses take 100 kWh in two hours, beside passing cars that cannot queue."""
    times = {"arrives_at": "2026-02-12T00:00:00Z", "leaves_at": "2026-02-12T02:00:00Z"}
    visit = {"station": "depot", "vehicles": 2, "soc": 0.3, "target_soc": 0.8} | times
    document = request(
        [0.1] * 3,
        generators=[unit(rated_mw=0.2, max_response_mw=0.2)],
        stations=[station(), station("street", max_queue=0)],
        arrivals={"street": [0, 0, 2]},
        vehicle={"battery_kwh": 100},
        import_mw=0,
    )
    return with_series(document, visits=[visit])


def trickle():
    """Only 30 kW is spare for one bus."""
    return edited(
        depot(),
        {"forecast.visits.0.vehicles": 1, "forecast.scenarios.0.load_mw.town": [0.17, 0.17, 0]},
    )


def suburb():
    """Its unit cannot ramp up to the load in time, so it imports."""
    gas = unit(units_on_at_start=1, output_at_start_mw=10, ramp_mw_per_h=5)
    return request([30], generators=[gas])


GROUP, DEPOT = "microgrid.generators.0", "charging.stations.0"
BROKEN = [
    (island, {f"{GROUP}.min_mw": 40}, "min_mw", "big"),
    (island, {f"{GROUP}.min_up_h": 3, f"{GROUP}.recent_starts": JUST_NOW}, "min_up_h", "big"),
    (island, {f"{GROUP}.min_down_h": 2}, "min_down_h", "big"),
    (island, {f"{GROUP}.ramp_mw_per_h": 30}, "ramp_mw_per_h", "big"),
    (island, {f"{GROUP}.min_units_on": 2}, "min_units_on", "big"),
    (island, {"forecast.units_available": {"big": [2, 2, 2, 1]}}, "units_available", "big"),
    (town, {"forecast.max_import_mw": [9, 1, 9]}, "max_import_mw", "grid"),
    (town, {"forecast.max_export_mw": [9, 9, 1]}, "max_export_mw", "grid"),
    (town, {"forecast.batteries_available": {"cell": [1, 0, 1]}}, "batteries_available", "cell"),
    (
        town,
        {"forecast.units_available": {"gas": [1, 0, 1]}, "microgrid.grid.max_import_mw": 20},
        "units_available",
        "gas",
    ),
    (depot, {f"{DEPOT}.max_power_kw": 30}, "max_power_kw", "depot"),
    (depot, {"forecast.visits.0.vehicles": 8}, "target_soc", "depot"),
    (
        depot,
        {"forecast.arrivals.street.vehicles": [0, 0, 9], "charging.vehicle.max_stay_h": 2},
        "departure_soc",
        "street",
    ),
    (depot, {"forecast.chargers_available": {"street": [9, 9, 1]}}, "chargers_available", "street"),
    (suburb, {f"{GROUP}.max_response_mw": 0}, "max_response_mw", "gas"),
    (trickle, {f"{DEPOT}.min_charge_kw": 40}, "min_charge_kw", "depot"),
]


@pytest.mark.slow
@pytest.mark.parametrize("site", [island, town, depot, suburb, trickle])
def test_the_sites_that_are_broken_below_have_a_plan(site):
    assert plan(site()).diagnosis is None


@pytest.mark.parametrize(
    ("site", "changes", "limit", "asset"),
    [pytest.param(*row, marks=[pytest.mark.slow] * (row[0] is town)) for row in BROKEN],
)
def test_one_thing_broken_is_named(site, changes, limit, asset):
    found = diagnosis(edited(site(), changes))
    assert (found.violations[0].limit, found.violations[0].asset) == (limit, asset)
    assert "would be enough" in found.summary and limit in found.violations[0].message


def test_a_battery_that_cannot_fill():
    cell = {"id": "cell", "capacity_mwh": 10, "max_charge_mw": 1, "max_discharge_mw": 1}
    cell |= {"soc_at_start": 0, "min_soc_at_end": 0.5, "charge_efficiency": 1}
    assert breaches(request([1, 1], batteries=[cell])) == [("min_soc_at_end", "cell", 1, 3)]


@pytest.mark.slow
def test_a_real_day_with_too_few_generators():
    document = example_document("weekday")
    document["microgrid"]["generators"] = [document["microgrid"]["generators"][0] | {"units": 2}]
    worst = diagnosis(document).violations[0]
    assert worst.limit in ("max_steady_deviation_hz", "max_nadir_deviation_hz")
    assert 8 <= worst.slot <= 19 and worst.amount > 5


@pytest.mark.parametrize("method", ["optimized_bonferroni", "equal_bonferroni"])
def test_bonferroni_on_real_errors_names_them_and_points_to_pooled(method):
    document = example_document("weekday")
    document["options"]["risk"]["method"] = method
    found = diagnosis(document)
    assert "arrival error" in found.summary and "'pooled'" in found.summary
    assert {violation.limit for violation in found.violations} == {"error_std"}
