"""Asking a schedule, and a site, what is secure now."""

import datetime as dt
import json
from contextlib import nullcontext

import pytest
from click.testing import CliRunner
from pytest import approx

from gridballast.cli import main, remote_schedules
from gridballast.client import Client
from gridballast.operation.measurement import Measurement
from gridballast_service.jobs.now import latest_answer
from gridballast_service.store import lifecycle, measurements
from tests.service.harness import assert_problem
from tests.service.local import day_forecast, small_site
from tests.support import small_request

AT = "2026-02-12T02:20:00Z"
PRESENT = dt.datetime.fromisoformat(AT)
CALM = {"import_mw": 1, "load_mw": {"town": 30}}


@pytest.fixture
def planned(local, small_result):
    return local.finish(local.submit(small_request()), small_result)["id"]


@pytest.fixture
def client(local):
    with Client("http://localhost:8000", api_key="") as opened:
        opened._http = local.client
        yield opened


def test_a_schedule_answers_for_any_moment_of_its_plan(local, planned, client):
    answer = client.now(planned, Measurement(at=AT, import_mw=30))
    assert (answer.secure, answer.slot, str(answer.schedule_id)) == (False, 2, planned)
    assert answer.advice.secure and answer.advice.import_mw < 30
    path = f"/v1/schedules/{planned}/now"
    assert_problem(local.client.post(path, json={"at": "2026-02-13T00:00:00Z"}), 422, "at")
    assert_problem(local.client.post(path, json={"import_mw": 3}), 422, "at")
    unknown = {"at": AT, "load_mw": {"city": 1}}
    assert_problem(local.client.post(path, json=unknown), 422, "load_mw.city")
    queued = local.submit(small_request())
    assert_problem(local.client.post(f"/v1/schedules/{queued}/now", json={"at": AT}), 409)


def test_the_command_exits_with_the_verdict(planned, client, monkeypatch):
    monkeypatch.setattr(remote_schedules, "Client", lambda _: nullcontext(client))

    def run(*words, send=None):
        return CliRunner().invoke(main, ["now", planned, *words], json.dumps(send))

    calm = run("-", send={"at": AT} | CALM)
    assert (calm.exit_code, calm.stdout.startswith("Secure at")) == (0, True), calm.output
    high = run("--at", AT, "--load", "town=120")
    assert high.exit_code == 3 and "NOT SECURE" in high.stdout and "Start " in high.stdout
    assert json.loads(run("--at", AT, "--import-mw=30", "--json").stdout)["secure"] is False
    assert run("--at", AT, "--load", "town").exit_code == 2


def test_a_site_is_judged_by_all_that_it_has_reported(local, client, monkeypatch):
    for module in (lifecycle, measurements):
        monkeypatch.setattr(module, "now", lambda _: PRESENT)

    def ask(minutes_ago=0, **given):
        return client.site_now("quay", {"at": PRESENT - dt.timedelta(minutes=minutes_ago)} | given)

    def kinds(answer):
        return [cause.kind for cause in answer.causes if cause.kind != "limit"]

    def stored():
        return local.get("/v1/sites/quay/measurements/latest")["times"]

    client.put_site("quay", small_site(run_time=None))
    assert latest_answer(local.database, "quay") is None
    unplanned = {"at": "2026-02-12T01:00:00Z", "load_mw": {"town": 31}}
    assert_problem(local.client.post("/v1/sites/quay/now", json=unplanned), 409)
    assert list(stored()) == ["load_mw.town"]
    client.put_forecast(
        "quay", PRESENT.date(), day_forecast() | {"arrivals": {"depot": {"vehicles": [0] * 24}}}
    )
    schedule = local.finish(client.plan_day("quay", PRESENT.date()).id)

    assert kinds(ask()) == ["unmeasured"]
    assert kinds(latest_answer(local.database, "quay")) == ["stale"]
    assert kinds(ask(-10, **CALM)) == ["future"] and list(stored()) == ["load_mw.town"]
    stale = ask(10, **CALM)
    assert kinds(stale) == ["stale"] and not stale.secure and not stale.advice.secure

    first = ask(2, state={"generators": {"gas": {"units_on": 1, "output_mw": 29}}}, **CALM)
    assert first.secure and str(first.schedule_id) == schedule["id"]
    again = ask(1)
    assert again.secure and {"import_mw", "load_mw.town"} <= set(again.from_stored)

    car = {"station": "depot", "connector": 1, "soc": 0.3, "version": "2.1", "at": AT}
    client.plug_in(car, site="quay")
    [there] = ask().measured.stations["depot"].vehicles
    assert (there.vehicles, there.soc) == (1, approx(0.3, abs=1e-3))

    tripped = ask(state={"generators": {"gas": {"units_tripped": 1}}})
    assert not tripped.secure and tripped.measured.generators["gas"].units_on == 0
    assert not latest_answer(local.database, "quay").secure


def test_a_visit_that_has_left_stays_away(local, client, monkeypatch):
    for module in (lifecycle, measurements):
        monkeypatch.setattr(module, "now", lambda _: PRESENT)
    client.put_site("quay", small_site(run_time=None))
    stay = {"station": "depot", "vehicles": 1, "soc": 0.5, "arrives_at": "2026-02-12T01:00:00Z"}
    visits = [stay | {"id": name, "leaves_at": "2026-02-12T06:00:00Z"} for name in ("van", "bus")]
    none = {"depot": {"vehicles": [0] * 24}}
    client.put_forecast(
        "quay", PRESENT.date(), day_forecast() | {"arrivals": none, "visits": visits}
    )
    local.finish(client.plan_day("quay", PRESENT.date()).id)

    def there(minutes_ago, *reports):
        given = {"at": PRESENT - dt.timedelta(minutes=minutes_ago), "state": {"visits": reports}}
        answer = client.site_now("quay", given | CALM)
        return {entry.visit for entry in answer.measured.stations["depot"].vehicles}

    assert there(40) == {0, 1}
    assert there(30, {"id": "van", "status": "left"}) == {1}
    assert there(2, {"id": "bus", "status": "came"}) == {1}
    assert there(0) == {1}
    assert there(0, {"index": 0, "status": "came"}) == there(0) == {0, 1}


def test_the_client_and_the_commands_show_what_the_page_does(local, client, monkeypatch):
    for module in (lifecycle, measurements):
        monkeypatch.setattr(module, "now", lambda _: PRESENT)
    monkeypatch.setattr(remote_schedules, "Client", lambda _: nullcontext(client))

    def run(*words):
        done = CliRunner().invoke(main, words)
        return done.exit_code, done.stdout

    client.put_site("quay", small_site(run_time=None))
    none = {"depot": {"vehicles": [0] * 24}}
    client.put_forecast("quay", PRESENT.date(), day_forecast() | {"arrivals": none})
    planned = local.finish(client.plan_day("quay", PRESENT.date()).id)["id"]
    verdicts = []
    for measured in (None, CALM, {"import_mw": 25}):
        if measured:
            client.add_measurement("quay", {"at": AT} | measured)
        status, said = run("site", "security", "quay")
        verdicts.append((client.site_security("quay").status, status, said[:10]))
    assert verdicts == [
        ("unknown", 3, "SECURITY U"),
        ("secure", 0, "Secure at "),
        ("not_secure", 3, "NOT SECURE"),
    ]
    assert json.loads(run("site", "overview", "quay")[1]) == local.get("/v1/sites/quay/overview")
    limits = local.get(f"/v1/schedules/{planned}/limits")
    assert client.limits(planned).model_dump() == json.loads(run("fetch", planned, "limits")[1])
    assert (client.limits(planned).model_dump(), len(limits["slots"])) == (limits, 24)
