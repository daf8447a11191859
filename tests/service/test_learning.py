"""A site that learns its scenarios and reserve from its measurements."""

import datetime as dt

import pytest
from sqlalchemy import update

from gridballast_service.jobs import learning, nightly
from gridballast_service.store.prune import prune
from gridballast_service.store.tables import ForecastRow
from tests.service.local import day_forecast, small_site

SITE, DAY = "/v1/sites/quay", dt.timedelta(1)
TODAY = dt.datetime.now(dt.UTC).date()


def put(local, path, body):
    answer = local.client.put(f"{SITE}{path}", json=body)
    assert answer.is_success, answer.text


def forecast(town=30, **wind):
    scenario = {"id": "one", "probability": 1, "load_mw": {"town": [town] * 24}}
    scenario["renewable_mw"] = {name: [mw] * 24 for name, mw in wind.items()}
    return day_forecast() | {"scenarios": [scenario], "arrivals": {"depot": {"vehicles": [0] * 24}}}


def measure(local, date, **fields):
    items = [{"at": f"{date}T{hour:02}:30Z"} | fields for hour in range(24)]
    assert local.client.post(f"{SITE}/measurements/batch", json={"items": items}).is_success


def with_history(local, loads=(32, 28) * 4, **changes):
    """The days until yesterday, each forecast at 30 MW."""
    put(local, "", small_site(**{"timezone": "UTC", "run_time": None} | changes))
    for back, mw in enumerate(loads, 1):
        put(local, f"/forecasts/{TODAY - back * DAY}", forecast())
        measure(local, TODAY - back * DAY, load_mw={"town": mw})


def queued(local, answer):
    assert answer.status_code == 202, answer.text
    return answer.json(), local.get(f"/v1/schedules/{answer.json()['id']}/request")


def plan(local, date=TODAY + DAY, **sent):
    put(local, f"/forecasts/{date}", forecast(**sent))
    return queued(local, local.client.post(f"{SITE}/schedules/{date}"))


def towns(part):
    return sorted(one["load_mw"]["town"][-1] for one in part["forecast"]["scenarios"])


def test_a_site_is_left_alone_until_it_has_measurements_or_asks(local):
    with_history(local, ())
    measure(local, TODAY - DAY, import_mw=5)
    schedule, request = plan(local)
    assert (towns(request), request["forecast"]["reserve_up_mw"]) == ([30], None)
    assert len(schedule["notes"]) == 1

    with_history(local, (), learning={"enabled": True})
    schedule, request = plan(local)
    assert (towns(request), request["forecast"]["reserve_up_mw"]) == ([30], [3] * 24)
    assert "too short" in schedule["notes"][1]

    with_history(local, learning={"enabled": False})
    assert plan(local)[1]["forecast"]["reserve_up_mw"] is None


@pytest.mark.slow
def test_a_plan_its_look_ahead_and_its_replans_learn_alike(local):
    with_history(local, look_ahead_h=3)
    put(local, f"/forecasts/{TODAY + 2 * DAY}", forecast(20))
    schedule, request = plan(local, town=40)
    assert (towns(request), towns(request["look_ahead"])) == ([38, 42], [18, 22])
    # 2 MW, widened by t(0.99, 7) / z(0.99) * sqrt(9 / 7).
    reserve = pytest.approx(2 * 2.998 / 2.326 * (9 / 7) ** 0.5, rel=1e-3)
    assert request["forecast"]["reserve_up_mw"] == [reserve] * 24
    assert request["look_ahead"]["forecast"]["reserve_down_mw"] == [reserve] * 3
    assert f"8 days from {TODAY - 8 * DAY} to {TODAY - DAY}" in schedule["notes"][1]
    assert local.finish(schedule["id"])["status"] == "succeeded"

    def replan(**asked):
        path = f"/v1/schedules/{schedule['id']}/replan"
        return queued(local, local.client.post(path, json={"from_slot": 20} | asked))

    assert towns(replan()[1]) == [38, 42]
    put(local, f"/forecasts/{TODAY + DAY}", forecast(45))
    again, request = replan()
    assert (towns(request), towns(request["look_ahead"])) == ([43, 47], [18, 22])
    assert request["forecast"]["reserve_up_mw"] == [reserve] * 4
    assert "Learnt 2 scenarios" in " ".join(again["notes"])
    assert "older than" not in " ".join(again["notes"])
    given = {"scenarios": forecast(50)["scenarios"], "reserve_up_mw": [1] * 4}
    request = replan(forecast=given)[1]
    assert (towns(request), request["forecast"]["reserve_up_mw"]) == ([48, 52], [1] * 4)


def test_errors_count_from_the_forecast_that_the_day_began_with_which_pruning_keeps(local):
    with_history(local, (35, 35, 35))
    put(local, f"/forecasts/{TODAY - DAY}", forecast(33))  # late history, which is corrected
    assert towns(plan(local)[1]) == [32, 35]
    with local.database.transaction() as session:
        session.execute(update(ForecastRow).values(changed_at=ForecastRow.changed_at - 9 * DAY))
    for mw in (34, 35):
        put(local, f"/forecasts/{TODAY - 3 * DAY}", forecast(mw))
    assert towns(plan(local)[1]) == [32, 35]
    pruned = prune(local.database, 0 * DAY)
    assert (pruned.forecast_parts, pruned.measured_values) == (2, 0)
    assert "on 3 days" in plan(local)[0]["notes"][1]
    with_history(local, (), learning={"enabled": False})
    pruned = prune(local.database, 0 * DAY)
    assert (pruned.forecast_parts, pruned.measured_values) == (1, 72)


def test_errors_count_from_the_forecast_that_the_day_was_planned_with(local, monkeypatch):
    with_history(local, ())
    for date in (TODAY + DAY, TODAY + 2 * DAY):
        for mw in (20, 30):
            local.fail(plan(local, date, town=mw)[0]["id"])
        put(local, f"/forecasts/{date}", forecast(34))  # later that evening, and nearer the truth
    later = dt.datetime.now(dt.UTC) + 3 * DAY
    for module in ("lifecycle", "measurements", "forecasts"):
        monkeypatch.setattr(f"gridballast_service.store.{module}.now", lambda _: later)
    for date in (TODAY + DAY, TODAY + 2 * DAY):
        measure(local, date, load_mw={"town": 35})
    assert towns(plan(local, TODAY + 4 * DAY)[1]) == [35]


def replanned_from(local, clock):
    at = f"{TODAY + DAY}T{clock}Z"
    return queued(local, local.client.post(f"{SITE}/replan", json={"at": at}))


@pytest.mark.slow
def test_a_replan_from_now_learns_for_a_newer_forecast_but_not_from_its_own_day(local, monkeypatch):
    with_history(local)
    first, request = plan(local)
    local.finish(first["id"])
    reserve = request["forecast"]["reserve_up_mw"][-3:]
    put(local, f"/forecasts/{TODAY + DAY}", forecast(40))
    moment = dt.datetime.fromisoformat(f"{TODAY + DAY}T21:00Z")
    for module in ("lifecycle", "measurements"):
        monkeypatch.setattr(f"gridballast_service.store.{module}.now", lambda _: moment)
    items = [{"at": f"{TODAY + DAY}T{h:02}:00Z", "load_mw": {"town": 90}} for h in range(20)]
    items.append({"at": moment.isoformat(), "load_mw": {"town": 40}})
    assert local.client.post(f"{SITE}/measurements/batch", json={"items": items}).is_success
    schedule, request = replanned_from(local, "21:00")
    assert (towns(request), request["forecast"]["reserve_up_mw"]) == ([38, 42], reserve)
    assert f"to {TODAY - DAY}" in " ".join(schedule["notes"])


@pytest.mark.slow
def test_a_replan_does_not_add_the_learnt_errors_twice(local):
    with_history(local, (33, 33, 33), learning={"reserve": False})
    schedule, request = plan(local)
    local.finish(schedule["id"])
    assert towns(request) == towns(replanned_from(local, "21:00")[1]) == [33]


@pytest.mark.slow
def test_shed_load_and_curtailed_wind_are_not_forecast_errors(local):
    site = small_site(timezone="UTC", run_time=None)
    site["microgrid"]["renewables"] = [{"id": "wind"}]
    put(local, "", site)
    made = local.finish(plan(local, TODAY - DAY, wind=60)[0]["id"])
    dispatch = local.get(f"/v1/schedules/{made['id']}/dispatch")["scenarios"]["one"]
    used = dispatch["renewables"]["wind"]["output_mw"]
    assert max(used) < 40
    measure(local, TODAY - DAY, load_mw={"town": 30})
    items = [
        {"at": f"{TODAY - DAY}T{hour:02}:30Z", "renewable_mw": {"wind": mw}}
        for hour, mw in enumerate(used)
    ]
    local.client.post(f"{SITE}/measurements/batch", json={"items": items})
    put(local, f"/forecasts/{TODAY - 2 * DAY}", forecast(wind=60))
    fields = {"load_mw": {"town": 22}, "shed_mw": {"town": 8}, "renewable_mw": {"wind": 60}}
    measure(local, TODAY - 2 * DAY, **fields)
    schedule, request = plan(local, wind=50)
    (scenario,) = request["forecast"]["scenarios"]
    assert scenario["id"].startswith("like-")
    assert scenario["load_mw"] | scenario["renewable_mw"] == {"town": [30] * 24, "wind": [50] * 24}
    assert "24 slots in which the plan curtailed it" in " ".join(schedule["notes"])


@pytest.mark.slow
def test_a_night_whose_learnt_scenarios_cannot_be_met_still_gets_a_plan(local):
    with_history(local, (280, 30, 30), run_time="00:00", look_ahead_h=2)
    put(local, f"/forecasts/{TODAY + DAY}", forecast())

    def night():
        learning.plan_again(local.database)
        nightly.tick(local.database)
        return local.get(f"{SITE}/schedules/{TODAY + DAY}")["latest"]

    assert local.finish(night()["id"])["status"] == "infeasible"
    second = local.finish(night()["id"])
    assert second["status"] == "succeeded"
    assert "only the forecast as it was sent" in second["notes"][1]
    assert min(local.get(f"/v1/schedules/{second['id']}/reserve")["up"]["shortfall_mw"]) > 0
    assert night()["id"] == second["id"]
    request = local.get(f"/v1/schedules/{second['id']}/request")
    assert towns(request["look_ahead"]) == [30]
