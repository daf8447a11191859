"""The peak import and tripped units, from plan to plan."""

import copy
import datetime as dt

import pytest

from gridballast_service.jobs.peak import period_number
from gridballast_service.site_types import SiteDefinition
from tests.service.depots import FAULT, SITE, Depot, date
from tests.service.harness import assert_problem
from tests.service.local import small_site


@pytest.mark.parametrize(
    ("period", "start", "firsts"),
    [
        ("month", None, ["02-01", "03-01", "04-01"]),
        ("month", "2025-07-15", ["01-15", "02-15", "03-15", "04-15"]),
        ("month", "2030-01-31", ["01-31", "02-28", "03-31"]),
        ("quarter", "2025-11-01", ["02-01"]),
        ("year", "2020-04-06", ["04-06"]),
        ("year", None, []),
    ],
)
def test_a_billing_period_begins_on_its_day(period, start, firsts):
    site = SiteDefinition(**small_site(billing_period=period, billing_start=start))
    dates = [dt.date(2026, 1, 1) + dt.timedelta(n) for n in range(110)]
    numbers = [period_number(site, each) for each in dates]
    assert [f"{dates[n]:%m-%d}" for n in range(1, 110) if numbers[n] != numbers[n - 1]] == firsts


def microgrid(grid=(), **generator):
    changed = copy.deepcopy(FAULT["microgrid"])
    changed["grid"] |= dict(grid)
    changed["generators"][0] |= generator
    return changed


def load(mw):
    return [{"id": "s", "probability": 1, "load_mw": {"site": mw}}]


def peak(run):
    return run["request"]["microgrid"]["grid"]["peak_so_far_mw"]


def test_the_peak_lasts_for_its_billing_period_and_no_longer(local):
    tariff = {"peak_cost_per_mw": 10, "peak_so_far_mw": 2}
    depot = Depot(local, charging={}, microgrid=microgrid(tariff), billing_period="week")
    for day in (12, 13, 15, 16):
        depot.push(day, scenarios=load([1] * 8 + [3] + [1] * 10 + [4] + [1] * 4))
    thursday = depot.solve(depot.queue(12))
    assert peak(thursday) == 2
    assert [peak(depot.look(day)) for day in (13, 15, 16)] == pytest.approx([4, 4, 0])
    assert peak(depot.look(13, grid={"peak_so_far_mw": 3.7})) == 3.7
    rests = [depot.replan(thursday, slot) for slot in (8, 9, 20)]
    assert [peak(run) for run in rests] == pytest.approx([2, 3, 4])

    depot.solve(depot.replan(thursday, 22, state={"grid": {"peak_so_far_mw": 5}}))
    for run in rests:
        local.fail(run["id"])
    assert peak(depot.look(13)) == 5
    depot.define(microgrid=microgrid(tariff | {"peak_so_far_mw": 6}))
    assert peak(depot.look(13)) == 6


def test_no_plan_pays_to_stay_below_the_peak_that_is_expected(local):
    site = microgrid({"peak_cost_per_mw": 1e6})
    depot = Depot(local, charging={}, microgrid=site, billing_period="day", expected_peak_mw=2)
    for day in (12, 13):
        depot.push(day, scenarios=load([1] * 23 + [3]))
    first = depot.solve(depot.queue(12))
    assert first["result"]["dispatch"]["scenarios"]["s"]["import_mw"] == pytest.approx(
        [1] * 23 + [2]
    )
    assert peak(depot.look(13)) == 2
    metered = [{"grid": {"peak_so_far_mw": mw}} for mw in (1, 2.5)]
    assert [peak(depot.replan(first, 5, state=state)) for state in metered] == [2, 2.5]


def in_service(run):
    request = run["request"]
    both = (request["forecast"], request["look_ahead"]["forecast"])
    return [forecast["units_available"].get("standby") for forecast in both]


def test_a_tripped_unit_stays_out_until_a_report_or_a_newer_forecast_brings_it_back(local):
    # The units are cheaper than the grid, and the load takes all three.
    cheap = microgrid(units=3, units_on_at_start=3, rated_mw=5, energy_cost_per_mwh=1)
    cheap["generators"][0] |= {"inertia_constant_s": 100}
    depot = Depot(local, charging={}, microgrid=cheap, look_ahead_h=2)
    for day in (12, 13):
        depot.push(day, scenarios=load([10.5] * 24))
    depot.push(13, scenarios=load([10.5] * 24), units_available={"standby": [3] * 12 + [2] * 12})
    day = depot.solve(depot.queue(12))
    assert day["result"]["dispatch"]["commitment"]["standby"] == [3] * 24

    lighter = {"scenarios": load([9] * 4)}
    trip = {"generators": {"standby": {"units_tripped": 1}}}
    tripped = depot.replan(day, 20, state=trip, forecast=lighter)
    assert tripped["request"]["microgrid"]["generators"][0]["units_on_at_start"] == 2
    assert in_service(tripped) == [[2] * 4, [2] * 2]
    # It holds although that run gave no plan, and it adds to the maintenance that was known.
    local.fail(tripped["id"])
    tomorrow = depot.look(13)
    assert in_service(tomorrow) == [[2] * 12 + [1] * 12, [1] * 2]
    assert tomorrow["request"]["microgrid"]["generators"][0]["units_on_at_start"] == 2
    assert any("reported tripped" in note for note in tomorrow["notes"])

    depot.push(13, scenarios=load([9] * 24), units_available={"standby": [2] + [3] * 23})
    again = depot.solve(depot.replan(day, 21, forecast={"scenarios": load([9] * 3)}))
    assert max(again["result"]["dispatch"]["commitment"]["standby"]) == 2
    assert in_service(again) == [[2] * 3, [2, 3]]
    assert in_service(depot.look(13)) == [[2] + [3] * 23, [3] * 2]
    assert in_service(depot.replan(again, 1))[0] == [2] * 2
    repaired = depot.replan(again, 1, state={"generators": {"standby": {"units_tripped": 0}}})
    assert in_service(repaired)[0] is None


def test_a_trip_and_a_series_that_tells_of_it_count_once(local):
    depot = Depot(local, charging={}, microgrid=microgrid(units=3), look_ahead_h=1)
    depot.push(12)
    run, trip = depot.look(12), {"generators": {"standby": {"units_tripped": 1}}}
    told = depot.replan(run, 0, state=trip, forecast={"units_available": {"standby": [2] * 24}})
    assert in_service(told) == in_service(depot.replan(told, 0)) == [[2] * 24, [2]]
    state = {"generators": {"standby": {"units_tripped": 2, "units_on": 2}}}
    answer = local.client.post(f"{SITE}/schedules/{date(12)}", json={"state": state})
    assert_problem(answer, 422, "state.generators.standby.units_tripped", "3 units")


@pytest.mark.slow
def test_measurements_outside_the_limits_are_planned_from(local):
    site = microgrid(min_mw=2)
    rated = {"capacity_mwh": 10, "max_charge_mw": 0.01, "max_discharge_mw": 1}
    site["batteries"] = [{"id": "b", "min_soc": 0.2, "soc_at_start": 0.2} | rated]
    depot = Depot(local, charging={}, microgrid=site)
    depot.push(12, scenarios=load([3] * 24))
    state = {
        "batteries": {"b": {"soc": 0.1, "min_soc_at_end": 0.1}},
        "generators": {"standby": {"output_mw": 1.7}},
    }
    day = depot.solve(depot.queue(12, **state))
    assert day["request"]["microgrid"]["generators"][0]["output_at_start_mw"] == 1.7
    [battery] = depot.replan(day, 5)["request"]["microgrid"]["batteries"]
    assert 0.1 <= battery["soc_at_start"] < 0.11
    assert battery["min_soc_at_end"] == 0.1
