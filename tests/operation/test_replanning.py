"""The state and the forecast with which a re-plan in mid-slot begins."""

import datetime as dt
import random
from zoneinfo import ZoneInfo

import pytest

import gridballast
from gridballast.operation.carry_over import starting_from, state_at
from gridballast.operation.dates import date_of, moment_of
from gridballast.operation.measurement import Measurement
from gridballast.operation.memo import Memo, Trip
from gridballast.operation.mid_slot import Restart, lengthen_minimum_times
from gridballast.operation.replanning import left_reserve, recent_errors, replanned, with_errors
from gridballast.operation.stays import stays_at
from gridballast_model.request import InvalidInput, parse_request
from tests.support import small_request

DUBLIN = ZoneInfo("Europe/Dublin")


def at(clock):
    return dt.datetime.fromisoformat(f"2026-02-12T{clock}Z")


def seen(clock, **fields):
    return Measurement(at=at(clock), **fields)


@pytest.fixture(scope="module")
def plan():
    """A second unit starts at 01:00, the battery takes 2 MW all day, and the bus takes 60 kW."""
    request = small_request()
    request["microgrid"]["generators"][0] |= {"min_up_h": 2, "min_down_h": 2}
    battery = {"id": "store", "capacity_mwh": 20, "max_charge_mw": 2, "max_discharge_mw": 4}
    levels = {"soc_at_start": 0.5, "min_soc_at_end": 0.9, "max_soc": 1, "charge_efficiency": 1}
    request["microgrid"]["batteries"] = [battery | levels]
    request["microgrid"]["grid"]["max_import_mw"] = 10
    forecast = request["forecast"]
    forecast["scenarios"][0]["load_mw"]["town"] = [20, 60, 70, 70]
    forecast["price_per_mwh"] = [30, 20, 30, 30]
    forecast["arrivals"]["depot"] = {"vehicles": [30] * 4}
    forecast["reserve_up_mw"] = [3] * 4
    visit = {"station": "depot", "vehicles": 1, "soc": 0.2, "target_soc": 0.77}
    forecast["visits"] = [
        visit | {"id": "bus", "arrives_at": at("01:00"), "leaves_at": at("02:00")},
        visit | {"id": "van", "arrives_at": at("00:00"), "leaves_at": at("01:10")},
    ]
    request = parse_request(request)
    result = gridballast.solve(request)
    assert result.dispatch.commitment["gas"] == [1, 2, 2, 2]
    return request, result


def restart(plan, clock, *measured, start=None, trips=None, memo=None, **state):
    return Restart(*plan, memo or Memo(), measured, seen(clock, state=state), start, trips)


def begun(plan, found):
    request = plan[0]
    fixed = starting_from(request.microgrid, request.charging, found.carried, found.state)
    microgrid = fixed["microgrid"]
    return microgrid["generators"][0], microgrid["batteries"][0], fixed["charging"]["stations"][0]


@pytest.mark.parametrize(
    ("clock", "start", "state", "slot", "minutes"),
    [
        ("01:00", None, {}, 1, 0),
        ("01:20", None, {}, 1, 20),
        ("01:40", None, {}, 2, 0),
        ("01:40", "this_slot", {}, 1, 40),
        ("01:20", "next_slot", {}, 2, 0),
        ("01:40", None, {"generators": {"gas": {"units_tripped": 1}}}, 1, 40),
        ("01:40", None, {"generators": {"gas": {"units_on": 1}}}, 1, 40),
        ("01:40", None, {"generators": {"gas": {"units_on": 3}}}, 2, 0),
        ("03:50", None, {}, 3, 50),
    ],
)
def test_where_the_new_plan_takes_over(plan, clock, start, state, slot, minutes):
    found = restart(plan, clock, start=start, **state)
    assert (found.slot, found.elapsed_h) == (slot, pytest.approx(minutes / 60))


@pytest.mark.parametrize(("clock", "soc"), [("01:15", 0.4 - 0.025), ("01:45", 0.4 + 0.025)])
def test_a_batterys_charge_is_moved_to_the_boundary_at_the_planned_power(plan, clock, soc):
    # It must take 2 MW all day, which is 0.1 of its capacity an hour.
    found = restart(plan, clock, batteries={"store": {"soc": 0.4}})
    assert begun(plan, found)[1]["soc_at_start"] == pytest.approx(soc)


def test_an_old_reading_counts_for_a_battery_but_not_for_what_runs(plan):
    old = seen("00:30", state={"batteries": {"store": {"soc": 0.45}}})
    units = seen("01:30", state={"generators": {"gas": {"units_on": 3}}})
    later = seen("02:30", state={"batteries": {"store": {"soc": 0.1}}})
    gas, battery, _ = begun(plan, restart(plan, "02:00", later, old, units))
    assert (gas["units_on_at_start"], battery["soc_at_start"]) == (2, pytest.approx(0.6))


def test_a_start_in_the_present_slot_has_happened_and_keeps_its_minimum_time(plan):
    before = seen("00:58", state={"generators": {"gas": {"units_on": 1}}})
    found = restart(plan, "01:06", before)
    gas = begun(plan, found)[0]
    assert gas["units_on_at_start"] == 2
    assert gas["recent_starts"] == [{"hours_ago": pytest.approx(0.1), "units": 1}]
    lengthen_minimum_times({"generators": [gas]}, found.elapsed_h)
    # It is free at 03:00, and a unit that starts now is at 03:06.
    assert gas["min_up_h"] == gas["min_down_h"] == pytest.approx(2.1)


def test_a_unit_that_was_switched_off_the_plan_counts_from_when_it_was_seen(plan):
    gas = begun(plan, restart(plan, "01:45", generators={"gas": {"units_on": 3}}))[0]
    assert sorted(each["hours_ago"] for each in gas["recent_starts"]) == [0.25, 1]


def test_the_next_plan_knows_that_a_first_slot_was_short(plan):
    request, result = plan
    result = result.model_copy(deep=True)
    result.dispatch.scenarios["only"].generators["gas"].units_on[0] = 2
    assert state_at(request, result, 2, 0.25).generators["gas"].units.on[-1].hours == 1.75


def test_a_stored_reading_does_not_undo_a_later_trip(plan):
    running = seen("01:10", state={"generators": {"gas": {"units_on": 3, "units_tripped": 0}}})
    known = {"gas": Trip(units=1, reported_at=at("01:15"))}
    assert restart(plan, "01:20", running, trips=known).state.generators == {}
    state = restart(plan, "01:20", running, generators={"gas": {"units_tripped": 1}}).state
    assert state.generators["gas"].model_dump(exclude_none=True) == {"units_tripped": 1}


def test_units_that_run_again_end_an_older_trip(plan):
    trip = seen("00:10", state={"generators": {"gas": {"units_tripped": 2}}})
    assert restart(plan, "01:20", trip).state.generators["gas"].units_tripped == 2
    state = restart(plan, "01:20", trip, generators={"gas": {"units_on": 2}}).state
    assert state.generators["gas"].units_tripped == 1


def test_vehicles_keep_their_departures_and_only_the_rest_of_the_slot_arrives(plan):
    groups = [
        {"vehicles": 5, "soc": 0.5, "leaves_within_h": 0.1},
        {"vehicles": 7, "soc": 0.5, "leaves_within_h": 1},
    ]
    arrivals = {"depot": {"vehicles": [30, 30]}}
    early = restart(plan, "01:20", stations={"depot": {"plugged": groups}})
    plugged = begun(plan, early)[2]["plugged_at_start"]
    assert [each["leaves_within_h"] for each in plugged] == pytest.approx([0.1 + 1 / 3, 4 / 3])
    assert plugged[0]["soc"] < 0.5
    assert early.with_arrivals(arrivals)["depot"]["vehicles"] == [20, 30]

    late = restart(plan, "01:40", stations={"depot": {"plugged": groups}})
    (left,) = begun(plan, late)[2]["plugged_at_start"]
    assert (left["vehicles"], left["leaves_within_h"]) == (7, pytest.approx(2 / 3))
    assert left["soc"] > 0.5
    assert late.with_arrivals(arrivals)["depot"]["vehicles"] == [40, 30]
    assert restart(plan, "01:20").with_arrivals(arrivals) == arrivals


def test_a_visit_is_wound_back_and_one_that_has_left_is_gone(plan):
    stray = seen("01:19", state={"visits": [{"id": "tram", "soc": 0.5}]})
    found = restart(plan, "01:20", stray, visits=[{"id": "bus", "soc": 0.45}])
    bus, van = (stay.visit for stay in found.with_visits(stays_at(*plan, 1, {})))
    assert (bus.soc, van.vehicles) == (pytest.approx(0.45 - 0.57 / 3), 0)
    assert "'tram' is left out" in found.describe()[-1]
    with pytest.raises(InvalidInput, match=r"state.visits\[0\].id"):
        restart(plan, "01:20", visits=[{"id": "tram", "soc": 0.5}]).with_visits([])


def corrected(scenarios, *measured):
    horizon = parse_request(small_request(7)).horizon
    return with_errors(scenarios, horizon, recent_errors(scenarios, horizon, measured))


def test_an_error_is_carried_forward_and_halves_in_three_hours():
    scenarios = [
        {"probability": 0.5, "load_mw": {"town": [mw] * 7}, "renewable_mw": {"sun": sun}}
        for mw, sun in ((10, [4, 4, 2, 0, 0, 0, 0]), (20, [8, 8, 4, 0, 0, 0, 0]))
    ]
    low, high = corrected(
        scenarios,
        seen("00:00", load_mw={"town": 99}),
        seen("00:20", load_mw={"town": 16}),
        seen("00:30", load_mw={"town": 16}, shed_mw={"town": 2}, renewable_mw={"sun": 7}),
    )
    assert low["load_mw"]["town"][::3] == [12, 11, 10.5]
    assert high["load_mw"]["town"][::3] == [22, 21, 20.5]
    sun = [5, 4 + 0.5 ** (1 / 3), 2 + 0.5 ** (2 / 3) / 2, 0, 0, 0, 0]
    assert low["renewable_mw"]["sun"] == pytest.approx(sun)
    assert high["renewable_mw"]["sun"][0] == 8
    assert scenarios[0]["load_mw"]["town"] == [10] * 7


def test_an_error_is_not_carried_twice():
    scenarios = [{"probability": 1, "load_mw": {"town": [10] * 7}}]
    reading = seen("01:20", load_mw={"town": 13})
    once = corrected(scenarios, reading)
    assert corrected(once, reading) == once != scenarios


@pytest.mark.parametrize(
    ("mw", "tolerance", "outside"),
    [(60, 0, False), (63, 0, False), (63.1, 0, True), (63.1, 0.2, False), (59, 0, True)],
)
def test_whether_net_load_has_left_the_reserve(plan, mw, tolerance, outside):
    said = left_reserve(*plan, seen("01:30", load_mw={"town": mw}), tolerance)
    assert said == (f"Net load was {mw} MW, and the plan covered 60 to 63 MW." if outside else None)


def test_any_readings_at_any_time_give_a_valid_request(plan):
    draw = random.Random(13)
    for _ in range(60):
        moment = at("00:00") + dt.timedelta(minutes=draw.randrange(240))
        plugged = [{"vehicles": 40, "soc": draw.random(), "leaves_within_h": draw.uniform(0.01, 3)}]
        state = {
            "generators": {"gas": {"units_on": draw.randint(0, 3)}},
            "batteries": {"store": {"soc": draw.random()}},
            "stations": {"depot": {"plugged": plugged}},
            "visits": [{"id": "bus", "soc": draw.random()}],
        }
        read_at = moment - dt.timedelta(minutes=draw.randrange(20))
        reading = Measurement(at=read_at, load_mw={"town": draw.uniform(0, 90)}, state=state)
        horizon = replanned(*plan, moment, [reading]).horizon
        assert horizon.slot_start(horizon.steps) == at("04:00")
        assert abs(horizon.start - moment) < dt.timedelta(hours=1)


@pytest.mark.slow
def test_the_rest_of_the_day_can_be_solved_as_measured(plan):
    reading = seen("02:00", load_mw={"town": 75}, state={"batteries": {"store": {"soc": 0.4}}})
    result = gridballast.solve(replanned(*plan, at("02:00"), [reading]))
    loads = result.dispatch.scenarios["only"].load_mw
    assert loads == pytest.approx([75, 70 + 5 * 0.5 ** (1 / 3)])
    # Its target of 0.9 is out of reach, so it takes all that it can.
    battery = result.dispatch.scenarios["only"].batteries["store"]
    assert battery.energy_mwh == pytest.approx([10, 12], abs=1e-4)


def test_days_and_times_are_by_the_sites_clocks():
    evening = dt.datetime(2026, 3, 28, 23, 30, tzinfo=dt.UTC)
    assert date_of("tomorrow", DUBLIN, evening) == dt.date(2026, 3, 29)
    assert date_of("today", ZoneInfo("Asia/Tokyo"), evening) == dt.date(2026, 3, 29)
    assert moment_of("2026-07-01T14:20", DUBLIN).isoformat() == "2026-07-01T14:20:00+01:00"
    assert moment_of("9:05", DUBLIN).time() == dt.time(9, 5)
    for text in ("2026-10-25T01:30", "2026-03-29T01:30", "25:00", "noon"):
        with pytest.raises(InvalidInput, match=r"^at: "):
            moment_of(text, DUBLIN)


@pytest.mark.parametrize(("soc", "start"), [(1, 1), (0.99, 0.98), (0.95, 0.9), (0.5, 0.45)])
def test_a_battery_is_not_wound_back_to_room_that_it_does_not_have(plan, soc, start):
    # With half of the slot left, room for 0.01 takes the power that would add 0.02 in all of it.
    found = restart(plan, "01:30", batteries={"store": {"soc": soc}})
    assert begun(plan, found)[1]["soc_at_start"] == pytest.approx(start)
    assert "30 minutes that had passed, and stored energy is an estimate" in found.describe()[0]


def test_an_empty_battery_stays_empty_although_the_plan_discharges_it():
    request = small_request()
    battery = {"id": "store", "capacity_mwh": 20, "max_charge_mw": 2, "max_discharge_mw": 2}
    levels = {"soc_at_start": 0.9, "min_soc_at_end": 0.1, "min_soc": 0.1}
    request["microgrid"]["batteries"] = [battery | levels]
    request = parse_request(request)
    plan = request, gridballast.solve(request)
    assert plan[1].dispatch.scenarios["only"].batteries["store"].power_mw[1] < -1
    found = restart(plan, "01:20", batteries={"store": {"soc": 0.1}})
    assert begun(plan, found)[1]["soc_at_start"] == pytest.approx(0.1)
