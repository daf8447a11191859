"""Migrations, what earlier releases stored, and pruning."""

import datetime as dt
import hashlib
import json
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from click.testing import CliRunner
from sqlalchemy import text, update

import gridballast
from gridballast.cli import main
from gridballast_migrations import is_ours
from gridballast_migrations.versions.r0001_queue import PROCRASTINATE_VERSION
from gridballast_service.errors import CannotStart
from gridballast_service.settings import Settings
from gridballast_service.store import schema
from gridballast_service.store.database import Database, migrate
from gridballast_service.store.documents import FORMAT_VERSION
from gridballast_service.store.schema import METADATA
from gridballast_service.store.tables import ForecastRow, ScheduleRow
from tests.service.harness import Server, assert_problem
from tests.service.local import Local, day_forecast, small_site
from tests.support import small_request


def test_the_migrations_make_the_tables_that_the_code_declares(local):
    with local.database.engine.connect() as connection:
        context = MigrationContext.configure(connection, opts={"include_name": is_ours})
        assert compare_metadata(context, METADATA) == []
    files = Path(schema.__file__).parent.glob("*tables.py")
    assert [file.stem for file in files if not hasattr(schema, file.stem)] == []
    assert version("procrastinate") == PROCRASTINATE_VERSION


def _keep(barrier):
    global _together
    _together = barrier


def _migrate(url):
    import alembic.command  # noqa: F401 - so that all are equally ready

    engine = Database(Settings(database_url=url)).engine
    _together.wait(120)
    migrate(engine)
    with engine.connect() as connection:
        return connection.scalar(text("SELECT count(*) FROM alembic_version"))


@pytest.mark.slow
def test_several_processes_may_start_at_once(database_url):
    spawn = get_context("spawn")
    with ProcessPoolExecutor(3, spawn, _keep, (spawn.Barrier(3),)) as pool:
        assert list(pool.map(_migrate, [database_url] * 3)) == [1, 1, 1]


def test_what_a_newer_release_wrote_is_refused_in_words(local):
    schedule_id = local.submit(small_request())
    with local.database.transaction() as session:
        session.execute(update(ScheduleRow).values(format_version=FORMAT_VERSION + 1))
        session.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    assert_problem(local.client.get(f"/v1/schedules/{schedule_id}/request"), 409, cause="newer")
    with pytest.raises(CannotStart, match="newer release"):
        migrate(local.database.engine)


def restore(database_url, name):
    """The files are rows exactly as a release wrote them. Add to them; never edit one."""
    stored = json.loads((Path(__file__).parent / "stored" / f"{name}.json").read_text())
    database = Database(Settings(database_url=database_url))
    migrate(database.engine, stored["revision"])
    with database.transaction() as session:
        for table, rows in stored["tables"].items():
            filling = (
                f"INSERT INTO {table} SELECT * FROM json_populate_recordset(NULL::{table}, :r)"
            )
            session.execute(text(filling), {"r": json.dumps(rows)})
        session.execute(text("SELECT setval('schedules_number_seq', 100)"))
    return database, stored


@pytest.mark.parametrize("format_version", range(1, FORMAT_VERSION + 1))
def test_a_job_that_each_release_queued_is_solved(database_url, format_version, tmp_path):
    database, stored = restore(database_url, f"queued-{format_version}")
    (row,) = stored["tables"]["schedules"]
    with Server(tmp_path, database_url=database_url) as server:
        ended = server.wait(row["id"])
        result = server.get(f"/v1/schedules/{row['id']}/result")
    assert ended["status"] == "succeeded"
    assert gridballast.verify(json.loads(row["request"]), result).passed
    with database.transaction() as session:
        requeued = session.scalar(text("SELECT is_called FROM procrastinate_jobs_id_seq"))
    assert not requeued
    database.engine.dispose()


@pytest.mark.parametrize("format_version", range(1, FORMAT_VERSION + 1))
def test_what_each_release_stored_still_works(database_url, format_version):
    database, stored = restore(database_url, f"format-{format_version}")
    migrate(database.engine)

    local = Local(database)
    local.client.headers["Authorization"] = f"Bearer {stored['key']}"
    statuses = [each["status"] for each in local.get("/v1/schedules")["items"]]
    assert sorted(statuses) == ["failed", "infeasible", "succeeded"]
    plan = local.get("/v1/sites/quay/schedules/2026-02-12")["plan"]
    path = f"/v1/schedules/{plan['id']}"
    result = local.get(f"{path}/result")
    assert gridballast.verify(local.get(f"{path}/request"), result).passed
    assert result["cost"] == plan["cost"]
    assert len(local.client.get(f"{path}/dispatch?format=csv").text.splitlines()) == 25
    assert (plan["warnings"], local.get(f"{path}/reserve")) == (None, None)
    assert local.client.get(f"{path}/reserve?format=csv").text == "direction,slot,start\r\n"
    assert all(slot["curves"] for slot in local.get(f"{path}/envelope")["slots"])
    assert local.client.post(f"{path}/replan", json={"from_slot": 20}).status_code == 202
    assert local.client.post("/v1/sites/quay/schedules/2026-02-12").status_code == 202
    assert "gridballast_solve_seconds_count 2.0" in local.client.get("/metrics").text
    database.engine.dispose()


def test_the_first_release_s_database_opens_whole_and_can_run_the_day(database_url):
    database, stored = restore(database_url, "format-1")

    def rows(table):
        with database.transaction() as session:
            found = session.scalars(text(f"SELECT to_json(t) FROM {table} AS t"))
            kept = ({name: row[name] for name in stored["tables"][table][0]} for row in found)
            return sorted(map(json.dumps, kept))

    before = {table: rows(table) for table in stored["tables"]}
    migrate(database.engine)
    assert {table: rows(table) for table in before} == before
    with database.engine.connect() as connection:
        context = MigrationContext.configure(connection, opts={"include_name": is_ours})
        assert compare_metadata(context, METADATA) == []

    local, site = Local(database), "/v1/sites/quay"
    local.client.headers["Authorization"] = f"Bearer {stored['key']}"
    forecast = local.get(f"{site}/forecasts/2026-02-12")["forecast"]

    def plan(date):
        local.client.put(f"{site}/forecasts/{date}", json=forecast)
        made = local.client.post(f"{site}/schedules/{date}").json()
        local.fail(made["id"])
        return local.get(f"/v1/schedules/{made['id']}/request")["forecast"]

    as_sent = plan("2026-02-13")
    assert (as_sent["scenarios"], as_sent["reserve_up_mw"]) == (forecast["scenarios"], None)
    # The forecast that the release stored is one of the two days that are learnt from.
    hours = (f"2026-02-{day}T{hour:02}:00Z" for day in (12, 13) for hour in range(24))
    items = [{"at": at, "load_mw": {"town": 31 + n // 24}} for n, at in enumerate(hours)]
    assert local.client.post(f"{site}/measurements/batch", json={"items": items}).is_success
    assert local.get(f"{site}/measurements/days/2026-02-12")["means"] == {"load_mw.town": [31] * 24}
    learnt = plan("2026-02-14")["scenarios"]
    assert [one["id"] for one in learnt] == ["like-2026-02-12", "like-2026-02-13"]
    database.engine.dispose()


def test_a_call_from_before_an_upgrade_is_still_the_same_call(database_url):
    database, stored = restore(database_url, "format-1")
    migrate(database.engine)
    with database.transaction() as session:
        session.execute(text("DELETE FROM api_keys"))  # the key was sent while there were none
    local, earlier = Local(database), stored["tables"]["schedules"][2]

    def submit(peak_mw):
        body = small_request()
        body["forecast"]["scenarios"][0]["load_mw"]["town"][2] = peak_mw
        return local.client.post("/v1/schedules", json=body, headers={"Idempotency-Key": "one"})

    assert submit(900).json()["id"] == earlier["id"]
    assert_problem(submit(901), 409, cause="different request")

    definition = json.loads(stored["tables"]["sites"][0]["definition"])
    assert local.client.put("/v1/sites/quay", json=definition).status_code == 200
    day = "/v1/sites/quay/forecasts/2026-02-12"
    assert local.client.put(day, json=local.get(day)["forecast"]).status_code == 200
    assert local.get("/v1/sites/quay/schedules/2026-02-12")["changed_since_plan"] == []

    # These are the digests that the first release takes of a day's call and of a re-plan.
    state = {"generators": {"gas": {"output_mw": 12.0}}, "stations": {"depot": {"queue": 1}}}
    rest = {"from_slot": 3, "state": state, "forecast": {"price_per_mwh": [1.0] * 21}}
    plan = local.get("/v1/sites/quay/schedules/2026-02-12")["plan"]["id"]
    for path, body, asked in (
        ("/v1/sites/quay/schedules/2026-02-12", {"state": state}, ["quay", "2026-02-12", ...]),
        (f"/v1/schedules/{plan}/replan", rest, [plan, ..., None]),
    ):
        made = local.client.post(path, json=body, headers={"Idempotency-Key": path}).json()
        canonical = json.dumps([body if each is ... else each for each in asked], sort_keys=True)
        with database.transaction() as session:
            digest = session.get(ScheduleRow, made["id"]).fingerprint
        assert digest == hashlib.sha256(canonical.encode()).hexdigest()
    database.engine.dispose()


def test_prune_keeps_what_is_recent_unfinished_or_still_needed(local, database_url, small_result):
    local.client.put("/v1/sites/quay", json=small_site(timezone="UTC", run_time=None))

    def site_run(date):
        local.client.put(f"/v1/sites/quay/forecasts/{date}", json=day_forecast())
        return local.client.post(f"/v1/sites/quay/schedules/{date}").json()["id"]

    dates = (dt.date.today() + dt.timedelta(days=3), "2020-01-01", "2020-01-05")
    future, superseded, last_plan = (local.finish(site_run(d), small_result)["id"] for d in dates)
    old = local.finish(local.submit(small_request()), small_result)["id"]
    queued = local.submit(small_request())
    with local.database.transaction() as session:
        age = dt.timedelta(days=40)
        session.execute(update(ScheduleRow).values(finished_at=ScheduleRow.finished_at - age))
        session.execute(update(ForecastRow).values(changed_at=ForecastRow.changed_at - age))
    recent = local.finish(local.submit(small_request()), small_result)["id"]

    def prune(*flags):
        env = {"GRIDBALLAST_DATABASE_URL": database_url}
        output = CliRunner().invoke(main, ["prune", "--older-than-days=30", *flags], env=env).output
        return output, {each["id"] for each in local.get("/v1/schedules")["items"]}

    kept = {future, last_plan, queued, recent}
    counts = "2 schedules and 6 forecast parts.\n"
    assert prune("--dry-run") == (f"Would delete {counts}", kept | {old, superseded})
    assert prune() == (f"Deleted {counts}", kept)
    assert (
        'gridballast_schedules_total{status="succeeded"} 5.0' in local.client.get("/metrics").text
    )
