"""What the page of a site is told, on the day that Dublin's clocks go back."""

import pytest

import gridballast
from gridballast.operation.measurement import Measurement
from gridballast.operation.now import PreparedPlan, now
from gridballast.operation.slot_limits import plan_limits
from tests.report import plans, sites
from tests.report.sites import DEPOT, GAS, SITE, TOWN, measure, sent, set_clock
from tests.service.harness import assert_problem

DAY = "2026-10-25"


@pytest.fixture
def quay(database_url, make_local):
    set_clock(database_url, f"{DAY}T01:20:00Z")
    local = make_local()
    sites.put_site(local)
    return local


def status(local):
    security = local.get(f"{SITE}/security")
    assert (security["status"] == "unknown") == (security["answer"] is None)
    return security["status"], " ".join(security["causes"])


def test_a_site_is_secure_only_by_a_fresh_measurement(quay, database_url):
    nothing = "Neither the import nor a load has been measured."
    assert status(quay) == ("unknown", f"No plan is in force. {nothing}")
    assert_problem(quay.client.get("/v1/sites/other/security"), 404)
    sites.plan(quay, DAY, 25)
    units = {"generators": {GAS: {"units_on": 1}}}
    measure(quay, f"{DAY}T01:19:00Z", state=units)
    assert status(quay) == ("unknown", nothing)

    measure(quay, f"{DAY}T01:19:10Z", import_mw=1)
    assert status(quay) == ("secure", "")
    assert quay.get(f"{SITE}/security")["valid_until"] == f"{DAY}T01:24:10Z"
    # One unit has an inertia of 5 s * 50 MW / 50 Hz, and RoCoF is the import over twice that.
    measure(quay, f"{DAY}T01:19:20Z", import_mw=20)
    assert status(quay)[0] == "not_secure"
    assert quay.get(f"{SITE}/security")["answer"]["margins"]["rocof"]["value"] == pytest.approx(2)

    measure(quay, f"{DAY}T01:19:30Z", import_mw=1)
    set_clock(database_url, f"{DAY}T01:24:31Z")
    measure(quay, f"{DAY}T01:24:30Z", state=units)
    assert status(quay) == ("unknown", "The last measurement is over 5 minutes old.")
    assert quay.get(f"{SITE}/security")["measured_at"] == f"{DAY}T01:19:30Z"

    set_clock(database_url, "2026-10-26T00:00:10Z")
    measure(quay, f"{DAY}T23:59:50Z", import_mw=1)
    assert status(quay) == ("unknown", "No plan is in force.")


@pytest.mark.slow
def test_plan_against_actual_and_the_starts_of_a_joined_day(quay):
    first = sites.plan(quay, DAY, 25)
    measure(quay, f"{DAY}T00:00:00Z", import_mw=2, load_mw={TOWN: 20, "mill": 4})
    measure(quay, f"{DAY}T00:45:00Z", import_mw=-2)
    measure(quay, f"{DAY}T01:00:00Z", load_mw={TOWN: 20})
    today, tomorrow = quay.get(f"{SITE}/overview")["days"]
    slots = today["slots"]
    assert [slot["start"][11:] for slot in slots[1:3]] == ["01:00:00+01:00", "01:00:00Z"]
    assert [slot["actual"]["import_mw"] for slot in slots[:3]] == [None, 1, None]
    assert [slot["actual"]["load_mw"] for slot in slots[:3]] == [None, 24, None]
    assert [slot["planned"]["load_mw"] for slot in slots[17:21]] == [30, 80, 80, 30]
    assert slots[0]["planned"]["renewable_mw"] is None
    assert (tomorrow["plan"], len(tomorrow["slots"])) == (None, 24)
    assert tomorrow["missing"] == ["price_per_mwh", "scenarios", f"arrivals.{DEPOT}"]

    def switches():
        slots = quay.get(f"{SITE}/overview")["days"][0]["slots"]
        return [(n, one["change"]) for n, slot in enumerate(slots) for one in slot["switches"]]

    assert switches() == [(18, 1), (20, -1)]
    # Both plans run one unit in slot 3, but two more are found running and must be stopped.
    body = {"from_slot": 3, "state": {"generators": {GAS: {"units_on": 3}}}}
    second = sent(quay.client.post(f"/v1/schedules/{first}/replan", json=body))["id"]
    assert_problem(quay.client.get(f"/v1/schedules/{second}/limits"), 409, cause="no plan")
    quay.finish(second)
    assert switches() == [(3, -2), (18, 1), (20, -1)]


def test_limits_agree_with_a_hand_calculation():
    document = plans.no_stations()
    frequency = {"max_nadir_deviation_hz": 5, "max_steady_deviation_hz": 5}
    document["microgrid"]["frequency"] |= frequency
    document["microgrid"]["generators"][0]["units"] = 1
    document["forecast"]["price_per_mwh"] = [500] * 4
    document["forecast"]["scenarios"][0]["load_mw"]["town"] = [30, 8, 30, 30]
    limits = plan_limits(*plans.solved(document)).slots
    # RoCoF allows 2 * 5 s * 50 MW / 50 Hz * 0.5 Hz/s; then the unit's minimum of 5 MW binds.
    assert [one.max_import_mw for one in limits[:2]] == pytest.approx([5, 3], rel=0.01)
    assert [one.net_load_mw for one in limits[:2]] == pytest.approx([30, 8])


def test_a_stations_limit_covers_a_visit_that_begins_in_mid_slot():
    document = plans.small_request()
    stay = {"arrives_at": "2026-02-12T01:30:00Z", "leaves_at": "2026-02-12T02:00:00Z"}
    visit = {"station": "depot", "vehicles": 2, "soc": 0.1, "target_soc": 1, **stay}
    document["forecast"] |= {"arrivals": {"depot": {"vehicles": [0] * 4}}, "visits": [visit]}
    request = gridballast.ScheduleRequest.model_validate(document)
    limits = plan_limits(request, gridballast.solve(request)).slots
    assert [one.station_kw["depot"] for one in limits] == pytest.approx([0, 120, 0, 0], abs=0.01)


def test_at_the_planned_net_load_the_limit_is_where_security_ends():
    request, result = plans.solved(plans.small_request(steps=2))
    prepared = PreparedPlan(request, result)
    for slot, limits in enumerate(plan_limits(request, result).slots):
        site = {"at": request.horizon.slot_start(slot), "load_mw": {"town": limits.net_load_mw}}
        planned = now(prepared, Measurement(**site)).measured
        site["station_mw"] = {name: own.power_mw for name, own in planned.stations.items()}
        for share, secure in ((1, True), (1.02, False)):
            measured = Measurement(import_mw=share * limits.max_import_mw, **site)
            assert now(prepared, measured).secure == secure
