"""Session logs in other layouts, and with faulty dates."""

import datetime
import json
from zoneinfo import ZoneInfo

import pytest

from gridballast.formats.faults import Caution
from gridballast.formats.series.sessions import SessionSettings, read_sessions

ZONE = ZoneInfo("Europe/London")


def days(first, count):
    return [datetime.date.fromisoformat(first) + datetime.timedelta(n) for n in range(count)]


def read_log(content, **settings):
    notes = []
    log = read_sessions({"": content.encode()}, SessionSettings(**settings), ZONE, notes.append)
    return log, " ".join(note for note in notes if isinstance(note, Caution))


def written(dates, is_swapped, form="{y}-{m:02}-{d:02}"):
    rows = []
    for date in dates:
        month, day = (date.day, date.month) if is_swapped(date) else (date.month, date.day)
        rows.append(f"Hub,{form.format(y=date.year, m=month, d=day)} 08:00,5")
    return "\n".join(["Site,Start,kWh", *rows])


@pytest.mark.parametrize("form", ["{y}-{m:02}-{d:02}", "{d}/{m}/{y}"])
@pytest.mark.parametrize("dates", [days("2019-03-11", 28), days("2019-01-01", 365)], ids=len)
def test_days_and_months_that_a_spreadsheet_swapped_are_put_back(dates, form):
    log, warning = read_log(written(dates, lambda date: date.day <= 12, form))
    assert "swapped" in warning
    assert [datetime.datetime.fromtimestamp(s.start, ZONE).date() for s in log.sessions] == dates


def test_a_set_order_is_taken_at_its_word():
    content = written(days("2019-03-11", 28), lambda date: date.day <= 12)
    assert read_log(content, date_order="ymd")[0].days[-1] == datetime.date(2019, 12, 3)


@pytest.mark.parametrize(
    ("dates", "month"),
    [(days("2019-03-01", 61), 4), (days("2019-03-01", 12), 3)],
    ids=["part", "all"],
)
def test_a_swap_that_is_not_certain_is_warned_of(dates, month):
    content = written(dates, lambda date: date.day <= 12 and date.month == month)
    assert "may be swapped" in read_log(content)[1]


@pytest.mark.parametrize(
    "dates",
    [days("2019-03-01", 9), days("2019-01-01", 400), days("2019-01-05", 300)[::9]],
    ids=len,
)
def test_sound_dates_are_left_alone(dates):
    log, warning = read_log(written(dates, lambda _: False))
    assert (log.days, warning) == (dates, "")


def test_ocpi_charge_detail_records():
    records = [
        {
            "id": str(n),
            "start_date_time": f"2026-07-0{n}T08:00:00",
            "end_date_time": f"2026-07-0{n}T09:00:00",
            "cdr_location": {"id": "L1", "name": "Hub", "evse_uid": "3"},
            "charging_periods": [
                {"start_date_time": f"2026-07-0{n}T08:{minute}:00", "dimensions": [{"volume": 1}]}
                for minute in range(10, 59, 6)
            ],
            "total_energy": 12.5,
            "total_energy_cost": {"excl_vat": 4},
            "last_updated": "2026-07-09T00:00:00Z",
        }
        for n in (1, 2, 3)
    ]
    log, _ = read_log(json.dumps({"data": records, "timestamp": "2026-07-09T00:00:00Z"}))
    first = datetime.datetime(2026, 7, 1, 8, tzinfo=datetime.UTC).timestamp()
    assert log.sessions == [("Hub", first + 86400 * n, 12.5, None) for n in range(3)]


def test_a_unit_in_a_column_and_starts_around_a_clock_change():
    rows = "Hub,2026-03-29 00:30,500,Wh\nHub,2026-03-29 02:30,2,kWh\nHub,2026-03-30 02:30,3,kWh"
    first, second, third = read_log(f"Site,Start,Energy,Unit\n{rows}")[0].sessions
    assert (second.start - first.start, third.start - second.start) == (3600, 86400)
    assert (first.energy_kwh, second.energy_kwh) == (0.5, 2)


@pytest.mark.parametrize(
    ("names", "cells", "kwh"),
    [
        ("meterStart,meterStop", "81000,93500", 12.5),
        ("Meter stop (kWh),Meter start (kWh)", "93.5,81", 12.5),
        ("Meter start (kWh),Meter stop (kWh),Energy (kWh)", "81,93.5,12", 12),
        ("Meter reading (kWh)", "93.5", None),
        ("Battery (kWh)", "60", None),
    ],
)
def test_a_meter_s_reading_or_a_battery_s_size_is_no_session_s_energy(names, cells, kwh):
    log, _ = read_log(f"Site,Start,{names}\nHub,2026-03-02 08:00,{cells}")
    assert [session.energy_kwh for session in log.sessions] == [pytest.approx(kwh)]
