"""What a replay reads: the forecasts that a plan could have had, and what really came."""

import statistics

import numpy as np
import pytest

from gridballast import InvalidInput
from gridballast.replay.arrivals import random_count
from gridballast.site_files.site import site_definition
from tests.replay.sites import day, history, site, station, write_meters, write_sessions


def meter(column):
    return {"path": "meters.csv", "column": column}


def unforecast():
    """Nothing is forecast but the price."""
    document = site(forecast={"price_per_mwh": 50})
    document["microgrid"]["renewables"] = [{"id": "wind"}]
    document["charging"] = {"stations": [station(), station(id="gate")]}
    document["actuals"] = {
        "load_mw": {"town": meter("load")},
        "renewable_mw": {"wind": meter("wind")},
        "sessions": {"yard": "sessions.csv"},
        "arrivals": {"gate": meter("cars")},
    }
    return document


def forecast_in_files():
    document = site(charging={"stations": [station()]}, look_ahead_h=6)
    document["forecast"] |= {
        "scenarios": {"load_mw": {"town": meter("told") | {"actual": {"column": "load"}}}},
        "arrivals": {"yard": {"history": "sessions.csv"}},
    }
    return document


@pytest.mark.parametrize("make", [unforecast, forecast_in_files])
def test_a_day_s_forecast_depends_on_nothing_of_that_day_or_later(tmp_path, make):
    write_meters(tmp_path, 6)
    write_sessions(tmp_path, 6)
    before = history(make(), tmp_path, 3, 5).days
    write_meters(tmp_path, 6, lambda number, mw: mw * (2 if number >= 4 else 1))
    write_sessions(tmp_path, 6, lambda number: 40 if number >= 4 else 20)
    after = history(make(), tmp_path, 3, 5).days
    assert [a.expected == b.expected for a, b in zip(before, after, strict=True)] == [1, 1, 0]
    assert after[1].load_mw != before[1].load_mw
    assert after[1].arrivals != before[1].arrivals


def test_a_load_with_no_forecast_gets_the_mean_of_the_like_days_before(tmp_path):
    rows = [f"{day(n)} {hour:02}:00,{1 + n / 10}" for n in range(8) for hour in range(24)]
    (tmp_path / "load.csv").write_text("\n".join(["time,MW", *rows]))
    document = site(forecast={"price_per_mwh": 50}, learning={"enabled": False})
    found = history(document | {"actuals": {"load_mw": {"town": "load.csv"}}}, tmp_path, 5, 7)
    told = [one.expected.forecast.scenarios[0].load_mw["town"][0] for one in found.days]
    # Saturday has no like day yet, Sunday has Saturday, and Monday has the working week.
    assert told == pytest.approx([1.2, 1.5, 1.2])
    assert [one.load_mw["town"][0] for one in found.days] == pytest.approx([1.5, 1.6, 1.7])


def test_a_measurement_is_found_in_a_later_dated_file_but_not_learnt_from_early(tmp_path):
    for n in range(3, 8):  # each file has the measurements up to two days before its own
        rows = [
            f"{day(past)} {hour:02}:00,1,{1 + past / 100 if past < n - 1 else ''}"
            for past in range(n + 1)
            for hour in range(24)
        ]
        (tmp_path / f"{day(n)}.csv").write_text("\n".join(["time,told (MW),real (MW)", *rows]))
    source = {"path": "{date}.csv", "column": "told", "actual": {"column": "real"}}
    document = site(forecast={"price_per_mwh": 50, "scenarios": {"load_mw": {"town": source}}})
    [found] = history(document, tmp_path, 5).days
    assert found.load_mw["town"] == [1.05] * 24
    assert max(one.id for one in found.expected.forecast.scenarios) == f"like-{day(3)}"


def test_sessions_keep_their_times_and_energy_unless_stays_are_planned(tmp_path):
    write_meters(tmp_path, 4)
    write_sessions(tmp_path, 4)
    [found] = history(forecast_in_files(), tmp_path, 3).days
    minutes = [[(t - found.day.start) / 60 for t in (a.at, a.leaves_at)] for a in found.arrivals]
    assert minutes == [[560, 700], [1410, 1560]]
    assert [100 * (0.8 - one.soc) / 0.95 for one in found.arrivals] == pytest.approx([20, 40])
    [found] = history(forecast_in_files() | {"actuals": {"stays": "planned"}}, tmp_path, 3).days
    assert [one.leaves_at for one in found.arrivals] == [None, None]


def test_arrivals_are_drawn_where_the_log_ends_and_the_seed_fixes_each_day(tmp_path):
    write_meters(tmp_path, 5)
    write_sessions(tmp_path, 4)
    document = forecast_in_files()
    document["forecast"]["arrivals"]["yard"]["error_std"] = 1
    both = history(document, tmp_path, 3, 4)
    assert both.origins["vehicles.yard"] == {"measured": 1, "random": 1}
    document["forecast"]["arrivals"]["yard"] = {"vehicles": 3, "error_std": 1.5}
    drawn = [
        history(document, tmp_path, first, 4, seed).days[-1].arrivals
        for first, seed in ((3, 0), (4, 0), (4, 1))
    ]
    assert drawn[0] == drawn[1] != drawn[2]


@pytest.mark.parametrize(("mean", "std"), [(7, 0), (20, 2), (4, 2), (200, 18), (0.3, 1)])
def test_random_arrivals_have_the_forecast_s_mean_and_error(mean, std):
    draws = np.random.default_rng(0)
    counts = [random_count(mean, std, draws) for _ in range(4000)]
    assert statistics.fmean(counts) == pytest.approx(mean, abs=std / 15)
    assert statistics.stdev(counts) == pytest.approx(std, rel=0.1)


def test_visits_come_as_booked_less_no_shows_or_as_the_actuals_say():
    booked = {"station": "yard", "vehicles": 400, "soc": 0.3, "no_show_probability": 0.25}
    weekly = [booked | {"arrives_at": "08:00", "leaves_at": "17:00"}]
    document = site(charging={"stations": [station(chargers=400)]}, weekly_visits=weekly)
    assert 270 < len(history(document).days[0].arrivals) < 330
    real = booked | {"vehicles": 2, "arrives_at": f"{day(0)} 09:00", "leaves_at": f"{day(0)} 10:00"}
    found = history(document | {"actuals": {"visits": [real]}})
    assert (len(found.days[0].arrivals), found.origins["visits.yard"]) == (2, {"measured": 1})


def test_a_day_on_which_the_clocks_change_has_its_own_slots(tmp_path):
    hours = np.arange("2026-03-24T23", "2026-03-30T22", dtype="datetime64[h]")
    (tmp_path / "load.csv").write_text("\n".join(["time,MW", *(f"{h}:00Z,0.5" for h in hours)]))
    document = site(timezone="Europe/Paris", forecast={"price_per_mwh": 50})
    found = history(document | {"actuals": {"load_mw": {"town": "load.csv"}}}, tmp_path, 55, 56)
    assert [len(one.load_mw["town"]) for one in found.days] == [23, 24]
    assert [one.expected.horizon.steps for one in found.days] == [23, 24]


def test_a_site_with_no_measurements_is_warned_of():
    notes = []
    found = history(site(), note=notes.append)
    assert found.origins == {"load_mw.town": {"as_forecast": 1}}
    assert "flatters the replay" in notes[-1]


@pytest.mark.parametrize(
    ("actuals", "first", "said"),
    [
        ({"load_mw": {"towm": 1}}, 3, "actuals.load_mw.towm: unknown id.*town"),
        ({"load_mw": {}}, 3, "load_mw.town: is missing. Give it, or actuals.load_mw.town"),
        ({"load_mw": {"town": [1, 2]}}, 3, "has 2 values, but"),
        ({"load_mw": {"town": ["x"] * 24}}, 3, "must be a number"),
        ({"sessions": {"yad": "sessions.csv"}}, 3, "actuals.sessions.yad: unknown id"),
        ({"arrivals": {"yard": 1}}, 3, "give only one of sessions and arrivals"),
        ({"arrivals": {"gate": -1}}, 3, "must give a count of 0 or more"),
        ({"visits": 3}, 3, "actuals.visits: must be a file of bookings"),
        ({"stays": "long"}, 3, "actuals.stays"),
        ({}, 0, "2026-02-02: actuals.sessions.yard: the log begins on 2026-02-02"),
        ({}, 4, "2026-02-06: actuals.sessions.yard: the log has no session on that day"),
        ({}, 5, "2026-02-07: actuals.load_mw.town.*no values on 2026-02-07"),
    ],
)
def test_a_fault_names_its_day_and_field(tmp_path, actuals, first, said):
    write_meters(tmp_path, 5)
    write_sessions(tmp_path, 4)
    document = unforecast()
    document["actuals"] |= actuals
    with pytest.raises(InvalidInput, match=said):
        history(document, tmp_path, first)


def test_the_service_is_sent_the_settings_and_not_the_actuals(tmp_path):
    sent = site_definition(unforecast() | {"auto_replan": {"tolerance_mw": 1}}, tmp_path, print)
    assert "actuals" not in sent
    assert sent["auto_replan"] == {"tolerance_mw": 1}
