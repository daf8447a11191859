"""A site's day as one plan."""

import csv
import io

import pytest

from tests.service.harness import assert_problem
from tests.service.site_days import SITE, plan_day, replan, solved


@pytest.mark.parametrize(
    ("date", "steps", "starts"),
    [
        ("2026-03-29", 23, ["00:00:00+00:00", "02:00:00+01:00", "03:00:00+01:00"]),
        ("2026-10-25", 25, ["00:00:00+01:00", "01:00:00+01:00", "01:00:00+00:00"]),
    ],
)
def test_a_day_on_which_the_clocks_change(local, date, steps, starts):
    old = plan_day(local, date, steps)
    answer = replan(local, at=f"{date}T01:20:00Z")
    new, kept = answer.json(), 1 + (steps == 25)
    assert new["horizon"]["steps"] == steps - kept
    local.finish(new["id"], solved(steps))
    table = local.client.get(f"{SITE}/plans/{date}", headers={"Accept": "text/csv"})
    rows = list(csv.DictReader(io.StringIO(table.text)))
    assert [row["start"] for row in rows[:3]] == [f"{date}T{start}" for start in starts]
    assert [row["schedule_id"] for row in rows] == [old] * kept + [new["id"]] * (steps - kept)
    assert rows[0]["generators.gas.units_on"] == str(solved(steps).dispatch.commitment["gas"][0])


def test_today_and_tomorrow_are_the_sites_own_and_a_far_plan_hides_no_gap(local, clock):
    def unplanned_in_h():
        line = 'gridballast_site_unplanned_in_seconds{site="quay"} '
        return float(local.client.get("/metrics").text.split(line)[1].split()[0]) / 3600

    clock("20:00")  # 05:00 on the 13th
    plan_day(local, "2026-02-15", timezone="Asia/Tokyo")
    assert unplanned_in_h() == 0
    today = plan_day(local, "today", timezone="Asia/Tokyo")
    assert unplanned_in_h() == 19
    for route in ("forecasts", "schedules", "plans"):
        assert local.get(f"{SITE}/{route}/today")["date"] == "2026-02-13"
        assert local.get(f"{SITE}/{route}/tomorrow")["date"] == "2026-02-14"
    assert local.get(f"{SITE}/plans/tomorrow")["first_unplanned"] == "2026-02-14T00:00:00+09:00"
    assert [s["id"] for s in local.get("/v1/schedules", site="quay", date="today")["items"]] == [
        today
    ]
    plan_day(local, "tomorrow", timezone="Asia/Tokyo")
    assert unplanned_in_h() == 19 + 48
    assert_problem(local.client.get("/v1/schedules?date=today"), 422, "date", "needs a site")
    assert_problem(local.client.get(f"{SITE}/plans/yesterday"), 422, "date", "today or tomorrow")
    assert_problem(local.client.get("/v1/sites/other/plans/today"), 404)
