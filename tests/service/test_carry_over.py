"""Carry-over, against plans written out and followed by hand."""

import pytest

from gridballast import InvalidInput, ScheduleRequest, ScheduleResult
from gridballast.operation.carry_over import NOTHING_CARRIED, starting_from, state_at
from gridballast.operation.state import State
from gridballast_model.result.parts import (
    BatteryDispatch,
    Cohort,
    Dispatch,
    GeneratorDispatch,
    ScenarioDispatch,
    StationPlan,
)
from tests.support import small_request

BATTERY = {"id": "store", "capacity_mwh": 10, "max_charge_mw": 5, "max_discharge_mw": 5}


def request_with(generator=(), station=(), battery=()):
    """Four half-hour slots, and two scenarios of probability 0.25 and 0.75."""
    request = small_request(step_minutes=30)
    request["microgrid"]["generators"][0] |= {"min_up_h": 5, "min_down_h": 5, **dict(generator)}
    request["microgrid"]["batteries"] = [BATTERY | dict(battery)]
    request["charging"]["stations"][0] |= dict(station)
    [only] = request["forecast"]["scenarios"]
    request["forecast"]["scenarios"] = [
        only | {"id": "rare", "probability": 0.25},
        only | {"id": "usual", "probability": 0.75},
    ]
    return ScheduleRequest.model_validate(request)


def plan(units_on=(1, 1, 1, 1), rare_units_on=None, cohorts=(), queue=(0, 0, 0, 0), energy=(4, 8)):
    """Only what carry-over reads. Output is 10 MW a unit in the rare scenario and else 30."""

    def scenario(on, unit_mw, energy_mwh):
        gas = GeneratorDispatch(units_on=on, output_mw=[unit_mw * units for units in on])
        store = BatteryDispatch.model_construct(energy_mwh=[5, 2, 5, energy_mwh])
        return ScenarioDispatch.model_construct(
            generators={"gas": gas}, batteries={"store": store}, import_mw=[1, 60 / unit_mw, 1, 7]
        )

    scenarios = {
        "rare": scenario(rare_units_on or units_on, 10, energy[0]),
        "usual": scenario(units_on, 30, energy[1]),
    }
    return ScheduleResult.model_construct(
        dispatch=Dispatch.model_construct(scenarios=scenarios),
        stations={"depot": StationPlan.model_construct(cohorts=cohorts, queue=queue)},
    )


def cohort(slot, stay_slots, vehicles, soc, start_group=None):
    return Cohort.model_construct(
        slot=slot, stay_slots=stay_slots, vehicles=vehicles, soc=soc, start_group=start_group
    )


def start(request, result, slot=4, into=None, **measured):
    """The generator, battery and station of the next request, which is valid."""
    into, carried = into or request, state_at(request, result, slot)
    fixed = starting_from(into.microgrid, into.charging, carried, State(**measured))
    following = ScheduleRequest.model_validate(request.model_dump() | fixed)
    microgrid = following.microgrid
    return microgrid.generators[0], microgrid.batteries[0], following.charging.stations[0]


def history(switchings):
    return {entry.hours_ago: entry.units for entry in switchings}


def test_starts_and_stops_are_dated_from_the_end_of_the_plan():
    # A start at 0:30 and another at 1:00; the unit that was on all along stops at 1:30.
    gas, _, _ = start(request_with(), plan(units_on=[1, 2, 3, 2]))
    assert gas.units_on_at_start == 2
    assert history(gas.recent_starts) == {1.0: 1, 1.5: 1}
    assert history(gas.recent_stops) == {0.5: 1}
    assert gas.output_at_start_mw == pytest.approx(0.25 * 20 + 0.75 * 60)


def test_history_from_before_the_plan_lasts_until_it_no_longer_binds():
    generator = {
        "recent_starts": [{"hours_ago": 2, "units": 1}],
        "recent_stops": [{"hours_ago": 3, "units": 1}, {"hours_ago": 0.5, "units": 1}],
    }
    gas, _, _ = start(request_with(generator), plan())
    assert history(gas.recent_starts) == {4: 1}
    assert history(gas.recent_stops) == {2.5: 1}


def test_the_unit_that_has_been_off_longest_starts_first():
    request = request_with({"recent_stops": [{"hours_ago": 1, "units": 1}]})
    gas, _, _ = start(request, plan(units_on=[1, 2, 2, 2]))
    assert history(gas.recent_stops) == {3: 1}


def test_a_fast_start_group_follows_the_most_probable_scenario():
    result = plan(units_on=[1, 1, 1, 2], rare_units_on=[3, 3, 3, 3])
    gas, _, _ = start(request_with({"fast_start": True}), result)
    assert (gas.units_on_at_start, gas.output_at_start_mw) == (2, 60)


def test_a_group_that_has_lost_units_keeps_what_it_has():
    gas, _, _ = start(request_with(), plan(units_on=[3] * 4), into=request_with({"units": 2}))
    assert (gas.units_on_at_start, gas.recent_stops, gas.output_at_start_mw) == (2, [], None)


def test_a_battery_starts_at_its_expected_energy_and_its_target_does_not_creep():
    _, store, _ = start(request_with(), plan())
    assert store.soc_at_start == pytest.approx((0.25 * 4 + 0.75 * 8) / 10)
    assert store.min_soc_at_end == 0.5
    _, store, _ = start(request_with(), plan(), slot=2)
    assert (store.soc_at_start, store.min_soc_at_end) == (pytest.approx(0.2), 0.5)


def test_the_peak_is_the_expectation_of_each_scenarios_own():
    # Import is 1, 6, 1, 7 in the rare scenario and 1, 2, 1, 7 in the usual one.
    peaks = [state_at(request_with(), plan(), slot).peak_mw for slot in range(5)]
    assert peaks == [0, 1, 3, 3, 7]


def test_solver_tolerance_does_not_put_a_battery_outside_its_band():
    _, store, _ = start(request_with(), plan(energy=(10.000001, 10.000001)))
    assert store.soc_at_start == 1


def test_vehicles_still_plugged_in_keep_their_charge_and_what_is_left_of_their_stay():
    cohorts = [
        cohort(2, 2, 70, [0.55, 0.8]),  # leaves at the very end
        cohort(3, 2, 40, [0.55]),
        cohort(3, 2, 2, [0.55]),
        cohort(2, 3, 9, [0.4, 0.6]),
    ]
    _, _, depot = start(request_with(), plan(cohorts=cohorts, queue=[1, 2, 3, 17]))
    plugged = [(each.vehicles, each.soc, each.leaves_within_h) for each in depot.plugged_at_start]
    assert plugged == [(42, 0.55, 1.5), (9, 0.6, 1.0)]
    assert depot.queue_at_start == 17


def test_a_vehicle_that_was_there_at_the_start_keeps_its_own_deadline():
    request = request_with(
        station={"plugged_at_start": [{"vehicles": 5, "soc": 0.2, "leaves_within_h": 1.5}]}
    )
    cohorts = [cohort(0, 3, 5, [0.4, 0.6, 0.8], start_group=0), cohort(2, 2, 7, [0.5, 0.8])]
    _, _, depot = start(request, plan(cohorts=cohorts, queue=[1, 2, 3, 4]), slot=2)
    plugged = [(each.vehicles, each.soc, each.leaves_within_h) for each in depot.plugged_at_start]
    assert plugged == [(5, 0.6, 0.5)]
    assert depot.queue_at_start == 2


@pytest.mark.parametrize(
    ("leaves_within_h", "slot", "left_h"), [(1.2, 2, 0.2), (1.2, 1, 0.7), (1.01, 2, 0.01)]
)
def test_a_vehicle_that_leaves_in_mid_slot_keeps_its_real_time(leaves_within_h, slot, left_h):
    group = {"vehicles": 5, "soc": 0.1, "leaves_within_h": leaves_within_h}
    request = request_with(station={"plugged_at_start": [group]})
    cohorts = [cohort(0, 3, 5, [0.38, 0.66, 0.67], start_group=0)]
    _, _, depot = start(request, plan(cohorts=cohorts), slot=slot)
    assert [each.leaves_within_h for each in depot.plugged_at_start] == [left_h]


def test_measurements_replace_the_plan_field_by_field():
    gas, store, depot = start(
        request_with(),
        plan(units_on=[2, 2, 2, 2], cohorts=[cohort(3, 2, 40, [0.55])], queue=[0, 0, 0, 6]),
        generators={"gas": {"units_on": 1}},
        batteries={"store": {"soc": 0}},
        stations={"depot": {"queue": 0}},
    )
    assert (gas.units_on_at_start, gas.output_at_start_mw) == (1, None)
    assert (history(gas.recent_starts), history(gas.recent_stops)) == ({2: 1}, {0: 1})
    assert store.soc_at_start == 0
    assert (depot.plugged_at_start[0].vehicles, depot.queue_at_start) == (40, 0)


def test_with_nothing_carried_assets_start_as_defined():
    request = request_with(
        {"output_at_start_mw": 12}, {"queue_at_start": 3}, {"min_soc_at_end": 0.1}
    )
    fixed = starting_from(request.microgrid, request.charging, NOTHING_CARRIED, State())
    assert ScheduleRequest.model_validate(request.model_dump() | fixed) == request


def test_a_measurement_of_an_unknown_asset_is_refused():
    with pytest.raises(InvalidInput, match=r"state.generators.gass: unknown id.*'gas'"):
        start(request_with(), plan(), generators={"gass": {"units_on": 1}})
