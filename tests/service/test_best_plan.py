"""Reading and accepting the best plan of a running schedule."""

from gridballast_service.store import lifecycle
from tests.service.harness import assert_problem
from tests.support import small_request


def test_the_best_plan_of_a_running_schedule_can_be_read_and_accepted(local, small_result):
    schedule_id = local.submit(small_request())
    path, (attempt, _) = f"/v1/schedules/{schedule_id}", local.begin(schedule_id)
    unverified = small_result.model_copy(deep=True)
    unverified.verification.passed = False
    lifecycle.offer(local.database, attempt, unverified.model_dump_json())
    assert_problem(local.client.get(f"{path}/best"), 409, cause="no verified plan yet")
    assert_problem(local.client.post(f"{path}/accept"), 409, cause="no verified plan yet")

    lifecycle.offer(local.database, attempt, small_result.model_dump_json())
    assert local.get(f"{path}/best") == small_result.model_dump(mode="json")
    assert_problem(local.client.get(f"{path}/result"), 409)
    accepted = local.client.post(f"{path}/accept").json()
    assert accepted["status"] == "succeeded"
    assert "accepted" in accepted["solver"]["interruption"]
    assert not lifecycle.report(local.database, attempt, None)
    lifecycle.publish(local.database, attempt, unverified)
    assert local.client.post(f"{path}/accept").json() == accepted
    assert local.get(f"{path}/best") == local.get(f"{path}/result")
    assert local.get(f"{path}/dispatch") == small_result.dispatch.model_dump(mode="json")


def test_a_cancelled_schedule_has_no_plan_to_accept(local, small_result):
    schedule_id = local.submit(small_request())
    lifecycle.offer(local.database, local.begin(schedule_id)[0], small_result.model_dump_json())
    local.client.post(f"/v1/schedules/{schedule_id}/cancel")
    assert_problem(local.client.post(f"/v1/schedules/{schedule_id}/accept"), 409, cause="cancelled")
