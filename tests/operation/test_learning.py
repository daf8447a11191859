"""A site's scenarios and reserve, from one forecast and its past days."""

import datetime as dt
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gridballast.formats.series.intervals import Day
from gridballast.operation.learning import Learning, PastDay, expected, learn
from gridballast_model.request.horizon import Horizon

ZONE, DATE = ZoneInfo("Europe/Dublin"), dt.date(2025, 2, 20)
TOWN, WIND = ("load_mw", "town"), ("renewable_mw", "wind")


def past(errors, last=DATE - dt.timedelta(1)):
    """Days on which 30 MW of load and 10 MW of wind were missed by these amounts."""
    days = []
    for back, (load, wind) in enumerate(reversed(errors)):
        date = last - dt.timedelta(back)
        flat = np.zeros(len(Day(date, ZONE).slots))
        told = {TOWN: list(flat + 30), WIND: list(flat + 10)}
        days.append(
            PastDay(date, told, {TOWN: list(flat + 30 + load), WIND: list(flat + 10 + wind)})
        )
    return days[::-1]


def learnt(days, date=DATE, made_at=None, given=None, **settings):
    day = Day(date, ZONE)
    steps, start = len(day.slots), day.local(day.start)
    one = {"load_mw": {"town": [30] * steps}, "renewable_mw": {"wind": [10] * steps}}
    forecast = {"scenarios": [one | {"id": "one", "probability": 1}]} | (given or {})
    horizon = Horizon(start=start.isoformat(), step_minutes=60, steps=steps)
    return learn(forecast, horizon, ZONE, days, made_at or start, Learning(**settings))


def loads(found):
    return [one["load_mw"]["town"] for one in found.parts["scenarios"]]


def test_two_weeks_by_hand():
    found = learnt(past([(2, -1), (-2, 1)] * 7))
    assert sorted(loads(found)) == [[28] * 24, [32] * 24]
    assert [one["probability"] for one in found.parts["scenarios"]] == [0.5, 0.5]
    # Net load misses by 3 MW. t(0.99, 13) is 2.650, and z(0.99) is 2.326.
    reserve = pytest.approx([3 * 2.650 / 2.326 * (15 / 13) ** 0.5] * 24, rel=1e-3)
    assert found.parts["reserve_up_mw"] == reserve
    assert found.parts["reserve_down_mw"] == reserve
    (note,) = found.notes
    assert "14 days from 2025-02-06 to 2025-02-19" in note


@pytest.mark.parametrize("days", [0, 1, 2, 6])
def test_a_short_history_is_no_proof_of_a_good_forecast(days):
    found = learnt(past([(0, 0)] * days))
    assert found.parts["reserve_up_mw"] == [3 + 5] * 24
    assert found.parts["reserve_down_mw"] == [3] * 24
    assert ("scenarios" in found.parts) == (days >= 2)
    assert "too short" in " ".join(found.notes)


def test_forecasts_that_never_missed_are_doubted():
    found = learnt(past([(0, 1), (0, -1)] * 7))
    assert "'load_mw.town' equal their forecasts" in found.notes[1]


def test_nothing_is_learnt_from_a_day_that_is_not_over_or_is_too_old():
    known = past([(1, 0), (-1, 0)] * 4, DATE - dt.timedelta(2))
    later = past([(20, -9)] * 3, DATE + dt.timedelta(1))
    old = past([(20, -9)] * 3, DATE - dt.timedelta(58))
    evening = dt.datetime(2025, 2, 19, 18, tzinfo=ZONE)
    assert learnt(later + known + old, made_at=evening) == learnt(known, made_at=evening)
    assert learnt(known + later[1:], made_at=evening.replace(year=2026)) == learnt(known)


def test_what_the_user_gives_is_kept():
    days, flat = past([(2, 0), (-2, 0)] * 7), [1.0] * 24
    assert learnt(days, given={"reserve_up_mw": flat}).parts.keys() == {
        "scenarios",
        "reserve_down_mw",
    }
    own = {"scenarios": learnt(days).parts["scenarios"]}
    assert learnt(days, given=own).parts.keys() == {"reserve_up_mw", "reserve_down_mw"}
    assert learnt(days, given=own, reserve=False).notes == []


def test_gaps_and_faulty_meters_are_not_taken_for_errors():
    days = past([(2, 0)] * 12)
    days[1].measured[TOWN][5:9] = [None] * 4
    days[2].measured[TOWN][3] = 32_000
    days[3].measured[TOWN][:] = [0] * 24
    days[4].measured[WIND][:7] = [None] * 7
    del days[5]
    found = learnt(days)
    assert loads(found) == [[32] * 24]
    assert found.parts["reserve_up_mw"] == [0] * 24
    said = " ".join(found.notes)
    for part in ("9 days", "ignored 25 slots", "5 slots with no", "'2025-02-12', '2025-02-13'"):
        assert part in said


def test_a_new_meter_gets_the_assumed_error_and_costs_the_others_nothing():
    days = past([(0, 0)] * 20)
    for day in days[:-3]:
        del day.measured[WIND]
    found = learnt(days)
    assert found.parts["reserve_up_mw"] == [5] * 24
    assert "on 20 days" in found.notes[0]
    assert "'renewable_mw.wind' is too short" in found.notes[-1]


def test_what_the_plan_held_back_is_not_an_error_but_a_lull_is():
    def held(day, wind_mw):
        starts = Day(day.date, ZONE).slots[10:14]
        day.measured[WIND][10:14], day.measured[TOWN][10:14] = [wind_mw] * 4, [20] * 4
        caps = {WIND: dict.fromkeys(starts, (6, 6)), TOWN: dict.fromkeys(starts, (19, 21))}
        return replace(day, held=caps)

    found = learnt([held(day, 6) for day in past([(1, 0)] * 14)])
    assert expected(found.parts["scenarios"]) == {TOWN: [31] * 24, WIND: [10] * 24}
    assert "56 slots in which the plan curtailed it" in " ".join(found.notes)
    lull = learnt([held(day, 2) for day in past([(1, 0)] * 14)])
    assert expected(lull.parts["scenarios"])[WIND][10] == 2


@pytest.mark.parametrize("change", [dt.date(2025, 3, 30), dt.date(2025, 10, 26)])
@pytest.mark.parametrize("after", [0, 2])
def test_errors_keep_their_time_of_day_across_a_change_of_clocks(change, after):
    date = change + dt.timedelta(after)
    days = past([(0, 0)] * 8, date - dt.timedelta(1))

    def evening(date):
        day = Day(date, ZONE)
        return [35 if day.local(start).hour in (18, 19) else 30 for start in day.slots]

    for day in days:
        day.measured[TOWN][:] = evening(day.date)
    days[0].forecast[TOWN][:] = [30] * 96  # from when the site had shorter slots
    found = learnt(days, date)
    assert loads(found) == [evening(date)]
    assert "on 8 days" in found.notes[0]


def test_the_reserve_covers_days_that_it_has_not_seen():
    chance, passed = np.random.default_rng(13), []

    def day():
        load, wind = chance.normal(size=(2, 1)) + 0.5 * chance.normal(size=(2, 24))
        return 1 + 1.5 * load, np.clip(2 * wind, -10, 4)

    for _ in range(40):
        days = past([day() for _ in range(chance.integers(7, 40))])
        for one in days:
            one.measured[TOWN][chance.integers(24)] = None
        parts = learnt(days, max_renewable_mw={"wind": 14}).parts
        assert all(0 <= mw <= 14 for s in parts["scenarios"] for mw in s["renewable_mw"]["wind"])
        mean = expected(parts["scenarios"])
        top = np.subtract(mean[TOWN], mean[WIND]) + parts["reserve_up_mw"]
        passed += [20 + load - wind > top for load, wind in (day() for _ in range(50))]
    assert 0.002 < np.mean(passed) < 0.025
