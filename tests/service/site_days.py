"""A small site whose days are planned and re-planned without a worker."""

from functools import cache

import gridballast
from tests.service.local import day_forecast, small_site
from tests.support import small_request

SITE, DAY = "/v1/sites/quay", "2026-02-12"


def quiet_forecast(steps=24):
    return day_forecast(steps) | {"arrivals": {"depot": {"vehicles": [0] * steps}}}


@cache
def solved(steps):
    """A plan for any day of this length, since only its start differs."""
    result = gridballast.solve(small_request(steps) | {"forecast": quiet_forecast(steps)})
    assert result.status == "succeeded"
    return result


def finish(local, answer):
    assert answer.status_code == 202, answer.text
    return local.finish(answer.json()["id"], solved(answer.json()["horizon"]["steps"]))["id"]


def plan_day(local, date=DAY, steps=24, **site):
    local.client.put(SITE, json=small_site(run_time=None, **site)).raise_for_status()
    local.client.put(f"{SITE}/forecasts/{date}", json=quiet_forecast(steps)).raise_for_status()
    return finish(local, local.client.post(f"{SITE}/schedules/{date}"))


def replan(local, clock=None, headers=None, **body):
    body |= {"at": f"{DAY}T{clock}:00Z"} if clock else {}
    return local.client.post(f"{SITE}/replan", json=body, headers=headers)
