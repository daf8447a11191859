"""Re-planning a site from now, by hand and by itself."""

import json
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from click.testing import CliRunner

from gridballast.cli import main
from gridballast_service.jobs import auto_replan
from tests.service.harness import Server, alive, assert_problem, eventually, named
from tests.service.local import small_site
from tests.service.site_days import DAY, SITE, finish, plan_day, quiet_forecast, replan
from tests.support import small_request


def request_of(local, answer):
    assert answer.status_code == 202, answer.text
    return local.get(f"{answer.headers['location']}/request")


def measure(local, at, **values):
    local.client.post(f"{SITE}/measurements", json={"at": at, **values}).raise_for_status()


def test_a_replan_starts_from_stored_measurements_and_leaves_no_slot_without_a_plan(local):
    old = plan_day(local)
    state = {"generators": {"gas": {"units_on": 3}}}
    measure(local, f"{DAY}T21:35:00Z", load_mw={"town": 33}, state=state)
    measure(local, f"{DAY}T21:50:00Z", load_mw={"town": 50})
    answer = replan(local, "21:40")
    request = request_of(local, answer)
    assert request["horizon"] == {"start": f"{DAY}T22:00:00Z", "step_minutes": 60, "steps": 2}
    assert request["microgrid"]["generators"][0]["units_on_at_start"] == 3
    loads = request["forecast"]["scenarios"][0]["load_mw"]["town"]
    assert loads == pytest.approx([30 + 3 * 0.5 ** (1 / 3), 30 + 3 * 0.5 ** (2 / 3)])
    notes = " ".join(answer.json()["notes"])
    assert "3 MW above its forecast" in notes
    assert f"after {DAY}T21:40+00:00, up to {DAY}T21:50+00:00, is not used" in notes

    new = local.finish(answer.json()["id"])["id"]
    day = local.get(f"{SITE}/plans/{DAY}")
    assert (day["schedule_ids"], day["first_unplanned"]) == ([old, new], None)
    plans = [slot["plan"] for slot in day["slots"]]
    assert [plan["schedule_slot"] for plan in plans] == [*range(22), 0, 1]
    assert [plan["load_mw"] for plan in plans] == pytest.approx([30] * 22 + loads)
    for plan in plans:
        supply = plan["import_mw"] + plan["generators"]["gas"]["output_mw"]
        assert supply == pytest.approx(plan["load_mw"] + plan["charging_mw"])
    assert local.get(f"{SITE}/schedules/{DAY}")["plan"]["id"] == new


def test_a_replan_charges_the_vehicles_that_have_plugged_in(local, clock):
    clock("12:00")
    plan_day(local)
    clock("21:35")
    for connector in range(1, 13):
        car = {"station": "depot", "connector": connector, "soc": 0.2, "version": "2.0.1"}
        car["leaves_at"] = f"{DAY}T23:30:00Z"
        local.client.post(f"{SITE}/plug-in", json=car).raise_for_status()
    clock("21:40")
    answer = replan(local)
    plugged = request_of(local, answer)["charging"]["stations"][0]["plugged_at_start"]
    assert sum(group["vehicles"] for group in plugged) == 12
    assert max(group["leaves_within_h"] for group in plugged) <= 1.5
    assert local.finish(answer.json()["id"])["status"] == "succeeded"
    station = local.get(f"{SITE}/plans/today")["slots"][22]["plan"]["stations"]["depot"]
    assert station["plugged"] == 12
    assert station["power_mw"] > 0


def test_what_a_caller_states_outranks_older_measurements_in_later_replans_too(local):
    microgrid = small_site()["microgrid"]
    microgrid["generators"][0]["min_up_h"] = 1
    plan_day(local, microgrid=microgrid)
    measure(local, f"{DAY}T22:10:00Z", state={"generators": {"gas": {"units_on": 2}}})
    first = replan(local, "22:12", state={"generators": {"gas": {"units_on": 3}}})
    gas = request_of(local, first)["microgrid"]["generators"][0]
    assert (gas["units_on_at_start"], gas["min_up_h"]) == (3, pytest.approx(1.2))
    assert local.finish(first.json()["id"])["status"] == "succeeded"
    gas = request_of(local, replan(local, "22:18"))["microgrid"]["generators"][0]
    assert (gas["units_on_at_start"], gas["min_up_h"]) == (3, pytest.approx(1.3))
    assert [start["hours_ago"] for start in gas["recent_starts"]] == [pytest.approx(0.1)]


def test_the_error_is_that_of_the_newest_forecast(local):
    plan_day(local)
    measure(local, f"{DAY}T22:10:00Z", load_mw={"town": 36})
    scenario = {"id": "new", "probability": 1, "load_mw": {"town": [36] * 24}}
    local.client.put(f"{SITE}/forecasts/{DAY}", json={"scenarios": [scenario]})

    def loads(**body):
        forecast = request_of(local, replan(local, "22:15", **body))["forecast"]
        return forecast["scenarios"][0]["load_mw"]["town"]

    assert loads() == [36, 36]
    assert loads(load_mw={"town": 40})[0] == 40
    assert loads(forecast={"scenarios": [scenario | {"load_mw": {"town": [5, 6]}}]}) == [5, 6]


def test_a_replan_that_cannot_be_made_says_why(local):
    assert_problem(replan(local), 404)
    plan_day(local)
    assert_problem(replan(local), 409, cause="has no plan for")
    assert_problem(replan(local, at=f"{DAY}T14:20:00"), 422, "at", "offset")
    assert_problem(replan(local, "23:20", start="next_slot"), 422, "start", "last slot")
    assert_problem(replan(local, "14:20", load_mw={"towm": 1}), 422, "load_mw.towm", "town")
    state = {"generators": {"gas": {"units_on": 4}}}
    assert_problem(replan(local, "14:20", state=state), 422, "state.generators.gas.units_on")
    key = {"Idempotency-Key": "once"}
    assert len({replan(local, "14:20", key).json()["id"] for _ in range(2)}) == 1


def test_replanning_a_superseded_schedule_warns_of_what_it_discards(local):
    old = plan_day(local)
    path = f"/v1/schedules/{old}/replan"
    first = local.client.post(path, json={"from_slot": 22, "forecast": {"price_per_mwh": [1, 2]}})
    assert first.json()["discards"] == []
    newer = finish(local, first)
    second = local.client.post(path, json={"from_slot": 23}).json()
    assert second["discards"] == [newer]
    assert f"superseded by {newer}" in second["notes"][0]
    assert "forecast.price_per_mwh" in second["notes"][0]


@pytest.mark.slow
def test_a_site_replans_by_itself_once_and_at_a_bounded_rate(local, clock):
    clock("12:00")
    plan_day(local, auto_replan={"min_interval_minutes": 20, "tolerance_mw": 1})

    def automatic_after(time, **values):
        at = clock(time)
        if values:
            measure(local, at, **values)
        with ThreadPoolExecutor(4) as workers:
            list(workers.map(auto_replan.tick, [local.database] * 4))
        return [each for each in local.get("/v1/schedules")["items"] if each["automatic"]]

    assert not automatic_after("22:01", load_mw={"town": 30.9})
    (first,) = automatic_after("22:05", load_mw={"town": 34})
    assert first["notes"][0] == "Net load was 34 MW, and the plan covered 30 to 30 MW."
    assert len(automatic_after("22:26", load_mw={"town": 40})) == 1  # it is still queued
    assert local.finish(first["id"])["status"] == "succeeded"
    assert local.get(f"{SITE}/plans/today")["slots"][22]["plan"]["load_mw"] == pytest.approx(34)
    second, _ = automatic_after("22:27")
    local.fail(second["id"])
    assert len(automatic_after("22:40", load_mw={"town": 40})) == 2
    assert len(automatic_after("22:59")) == 2  # that reading is stale
    tripped = {"generators": {"gas": {"units_tripped": 1}}}
    third, *_ = automatic_after("23:10", state=tripped)
    available = local.get(f"/v1/schedules/{third['id']}/request")["forecast"]["units_available"]
    assert available == {"gas": [2]}

    local.fail(third["id"])
    local.client.put(SITE, json=small_site(run_time=None))
    assert len(automatic_after("23:50", load_mw={"town": 60})) == 3


def test_a_trip_that_is_reported_once_outlasts_the_interval(local, clock):
    clock("12:00")
    plan_day(local, auto_replan={})
    clock("22:00")
    finish(local, replan(local))
    measure(local, clock("22:05"), state={"generators": {"gas": {"units_tripped": 1}}})
    for time, count in (("22:29", 0), ("22:31", 1)):
        clock(time)
        auto_replan.tick(local.database)
        queued = local.get("/v1/schedules", status="queued")["items"]
        assert len(queued) == count
    request = local.get(f"/v1/schedules/{queued[0]['id']}/request")
    assert request["forecast"]["units_available"] == {"gas": [2, 2]}


def test_each_report_of_a_visit_counts_and_not_only_the_last(local):
    plan_day(local)
    times = {"arrives_at": f"{DAY}T22:00:00Z", "leaves_at": f"{DAY}T23:50:00Z"}
    visit = {"station": "depot", "vehicles": 3, "soc": 0.5, "target_soc": 0.6} | times
    visits = [visit | {"id": name} for name in ("van", "bus")]
    first = replan(local, "22:00", forecast={"visits": visits})
    assert local.finish(first.json()["id"])["status"] == "succeeded"
    split = [{"id": "bus", "status": "came", "vehicles": count} for count in (2, 1)]
    measure(local, f"{DAY}T22:05:00Z", state={"visits": [{"id": "van", "status": "left"}]})
    measure(local, f"{DAY}T22:10:00Z", state={"visits": split})
    answer = replan(local, "22:15")
    visits = request_of(local, answer)["forecast"]["visits"]
    assert [(each["id"], each["vehicles"]) for each in visits] == [
        ("van", 0),
        ("bus", 2),
        ("bus", 1),
    ]
    assert "no error is carried forward" in " ".join(answer.json()["notes"])
    assert "is not used" not in " ".join(answer.json()["notes"])


def test_an_automatic_replan_that_cannot_be_made_is_recorded_once(local, clock):
    at = clock("12:00")
    plan_day(local)
    local.client.put(SITE, json=small_site(run_time=None, step_minutes=30, auto_replan={}))
    measure(local, at, load_mw={"town": 40})
    for _ in range(2):
        auto_replan.tick(local.database)
    (failed,) = local.get("/v1/schedules", status="failed")["items"]
    assert failed["automatic"]
    assert "plan the whole day" in failed["error"]
    day = local.get(f"{SITE}/plans/today")
    assert [slot["plan"]["schedule_slot"] for slot in day["slots"][:4]] == [0, 0, 1, 1]


def test_one_off_jobs_cannot_fill_the_queue_for_a_sites_replan(make_local):
    local = make_local(max_queued=1)
    plan_day(local)
    local.submit(small_request())
    assert replan(local, "22:00").status_code == 202
    assert_problem(replan(local, "22:00"), 429)


@pytest.mark.slow
def test_a_replan_is_solved_beside_a_job_on_the_only_slot_from_the_command_line(tmp_path):
    with Server(tmp_path, rigged=True, concurrency=1) as server:

        def run(*words, status=0):
            done = CliRunner().invoke(main, [*words, "--url", server.url])
            assert done.exit_code == status, done.output
            return done

        server.client.put(SITE, json=small_site(run_time=None, auto_replan={}))
        server.client.put(f"{SITE}/forecasts/{DAY}", json=quiet_forecast())
        old = server.wait(run("site", "run", "quay", "--date", DAY).stdout.strip())["id"]
        blocker = server.submit(named("overrun", time_limit_s=600))
        eventually(lambda: server.client.get(f"/v1/schedules/{blocker}/best").is_success)
        waiting = server.submit(small_request())

        (body := tmp_path / "seen.json").write_text('{"load_mw": {"town": 33}}')
        said = run("site", "replan", "quay", str(body), "--at", f"{DAY}T22:10", "--wait").stdout
        assert "3 MW above" in said
        statuses = [server.schedule(each)["status"] for each in (blocker, waiting)]
        assert (statuses, server.get("/readyz")["workers"]) == (["running", "queued"], 1)
        assert "\n22:00+00:00" in run("site", "plan", "quay", "--date", DAY).stdout
        assert "no plan" in run("site", "plan", "quay", "--csv", status=1).stderr
        assert "superseded" in run("replan", old, "--from-slot", "23").stderr

        assert json.loads(run("fetch", blocker, "best").stdout)["verification"]["passed"]
        run("accept", blocker)
        assert server.schedule(blocker)["attempts"] == 1
        eventually(lambda: not alive(server.solver_pids("overrun")[0]), "the solver to end")
        assert server.wait(waiting)["status"] == "succeeded"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ending", "cause"), [(signal.SIGTERM, None), (signal.SIGKILL, "its worker stopped answering")]
)
def test_a_replan_beside_another_job_survives_a_restart(tmp_path, ending, cause):
    site, name = "/v1/sites/hold", f"hold {DAY}"
    with Server(tmp_path, rigged=True, concurrency=1, worker_timeout_s=5) as server:
        server.client.put(site, json=small_site(run_time=None))
        server.client.put(f"{site}/forecasts/{DAY}", json=quiet_forecast())
        server.release(name)
        server.wait(server.client.post(f"{site}/schedules/{DAY}").json()["id"])
        (tmp_path / f"{name}.go").unlink()
        server.submit(named("stuck"))
        eventually(lambda: server.solver_pids("stuck"))
        new = server.client.post(f"{site}/replan", json={"at": f"{DAY}T22:00:00Z"}).json()["id"]
        eventually(lambda: len(server.solver_pids(name)) == 2)
        if ending == signal.SIGKILL:
            server.child("worker").kill()
        server.stop(ending)
        eventually(lambda: not alive(server.solver_pids(name)[1]), "the solver to end")
        server.release(name)
        ended = server.start().wait(new)
        assert (ended["status"], ended["attempts"]) == ("succeeded", 2)
        requeued = server.logs(event="schedule_requeued")
        assert [entry.get("cause") for entry in requeued] == [cause] * 2
