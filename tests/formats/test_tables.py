"""One table, saved in many ways, gives one result or a message that names the ambiguity."""

import datetime
import io
import json
import random
import zipfile
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from gridballast.formats.tables import cells, entsoe
from gridballast_model.request import InvalidInput
from tests.formats.helpers import DAY, VALUES, hours, read, refusal, table

CLEAN = table()
HOUR = datetime.timedelta(hours=1)


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


ROWS = [["time", "value"], *map(list, zip(hours(), VALUES, strict=True))]
RECORDS = [{"Value": v, "At": str(t)} for t, v in ROWS[1:]]
SAVED = {
    **{e: CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "cp1252": table("Zeit,Größe").encode("cp1252"),
    "cp1251": table("Время,Мощность").encode("cp1251"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "grouped": table(row='{t},"{v:,.2f}"'),
    "units in cells": table(row="{t},{v} kW"),
    "row of units": table("time,value\n,kW"),
    "title and legend": f"Meter 7\nExported,2026-03-01\n\n{CLEAN}\nTotal,99\nvalue: power (kW)\n",
    "no header": table(""),
    "no header, long form": table("", "{t},DEMAND,ALL,{v}"),
    "data frame": table(",time,value", "{t.hour},{t},{v}"),
    "newest first": table(times=hours()[::-1], values=VALUES[::-1]),
    "twice over": CLEAN + CLEAN,
    "date and time apart": table("Date,Time,value", "{t:%d/%m/%Y},{t:%H:%M},{v}"),
    "date and hour": table("Date,Hour,value", "{t:%Y-%m-%d},{t.hour},{v}"),
    "year to hour apart": table("Year,Month,Day,Hour,value", "{t:%Y,%m,%d},{t.hour},{v}"),
    "date and range": table("Date,Period,value", "{t:%Y-%m-%d},{t:%H:%M}-{e:%H:%M},{v}"),
    "date, from and to": table("Date,From,To,value", "{t:%Y-%m-%d},{t:%H:%M},{e:%H:%M},{v}"),
    "interval": table(row="{t:%d.%m.%Y %H:%M} - {e:%d.%m.%Y %H:%M},{v}"),
    "bare interval": table(row="{t:%Y-%m-%d %H:%M}-{e:%H:%M},{v}"),
    "end before start": table("End,Start,value", "{e},{t},{v}"),
    "interval ending": table("Interval ending,value", "{e},{v}"),
    "to 24:00": table(row="{e},{v}").replace("14 00:00", "13 24:00"),
    "offset": table(row="{e:%Y-%m-%dT%H:%M}+01:00,{v}"),
    "zone in header": table("time (UTC+1),value", "{e},{v}"),
    "zone in title": table("Time zone: Europe/Paris\ntime,value", "{e},{v}"),
    "zone column": table("time,zone,value", "{e},CET,{v}"),
    "unix": "ts,value\n" + "".join(f"{1770940800 + 3600 * n},{v}\n" for n, v in enumerate(VALUES)),
    "late seconds": table(row="{t:%Y-%m-%d %H:%M}:{t.hour:02},{v}"),
    "days as headings": table("Period,value\n13.02.2026", "{t:%H:%M} - {e:%H:%M},{v}"),
    "days as columns": table("Lane 1\n,2026-02-13,Total", "{t:%H:%M},{v},5"),
    "times as columns": "day,"
    + ",".join(f"{t:%H:%M}" for t in hours())
    + f"\n2026-02-13,{','.join(map(str, VALUES))}",
    "xlsx": workbook(About=[["Made by us"]], Data=[["Title"], [], *ROWS]),
    "xlsx, time apart": workbook(
        Data=[["Date", "Time", "kW"], *([t.date(), t.time(), v] for t, v in ROWS[1:])]
    ),
    "json rows": json.dumps({"Status": "ok", "Rows": RECORDS}),
    "json columns": json.dumps({"time": list(map(str, hours())), "value": VALUES}),
}
SPELLINGS = (
    "%Y-%m-%dT%H:%M:%S.000Z|%Y/%m/%d %H:%M:%S+00|%d-%b-%Y %H:%M:%S|%d %B %Y %H:%M|"
    "%m/%d/%y %I:%M %p|"
    '"%b %d, %Y %I:%M %p"|%Y%m%d%H%M|%d.%m.%Y %H.%M|"%a, %d %b %Y %H:%M:%S GMT"|%d-%b-%y %H:%M'
)


@pytest.mark.parametrize("name", SAVED)
def test_a_table_reads_the_same_however_it_is_saved(name):
    assert read(SAVED[name]) == VALUES


@pytest.mark.parametrize("spelling", SPELLINGS.split("|"))
def test_date_spellings(spelling):
    assert read(table(row=f"{{t:{spelling}}},{{v}}")) == VALUES


@pytest.mark.parametrize("name", ["Wind (MW)", " wind(mw) ", "WIND", "win", "3"])
def test_a_column_is_named_loosely(name):
    assert read(table("time,Solar (MW), Wind (MW)", "{t},7,{v}"), column=name) == VALUES


LONG = table("time,region,value", "{t},north,{v}\n{t},south,7")
AMBIGUOUS = [
    (table("time,a,b", "{t},1,{v}"), ["column", "'a', 'b'"], {"column": "b"}),
    (LONG, ["row 3", "row 2", "region=north"], {"where": {"Region": "NORTH"}}),
    (LONG, ["repeated_rows"], {"repeated_rows": "first"}),
    (LONG, ["where"], {"column": "north"}),
    (table(row="{t},7\n{t},{v}"), ["row 3", "repeated_rows"], {"repeated_rows": "last"}),
    (table("a,b,value", "{e},{t},{v}"), ["time_column"], {"time_column": "b"}),
    (workbook(A=ROWS[:9], B=ROWS), ["sheet", "'A', 'B'"], {"sheet": "b"}),
    (table(row="{e},{v}"), ["gap", "row 2"], {"stamps": "end"}),
    (table("time (EST),value"), ["EST", "--file-timezone"], {"timezone": "UTC"}),
    (table(row="{e},{v}"), ["gap"], {"timezone": "Europe/Paris"}),
]


@pytest.mark.parametrize(("content", "words", "settings"), AMBIGUOUS, ids=range(len(AMBIGUOUS)))
def test_an_ambiguity_is_named_and_a_setting_settles_it(content, words, settings):
    message = refusal(read, content)
    assert all(word in message for word in words), message
    assert read(content, **settings) == VALUES


def test_day_or_month_first_is_never_guessed():
    content = table(row="03/02/2026 {t:%H:%M},{v}")
    assert "row 2: '03/02/2026 00:00' is ambiguous" in refusal(read, content, "2026-02-03")
    assert read(content, "2026-02-03", date_order="dmy") == VALUES
    assert read(content, "2026-03-02", date_order="mdy") == VALUES
    assert read(content + "13/02/2026 00:00,1", "2026-02-03") == VALUES
    assert "row 27" in refusal(read, content + "13/02/2026 00:00,1\n02/14/2026 00:00,1")


def test_thousands_or_decimals_is_never_guessed():
    content = table("time;value", "{t};1.234")
    assert "row 2: '1.234' is ambiguous" in refusal(read, content)
    assert read(content, decimal="comma")[0] == 1234
    assert read(content, decimal="point")[0] == 1.234
    assert read(table("time;value;b", "{t};1.234;0,5"), column="value")[0] == 1234


def test_gaps():
    content = table(values=[*range(5), "-", "", *range(7, 24)])
    message = refusal(read, content)
    assert "row 7" in message and "05:00" in message and "07:00" in message and "gaps" in message
    notes = []
    assert read(content, gaps="interpolate", notes=notes) == list(range(24))
    assert any("filled the gap" in note for note in notes)
    assert read(content, gaps="previous")[4:8] == [4, 4, 4, 7]
    assert read(content, gaps="zero")[4:8] == [4, 0, 0, 7]
    assert "no values on 2026-02-14" in refusal(read, content, "2026-02-14", gaps="zero")


def test_a_missing_row_is_a_gap_and_not_a_longer_interval():
    assert "after row 6" in refusal(read, CLEAN.replace(f"2026-02-13 05:00,{VALUES[5]}\n", ""))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", "is empty"),
        ("time,value\n", "no rows with a date"),
        (CLEAN.replace("02-13 05", "02-31 05"), "row 7: '2026-02-31 05:00' is not a valid date"),
        (CLEAN.replace("05:00", "05:75"), "row 7"),
        (CLEAN.replace(",-4.0", ",inf"), "row 2: 'inf' in 'value' is not a number"),
        (CLEAN.replace(".", ","), "row 2: has 3 cells under 2 names"),
        (CLEAN.replace(",-4.0", ',"-4.0'), "row 2: a quote opens"),
        (table("time,P (MW)", "{t},{v} kW"), "are in kW"),
        (b"\xd0\xcf\x11\xe0rest", "save it as .xlsx"),
        (b"PK\x03\x04rest", "not a readable xlsx"),
    ],
    ids=range(10),
)
def test_a_broken_file_is_refused_with_its_cause(content, expected):
    assert expected in refusal(read, content)


@pytest.mark.parametrize(
    ("name", "quantity", "hourly", "five_minutes"),
    [
        ("Load (kW)", None, 6, 6),
        ("Load (kW)", "power", 0.006, 0.006),
        ("energy_kwh", None, 24, 2),
        ("energy_kwh", "power", 0.024, 0.024),
        ("price_ct_per_kwh", "price", 60, 60),
        ("price_eur_mwh", None, 6, 6),
        ("Tariff [£/kWh]", "price", 6000, 6000),
        ("Tariff (GBp/kWh)", "price", 60, 60),
        ("Load (MWh/h)", "power", 6, 6),
        ("Vehicles", None, 24, 2),
        ("value", "count", 24, 2),
        ("value", "flow", 24, 24),
        ("Traffic (veh/h)", "count", 6, 0.5),
        ("SoC (%)", "fraction", 0.06, 0.06),
    ],
)
def test_power_and_price_average_and_counts_add(name, quantity, hourly, five_minutes):
    content = table(f"time,{name}", times=hours(count=96, minutes=15), values=[6] * 96)
    assert read(content, quantity=quantity) == [hourly] * 24
    assert read(content, quantity=quantity, step=5) == [five_minutes] * 288


def test_a_unit_of_the_wrong_kind_is_refused():
    assert "does not convert" in refusal(read, table("time,Load (MW)"), quantity="price")
    assert "--unit" in refusal(read, table("time,Load (kVA)"), quantity="power")
    assert read(CLEAN, quantity="power", unit="GW", scale=2)[0] == -8000


def test_pvgis_is_in_utc_and_watts_without_its_legend():
    hourly = [{"time": f"{t:%Y%m%d:%H}10", "P": t.hour} for t in hours(DAY - HOUR, 25)]
    content = json.dumps({"inputs": {}, "outputs": {"hourly": hourly}})
    assert read(content, zone="Europe/Paris", quantity="power")[:3] == [23e-6, 0, 1e-6]


def test_the_resolution_may_change():
    times = hours(count=12) + hours(DAY + 12 * HOUR, 48, 15)
    assert read(table(times=times, values=[1] * 12 + [1, 2, 3, 4] * 12)) == [1] * 12 + [2.5] * 12


def test_slots_that_straddle_rows_are_weighted_by_time():
    content = table("time (UTC),value", times=hours(DAY - 6 * HOUR, 25), values=range(25))
    assert read(content, zone="Asia/Kolkata") == [n + 0.5 for n in range(24)]


AUTUMN = {"date": "2026-10-25", "zone": "Europe/Paris"}
SPRING = {"date": "2026-03-29", "zone": "Europe/Paris"}
FALL = hours(datetime.datetime(2026, 10, 25))
LONG_DAY = FALL[:3] + FALL[2:]


def test_the_repeated_hour_is_taken_in_the_order_of_the_rows():
    expected = list(range(25))
    assert read(table(times=LONG_DAY, values=expected), **AUTUMN) == expected
    assert read(table(times=LONG_DAY[::-1], values=expected[::-1]), **AUTUMN) == expected


def test_the_repeated_hour_among_shuffled_rows_is_ambiguous():
    order = [n * 7 % 25 for n in range(25)]
    content = table(times=[LONG_DAY[n] for n in order], values=order)
    assert "summer_first or winter_first" in refusal(read, content, **AUTUMN)
    assert read(content, repeated_hour="winter_first", **AUTUMN) == list(range(25))
    assert read(content, repeated_hour="summer_first", **AUTUMN)[2:4] == [3, 2]


def test_the_repeated_hour_listed_once():
    content = table(times=FALL, values=range(24))
    assert "row 4: 2026-10-25 02:00 is ambiguous" in refusal(read, content, **AUTUMN)
    assert read(content, repeated_hour="reuse", **AUTUMN)[:5] == [0, 1, 2, 2, 3]
    assert read(content, gaps="interpolate", **AUTUMN)[:5] == [0, 1, 2, 2.5, 3]


def test_a_value_in_the_skipped_hour_casts_doubt_on_the_zone():
    times = hours(datetime.datetime(2026, 3, 29))
    content = table(times=times, values=range(24))
    assert "row 4: 2026-03-29 02:00 has a value but does not exist" in refusal(
        read, content, **SPRING
    )
    expected = [0, 1, *range(3, 24)]
    assert read(content, skipped_hour="drop", **SPRING) == expected
    assert read(content.replace("02:00,2", "02:00,-"), **SPRING) == expected


@pytest.mark.parametrize("day", [AUTUMN, SPRING], ids=["autumn", "spring"])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Period ending,value", "{e:%F %R},{v}"),
        ("From,To,value", "{t:%F %R},{e:%F %R},{v}"),
        ("MTU (CET/CEST),value", "{t:%d/%m/%Y %T (%Z)} - {e:%d/%m/%Y %T (%Z)},{v}"),
    ],
    ids=["ending", "from and to", "marked"],
)
def test_ends_of_intervals_across_clock_changes(day, header, row):
    start = datetime.datetime.fromisoformat(f"{day['date']}T00:00Z") - 4 * HOUR
    times = [t.astimezone(ZoneInfo(day["zone"])) for t in hours(start, 121, 15)]
    rows = [row.format(t=times[n], e=times[n + 1], v=n) for n in range(120)]
    expected = [n for n, t in enumerate(times) if str(t.date()) == day["date"]]
    assert read("\n".join([header, *rows]), step=15, **day) == expected


def test_a_zone_as_windows_names_it_keeps_summer_time():
    header = "Time zone: (UTC+01:00) Amsterdam, Berlin\ntime,value"
    content = table(header, times=hours(datetime.datetime(2026, 7, 1)))
    assert read(content, "2026-07-01", "Europe/Paris") == VALUES


def test_what_the_file_says_of_its_zone_outranks_the_setting_unless_the_column_is_named():
    content = table("Time (UTC),Time (local),value", "{t},{e},{v}")
    assert read(content, timezone="Europe/Paris") == VALUES
    assert read(content, timezone="Europe/Paris", time_column="local") == VALUES


@pytest.mark.parametrize("seed", range(24))
def test_resampling_keeps_the_total_on_any_day_in_any_zone(seed):
    pick = random.Random(seed)
    zone, date = pick.choice(
        [("Europe/Dublin", "2026-10-25"), ("America/Denver", "2026-03-08"), ("CET", "2026-10-25")]
    )
    minutes, step = pick.choice([5, 15, 30, 60]), pick.choice([15, 30, 60])
    start = datetime.datetime.fromisoformat(f"{date}T00:00Z") - 30 * HOUR
    times = [t.astimezone(ZoneInfo(zone)) for t in hours(start, 4800 // minutes, minutes)]
    counts = [pick.randrange(100) for _ in times]
    row = pick.choice(["{t},{v}", "{t:%Y-%m-%d %H:%M},{v}", "{t:%Y-%m-%d %H:%M %Z},{v}"])
    content = table("time,vehicles", row, times, counts)
    within = [n for t, n in zip(times, counts, strict=True) if str(t.date()) == date]
    values = read(content, date, zone, step)
    assert len(values) * step == len(within) * minutes
    assert sum(values) == pytest.approx(sum(within))
    if minutes == step:
        assert values == within


def test_a_damaged_file_never_raises_anything_but_invalid_input():
    pick, refused = random.Random(1), 0
    texts = [content.encode() for content in SAVED.values() if isinstance(content, str)]
    for _ in range(500):
        content = bytearray(pick.choice([*texts, SAVED["xlsx"]]))
        for _ in range(pick.randint(1, 6)):
            at = pick.randrange(len(content))
            content[at : at + pick.randint(0, 9)] = pick.choices(b'0129,;:.-+"\n \xff/e', k=2)
        try:
            assert len(read(bytes(content))) == 24
        except InvalidInput:
            refused += 1
    assert 100 < refused < 500


def test_a_workbook_that_unpacks_to_too_much_is_refused(monkeypatch):
    monkeypatch.setattr(cells, "MAX_UNPACKED_BYTES", 2**20)
    content = io.BytesIO(SAVED["xlsx"])
    with zipfile.ZipFile(content, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 2**21)
    assert "unpacks to more than" in refusal(read, content.getvalue())


def test_too_many_cells_are_refused(monkeypatch):
    monkeypatch.setattr(cells, "MAX_CELLS", 40)
    for name in ("tabs", "xlsx", "json rows"):
        assert "cut it to the period" in refusal(read, SAVED[name])


def market_document(*series):
    body = "".join(
        f"<TimeSeries><currency_Unit.name>EUR</currency_Unit.name><curveType>{curve}</curveType>"
        "<Period><timeInterval><start>2026-02-13T00:00Z</start><end>2026-02-14T00:00Z</end>"
        f"</timeInterval><resolution>{resolution}</resolution>"
        + "".join(
            f"<Point><position>{n}</position><price.amount>{v}</price.amount></Point>"
            for n, v in points.items()
        )
        + "</Period></TimeSeries>"
        for curve, resolution, points in series
    )
    return f'<Publication_MarketDocument xmlns="urn:x">{body}</Publication_MarketDocument>'


def test_omitted_positions_repeat_only_under_their_curve_type():
    assert read(market_document(("A03", "PT60M", {1: 5, 3: 7}))) == [5, 5] + [7] * 22
    assert "gap" in refusal(read, market_document(("A01", "PT60M", {1: 5, 3: 7})))
    assert "position 25" in refusal(read, market_document(("A03", "PT60M", {25: 5})))


def test_two_auctions_for_one_day_need_a_choice():
    content = market_document(("A03", "PT60M", {1: 5}), ("A03", "PT15M", {1: 9}))
    assert "resolution=PT60M" in refusal(read, content)
    assert read(content, where={"resolution": "PT15M"}) == [9] * 24


def test_a_small_document_cannot_stand_for_endless_positions(monkeypatch):
    monkeypatch.setattr(entsoe, "_MAX_POSITIONS", 100)
    content = market_document(("A03", "PT1M", {1: 5})).replace("2026-02-14", "8026-02-14")
    assert "more than 100 positions" in refusal(read, content)


def test_xml_that_is_no_price_document():
    assert "entities" in refusal(read, '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><a/>')
    reason = "<Reason><text>No matching data</text></Reason>"
    content = f"<Acknowledgement_MarketDocument>{reason}</Acknowledgement_MarketDocument>"
    assert "No matching data" in refusal(read, content)
