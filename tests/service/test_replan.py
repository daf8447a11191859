"""Re-planning from a slot."""

import pytest

from tests.service.harness import assert_problem
from tests.service.local import day_forecast, small_site
from tests.support import small_request


@pytest.fixture
def old(local, small_result):
    return local.finish(local.submit(small_request()), small_result)["id"]


def replan(local, schedule_id, headers=None, **body):
    return local.client.post(f"/v1/schedules/{schedule_id}/replan", json=body, headers=headers)


def request_of(local, answer):
    assert answer.status_code == 202, answer.text
    return local.get(f"{answer.headers['location']}/request")


def test_the_rest_is_planned_from_measured_state_and_newer_forecasts(local, old, small_result):
    plugged = [{"vehicles": 12, "soc": 0.1, "leaves_within_h": 2}]
    answer = replan(
        local,
        old,
        from_slot=2,
        state={"stations": {"depot": {"plugged": plugged}}},
        forecast={"price_per_mwh": [1, 2, 3, 4], "arrivals": {"depot": {"vehicles": [7, 8]}}},
        options={"solver": {"time_limit_s": 60}},
    )
    request = request_of(local, answer)
    assert request["horizon"] == {"start": "2026-02-12T02:00:00Z", "step_minutes": 60, "steps": 2}
    assert request["forecast"]["price_per_mwh"] == [3, 4]
    assert request["forecast"]["scenarios"][0]["load_mw"] == {"town": [30, 30]}
    assert request["charging"]["stations"][0]["plugged_at_start"] == [
        plugged[0] | {"vehicle_type": None}
    ]
    units_on = request["microgrid"]["generators"][0]["units_on_at_start"]
    assert units_on == small_result.dispatch.commitment["gas"][1]

    new = local.finish(answer.json()["id"])
    assert (new["status"], new["parent_id"]) == ("succeeded", old)
    assert local.get(f"/v1/schedules/{new['id']}/stations")["depot"]["arrivals"] == [7, 8]
    assert [each["id"] for each in local.get("/v1/schedules", parent_id=old)["items"]] == [
        new["id"]
    ]
    assert local.get(f"/v1/schedules/{old}/result") == small_result.model_dump(mode="json")
    again = request_of(local, replan(local, new["id"], from_slot=1, options={"solver": {"gap": 0}}))
    assert (again["horizon"]["start"], again["forecast"]["price_per_mwh"]) == (
        "2026-02-12T03:00:00Z",
        [4],
    )
    solver = again["options"]["solver"]
    assert (solver["name"], solver["gap"], solver["time_limit_s"]) == ("auto", 0, 60)


def test_a_replan_starts_from_the_old_plan_and_not_from_an_older_start(local, small_result):
    document = small_request() | {"options": {"solver": {"start_units_on": {"gas": [3] * 4}}}}
    old = local.finish(local.submit(document), small_result)["id"]
    options = local.get(f"/v1/schedules/{old}/request")["options"]
    assert options["solver"]["start_units_on"] == {"gas": [3] * 4}
    planned = small_result.dispatch.commitment["gas"]
    assert 3 not in planned
    for slot, body in ((0, {}), (1, {}), (2, {"options": options})):
        request = request_of(local, replan(local, old, from_slot=slot, **body))
        assert request["options"]["solver"]["start_units_on"] == {"gas": planned[slot:]}


def test_a_fault_is_named_by_the_field_that_was_sent(local, old):
    def refused(field, cause, from_slot=1, **body):
        assert_problem(replan(local, old, from_slot=from_slot, **body), 422, field, cause)

    refused("from_slot", "below 4", from_slot=4)
    refused("forecast.price_per_mwh", "left number 3", forecast={"price_per_mwh": [1, 2]})
    refused(
        "state.generators.gas.units_on", "3 units", state={"generators": {"gas": {"units_on": 4}}}
    )
    crowd = {"depot": {"plugged": [{"vehicles": 201, "soc": 0.5}]}}
    refused("state.stations.depot.plugged", "200 chargers", state={"stations": crowd})


def test_a_schedule_with_no_plan_can_only_be_planned_again_from_its_start(local):
    failed = local.submit(small_request())
    local.fail(failed)
    assert_problem(replan(local, failed, from_slot=1), 409, cause="no plan")
    request = request_of(local, replan(local, failed, from_slot=0))
    assert request == local.get(f"/v1/schedules/{failed}/request")


def test_a_repeated_call_makes_one_schedule(local, old):
    key = {"Idempotency-Key": "trip at 02:00"}
    assert len({replan(local, old, key, from_slot=2).json()["id"] for _ in range(2)}) == 1
    assert_problem(replan(local, old, key, from_slot=3), 409)


def test_a_sites_replan_takes_the_site_as_it_is_now_and_becomes_the_days_plan(local):
    site, put = "/v1/sites/quay", local.client.put
    put(site, json=small_site(run_time=None))
    for date in ("2026-02-12", "2026-02-13"):
        put(f"{site}/forecasts/{date}", json=day_forecast())
    old = local.finish(local.client.post(f"{site}/schedules/2026-02-12").json()["id"])
    tomorrow = local.finish(local.client.post(f"{site}/schedules/2026-02-13").json()["id"])
    put(f"{site}/forecasts/2026-02-12", json={"price_per_mwh": list(range(24))})
    changed = small_site(run_time=None)
    changed["microgrid"]["grid"]["max_import_mw"] = 7
    put(site, json=changed)

    answer = replan(local, old["id"], from_slot=21)
    request = request_of(local, answer)
    assert request["forecast"]["price_per_mwh"] == [21, 22, 23]
    assert request["microgrid"]["grid"]["max_import_mw"] == 7
    assert [len(on) for on in request["options"]["solver"]["start_units_on"].values()] == [3]
    assert local.get(f"{site}/schedules/2026-02-12")["plan"]["id"] == old["id"]
    new = local.finish(answer.json()["id"])
    assert local.get(f"{site}/schedules/2026-02-12")["plan"]["id"] == new["id"]
    assert tomorrow["carried_from_id"] == old["id"]
    assert "previous_day" in local.get(f"{site}/schedules/2026-02-13")["changed_since_plan"]
    next_day = local.client.post(f"{site}/schedules/2026-02-13")
    assert next_day.json()["carried_from_id"] == new["id"]
    assert request_of(local, next_day)["options"]["solver"]["start_units_on"] is None

    put(site, json=small_site(run_time=None, step_minutes=30))
    assert_problem(replan(local, new["id"], from_slot=1), 409, cause="whole day")
