"""Keys, and what is served without one."""

import json
import re

import pytest
from click.testing import CliRunner
from sqlalchemy import text

from gridballast.cli import main
from gridballast_service.api.app import openapi_document
from tests.service.harness import assert_problem
from tests.service.harness import gridballast as run
from tests.service.local import Local, day_forecast, small_site
from tests.support import ROOT, small_request

DAY = "2030-02-12"


@pytest.fixture
def keys(database_url):
    def invoke(*arguments):
        env = {"GRIDBALLAST_DATABASE_URL": database_url}
        return CliRunner().invoke(main, ["keys", *arguments], env=env)

    return invoke


def bearer(created):
    assert created.exit_code == 0, created.output
    return {"Authorization": f"Bearer {created.stdout.strip()}"}


def operations(schedule_id, site):
    """Every route under /v1, present and future, as a method and a path."""
    for path, item in openapi_document()["paths"].items():
        if path.startswith("/v1"):
            path = path.replace("{schedule_id}", schedule_id).replace("{site}", site)
            path = re.sub(r"\{\w+\}", "x", path.replace("{date}", DAY))
            yield from ((method.upper(), path) for method in item)


def planned_site(local, site):
    local.client.put(f"/v1/sites/{site}", json=small_site())
    local.client.put(f"/v1/sites/{site}/forecasts/{DAY}", json=day_forecast())
    return local.client.post(f"/v1/sites/{site}/schedules/{DAY}").json()["id"]


def test_once_a_key_exists_every_route_needs_one(local, keys):
    schedule_id = planned_site(local, "a")
    key = bearer(keys("create", "ops", "--access", "write"))
    for method, path in [*operations(schedule_id, "a"), ("GET", "/metrics")]:
        for headers in ({}, {"Authorization": key["Authorization"][:-1]}):
            answer = local.client.request(method, path, headers=headers, content=b"{")
            assert_problem(answer, 401)
            assert answer.headers["www-authenticate"] == "Bearer"
    assert local.client.get("/healthz").status_code == 200
    assert local.client.get("/metrics", headers=key).status_code == 200
    assert local.submit(small_request(), headers=key)


def needed(method, path):
    """The least access that a route needs. One that is not named here must need `write`."""
    if method == "GET" or path.endswith("/now"):
        return "read"
    if "/forecasts/" in path:
        return "forecasts"
    if re.search("/(plug-in|unplug|directions)$", path):
        return "measurements"
    return "measurements" if method == "POST" and "/measurements" in path else "write"


@pytest.mark.parametrize("access", ["read", "forecasts", "measurements", "write"])
def test_each_kind_of_key_opens_its_own_routes_and_no_others(local, keys, access):
    schedule_id = planned_site(local, "a")
    local.client.headers.update(
        bearer(keys("create", "k", *[f"--access={access}"] * (access != "read")))
    )
    for method, path in operations(schedule_id, "a"):
        answer = local.client.request(method, path)
        if access == "write" or needed(method, path) in ("read", access):
            assert answer.status_code not in (401, 403), (method, path)
        else:
            assert_problem(answer, 403, cause="only read")
    assert local.schedule(schedule_id)["status"] == ("cancelled" if access == "write" else "queued")
    assert local.client.get("/v1/sites/a").status_code == (404 if access == "write" else 200)


def test_the_docs_keys_send_their_own_data_and_cannot_delete_their_site(local, keys):
    planned_site(local, "harbour")
    commands = re.findall(
        r"keys (create \w+ .*--site.*)", (ROOT / "docs/operations.md").read_text()
    )
    prices, meters = (bearer(keys(*command.split())) for command in commands)
    site, at = "/v1/sites/harbour", "2025-01-01T00:00Z"
    for key, statuses in ((prices, [200, 403, 403]), (meters, [403, 200, 403])):
        answers = [
            local.client.put(f"{site}/forecasts/{DAY}", json=day_forecast(), headers=key),
            local.client.post(f"{site}/measurements", json={"at": at, "import_mw": 1}, headers=key),
            local.client.delete(site, headers=key),
        ]
        assert [answer.status_code for answer in answers] == statuses


def test_a_sites_key_sees_nothing_of_other_sites(local, keys):
    mine, theirs = planned_site(local, "mine"), planned_site(local, "theirs")
    one_off = local.submit(small_request())
    local.client.headers.update(bearer(keys("create", "k", "--access=write", "--site=mine")))
    for schedule_id in (theirs, one_off):
        for method, path in operations(schedule_id, "theirs"):
            if schedule_id in path:
                assert_problem(local.client.request(method, path), 404)
            elif "theirs" in path:
                assert_problem(local.client.request(method, path), 403)
    assert [item["id"] for item in local.get("/v1/schedules")["items"]] == [mine]
    assert local.get("/v1/schedules", site="theirs")["items"] == []
    assert [item["id"] for item in local.get("/v1/sites")["items"]] == ["mine"]
    assert_problem(local.client.get("/metrics"), 403)
    assert_problem(local.client.post("/v1/schedules", json=small_request()), 403)
    assert local.client.post(f"/v1/schedules/{mine}/cancel").status_code == 200


def test_idempotency_keys_are_each_callers_own(local, keys):
    callers = [bearer(keys("create", name, "--access=write")) for name in "ab"]
    ids = {local.submit(small_request(), headers=c | {"Idempotency-Key": "1"}) for c in callers}
    assert len(ids) == 2


def test_a_key_is_stored_hashed_and_revoking_the_last_opens_nothing(local, keys):
    key = bearer(keys("create", "ops"))
    secret = key["Authorization"].split("_")[-1]
    with local.database.transaction() as session:
        assert secret not in session.scalar(text("SELECT api_keys::text FROM api_keys"))
    assert "ops" in keys("list").stdout
    assert secret not in keys("list").stdout + keys("list", "--json").stdout
    assert keys("revoke", "opz").exit_code == 2
    assert keys("revoke", "ops").exit_code == 0
    assert json.loads(keys("list", "--json").stdout)[0]["revoked_at"]
    assert_problem(local.client.get("/v1/schedules", headers=key), 401, cause="revoked")
    assert_problem(local.client.get("/v1/schedules"), 401)


def test_a_publicly_bound_api_is_never_open(local):
    assert_problem(Local(local.database, loopback_only=False).client.get("/v1/schedules"), 401)


@pytest.mark.parametrize("revoked", [False, True])
@pytest.mark.slow
def test_it_refuses_to_bind_beyond_loopback_with_no_key_in_use(database_url, keys, revoked):
    if revoked:
        keys("create", "old")
        keys("revoke", "old")
    refused = run("serve", "--host", "0.0.0.0", "--port", "0", database_url=database_url)
    assert refused.returncode == 2
    assert "gridballast keys create" in refused.stderr


def test_with_no_key_other_web_pages_are_refused(local):
    def post(**headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        return local.client.post("/v1/schedules", json=small_request(), headers=headers)

    for host in ("rebound.example:8000", "localhost.example", "127.0.0.1.example", "[", ""):
        assert_problem(post(host=host), 403, cause="localhost")
    for origin in ("https://page.example", "http://localhost:3000", "null"):
        assert_problem(post(origin=origin), 403, cause="other web sites")
    assert_problem(post(sec_fetch_site="cross-site"), 403)
    assert_problem(Local(local.database, peer="192.0.2.1").client.get("/v1/schedules"), 403)
    assert local.get("/v1/schedules")["items"] == []
    assert post(origin="http://localhost:8000", sec_fetch_site="same-origin").status_code == 202
    assert post(host="[::1]:8000").status_code == 202
