"""Sites whose answers can be worked out by hand."""

import datetime as dt
import functools
import json

import pytest
from pytest import approx

from gridballast import InvalidInput
from gridballast.operation.measurement import Measurement
from gridballast.operation.memo import Trip
from gridballast.operation.now import PreparedPlan, now
from gridballast.operation.now.reading import read_site
from gridballast.operation.now.recalling import recalled
from gridballast_model.request import parse_request
from gridballast_model.verification.setpoints import verify_advice
from tests.model.builders import LOOSE, plan, request, station, unit, visit

AT = "2026-02-12T00:20:00Z"
# Only RoCoF and the steady state bind: import is at most H, and at most the units' headroom.
ROCOF = LOOSE | {"max_rocof_hz_per_s": 0.5}


@functools.cache
def _prepared(text):
    document = json.loads(text)
    return PreparedPlan(parse_request(document), plan(document))


def prepared(document):
    return _prepared(json.dumps(document))


def ask(document, **given):
    return now(prepared(document), Measurement(**{"at": AT} | given))


def town():
    """One of two units runs, with H = 10 MW·s/Hz. It gives 50 MW, and 10 MW are imported."""
    gas = unit(units=2, min_mw=5, no_load_cost_per_h=1000, min_down_h=2, units_on_at_start=1)
    return request([60], generators=[gas], frequency=ROCOF, shedding_cost_per_mwh=900)


def depot():
    """10 cars draw 0.5 MW, and their 1 MW of headroom adds 1 MW·s/Hz to the unit's 10."""
    return request(
        [60],
        generators=[unit()],
        frequency=ROCOF,
        stations=[station(chargers=40, max_discharge_kw=50)],
        arrivals={"depot": [10]},
    )


def cars(*groups):
    return {"stations": {"depot": {"plugged": list(groups)}}}


def gas(**fields):
    return {"generators": {"gas": fields}}


def steps(advice):
    return [(each.kind, each.units or approx(each.mw, abs=1e-4)) for each in advice.actions]


def test_with_nothing_measured_the_plan_is_the_advice():
    answer = ask(town())
    assert answer.secure and answer.advice.secure and not answer.inferred
    assert {"import_mw", "load_mw.town", "state.generators.gas.units_on"} <= set(answer.from_plan)
    assert (answer.advice.import_mw, answer.advice.actions) == (approx(10), [])
    assert answer.margins["rocof"].value == approx(0.5, rel=1e-5)


def test_the_main_grid_takes_an_error_and_the_advice_hands_it_to_the_unit():
    answer = ask(town(), load_mw={"town": 64})
    assert (answer.secure, answer.inferred) == (False, ["import_mw"])
    assert answer.margins["rocof"].margin == approx(0.5 - 14 / 20, rel=1e-4)
    assert [cause.field for cause in answer.causes] == ["rocof"]
    assert answer.advice.secure and 9.98 < answer.advice.import_mw < 10
    assert answer.advice.generators["gas"].output_mw == approx(54, abs=0.02)


def test_a_unit_that_must_have_taken_the_error_has_lost_its_headroom():
    answer = ask(town(), import_mw=10, load_mw={"town": 105})
    assert answer.inferred == ["state.generators.gas.output_mw"]
    assert answer.measured.generators["gas"].output_mw == approx(95)
    assert not answer.secure and not answer.margins["steady_state"].kept


def test_headroom_is_not_inferred_from_an_import_that_vehicles_may_have_drawn():
    """The unit is planned at 96 MW of 100, so it has 4 MW to give, and 4 MW are imported."""
    document = request(
        [100],
        generators=[unit()],
        frequency=ROCOF,
        stations=[station(chargers=40)],
        arrivals={"depot": [0]},
    )
    document["microgrid"]["grid"]["max_import_mw"] = 4
    answer = ask(document, import_mw=5, load_mw={"town": 100})
    assert answer.measured.generators["gas"].output_mw == approx(95)
    assert not answer.margins["steady_state"].kept
    for known in ({"state": cars()}, {"state": gas(output_mw=95)}, {"station_mw": {"depot": 0}}):
        answer = ask(document, import_mw=5, load_mw={"town": 100}, **known)
        assert answer.margins["steady_state"].kept


def test_a_load_that_is_far_below_zero_is_a_contradiction():
    causes = ask(town(), load_mw={"town": -60}).causes
    assert [cause.field for cause in causes if cause.kind == "contradictory"] == ["load_mw.town"]
    assert all(cause.kind == "limit" for cause in ask(town(), load_mw={"town": -0.001}).causes)


def test_a_report_of_less_than_the_plan_has_outlasts_its_freshness():
    battery = {"id": "b", "capacity_mwh": 4, "max_charge_mw": 2, "max_discharge_mw": 2}
    battery |= {"soc_at_start": 0.5}
    document = request([60, 60], generators=[unit()], frequency=ROCOF, batteries=[battery])
    given, minute = Measurement(at="2026-02-12T01:20:00Z"), dt.timedelta(minutes=1)

    def kept(name, value, minutes_ago):
        stored = {f"state.{name}": (given.at - minutes_ago * minute, value)}
        return bool(recalled(prepared(document), given, stored, given, given.at - 5 * minute)[1])

    units, soc = "generators.gas.units_on", "batteries.b.soc"
    assert kept(units, 0, 70) and not kept(units, 1, 70) and not kept(units, 0, 90)
    assert kept(soc, 0, 30) and not kept(soc, 1, 30) and not kept(soc, 0, 70)


def test_a_start_comes_first_and_load_is_shed_until_it_is_done():
    advice = ask(town(), load_mw={"town": 130}).advice
    assert advice.secure and steps(advice) == [("start", 1)]
    assert advice.meanwhile.secure and steps(advice.meanwhile) == [("shed", 30)]


@pytest.mark.parametrize(
    "state",
    [
        gas(units_on=1, units_tripped=1),
        gas(units_on=1, recent_stops=[{"hours_ago": 1, "units": 1}]),
    ],
)
def test_a_unit_that_has_tripped_or_must_rest_is_not_started(state):
    advice = ask(town(), load_mw={"town": 130}, state=state).advice
    assert advice.secure and steps(advice) == [("shed", 30)] and advice.meanwhile is None


def test_a_trip_takes_a_running_unit_unless_the_plan_knew_of_it():
    measurement = Measurement(at=AT, state=gas(units_tripped=1))
    answer = now(prepared(town()), measurement)
    assert not answer.secure and not answer.margins["grid_forming"].kept
    assert now(prepared(town()), measurement, {"gas": Trip(units=1, reported_at=AT)}).secure


def test_units_stop_when_their_minimum_is_more_than_the_load():
    advice = ask(town(), load_mw={"town": 7}, state=gas(units_on=2)).advice
    assert advice.secure and steps(advice) == [("stop", 1)]


def test_only_the_vehicles_that_are_there_give_inertia():
    assert ask(depot()).measured.import_mw == approx(11)
    for there, inertia in ((10, 11), (4, 10.4), (0, 10)):
        answer = ask(depot(), import_mw=11, state=cars({"vehicles": there, "soc": 0.45}))
        assert answer.margins["rocof"].value == approx(11 / 2 / inertia, rel=1e-4)
        assert answer.secure == (there == 10)


def test_full_vehicles_have_less_headroom_and_reported_settings_bound_it():
    full = ask(depot(), import_mw=11, state=cars({"vehicles": 10, "soc": 0.9}))
    assert full.measured.stations["depot"].under_frequency.inertia_mws_per_hz == approx(0.5)
    for claimed, counted in ((0.2, 0.2), (50, 1)):
        settings = {"depot": {"under_frequency": {"inertia_mws_per_hz": claimed}}}
        answer = ask(depot(), station_settings=settings, state=cars({"vehicles": 10, "soc": 0.45}))
        assert answer.margins["rocof"].value == approx(11 / 2 / (10 + counted), rel=1e-4)


def test_a_station_that_draws_nothing_is_not_taken_to_have_its_vehicles():
    answer = ask(depot(), import_mw=11, station_mw={"depot": 0})
    assert answer.margins["rocof"].value == approx(0.55, rel=1e-4)


def test_vehicles_that_the_plan_did_not_expect_are_charged():
    more = {"vehicles": 12, "soc": 0.2, "leaves_within_h": 2}
    advice = ask(depot(), state=cars({"vehicles": 10, "soc": 0.47}, more)).advice
    [extra] = [each for each in advice.stations["depot"].vehicles if each.plugged == 1]
    assert advice.secure and (extra.vehicles, extra.power_kw) == (12, approx(50))
    assert advice.stations["depot"].power_mw == approx(0.5 + 0.6)


def test_charging_is_put_off_and_then_cut_but_firm_load_is_never_shed():
    hurried = {"vehicles": 10, "soc": 0.3, "leaves_within_h": 1}
    state = cars(hurried, {"vehicles": 10, "soc": 0.3, "leaves_within_h": 4})
    put_off = ask(depot(), load_mw={"town": 99.5}, state=state).advice
    assert put_off.secure and steps(put_off) == []
    assert put_off.stations["depot"].power_mw == approx(0.5, abs=1e-4)
    cut = ask(depot(), load_mw={"town": 99.8}, state=state).advice
    assert cut.secure and steps(cut) == [("cut", 0.3)]
    lost = ask(depot(), load_mw={"town": 103}, state=state).advice
    assert not lost.secure and steps(lost) == [("cut", 0.5)] and lost.shortfall_mw == approx(3)


def test_a_visit_counts_only_while_it_is_there():
    document = depot()
    document["forecast"] |= {"arrivals": {}, "visits": [visit(0.5, 1, id="van", soc=0.6)]}
    drawn = [
        ask(document, at=f"2026-02-12T00:{minute}:00Z", **given).measured.stations["depot"].power_mw
        for minute, given in (
            (20, {}),
            (40, {}),
            (40, {"state": {"visits": [{"id": "van", "status": "no_show"}]}}),
        )
    ]
    assert drawn == approx([0, 0.04, 0])


def test_an_empty_battery_gives_no_inertia():
    battery = {"id": "b", "capacity_mwh": 4, "max_charge_mw": 2, "max_discharge_mw": 2}
    battery |= {"synthetic_inertia": True}
    document = request([60], generators=[unit()], frequency=ROCOF, batteries=[battery])
    assert ask(document, import_mw=12).secure
    empty = ask(document, import_mw=12, state={"batteries": {"b": {"soc": 0}}})
    assert empty.margins["rocof"].value == approx(0.6, rel=1e-4)
    assert empty.advice.secure and empty.advice.import_mw <= 10


def test_an_export_is_curtailed_to_what_can_be_lost():
    document = request([20], generators=[unit()], frequency=ROCOF, wind=[25], max_export_mw=50)
    answer = ask(document, renewable_mw={"wind": 40})
    assert answer.margins["rocof"].value == approx(20 / 20, rel=1e-4) and not answer.secure
    assert answer.advice.secure and -10 <= answer.advice.import_mw < -9.9
    assert answer.advice.renewables["wind"].curtailed_mw == approx(10, abs=0.1)


def test_a_slow_unit_moves_by_one_slot_s_ramp():
    slow = unit(ramp_mw_per_h=20)
    document = request([60], generators=[slow], frequency=ROCOF, shedding_cost_per_mwh=900)
    advice = ask(document, load_mw={"town": 90}, state=gas(output_mw=50)).advice
    assert advice.secure and steps(advice) == [("shed", 10)]


@pytest.mark.slow
def test_load_that_is_armed_beyond_the_import_is_a_surplus():
    document = request([60], generators=[unit()], frequency=ROCOF | {"response_time_s": 1})
    document["microgrid"]["loads"][0]["armed_shedding"] = {"delay_s": 0.1}
    answer = ask(document, import_mw=5, armed_mw={"town": 25})
    assert answer.margins["rocof"].value == approx(20 / 20, rel=1e-3) and not answer.secure
    assert answer.advice.secure
    assert answer.advice.loads["town"].armed_mw <= answer.advice.import_mw + 1e-6


@pytest.mark.parametrize(
    ("given", "field"),
    [
        ({"import_mw": 5, "load_mw": {"town": 60}, "state": gas(output_mw=30)}, "import_mw"),
        ({"import_mw": 0, "load_mw": {"town": 500}}, "import_mw"),
        (
            {"import_mw": 0, "state": gas(units_on=0, output_mw=60)},
            "state.generators.gas.output_mw",
        ),
        ({"state": gas(units_on=1, units_tripped=1)}, "state.generators.gas"),
        ({"state": cars({"vehicles": 41, "soc": 0.5})}, "state.stations.depot"),
        ({"station_mw": {"depot": 1}, "state": cars()}, "station_mw.depot"),
        ({"armed_mw": {"town": 20}}, "armed_mw.town"),
    ],
)
def test_a_contradiction_is_named_and_nothing_is_secure(given, field):
    answer = ask(depot(), **given)
    assert (answer.causes[0].kind, answer.causes[0].field) == ("contradictory", field)
    assert not answer.secure and not answer.advice.secure


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"at": "2026-02-12T01:00:00Z"}, "at: is outside the plan"),
        ({"at": "2026-02-11T23:59:59Z"}, "at: is outside the plan"),
        ({"load_mw": {"twon": 1}}, "load_mw.twon: unknown id.*town"),
        ({"state": cars({"vehicles": 1, "soc": 0.5, "vehicle_type": "bus"})}, "vehicle_type"),
        ({"state": {"visits": [{"index": 3, "status": "came"}]}}, "there is no visit 3"),
    ],
)
def test_what_the_plan_does_not_know_is_refused(given, message):
    with pytest.raises(InvalidInput, match=message):
        ask(depot(), **given)


def _more_import(given):
    given.import_mw += 1
    given.generators["gas"].output_mw -= 1


@pytest.mark.parametrize(
    ("change", "check"),
    [
        (_more_import, "rocof"),
        (lambda given: setattr(given, "import_mw", 9), "power_balance"),
        (lambda given: setattr(given.generators["gas"], "units_on", 2), "commitment"),
        (lambda given: setattr(given.loads["town"], "shed_mw", 1), "shedding"),
        (lambda given: setattr(given.stations["depot"], "power_mw", 0), "station_totals"),
        (lambda g: setattr(g.stations["depot"].vehicles[0], "soc", 0.89), "vehicle_soc"),
        (lambda g: setattr(g.stations["depot"].vehicles[0], "power_kw", 60), "vehicle_power"),
        (
            lambda g: setattr(g.stations["depot"].vehicles[0], "inertia_kws_per_hz", 101),
            "charger_inertia",
        ),
    ],
)
def test_the_verifier_fails_advice_that_is_changed(change, check):
    site = read_site(prepared(depot()), Measurement(at=AT), {}).site
    advice, situation = ask(depot()).advice, site.situation(site.vehicles.at_stake)
    assert verify_advice(situation, advice).passed
    change(advice)
    assert not verify_advice(situation, advice).checks[check].passed
