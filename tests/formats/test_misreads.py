"""Files that say how to read them in some place other than the obvious one."""

import datetime
import json

import pytest

from gridballast.formats.faults import Caution, Detail
from tests.formats.helpers import DAY, VALUES, hours, read, refusal, table

HOUR = datetime.timedelta(hours=1)
USED = [0.25 + (7 * n % 11) / 8 for n in range(24)]


def totals(start, used=USED):
    return [start + sum(used[:n]) for n in range(len(used) + 1)]


def meter(values, header="time,Import (kWh)", times=None):
    return table(header, times=times or hours(count=len(values)), values=values)


def cautions(content, **settings):
    notes = []
    read(content, notes=notes, **settings)
    return " ".join(note for note in notes if isinstance(note, Caution))


METERS = {
    "a register": meter(totals(8719.25)),
    "from zero": meter(totals(0)),
    "newest first": meter(totals(50)[::-1], times=hours(count=25)[::-1]),
    "a reset": meter(totals(8719.25, USED[:9]) + totals(0, USED[9:])[1:]),
    "a roll-over": meter([total % 100_000 for total in totals(99_990.5)]),
    "with its interval": table("from,to,kWh", "{t},{e},{v}", hours(DAY - HOUR, 25), totals(900)),
    "dropouts in every other row": meter(
        [v for total in totals(8719.25) for v in (total, 0)][:-1], times=hours(count=49, minutes=30)
    ),
    "read at each interval's start": table(
        "from,to,Start reading (kWh)", "{t},{e},{v}", hours(count=25), totals(900)
    ),
    "reset each midnight": meter(totals(0) + totals(0)[1:]),
}


@pytest.mark.parametrize("name", METERS)
def test_a_running_total_gives_its_differences(name):
    notes = []
    assert read(METERS[name], notes=notes) == pytest.approx(USED)
    assert any("running total" in note and not isinstance(note, Detail) for note in notes)
    assert read(METERS[name], quantity="power") == pytest.approx([kwh / 1000 for kwh in USED])


@pytest.mark.parametrize("faulty", [0, -1, "", 9e8, 8719])
def test_a_faulty_reading_is_no_reset(faulty):
    values = totals(8719.25)
    values[5] = faulty
    shared = (USED[4] + USED[5]) / 2
    assert read(meter(values)) == pytest.approx([*USED[:4], shared, shared, *USED[6:]])


@pytest.mark.parametrize("new", [5000, 70_000])
def test_an_exchanged_meter_leaves_a_gap(new):
    content = meter(totals(8719.25, USED[:9]) + totals(new, USED[10:]))
    assert "the total jumps" in refusal(read, content)
    assert read(content, gaps="previous") == pytest.approx([*USED[:9], USED[8], *USED[10:]])


def test_a_running_total_needs_a_unit_and_a_setting_overrules_its_looks():
    content = meter(totals(8719.25), "time,state")
    assert "running total" in refusal(read, content, quantity="power")
    assert read(content, unit="kWh") == pytest.approx(USED)
    assert read(content, readings="interval") == totals(8719.25)[:24]
    assert read(meter([7] * 25), readings="cumulative") == [0] * 24
    assert "running total" in cautions(meter(totals(8719.25), "time,kW"))


def test_a_winter_day_s_yield_and_a_net_meter():
    made = [max(0, 9 - (n - 12) ** 2) for n in range(24)]
    assert read(meter([*totals(0, made)[:24], 0])) == read(meter(totals(300, made))) == made
    net = [kwh - 0.75 for kwh in USED]
    assert "may be a meter's running total" in cautions(meter(totals(5000, net)))
    assert read(meter(totals(5000, net)), readings="cumulative") == net


def test_a_total_that_counts_downwards():
    assert read(meter([-total for total in totals(8719.25)])) == [-kwh for kwh in USED]


def test_a_total_whose_last_digit_flickers():
    used = [0] * 12 + USED[:12]
    readings = [total - n % 2 / 1000 for n, total in enumerate(totals(200, used))]
    assert read(meter(readings)) == pytest.approx(used, abs=0.002)


def test_what_a_total_leaves_open_is_warned_of():
    assert "may be a meter's running total" in cautions(meter([0] * 9 + [11] * 9 + [20] * 7))
    assert "is lost" in cautions(meter([*totals(0)[:24], *totals(0)]))
    assert "both midnights" in refusal(read, meter(totals(8719.25)[:24]))


def test_a_register_that_seldom_moves():
    used = [0] * 20 + [0.5, 1.25, 0, 0]
    assert read(meter(totals(4869.5, used))) == used


@pytest.mark.parametrize(
    "values",
    [
        [max(0, 49 - (n - 12) ** 2) for n in range(24)],
        [max(0, 49 - (n - 12) ** 2) if n < 18 else 0 for n in range(24)],
        [5000 + 100 * (n % 12) + n % 5 for n in range(24)],
    ],
    ids=["sunshine", "sunshine until an outage", "a sawtooth"],
)
def test_interval_energy_is_not_taken_for_a_total(values):
    assert read(meter(values)) == values


RECORDS = [{"time": str(t), "value": v} for t, v in zip(hours(), VALUES, strict=True)]
IN_KW = {
    "a column": table("time,value,Unit", "{t},{v},kW"),
    "a column with no name": table("time,value,", "{t},{v},kW"),
    "a column that varies": table("time,value,uom", "{t},{v},kW").replace("-4.0,kW", "-4000,W"),
    "a label": table("time,series,value", "{t},Load (kW),{v}"),
    "a key": json.dumps({"unit": "kW", "values": RECORDS}),
    "a nested key": json.dumps({"meta": {"unit_of_measurement": "kW"}, "a": {"b": RECORDS}}),
    "a key by column": json.dumps({"units": {"time": "iso", "value": "kW"}, "data": RECORDS}),
    "a key in each record": json.dumps([one | {"unit": "kW"} for one in RECORDS]),
    "a preamble": table("Meter,7\nUnit,kW\ntime,value"),
    "a title": table("Site load in kW\ntime,value"),
    "a title's brackets": table("Capacity (MW),8\nSite load [kW]\ntime,value"),
    "a row of units": table("time,value,status\nyyyy-mm-dd,kW,", "{t},{v},ok"),
    "a row with few units": table("time,value,a,b,c\n,kW,,,", "{t},{v},x,y,z"),
    "a logger's rows": table("TIMESTAMP,RECORD,value\nTS,RN,kW\n,,Avg", "{t},id{t.hour},{v}"),
    "full-width brackets": table("time,負荷\uff08\uff4b\uff37\uff09"),
    "a title over several series": table("All values in kW\ntime,value,price", "{t},{v},3"),
    "the middle of a title": table("Site: X, Unit: kW\ntime,value"),
    "a row above the names": table("Unit,kW,%\ntime,value,soc", "{t},{v},3"),
    "a corner": table("kW,13/02/2026", "{t:%R},{v}"),
    "after a stroke": table("time,Load/kW"),
    "between hyphens": table("time,Load-kW-mean"),
    "angle brackets": table("time,Load <kW>"),
    "Chinese": table("time,功率(千瓦)"),
    "a multiple": table("time,Load (x1000 W)"),
    "beside a percentage": table("time,P90 (%) load (kW)"),
    "a bare title": table("Meter 7\nkW\ntime,value"),
    "a bare label": table("time,channel,value", "{t},import_kw,{v}"),
    "the key of the list": json.dumps({"power_kw": RECORDS}),
    "a market's code": json.dumps({"unit": {"symbol": "KWT"}, "data": RECORDS}),
    "cells whose prefix varies": table(row="{t},{v} kW").replace(",997.25 kW", ",997250 W"),
    "in capitals": table("time,LOADKW"),
    "words": table("time,Load (kilowatts)"),
    "glued": table("time,loadKwAverage"),
    "a path": json.dumps([{"time": one["time"], "load": {"kw": one["value"]}} for one in RECORDS]),
}


@pytest.mark.parametrize("name", IN_KW)
def test_a_unit_is_found_wherever_it_is_stated(name):
    column = "value" if "several" in name else None
    assert read(IN_KW[name], quantity="power", column=column) == pytest.approx(
        [kw / 1000 for kw in VALUES]
    )


@pytest.mark.parametrize(
    ("content", "factor"),
    [
        (table("time,Prix (c€/kWh)"), 10),
        (table("time,price,unit", "{t},{v},kWh"), 1000),
        (table("time,priceCentsPerKwh"), 10),
        (table("time,Preis (Cent pro kWh)"), 10),
        (table("time,SEK_per_kWh"), 1000),
        (table("time,Price (cEUR/kWh)"), 10),
        (table("time,Price (cents)/kWh"), 10),
        (table("time,price,currency,unit", "{t},{v},ct,kWh"), 10),
        (json.dumps({"currency": "EUR", "energyUnit": "kWh", "data": RECORDS}), 1000),
        (table("time,Spot (EUR/MWh),Currency\n,€,", "{t},{v},EUR"), 1),
    ],
    ids=range(10),
)
def test_the_unit_of_a_price(content, factor):
    assert read(content, quantity="price") == [factor * value for value in VALUES]


def test_units_that_do_not_fit_are_refused_or_warned_of():
    assert "is in kvarh" in refusal(read, table("t,v,unit", "{t},{v},kvarh"), quantity="power")
    mixed = table("time,value,unit", "{t},{v},kWh\n{t},1,kvarh")
    assert "--where 'unit=kWh'" in refusal(read, mixed)
    assert "per kWh" in cautions(table(values=[0.08] * 24), quantity="price")
    assert (
        read(table("Consumption tariff 1\ntime,Import tariff kWh"), quantity="power")[0] == -0.004
    )


@pytest.mark.parametrize("name", ["kW-hr", "Usage (kW·h)", "Usage kW h", "Usage-kWh-total"])
def test_spellings_of_a_kilowatt_hour(name):
    content = table(f"time,{name}", times=hours(count=48, minutes=30), values=[3] * 48)
    assert read(content, quantity="power") == [0.006] * 24


@pytest.mark.parametrize(
    "content",
    [
        table("Site: 250 kW roof\nSize,8,kW\nTotal kWh,1234\ntime,load"),
        table("time,site,load", "{t},Roof (50 kW),{v}"),
        table("time,Zone W"),
        table("time,Load MW H1", times=hours(count=48, minutes=30), values=sorted(VALUES * 2)),
    ],
    ids=range(4),
)
def test_a_size_or_a_name_is_no_unit(content):
    assert sum(read(content, quantity="power")) == sum(VALUES)


def test_a_unit_that_is_per_something_else_is_not_known():
    for name in ("Yield (kWh/kWp)", "Use kWh/day", "GHI W/m2"):
        assert "is not known" in refusal(read, table(f"time,{name}"), quantity="power")


def test_numbers_that_may_not_be_in_whole_units_are_warned_of():
    factor = table("Meter multiplier: 40\ntime,kWh")
    assert "--scale 40" in cautions(factor) and not cautions(factor, scale=1)
    assert "hundredths" in cautions(table("time,Price per kWh", values=[25] * 24), quantity="price")
    assert not cautions(table("time,Price (JPY/kWh)", values=[25] * 24), quantity="price")
    assert "milli" in cautions(table("time,Power (mW)"))
    assert "no known unit" in cautions(table("time,v,unit", "{t},{v},hp"), quantity="power")
    assert "row 5 looks like a code" in cautions(table(values=[5, 6, 7, -9999] + [5] * 20))


JULY = datetime.datetime(2026, 7, 15)


@pytest.mark.parametrize(
    ("header", "zone", "ahead"),
    [
        ("Minutes5UTC,v", "Europe/Paris", -2),
        ("datetimeutc,v", "Europe/Paris", -2),
        ("UTCTime,v", "Europe/Paris", -2),
        ("GMTIntervalEnd,v", "Europe/Paris", -1),
        ("time,v\nUTC,kW", "Europe/Paris", -2),
        ("DateTimeEST,v", "America/Detroit", -1),
        ("DateTimeEST,v", "America/Chicago", 0),
        ("datetime_beginning_ept,v", "America/Chicago", 1),
        ("Time (AEST),v", "Australia/Perth", 2),
        ("All times are in Pacific Standard Time\ntime,v", "America/Los_Angeles", -1),
        ("# Timestamps: UTC\ntime,v", "Europe/Paris", -2),
        ("Load report (UTC)\ntime,v", "Europe/Paris", -2),
        ("Time Zone,-7\ntime,v", "America/Denver", -1),
        ("lat,utc_offset_seconds,timezone\n5,3600,Europe/Paris\n\ntime,v", "Europe/Paris", -1),
        ("# Data in UTC\ntime,v", "Europe/Paris", -2),
        ("Time reference: Coordinated Universal Time\ntime,v", "Europe/Paris", -2),
        ("Exported 2026-07-16 10:00; all times in UTC\ntime,v", "Europe/Paris", -2),
        ("From 2026-07-14 22:00 to 2026-07-15 22:00 (UTC)\ntime,v", "Europe/Paris", -2),
        ("Offset from UTC,1\ntime,v", "Europe/Paris", -1),
        ("Timestamp (Z),v", "Europe/Paris", -2),
        ("time_utc_plus_1,v", "Europe/Paris", -1),
        ("time +01:00,v", "Europe/Paris", -1),
        ("Zeit (MEZ ohne Sommerzeit),v", "Europe/Paris", -1),
        ("Time (local standard time),v", "Europe/Paris", -1),
        ("Time zone: Central European Time\ntime,v", "Europe/London", 1),
        ("Time zone: CET (UTC+1)\ntime,v", "Europe/Paris", 0),
        ("Time zone: UTC+1 (UTC+2 in summer)\ntime,v", "Europe/Paris", 0),
        ("Time zone: GMT Standard Time\ntime,v", "Europe/London", 0),
        ("Times are local, not UTC\ntime,v", "Europe/Paris", 0),
        ("Owner: GMT Energy Ltd\nTariff: Standard Time of Use\ntime,v", "Europe/Paris", 0),
        ("Exported at 2026-07-16 10:00 UTC\ntime,v", "Europe/Paris", 0),
    ],
)
def test_a_zone_is_found_in_a_name_or_a_preamble(header, zone, ahead):
    content = table(header, times=hours(JULY + ahead * HOUR))
    assert read(content, "2026-07-15", zone) == VALUES


def test_a_zone_in_a_key_or_a_column():
    records = [one | {"time": str(t)} for one, t in zip(RECORDS, hours(DAY - HOUR), strict=True)]
    assert read(json.dumps({"timezone": "GMT", "data": records}), zone="CET") == VALUES
    assert read(json.dumps([one | {"tz": "Etc/UTC"} for one in records]), zone="CET") == VALUES
    assert read(json.dumps([one | {"utc_offset": 0} for one in records]), zone="CET") == VALUES


def test_stamps_that_follow_the_site_s_clock_changes_are_on_its_clock():
    times = [t for t in hours(datetime.datetime(2026, 3, 8)) if t.hour != 2]
    content = table("Time (EST),v", times=times, values=VALUES[:23])
    assert read(content, "2026-03-08", "America/New_York") == VALUES[:23]


@pytest.mark.parametrize("minutes", [5, 15, 30])
def test_a_day_that_runs_from_just_after_midnight_to_midnight_has_end_stamps(minutes):
    values = [value for value in VALUES for _ in range(60 // minutes)]
    times = hours(DAY + datetime.timedelta(minutes=minutes), len(values), minutes)
    assert read(table(times=times, values=values)) == VALUES
    assert "gap" in refusal(read, table(times=times, values=values), stamps="start")


@pytest.mark.parametrize("last", ["00:00", "23:59", "24:00"])
def test_a_day_s_last_end_stamp_under_its_own_date(last):
    clocks = [f"{t:%R}" for t in hours(DAY + HOUR / 2, 47, 30)] + [last]
    rows = [f"13/02/2026,{clock},{VALUES[n // 2]}" for n, clock in enumerate(clocks)]
    assert read("\n".join(["Date,Time,v", *rows])) == VALUES


@pytest.mark.parametrize(
    ("date", "numbers"),
    [
        ("2026-03-08", [1, 2, *range(4, 25)]),
        ("2026-03-08", [1, *range(3, 25)]),
        ("2026-11-01", [1, 2, *range(2, 25)]),
        ("2026-11-01", [1, 2, 25, *range(3, 25)]),
    ],
)
def test_hours_ending_that_are_named_by_the_clock(date, numbers):
    values = [*VALUES, 9][: len(numbers)]
    rows = [f"{date},{n},{v}" for n, v in zip(numbers, values, strict=True)]
    assert read("\n".join(["Date,HE,v", *rows]), date, "America/Chicago") == values


@pytest.mark.parametrize(
    "names",
    [
        [1, "02", "02X", *range(3, 25)],
        [1, "2A", "2B", *range(3, 25)],
        [f"{n:02}:00" for n in (1, 2, *range(2, 25))],
    ],
    ids=["marked", "lettered", "as times"],
)
def test_the_names_of_the_hour_that_repeats(names):
    rows = [f"2026-11-01,{name},{n * 1.5}" for n, name in enumerate(names)]
    content = "\n".join(["Date,Hour Ending,v", *rows])
    assert read(content, "2026-11-01", "America/Chicago") == [n * 1.5 for n in range(25)]


HALVES = [value for value in VALUES for _ in range(2)]


@pytest.mark.parametrize(("minutes", "short_s"), [(29, 0), (29, 59), (15, 0)])
def test_stamps_at_the_last_moment_or_the_middle_of_their_intervals(minutes, short_s):
    times = hours(DAY + datetime.timedelta(minutes=minutes, seconds=short_s), 48, 30)
    assert read(table(times=times, values=HALVES)) == VALUES


@pytest.mark.parametrize("period", ["{n}", "{start:%R} - {end:%R}"])
def test_a_stamp_that_ends_the_period_beside_it(period):
    """The file begins and ends in mid-day, so its first and last stamps tell nothing."""
    starts, rows = hours(DAY - 5 * HOUR, 68, 30), ["time (UTC),period,v"]
    for at, (start, value) in enumerate(zip(starts, [7] * 10 + HALVES + [7] * 10, strict=True)):
        end = start + HOUR / 2
        rows.append(f"{end},{period.format(n=(at - 10) % 48 + 1, start=start, end=end)},{value}")
    assert read("\n".join(rows), column="v") == VALUES


def test_end_stamps_up_to_the_present_are_read_with_a_warning():
    content = table(times=hours(DAY + HOUR / 2, 53, 30), values=HALVES + [1] * 5)
    assert read(content) == VALUES and "--stamps start" in cautions(content)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Billing period ending 2026-02-28\ntime,v", "{t},{v}"),
        ("Time (local to site),v", "{t},{v}"),
        ("Timestamps mark the end of each hour\ntime,v", "{e},{v}"),
        ("Endzeit,v", "{e},{v}"),
        ("Fra,Til,v", "{t},{e},{v}"),
        ("_start,_stop,_time,v", "2026-02-01 00:00,2026-03-01 00:00,{t},{v}"),
    ],
    ids=range(6),
)
def test_what_does_and_does_not_name_an_end(header, row):
    assert read(table(header, row)) == VALUES


def test_a_market_s_day_that_is_written_as_midnight_in_utc():
    content = periods("2026-07-15T00:00:00Z", 48)
    assert read(content, "2026-07-15", "Europe/London", 30) == [1.5 * n for n in range(48)]


def test_a_time_of_delivery_that_is_passed_over_for_one_in_utc_is_warned_of():
    pairs = list(zip(hours(DAY + 6 * HOUR), VALUES, strict=True))
    content = table("TimestampUTC,Delivery,v", "{t},{v[0]},{v[1]}", values=pairs)
    assert "--time-column 'Delivery'" in cautions(content)
    assert not cautions(table("TimestampUTC,Delivery,v", "{t},{t},{v}"))


def test_a_region_called_west_is_no_zone():
    assert read(table("time,Name,v", "{t},WEST,{v}")) == VALUES


def test_hourly_end_stamps_are_never_taken_as_starts_unasked():
    content = table(times=hours(DAY - 23 * HOUR, 72), values=VALUES * 3)
    assert "--stamps end" in refusal(read, content)
    assert read("Values are for the period ending\n" + content) == VALUES


def test_a_local_time_beside_the_same_end_in_gmt_is_an_end():
    content = table("Interval,GMTIntervalEnd,v", "{e},{t},{v}", hours(DAY))
    assert read(content, zone="CET") == read(content, zone="CET", time_column="Interval") == VALUES


def periods(date, count, header="Date,Period,v", first=1):
    return "\n".join([header, *(f"{date},{n + first},{1.5 * n}" for n in range(count))])


@pytest.mark.parametrize("header", ["Date,Settlement Period,v", "受渡日,時刻コード,v", "Date,Nr,v"])
@pytest.mark.parametrize(
    ("date", "hours_long"), [("2026-02-13", 24), ("2026-03-29", 23), ("2026-10-25", 25)]
)
@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_numbered_periods_count_on_from_midnight(header, date, hours_long, minutes):
    count = hours_long * 60 // minutes
    content = periods(date, count, header)
    assert read(content, date, "Europe/London", minutes) == [1.5 * n for n in range(count)]


def test_other_ways_to_number_periods():
    expected = [1.5 * n for n in range(96)]
    assert read(periods("2026-02-13", 96, first=0), step=15) == expected
    assert read(periods("2026-02-13", 96), step=15, stamps="end") == expected
    rows = [f"2026-02-13,{n // 4 + 1},{n % 4 + 1},{1.5 * n}" for n in range(96)]
    assert read("\n".join(["Date,DeliveryHour,DeliveryInterval,v", *rows]), step=15) == expected
    rows = [f"2026-02-13,{n // 4 * 100 + n % 4 * 15},{1.5 * n}" for n in range(96)]
    assert read("\n".join(["Date,Time,v", *rows]), step=15) == expected
    assert read(periods("2026-10-25", 25, "Date,Hora,v"), "2026-10-25", "CET") == expected[:25]
    assert "--interval-minutes" in refusal(read, periods("2026-02-13", 30))
    assert read(periods("2026-02-13", 30), step=30, interval_minutes=30, gaps="zero")[29] == 43.5


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("TimestampUTC,Minutes5DK,v", "2026-02-12 11:00,{t},{v}"),
        ("TimestampUTC,When,v", "2026-02-12 11:{t.hour:02}:17,{t},{v}"),
        ("run_time_utc,valid,v", "2026-02-12 {t.hour}:00,{t},{v}"),
        ("publishTime,ts,v", "2026-02-12T11:00Z,{v[1]},{v[0]}"),
    ],
)
def test_the_time_of_delivery_is_chosen_over_that_of_publication(header, row):
    values = [(v, 1770940800 + 3600 * n) for n, v in enumerate(VALUES)] if "[" in row else VALUES
    assert read(table(header, row, values=values)) == VALUES


def test_each_date_takes_the_time_of_its_own_end():
    header = "v,Until (time),Until (date),From (time),From (date)"
    assert read(table(header, "{v},{e:%R},{e:%F},{t:%R},{t:%F}")) == VALUES


def test_an_end_that_is_the_interval_s_last_minute():
    assert read(table("DATE,START,END,kWh", "{t:%F},{t:%H}:00,{t:%H}:59,{v}")) == VALUES


def test_sensors_that_report_at_their_own_times_are_not_interleaved():
    content = table("entity_id,state,last_changed", "sensor.a,{v},{t}\nsensor.b,7,{t:%F %H}:20")
    assert "--where 'entity_id=sensor.a'" in refusal(read, content)
    assert read(content, where={"entity_id": "sensor.a"}) == VALUES


@pytest.mark.parametrize("header", ["MTU,Sequence,v", "MTU,Sequence,v (EUR/MWh)"])
def test_the_first_auction_is_preferred(header):
    content, notes = table(header, "{t},Sequence Sequence 1,{v}\n{t},Sequence Sequence 2,7"), []
    assert read(content, notes=notes) == VALUES
    assert any("another auction" in note for note in notes)
    assert read(content, where={"sequence": "2"}) == [7] * 24
    assert "another auction" in cautions(content, where={"sequence": "2"})
