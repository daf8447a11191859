"""Charging sessions through the API, over a real Postgres."""

import datetime as dt
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import cache

import pytest
from sqlalchemy import update

import gridballast
from gridballast_service.api import samples
from gridballast_service.store import (
    charging_books,
    charging_memory,
    charging_sessions,
    in_force,
    keys,
)
from gridballast_service.store.charging_tables import ChargingSessionRow, DirectionRow
from tests.operation.sites import at, two_stations
from tests.service.harness import assert_problem
from tests.service.local import day_forecast, small_site
from tests.support import small_request

SITE = "/v1/sites/harbour"


def forget():
    """As another process, or this one after a restart."""
    for recent in (charging_memory._rooms, charging_memory._chargers, charging_memory._presences):
        recent._values.clear()


def car(connector, clock="01:00", **fields):
    known = {"station": "depot", "connector": connector, "soc": 0.3, "version": "2.1"}
    return known | {"at": at(clock).isoformat()} | fields


def post(local, path, body, status=201):
    answer = local.client.post(path, json=body)
    assert answer.status_code == status, answer.text
    return answer.json()


def leave(local, path, connector, clock, **fields):
    body = {"station": "depot", "connector": connector, "at": at(clock).isoformat(), **fields}
    return post(local, f"{path}/unplug", body, 200)


@cache
def three_an_hour():
    request = small_request()
    request["forecast"]["arrivals"]["depot"] = {"vehicles": [3] * 4}
    return request, gridballast.solve(request)


@pytest.fixture
def path(local):
    request, result = three_an_hour()
    return f"/v1/schedules/{local.finish(local.submit(request), result)['id']}"


def plan_day(local, date):
    forecast = day_forecast() | {"arrivals": {"depot": {"vehicles": [3] * 24}}}
    assert local.client.put(f"{SITE}/forecasts/{date}", json=forecast).status_code == 200
    return local.finish(post(local, f"{SITE}/schedules/{date}", {}, 202)["id"])["id"]


def test_a_repeated_call_gets_the_same_answer_whatever_came_between(local, path):
    calls = [car(1, "01:20", transaction_id="a"), car(2, "01:20", soc=0.1), car(3, "01:25")]
    first = [post(local, f"{path}/plug-in", call) for call in calls]
    for again in (nullcontext, forget):
        again()
        assert [post(local, f"{path}/plug-in", call, 200) for call in calls] == first
    gone = leave(local, path, 1, "01:40", transaction_id="a")
    assert gone == first[0] | {"unplugged_at": "2026-02-12T01:40:00Z"}
    # Neither call may touch the next vehicle when it is delivered late.
    post(local, f"{path}/plug-in", car(1, "01:45", transaction_id="b"))
    assert post(local, f"{path}/plug-in", calls[0], 200) == gone
    assert leave(local, path, 1, "01:50", transaction_id="a") == leave(local, path, 1, "01:40")
    listed = local.get(f"{path}/sessions")
    assert [item["transaction_id"] for item in listed["items"]] == ["b", None, None]
    assert sum(group["vehicles"] for group in listed["state"]["stations"]["depot"]["plugged"]) == 3


def test_a_late_reading_of_an_ended_transaction_leaves_the_next_vehicle_alone(local, path):
    post(local, f"{path}/plug-in", car(1, transaction_id="a"))
    gone = leave(local, path, 1, "01:10", transaction_id="a")
    following = post(local, f"{path}/plug-in", car(1, "01:15", transaction_id="b"))
    for when in (None, at("01:05").isoformat()):
        assert (
            post(local, f"{path}/plug-in", car(1, transaction_id="a", soc=0.4, at=when), 200)
            == gone
        )
    assert local.get(f"{path}/sessions/history")["items"] == [gone, following]


def test_a_site_gives_directions_and_a_stray_unplugging_hides_no_session(local):
    local.client.put(SITE, json=small_site())
    today = plan_day(local, "2026-02-12")
    driver = {"station": "depot", "driver": "tag", "at": at("05:10").isoformat()}
    told = {"station": "depot", "rerouted": False, "slot": 5, "schedule_id": today}
    for route in (SITE, f"/v1/schedules/{today}"):
        assert post(local, f"{route}/directions", driver, 200) == told
    with local.database.transaction() as session:
        assert session.query(DirectionRow).count() == 1
    for fields, status, cause in (
        ({"station": "depo"}, 422, "depot"),
        ({"at": None}, 409, "no plan"),
    ):
        answer = local.client.post(f"{SITE}/directions", json=driver | fields)
        assert (answer.status_code, cause in answer.text) == (status, True)
    for connector in (1, 2):
        post(local, f"{SITE}/plug-in", car(connector))
    leave(local, SITE, 1, "240:00")
    assert [each["connector"] for each in local.get(f"{SITE}/sessions")["items"]] == [2]


def test_cars_at_once_share_out_the_places_under_the_databases_lock(local, path, monkeypatch):
    # As if each call had a process of its own.
    monkeypatch.setattr(charging_books, "_turns", [nullcontext()])

    def plug_in(connector):
        if connector % 2:
            forget()
        return local.client.post(f"{path}/plug-in", json=car(connector))

    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(plug_in, [*range(1, 9), 1, 2]))
    assert Counter(answer.status_code for answer in answers) == {201: 8, 200: 2}
    placed = {a.json()["connector"] for a in answers if a.json()["cohort"] is not None}
    assert len(placed) == 3
    leave(local, path, min(placed), "01:00")
    forget()
    assert post(local, f"{path}/plug-in", car(20))["as_planned"]
    assert post(local, f"{path}/plug-in", car(21))["cohort"] is None


def test_a_new_car_ends_a_session_whose_unplugging_was_missed(local, path):
    old = post(local, f"{path}/plug-in", car(1, transaction_id="a"))
    changed = post(local, f"{path}/plug-in", car(1, "01:10", transaction_id="a", soc=0.5), 200)
    assert (changed["id"], changed["plugged_at"]) == (old["id"], old["plugged_at"])
    assert changed["periods"][0]["starts_at"] == "2026-02-12T01:10:00Z"
    new = post(local, f"{path}/plug-in", car(1, "01:30", transaction_id="b"))
    assert "missed_unplug" in [note["kind"] for note in new["notes"]]
    page = local.get(f"{path}/sessions/history", limit=1)
    assert [(each["id"], each["unplugged_at"]) for each in page["items"]] == [
        (old["id"], "2026-02-12T01:30:00Z")
    ]
    assert local.get(f"{path}/sessions/history", after=page["next"]) == {
        "items": [new],
        "next": None,
    }
    late = local.client.post(f"{path}/plug-in", json=car(1, "01:20", transaction_id="c"))
    assert_problem(late, 409, cause="later vehicle")


def test_what_is_refused_names_its_cause_and_stores_nothing(local, path):
    for fields, field, cause in (
        ({"station": "depo"}, "station", "depot"),
        ({"connector": 201}, "connector", "200 chargers"),
        ({"soc": 30}, "soc", "1"),
        ({"vehicle_type": "bus"}, "vehicle_type", "unknown"),
        ({"at": None}, "at", "outside the plan"),
        ({"leaves_at": at("00:30").isoformat()}, "leaves_at", "minute"),
        ({"version": "1.6", "transaction_id": "abc"}, "transaction_id", "whole number"),
        ({"numbering": {"vehicle_id": 1}}, "vehicle_id", "replace"),
    ):
        answer = local.client.post(f"{path}/plug-in", json=car(1) | fields)
        assert_problem(answer, 422, field, cause)
    unplugged = local.client.post(f"{path}/unplug", json={"station": "depot", "connector": 1})
    assert_problem(unplugged, 404, cause="no session")
    assert local.get(f"{path}/sessions/history")["items"] == []
    queued = f"/v1/schedules/{local.submit(small_request())}"
    assert_problem(local.client.post(f"{queued}/plug-in", json=car(1)), 409)
    assert_problem(local.client.post(f"{SITE}/plug-in", json=car(1)), 404, cause="no site")
    local.client.put(SITE, json=small_site())
    assert_problem(local.client.post(f"{SITE}/plug-in", json=car(1)), 409, cause="no plan")


def test_only_a_key_that_may_send_sessions_begins_one(local, path):
    def status(method, route, access, sites=()):
        key = keys.create_key(local.database, access, access, sites)[1]
        body = car(1) if method == "POST" else None
        headers = {"Authorization": f"Bearer {key}"}
        return local.client.request(method, route, json=body, headers=headers).status_code

    for access in ("read", "forecasts"):
        assert status("POST", f"{path}/plug-in", access) == 403
    assert status("POST", f"{path}/plug-in", "measurements", ["harbour"]) == 404
    assert status("POST", f"{SITE}/plug-in", "measurements", ["other"]) == 403
    assert status("POST", f"{path}/plug-in", "measurements") == 201
    assert status("GET", f"{path}/sessions", "read") == 200


def test_a_one_off_re_plan_takes_over_the_vehicles(local, path):
    first = post(local, f"{path}/plug-in", car(1, "01:40", leaves_at=at("03:30").isoformat()))
    state = local.get(f"{path}/sessions", at=at("02:00").isoformat())["state"]
    again = local.finish(post(local, f"{path}/replan", {"from_slot": 2, "state": state}, 202)["id"])
    (moved,) = local.get(f"/v1/schedules/{again['id']}/sessions")["items"]
    assert (moved["id"], moved["schedule_id"]) == (first["id"], again["id"])
    assert moved["periods"][0]["starts_at"] == "2026-02-12T02:00:00Z"
    assert moved["cohort"] is not None
    assert moved["periods"][-1]["soc"] == pytest.approx(0.8, abs=1e-3)


def test_a_sites_vehicle_gets_the_rest_of_its_charge_from_the_next_days_plan(local):
    local.client.put(SITE, json=small_site())
    today, tomorrow = (plan_day(local, f"2026-02-{day}") for day in (12, 13))
    first = post(local, f"{SITE}/plug-in", car(1, "23:45", transaction_id="a"))
    assert (first["schedule_id"], first["continues"]) == (today, True)
    # The site's schedule has the site's sessions.
    assert post(local, f"/v1/schedules/{today}/plug-in", car(1, "23:45", transaction_id="a"), 200)
    other = local.client.post(f"/v1/schedules/{tomorrow}/plug-in", json=car(2, "23:45"))
    assert_problem(other, 409, cause=today)
    with local.database.transaction() as session:
        plan = in_force.plan_in_force(session, "harbour", at("24:00"))
        state = charging_sessions.plugged_in(session, "harbour", plan, at("24:00"))
    (group,) = state.stations["depot"].plugged
    assert (group.soc, group.leaves_within_h) == (pytest.approx(0.3 + 0.25 * 0.57), 1.75)

    (moved,) = local.get(f"{SITE}/sessions", at=at("24:00").isoformat())["items"]
    assert (moved["id"], moved["schedule_id"]) == (first["id"], tomorrow)
    assert moved["reaches_target"]
    assert dt.datetime.fromisoformat(moved["leaves_at"]) <= at("25:45")
    assert post(local, f"{SITE}/plug-in", car(2, "23:59"))["schedule_id"] == tomorrow
    stray = local.client.post(f"{SITE}/plug-in", json=car(3, "12:00"))
    assert_problem(stray, 422, "at", "follow another")
    assert local.client.delete(SITE).status_code == 204


def test_directions_add_up_and_a_driver_is_counted_once(local):
    request, result = two_stations()
    path = (
        f"/v1/schedules/{local.finish(local.submit(request.model_dump(mode='json')), result)['id']}"
    )
    planned = sum(move.vehicles for move in result.routing.moves if move.slot == 1)

    def ask(driver, station="depot"):
        body = {"station": station, "driver": f"'{driver}", "at": at("01:10").isoformat()}
        return post(local, f"{path}/directions", body, 200)["station"]

    told = [(ask(driver), ask(driver)) for driver in range(12)]
    assert planned > 0
    assert Counter(told) == {("yard", "yard"): planned, ("depot", "depot"): 12 - planned}
    assert ask(told.index(("yard", "yard")), "yard") == "yard"


def test_old_sessions_are_deleted_but_not_those_that_may_go_on(local, path):
    for connector in (1, 2):
        post(local, f"{path}/plug-in", car(connector))
    leave(local, path, 1, "01:30")
    post(local, f"{path}/directions", {"station": "depot", "at": at("01:00").isoformat()}, 200)

    def age(days):
        with local.database.transaction() as session:
            for row in (ChargingSessionRow, DirectionRow):
                session.execute(update(row).values(changed_at=row.changed_at - dt.timedelta(days)))

    age(3)
    assert charging_books.expire_sessions(local.database) == 0
    with local.database.transaction() as session:
        assert charging_books.delete_old(session, dt.datetime.now(dt.UTC)) == 1
        assert session.query(DirectionRow).count() == 0
    assert [each["connector"] for each in local.get(f"{path}/sessions")["items"]] == [2]
    age(33)
    assert charging_books.expire_sessions(local.database) == 1
    assert local.get(f"{path}/sessions")["state"]["stations"]["depot"]["plugged"] == []


def test_the_contracts_examples_work(local):
    path = f"/v1/schedules/{local.finish(local.submit(samples.REQUEST))['id']}"
    routes = local.get("/openapi.json")["paths"]
    for route, status in (("directions", 200), ("plug-in", 201), ("unplug", 200)):
        body = routes[f"/v1/schedules/{{schedule_id}}/{route}"]["post"]["requestBody"]
        (example,) = body["content"]["application/json"]["examples"].values()
        post(local, f"{path}/{route}", example["value"], status)
