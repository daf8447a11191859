"""Visits and the look-ahead over a site's days and re-plans, on a real Postgres."""

import datetime as dt

import pytest

import gridballast
from gridballast_model.request import parse_request
from gridballast_model.request.joining import joined
from gridballast_model.request.weekly import PRO_RATA
from gridballast_service.jobs import nightly
from tests.service.depots import FAULT, PRICES, SITE, WEEKLY, Depot, date, night, time, visits
from tests.service.harness import assert_problem
from tests.service.test_sites import SITE as QUAY
from tests.service.test_sites import set_up


def imported_kwh(run):
    return [1000 * mw for mw in run["result"]["dispatch"]["scenarios"]["s"]["import_mw"]]


def test_the_overnight_depot_costs_18_as_a_site_that_looks_ahead(local):
    car = FAULT["charging"]["vehicle"] | {"id": "car"}
    station = FAULT["charging"]["stations"][0] | {"vehicle_mix": {"car": 1}}
    charging = {"vehicle_types": [car], "stations": [station]}
    depot = Depot(local, look_ahead_h=12, charging=charging)
    depot.push(12, arrivals=FAULT["forecast"]["arrivals"])
    first = depot.solve(depot.queue(12))
    depot.push(13, arrivals={"d": {"vehicles": [0] * 24}})
    assert local.get(f"{SITE}/schedules/{date(12)}")["changed_since_plan"] == ["next_day"]
    second = depot.solve(depot.queue(13))
    assert second["request"]["charging"]["stations"][0]["plugged_at_start"] == [
        {"vehicles": 10, "soc": pytest.approx(0.3), "leaves_within_h": 7, "vehicle_type": "car"}
    ]
    # 10 cars take 30 kWh each, at 60 a MWh.
    assert [run["cost"]["operating"] for run in (first, second)] == pytest.approx([0, 18], abs=1e-3)


def test_a_stay_of_three_nights_is_charged_once_and_reports_last(local):
    depot = Depot(local)
    for day, listed in ((6, [night(6, until=3)]), (7, []), (8, [night(6, until=3)]), (9, [])):
        depot.push(day, visits=listed)
    friday = depot.solve(depot.queue(6))
    # Without a look-ahead they have their share: 6 of 61 hours.
    gained = 0.5 * 6 / 61
    assert sum(imported_kwh(friday)) == pytest.approx(600 * gained, abs=1e-3)
    saturday = depot.solve(depot.queue(7, visits=[{"id": "night", "vehicles": 8}]))
    assert visits(saturday) == [(time(6, "18:00"), 8, pytest.approx(0.3 + gained))]
    sunday = depot.look(8)
    assert visits(sunday) == [(time(6, "18:00"), 8, pytest.approx(0.3 + 0.5 * 30 / 61))]
    monday = depot.look(9)
    assert visits(monday) == [(time(6, "18:00"), 10, pytest.approx(0.3 + 0.5 * 54 / 61))]
    assert PRO_RATA in monday["notes"] and PRO_RATA not in sunday["notes"]


def test_a_days_visits_add_to_the_weekly_ones_unless_it_skips_them(local):
    depot = Depot(local, weekly_visits=WEEKLY, look_ahead_h=24)
    lunch = night(12, id="lunch", arrives_at=time(12, "12:00"), leaves_at=time(12, "13:30"))
    assert depot.push(12, visits=[lunch])["missing"] == []
    depot.push(13, skip_weekly_visits=True)
    depot.push(14, skip_weekly_visits=["night"])
    thursday = depot.look(12)
    arrivals = [(time(12, "12:00"),), (time(12, "18:00"),), (time(11, "18:00"),)]
    assert visits(thursday, "arrives_at") == arrivals
    assert thursday["request"]["look_ahead"]["forecast"]["visits"] == []
    assert visits(depot.look(13), "arrives_at") == [(time(12, "18:00"),)]
    saturday = depot.look(14)
    assert visits(saturday) == []
    [sunday] = saturday["request"]["look_ahead"]["forecast"]["visits"]
    assert sunday["arrives_at"] == time(15, "18:00")
    path = f"{SITE}/forecasts/{date(14)}"
    assert local.get(path)["forecast"]["skip_weekly_visits"] == ["night"]
    typo = local.client.put(path, json={"skip_weekly_visits": ["nigt"]})
    assert_problem(typo, 422, "skip_weekly_visits", "'night'")


def test_the_look_ahead_takes_what_is_in_of_the_next_day_and_survives_its_faults(local):
    depot = Depot(local, look_ahead_h=6)
    depot.push(12, visits=[night(12, vehicles=6)], max_import_mw=[1] * 24)
    ahead = depot.look(12)["request"]["look_ahead"]
    assert ahead["forecast"]["price_per_mwh"] == PRICES[:6]
    assert any("price_per_mwh" in each for each in ahead["stand_ins"])

    unknown = night(12, id="other", vehicles=4)
    depot.push(13, price_per_mwh=list(range(24)), visits=[night(12, vehicles=6), unknown])
    ahead = depot.look(12)["request"]["look_ahead"]
    assert ahead["forecast"]["price_per_mwh"] == list(range(6))
    [only] = ahead["forecast"]["visits"]
    assert (only["id"], only["arrives_at"]) == ("other", time(13, "00:00"))

    depot.define(step_minutes=30)
    halves = {"id": "s", "probability": 1, "load_mw": {"site": [0] * 48}}
    depot.push(12, price_per_mwh=[7] * 48, max_import_mw=[1] * 48, scenarios=[halves])
    changed = depot.look(12)
    assert changed["request"]["look_ahead"]["forecast"]["price_per_mwh"] == [7] * 12
    assert any("ignores the forecast for 2026-02-13" in note for note in changed["notes"])


@pytest.mark.parametrize("days", [[12], [12, 13]])
def test_a_visit_listed_a_day_early_is_in_the_look_ahead_once(local, days):
    depot = Depot(local, look_ahead_h=8)
    for day in days:
        depot.push(day, visits=[night(12, arrives_at=time(13, "01:00"))])
    whole = joined(parse_request(depot.look(12)["request"]))
    assert sum(visit.vehicles for visit in whole.forecast.visits) == 10


def test_a_replan_keeps_visits_their_indices_and_their_reports(local):
    depot = Depot(local, weekly_visits=WEEKLY, look_ahead_h=8)
    depot.push(12, chargers_available={"d": [10] * 24}, max_import_mw=list(range(1, 25)))
    day = depot.solve(depot.queue(12))
    local.client.put(f"{SITE}/forecasts/{date(13)}", json={"price_per_mwh": [900] * 24})
    seen = [{"id": "night", "vehicles": 2, "soc": 0.1}, {"id": "night", "vehicles": 5}]
    evening = depot.solve(depot.replan(day, 20, state={"visits": seen}))
    forecast = evening["request"]["forecast"]
    assert forecast["max_import_mw"] == [21, 22, 23, 24]
    assert forecast["chargers_available"] == {"d": [10] * 4}
    assert evening["request"]["look_ahead"]["forecast"]["price_per_mwh"] == [900] * 8
    tonight, last_night = time(12, "18:00"), time(11, "18:00")
    assert visits(evening) == [
        (tonight, 2, 0.1),
        (last_night, 10, pytest.approx(0.8)),
        (tonight, 5, pytest.approx(0.3)),
    ]
    # Tomorrow is dear, so they take all that 4 hours give, or that they need: 42 and 30 kWh each.
    assert sum(imported_kwh(evening)) == pytest.approx(2 * 42 + 5 * 30, abs=1e-3)

    extra = night(12, id="extra", vehicles=3, arrives_at=time(12, "22:30"))
    late = depot.replan(evening, 2, forecast={"visits": [extra]})
    local.fail(late["id"])
    counts = [("extra", 3), ("night", 2), ("night", 10), ("night", 5)]
    assert visits(late, "id", "vehicles") == counts
    depot.push(12, visits=[extra])
    depot.push(13, visits=[night(12)], skip_weekly_visits=True)
    full = pytest.approx(0.8)
    expected = [("night", 2, full), ("extra", 3, 0.3), ("night", 5, full)]
    assert visits(depot.look(13), "id", "vehicles", "soc") == expected


@pytest.mark.slow
def test_a_one_off_replan_keeps_its_look_ahead_and_takes_a_new_list(local):
    depot = Depot(local, weekly_visits=WEEKLY, look_ahead_h=8)
    depot.push(12)
    request = depot.look(12)["request"]
    old = depot.solve({"id": local.submit(request)})
    rest = depot.replan(old, 19, forecast={"visits": [night(12, vehicles=4)]})
    assert rest["request"]["look_ahead"] == request["look_ahead"]
    assert visits(rest, "vehicles") == [(4,)]
    corrected = depot.replan(old, 0, forecast={"visits": [night(11, soc=0.6)]})
    assert visits(corrected, "soc") == [(0.6,)]
    body = {"from_slot": 1, "forecast": {"skip_weekly_visits": True}}
    answer = local.client.post(f"/v1/schedules/{old['id']}/replan", json=body)
    assert_problem(answer, 422, "forecast.skip_weekly_visits", "only for a site")


@pytest.mark.slow
def test_the_bundled_depot_plans_three_nights_in_a_row(local):
    example = gridballast.example("depot").model_dump(mode="json", exclude_defaults=True)
    shifts = [each for each in example["forecast"].pop("visits") if "-11T" in each["arrives_at"]]
    clocks = ("arrives_at", "leaves_at")
    weekly = [each | {name: each[name][11:16] for name in clocks} for each in shifts]
    fixed = {name: example[name] for name in ("microgrid", "charging", "options")}
    set_up(local, str(date(26)), timezone="UTC", weekly_visits=weekly, look_ahead_h=8, **fixed)
    runs = []
    for day in (26, 27, 28, 29):
        local.client.put(f"{QUAY}/forecasts/{date(day)}", json=example["forecast"])
        nightly.tick(local.database, dt.datetime.fromisoformat(time(day - 1, "18:00")))
        run = local.finish(local.get(f"{QUAY}/schedules/{date(day)}")["latest"]["id"])
        assert run["status"] == "succeeded"
        runs.append([local.get(f"/v1/schedules/{run['id']}/{n}") for n in ("request", "result")])

    # What each shift draws in each hour of the four days.
    drawn = {}
    for number, (request, result) in enumerate(runs):
        for cohort in result["stations"]["yard"]["cohorts"]:
            visit = request["forecast"]["visits"][cohort["visit"]]
            hours = drawn.setdefault((visit["id"], visit["arrives_at"][:10]), [0] * 96)
            for slot, kw in enumerate(cohort["power_kw"], 24 * number + cohort["slot"]):
                hours[slot] += kw * cohort["vehicles"]
    capacity = {"standard": 350, "articulated": 520}
    for day in (26, 27, 28):
        for shift in shifts:
            hours = drawn[shift["id"], str(date(day))]
            stored = sum(0.95 * kwh if kwh > 0 else kwh / 0.9524 for kwh in hours)
            need = shift["vehicles"] * capacity[shift["vehicle_type"]] * (0.9 - shift["soc"])
            assert stored == pytest.approx(need, abs=0.1)
        overnight = [drawn[s["id"], str(date(day))] for s in shifts if s["id"] != "midday"]
        midnight = 24 * (day - 25)
        cheap = sum(sum(hours[midnight : midnight + 6]) for hours in overnight)
        assert cheap > 0.7 * sum(map(sum, overnight))
        assert all(kwh < 1e-3 for hours in overnight for kwh in hours[midnight - 7 : midnight - 3])

    peaks = [request["microgrid"]["grid"]["peak_so_far_mw"] for request, _ in runs]
    highest = []
    for peak, (_, result) in zip(peaks, runs, strict=True):
        mild, cold = (result["dispatch"]["scenarios"][n]["import_mw"] for n in ("mild", "cold"))
        highest.append(0.6 * max(peak, *mild) + 0.4 * max(peak, *cold))
        charged = result["cost"]["operating_breakdown"].get("peak_import", 0)
        assert charged == pytest.approx(6000 * (highest[-1] - peak), abs=0.01)
    assert peaks == pytest.approx([0.5, *highest[:2], 0])  # the last day is 1 March
    local.client.put(f"{QUAY}/forecasts/{date(30)}", json=example["forecast"])
    queued = local.client.post(f"{QUAY}/schedules/{date(30)}").headers["location"]
    carried = local.get(f"{queued}/request")["microgrid"]["grid"]["peak_so_far_mw"]
    assert carried == pytest.approx(highest[3]) and carried > 0.3
    assert {request["microgrid"]["batteries"][0]["min_soc_at_end"] for request, _ in runs} == {0.5}
