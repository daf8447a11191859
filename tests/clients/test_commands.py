"""The commands that call a service."""

import datetime as dt
import json
from uuid import uuid4

import pytest
from click.testing import CliRunner

from gridballast.cli import main
from tests.formats.test_history import record
from tests.service.harness import named
from tests.support import small_request

pytestmark = pytest.mark.slow

DATE = "--date=2026-02-12"


@pytest.fixture
def run(server, tmp_path, monkeypatch):
    """Runs a command in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def invoke(*words, status=0, send=None, key=server.key):
        environment = {"GRIDBALLAST_URL": server.url, "GRIDBALLAST_API_KEY": key}
        done = CliRunner().invoke(
            main, list(map(str, words)), json.dumps(send), environment, catch_exceptions=False
        )
        assert done.exit_code == status, done.output
        return done

    return invoke


def test_submit_waits_and_summarises(run):
    assert (
        "small: succeeded, verified secure"
        in run("submit", "-", "--wait", send=small_request()).stdout
    )


def test_an_infeasible_schedule_exits_with_3(run):
    request = small_request()
    request["forecast"]["scenarios"][0]["load_mw"]["town"][1] = 900
    schedule_id = run("submit", "-", send=request).stdout.strip()
    assert "Diagnosis" in run("status", schedule_id, "--timeout=120", status=3).stdout
    assert json.loads(run("fetch", schedule_id, status=3).stdout)["diagnosis"]
    assert run("fetch", schedule_id, "dispatch", status=3).stdout == ""
    assert json.loads(run("fetch", schedule_id, "request").stdout)["name"] == "small"


def test_a_schedule_with_no_plan_exits_with_1(run):
    sending = ("submit", "-", "--idempotency-key=twice")
    schedule_id = json.loads(run(*sending, "--json", send=named("hold cli")).stdout)["id"]
    assert run(*sending, send=named("hold cli")).stdout.strip() == schedule_id
    assert schedule_id in run("status", schedule_id, status=1).stdout
    assert "Waited 0.1 s" in run("status", schedule_id, "--timeout=0.1", status=1).stderr
    assert run("status").stdout.startswith(schedule_id)
    run("cancel", schedule_id)
    assert "hold cli: cancelled" in run("status", schedule_id, "--wait", status=1).stdout


def test_the_envelope_and_the_warnings_reach_the_client_and_the_commands(run, client, planned):
    assert "no_reserve" in [warning.kind for warning in planned.warnings]
    assert "Warning     forecast.reserve_up_mw" in run("status", planned.id).stdout
    greatest = client.envelope(planned.id).slots[0].max_net_load_mw
    assert f",{greatest}," in run("fetch", planned.id, "envelope", "--csv").stdout


def test_fetch_writes_what_the_route_gives(run, server, planned, tmp_path):
    run("fetch", planned.id, "stations", "--csv", "--query=table=cohorts", "-o", "cohorts.csv")
    route = f"/v1/schedules/{planned.id}/stations?format=csv&table=cohorts"
    assert (tmp_path / "cohorts.csv").read_bytes() == server.client.get(route).content
    assert "cannot write" in run("fetch", planned.id, "-o", "no/folder", status=1).stderr


@pytest.mark.parametrize(
    ("part", "holds"), [("report", "<html"), ("stress", '"seed"'), ("trace", '"scenario"')]
)
def test_fetch_reaches_the_other_parts(run, planned, part, holds):
    assert holds in run("fetch", planned.id, part).stdout


def test_fetch_warns_of_a_parameter_that_the_service_ignored(run, planned, caplog):
    run("fetch", planned.id, "stations", "--query=tabel=cohorts")
    assert "Unknown parameters were ignored: tabel" in caplog.text


def test_fetch_says_what_ocpp_profiles_leave_out(run, planned):
    done = run("fetch", planned.id, "ocpp", "--query=version=1.6")
    depot = json.loads(done.stdout)["stations"]["depot"]
    caveats = depot["caveats"] + depot["operating_caveats"]
    assert done.stderr.splitlines() == [f"depot: {caveat['message']}" for caveat in caveats] != []
    assert "version: " in run("fetch", planned.id, "ocpp", status=2).stderr


def test_mistakes_are_named(run, planned, closed_url):
    assert "GRIDBALLAST_API_KEY" in run("status", key="", status=1).stderr
    assert "unknown or has been revoked" in run("status", key="wrong", status=1).stderr
    assert "no schedule" in run("status", uuid4(), status=1).stderr
    assert "succeeded" in run("cancel", planned.id, status=1).stderr
    assert "--csv: is only for" in run("fetch", planned.id, "--csv", status=2).stderr
    assert "horizon: Field required" in run("submit", "-", send={}, status=2).stderr
    hook = f"--webhook-url={closed_url}"
    assert "webhook_url: " in run("submit", "-", hook, send=small_request(), status=2).stderr


def site_file(folder, **changes):
    """With no stations, which makes a whole day quick. Its prices are in prices.csv."""
    site = {
        "timezone": "Europe/Berlin",
        "microgrid": small_request()["microgrid"],
        "forecast": {"price_per_mwh": "prices.csv", "scenarios": {"load_mw": {"town": 30}}},
    }
    (folder / "site.json").write_text(json.dumps(site | changes))
    return "site.json"


def write_prices(folder):
    rows = [f"2026-02-12 {hour:02}:00,{20 + hour}" for hour in range(24)]
    (folder / "prices.csv").write_text("\n".join(["time,price", *rows]))


def test_a_site_is_pushed_in_parts_and_planned(run, tmp_path):
    file = site_file(tmp_path)
    assert "no nightly run" in run("site", "put", "town", file).stdout
    pushed = run("site", "push", "town", file, DATE, "--part=scenarios")
    assert "Still missing: price_per_mwh." in pushed.stdout
    assert "prices.csv" in run("site", "push", "town", file, DATE, status=2).stderr
    assert "not planned yet" in run("site", "status", "town", DATE, "--wait", status=1).stdout
    assert "has no plan" in run("site", "fetch", "town", DATE, status=1).stderr
    assert "price_per_mwh" in run("site", "run", "town", DATE, status=2).stderr

    write_prices(tmp_path)
    assert "Complete" in run("site", "push", "town", file, DATE).stdout
    run("site", "run", "town", DATE, "--wait")
    sent = json.loads(run("site", "fetch", "town", "request", DATE).stdout)
    assert sent["forecast"]["price_per_mwh"] == list(range(20, 44))

    # The plan stays when a later run finds none, but that is never passed over in silence.
    site_file(tmp_path, forecast={"scenarios": {"load_mw": {"town": 900}}})
    run("site", "push", "town", file, DATE)
    run("site", "run", "town", DATE)
    shown = run("site", "status", "town", DATE, "--wait", status=3)
    fetched = run("site", "fetch", "town", DATE)
    assert json.loads(fetched.stdout)["status"] == "succeeded"
    for done in (shown, fetched):
        assert "Changed since this plan was made: scenarios" in done.stderr
        assert "has the status infeasible" in done.stderr


def test_waiting_ends_with_a_nightly_run_that_finds_no_plan(run, tmp_path):
    forecast = {"price_per_mwh": 50, "scenarios": {"load_mw": {"town": 900}}}
    file = site_file(tmp_path, run_time="00:00", forecast=forecast)
    date = "--date=" + json.loads(run("site", "put", "big", file, "--json").stdout)["next_date"]
    waited = run("site", "status", "big", date, "--timeout=0", status=1)
    assert "still waiting for price_per_mwh, scenarios" in waited.stderr
    today = dt.date.fromisoformat(date.removeprefix("--date=")) - dt.timedelta(days=1)
    unplanned = run("site", "status", "big", f"--date={today}", "--timeout=0", status=1)
    assert "not planned yet" in unplanned.stdout
    run("site", "push", "big", file, date)
    assert "Diagnosis" in run("site", "status", "big", date, "--timeout=120", status=3).stdout


def test_push_picks_one_station(run, tmp_path):
    stations = [{"id": name, "chargers": 5, "max_charge_kw": 50} for name in "ab"]
    arrivals = {"a": {"vehicles": 1}, "b": {"vehicles": "absent.csv"}}
    file = site_file(tmp_path, charging={"stations": stations}, forecast={"arrivals": arrivals})
    run("site", "put", "two", file)
    pushed = run("site", "push", "two", file, "--part=arrivals.a", "--json")
    assert list(json.loads(pushed.stdout)["received"]) == ["arrivals.a"]
    assert "'arrivals.b'" in run("site", "push", "two", file, "--part=c", status=2).stderr


def test_push_sends_the_reserve_with_the_scenarios(run, tmp_path):
    (tmp_path / "load.csv").write_text(record([-1, 1]))
    town = {"path": "load.csv", "column": "forecast", "actual": {"column": "actual"}}
    forecast = {"scenarios": {"load_mw": {"town": town}}, "reserve_up_mw": 7, "price_per_mwh": 5}
    file = site_file(tmp_path, timezone="UTC", forecast=forecast)
    run("site", "put", "held", file)
    pushed = run("site", "push", "held", file, DATE, "--part=scenarios")
    assert "has reserve_down_mw, reserve_up_mw, scenarios." in pushed.stdout
    run("site", "push", "held", file, DATE, "--part=price_per_mwh")
    run("site", "run", "held", DATE, "--wait")
    sent = json.loads(run("site", "fetch", "held", "request", DATE).stdout)["forecast"]
    assert (sent["reserve_up_mw"], sent["reserve_down_mw"]) == ([7] * 24, [3] * 24)


def test_push_refuses_a_file_on_another_clock(run, tmp_path):
    write_prices(tmp_path)
    run("site", "put", "moved", site_file(tmp_path, timezone="Europe/Dublin"))
    refusal = run("site", "push", "moved", site_file(tmp_path), DATE, status=2)
    assert "is Europe/Berlin here, but Europe/Dublin on the service" in refusal.stderr


def test_a_depots_parts_are_sent_and_its_weekly_visits_are_not_doubled(run, server, tmp_path):
    stay = {"station": "yard", "vehicles": 2, "soc": 0.4}
    noon = stay | {"arrives_at": "2026-02-12 12:00", "leaves_at": "2026-02-12 14:00"}
    file = site_file(
        tmp_path,
        look_ahead_h=6,
        charging={"stations": [{"id": "yard", "chargers": 5, "max_charge_kw": 50}]},
        weekly_visits=[stay | {"arrives_at": "18:00", "leaves_at": "6:00"}],
        forecast={"visits": [noon], "chargers_available": {"yard": 4}, "price_per_mwh": "no.csv"},
    )
    definition = json.loads(run("site", "put", "yard", file, "--json").stdout)["definition"]
    assert (definition["look_ahead_h"], definition["weekly_visits"][0]["leaves_at"]) == (6, "06:00")
    run("site", "push", "yard", file, DATE, "--part=visits", "--part=chargers_available.yard")
    stored = server.get("/v1/sites/yard/forecasts/2026-02-12")["forecast"]
    assert [each["arrives_at"] for each in stored["visits"]] == ["2026-02-12T12:00:00+01:00"]
    assert stored["chargers_available"] == {"yard": [4] * 24}
