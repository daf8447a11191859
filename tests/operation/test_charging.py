"""Vehicles that plug in, against hand calculations, the OCPP schemas and `now`."""

import asyncio
import datetime as dt
import random
from collections import Counter
from uuid import uuid4

import pytest
from ocpp.messages import Call, validate_payload

from gridballast.examples import example_document
from gridballast.formats.ocpp.profiles import ocpp_profiles
from gridballast.operation.charging.calls import Driver, PlugIn
from gridballast.operation.charging.chargers import Chargers
from gridballast.operation.charging.describing import describe, station_limits
from gridballast.operation.charging.room import Room
from gridballast.operation.charging.routing import Signposts
from gridballast.operation.now import PreparedPlan, now
from tests.ocpp.test_charge_point import send_over_loopback, transaction_on
from tests.ocpp.test_profiles import VERSIONS, profile_of
from tests.operation.sites import at, solved, tight, tight_request, two_stations, yard
from tests.verification.plans import full_day, parsed

ROOM_KW = [200, 200, 50, 130]


def chargers_of(plan):
    return Chargers(Room(*plan))


def plug(chargers, connector, clock, leaves=None, **fields):
    fields = {"station": "depot", "soc": 0.3, "version": "2.1"} | fields
    call = PlugIn(connector=connector, leaves_at=leaves and at(leaves), **fields)
    return describe(chargers, chargers.plug_in(call, at(clock)), uuid4(), uuid4())


def kinds(answer):
    return [note.kind for note in answer.notes]


def watts_at(payload, moment):
    """What a charger does with a payload."""
    schedule = profile_of(payload)["chargingSchedule"]
    schedule = schedule[0] if isinstance(schedule, list) else schedule
    passed = (moment - dt.datetime.fromisoformat(schedule["startSchedule"])).total_seconds()
    begun = [each for each in schedule["chargingSchedulePeriod"] if each["startPeriod"] <= passed]
    assert passed < schedule["duration"]
    names = ("setpoint", "v2xBaseline", "limit")
    return next(begun[-1][name] for name in names if name in begun[-1]) if begun else 0


def soc_reached(answer, soc, battery_kwh=100):
    """From the payload alone, in steps of ten seconds, to an hour past its last period."""
    moment, end = answer.periods[0].starts_at, answer.periods[-1].ends_at + dt.timedelta(hours=1)
    while moment < end:
        kw = watts_at(answer.profile, moment) / 1000
        soc += kw * (0.95 if kw > 0 else 1 / 0.9524) / 360 / battery_kwh
        moment += dt.timedelta(seconds=10)
    return soc


def test_cars_that_come_as_planned_get_the_plans_own_profiles():
    request, result = plan = yard()
    chargers, given = chargers_of(plan), Counter()
    cohorts = ocpp_profiles(request, result, "2.1").stations["depot"].cohorts
    assert min(min(cohort.planned_power_kw) for cohort in cohorts) < 0
    for connector, clock in enumerate(("00:20", "00:20", "02:00"), 1):
        answer = plug(chargers, connector, clock, soc=0.5)
        own = cohorts[answer.cohort]
        given[answer.cohort] += 1
        assert (answer.as_planned, answer.secure, answer.station_limit) == (True, True, None)
        assert (answer.leaves_at, answer.vehicle_type) == (own.leaves_at, own.vehicle_type)
        assert [each.inertia_kws_per_hz for each in answer.periods] == pytest.approx(
            own.inertia_kws_per_hz
        )
        for each in answer.periods:
            assert watts_at(answer.profile, each.starts_at) == watts_at(own.profile, each.starts_at)
    assert given == {index: cohort.vehicles for index, cohort in enumerate(cohorts)}
    assert (answer.continues, "continues" in kinds(answer)) == (True, True)


@pytest.mark.parametrize(
    ("soc", "leaves"), [(0.3, None), (0.05, None), (0.7, None), (0.4, "01:50")]
)
def test_a_car_in_mid_slot_takes_a_place_and_reaches_its_target(soc, leaves):
    answer = plug(chargers_of(tight()), 1, "00:40", leaves, soc=soc)
    assert (answer.cohort is not None, answer.reaches_target, answer.secure) == (True, True, True)
    assert soc_reached(answer, soc) == pytest.approx(0.8, abs=3e-3)
    assert answer.leaves_at <= at(leaves or "03:40")


def test_unexpected_cars_share_out_just_the_room_that_planned_ones_leave():
    _, result = tight()
    planned_kw = [1000 * mw for mw in result.stations["depot"].power_mw]
    chargers = chargers_of(tight())
    extra = [plug(chargers, n, "02:00", "04:00", soc=0.35, target_soc=0.9) for n in range(1, 6)]
    assert [each.reaches_target for each in extra] == [True, True, True, False, False]
    assert all(each.secure and each.cohort is None for each in extra)
    assert "no secure room" in extra[3].notes[0].message
    assert extra[4].shortfall_kwh == pytest.approx(55, abs=0.3)
    for slot in (2, 3):
        drawn_kw = sum(watts_at(each.profile, at(f"{slot}:30")) for each in extra) / 1000
        assert ROOM_KW[slot] - 0.3 < drawn_kw + planned_kw[slot] <= ROOM_KW[slot] + 1e-3
    assert watts_at(extra[0].station_limit, at("03:30")) >= watts_at(extra[0].profile, at("03:30"))
    chargers.unplug("depot", 1)
    assert plug(chargers, 6, "02:00", "04:00", soc=0.35, target_soc=0.9).reaches_target


def test_cars_that_came_first_leave_the_planned_ones_their_room():
    chargers = chargers_of(tight())
    first = [plug(chargers, n, "00:00") for n in range(1, 9)]
    assert [each.as_planned for each in first] == [True] * 2 + [False] * 6
    assert not all(each.reaches_target for each in first)
    assert all(plug(chargers, n, "01:00").as_planned for n in (9, 10))


def test_room_is_kept_for_cars_that_came_before_the_first_report_and_not_for_missing_ones():
    request = tight_request((3, 0, 0, 0), max_charge_kw=30)
    plan, got = solved(request), {}
    planned_kw = 1000 * plan[1].stations["depot"].power_mw[1]
    for watched in (False, True):
        chargers = chargers_of(plan)
        if watched:
            plug(chargers, 12, "00:00")
            chargers.unplug("depot", 12)
        extra = [plug(chargers, n, "01:00", "02:00") for n in range(1, 9)]
        got[watched] = sum(each.periods[0].power_kw for each in extra)
    assert planned_kw > 50
    assert got == pytest.approx({False: 200 - planned_kw, True: 200}, abs=0.2)


def test_a_visit_is_found_when_it_is_late_or_changed_and_the_rest_are_still_expected():
    chargers = chargers_of(yard())
    late = plug(chargers, 1, "00:50", soc=0.45, vehicle_type="bus")
    assert (late.visit, late.leaves_at, late.reaches_target) == (0, at("03:45"), True)
    assert soc_reached(late, 0.45, 200) == pytest.approx(0.8, abs=2e-3)
    came, still = chargers.measurement(at("00:55")).state.visits
    assert (came.status, came.vehicles) == ("came", 1)
    assert (still.vehicles, still.arrives_at) == (1, at("01:10"))
    swapped = plug(chargers, 2, "01:00", visit_id="night", vehicle_type="van", soc=0.6)
    assert (swapped.visit, swapped.reaches_target) == (0, True)
    assert all(0 <= each.power_kw <= 11 for each in swapped.periods)
    assert plug(chargers, 3, "01:00", vehicle_type="bus").cohort is None


def test_a_van_that_stands_in_for_a_bus_is_not_counted_on_as_a_bus():
    chargers = chargers_of(yard())
    plug(chargers, 1, "00:20", vehicle_type="bus", soc=0.5)
    plug(chargers, 2, "00:20", visit_id="night", vehicle_type="van", soc=0.5)
    state = chargers.measurement(at("00:30")).state
    assert [(each.status, each.vehicles) for each in state.visits] == [("came", 1)]
    assert [each.vehicle_type for each in state.stations["depot"].plugged] == ["van"]


def test_with_a_charging_plan_for_each_scenario_the_room_is_the_likeliest_ones():
    request = tight_request((0, 0, 0, 0))
    usual = request["forecast"]["scenarios"][0] | {"id": "usual", "probability": 0.7}
    quiet = usual | {"id": "quiet", "probability": 0.3, "load_mw": {"town": [0.5] * 4}}
    request["forecast"]["scenarios"] = [quiet, usual]
    request.setdefault("options", {})["charging_plan"] = "per_scenario"
    chargers = chargers_of(solved(request))
    extra = [plug(chargers, n, "02:00", "03:00", soc=0.1) for n in (1, 2)]
    assert sum(each.periods[0].power_kw for each in extra) == pytest.approx(ROOM_KW[2], abs=0.3)
    assert "'usual'" in next(n.message for n in extra[0].notes if n.kind == "per_scenario")


def test_a_charger_that_cannot_discharge_is_not_overfilled():
    answer = plug(chargers_of(yard()), 1, "00:20", soc=0.5, version="1.6")
    assert (answer.visit, answer.as_planned) == (0, False)
    assert soc_reached(answer, 0.5, 200) == pytest.approx(0.8, abs=2e-3)


def test_an_unexpected_driver_with_time_to_spare_charges_when_it_is_cheap():
    request = tight_request((0, 0, 0, 0))
    request["forecast"]["price_per_mwh"] = [90, 30, 80, 20]
    answer = plug(chargers_of(solved(request)), 1, "00:00", "04:00", soc=0.1)
    powers = [each.power_kw for each in answer.periods]
    assert powers == pytest.approx([0, 70 / 0.95 - 60, 0, 60], abs=0.01)


def test_under_a_new_plan_the_room_is_that_plans():
    chargers = chargers_of(tight())
    for connector in (1, 2, 3):
        plug(chargers, connector, "02:00", "04:00", soc=0.4)
    plug(chargers, 4, "02:00", "02:30", soc=0.8)
    heavier = tight_request((0, 0, 0, 0))
    heavier["forecast"]["scenarios"][0]["load_mw"]["town"][3] = 0.97
    moved = chargers.moved_to(Room(*solved(heavier)), at("03:00"))
    assert moved.measurement(at("03:10")).station_mw["depot"] == pytest.approx(0.03, abs=2e-4)
    for key, session in moved.sessions.items():
        assert session.course.first_soc == pytest.approx(chargers.sessions[key].soc_at(at("03:00")))
    assert kinds(describe(moved, moved.sessions["depot", 4], uuid4(), uuid4())) == ["held"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("site", [tight, yard])
def test_whatever_comes_the_payloads_keep_every_limit(site, seed):
    (request, result), draw = site(), random.Random(seed)
    chargers, answers, station = chargers_of(site()), [], request.charging.stations[0]
    types = [None, *(kind.id for kind in request.charging.vehicle_types)]
    for connector, minute in enumerate(sorted(draw.sample(range(200), 8)), 1):
        soc, leaves = draw.random(), draw.choice([None, f"0:{minute + draw.randint(5, 300)}"])
        fields = {"version": draw.choice(VERSIONS), "vehicle_type": draw.choice(types)}
        target = draw.choice([None, 0.6, 1.0])
        answer = plug(
            chargers, connector, f"0:{minute}", leaves, soc=soc, target_soc=target, **fields
        )
        vehicle = request.charging.vehicle_of(answer.vehicle_type)
        reached = soc_reached(answer, soc, vehicle.battery_kwh)
        assert reached == pytest.approx(answer.periods[-1].soc, abs=4e-3)
        assert answer.reaches_target or {"shortfall", "continues"} & set(kinds(answer))
        for each in answer.periods:
            assert min(soc, 0.2) - 1e-3 <= each.soc <= max(answer.target_soc, 0.9) + 1e-3
            assert each.power_kw <= (11 if answer.vehicle_type == "van" else 60)
            assert not 0 < each.power_kw < station.min_charge_kw
            assert each.inertia_kws_per_hz <= each.power_kw + station.max_discharge_kw + 1e-3
        answers.append(answer)
    limit = station_limits(chargers, at(f"0:{minute}"))["depot"]
    for minute in range(240):
        watts = [watts_at(each.profile, at(f"0:{minute}")) for each in answers]
        assert sum(watts) <= 1000 * (station.max_power_kw or ROOM_KW[minute // 60]) + 1
        assert sum(max(each, 0) for each in watts) <= watts_at(limit, at(f"0:{minute}"))
    plan = PreparedPlan(request, result)
    for clock in ("01:30", "02:30", "03:30"):
        assert now(plan, chargers.measurement(at(clock))).advice.secure


@pytest.mark.parametrize("version", VERSIONS)
def test_a_charge_point_accepts_every_payload_as_it_is(version):
    request = tight_request(fast_response_s=0.2, min_charge_kw=1.4)
    plan = solved(request) if version == "2.1" else yard()
    chargers, sent = chargers_of(plan), []
    for connector in (1, 2, 3, 4):
        fields = {"version": version, "transaction_id": transaction_on(version, connector)}
        answer = plug(chargers, connector, f"00:{10 * connector}", **fields)
        sent += filter(None, (answer.station_limit, answer.profile))
    assert len(sent) > 4
    unnamed = plug(chargers, 5, "01:00", version=version)
    assert ("no_transaction_id" in kinds(unnamed)) == (version != "1.6")
    for payload in (*sent, unnamed.profile):
        asyncio.run(validate_payload(Call("1", "SetChargingProfile", payload), version))
    answers, held = asyncio.run(send_over_loopback(version, sent))
    assert (set(answers), sorted(held.values())) == ({"Accepted"}, [0, 1, 2, 3, 4])


def test_a_site_that_exports_and_has_a_battery_takes_an_extra_car():
    request, result = parsed(*full_day())
    chargers = chargers_of((request, result))
    call = PlugIn(station="north", connector=1, soc=0.6, version="2.1")
    session = chargers.plug_in(call, request.horizon.start + dt.timedelta(minutes=20))
    assert (session.reaches_target, session.insecure_from) == (True, None)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["real-day", "ieee14"])
def test_now_can_secure_what_a_rush_of_cars_is_given_without_starting_a_unit(name):
    request, result = solved(example_document(name) | {"options": {"solver": {"gap": 0.02}}})
    chargers, start = chargers_of((request, result)), request.horizon.slot_start(8)
    for station in request.charging.stations:
        for connector in range(1, station.chargers + 1):
            call = PlugIn(station=station.id, connector=connector, soc=0.2, version="2.1")
            assert chargers.plug_in(call, start).insecure_from is None
    plan = PreparedPlan(request, result)
    for minutes in (30, 90, 150):
        advice = now(plan, chargers.measurement(start + dt.timedelta(minutes=minutes))).advice
        assert advice.secure
        assert not [action for action in advice.actions if action.kind in ("start", "shed")]


def test_directions_keep_the_planned_shares_and_add_up_over_the_day():
    request, result = two_stations()
    planned = Counter({move.slot: move.vehicles for move in result.routing.moves})
    assert 4 <= min(planned.values()) < 12

    def sent(drivers):
        signposts = Signposts(request, result)
        return [
            sum(
                signposts.direct(Driver(station="depot"), at(f"{slot}:30")) == "yard"
                for _ in range(n)
            )
            for slot, n in enumerate(drivers)
        ]

    assert sent([12] * 4) == [planned[slot] for slot in range(4)]
    assert sent([6] * 4) == pytest.approx([planned[slot] / 2 for slot in range(4)], abs=0.5)
    assert sum(sent([6, 9, 12, 30])) == planned.total()
