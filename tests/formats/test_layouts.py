"""One day's values in the layouts of markets, meters and web services."""

import datetime
import io
import json

import polars as pl
import pytest

from gridballast.formats.faults import Caution
from gridballast.formats.tables import cells
from gridballast.formats.text import decode
from tests.formats.helpers import DAY, VALUES, hours, read, refusal, table

PAIRS = [(t.isoformat(), v) for t, v in zip(hours(), VALUES, strict=True)]
UNIX = [1770940800 + 3600 * n for n in range(24)]
RECORDS = [{"start": t, "price": v} for t, v in PAIRS]
BLOCKS = [{"start": t, "average": 5} for t, _ in PAIRS[::8]]
JSON = {
    "a nested value": {"base": [{"start": t, "price": {"value": str(v)}} for t, v in PAIRS]},
    "a list in a list": [{"area": "SE4", "average": 5, "blocks": BLOCKS, "prices": RECORDS}],
    "a list in each day": [
        {"day": f"2026-02-{day}", "average": 5, "prices": RECORDS if day == 13 else []}
        for day in (11, 12, 13)
    ],
    "deep down": {"data": {"viewer": {"homes": [{"plan": {"info": {"today": RECORDS}}}]}}},
    "today and tomorrow": {"today": RECORDS[:12], "tomorrow": RECORDS[12:]},
    "a mapping": dict(PAIRS),
    "a mapping beside its totals": {"result": {"watts": dict(PAIRS), "days": {"2026-02-13": 9}}},
    "a mapping to records": {t: {"power": v, "state": "ok"} for t, v in PAIRS},
    "a mapping from Unix times": {"load": {1000 * t: v for t, v in zip(UNIX, VALUES, strict=True)}},
    "pairs": {"meta": {"version": 1}, "series": list(zip(UNIX, VALUES, strict=True))},
    "Unix columns": {"unix_seconds": UNIX, "types": [{"name": "Load", "data": VALUES}]},
    "rows beside their names": {"columns": ["time", "v"], "data": PAIRS},
    "a start and a step": {"start": "2026-02-13T00:00Z", "resolution": "PT1H", "values": VALUES},
    "samples": [{"timestamp": t, "sampled": [{"value": v, "unit": "W"}]} for t, v in PAIRS],
    "lists of records": [RECORDS],
    "a list for each day": {"days": [{"date": f"2026-02-{n}", "values": VALUES} for n in (12, 13)]},
    "a list beside its date": {"days": [{"date": "2026-02-13", "values": VALUES}]},
    "a mapping from day to list": {"2026-02-13": VALUES},
    "hours beside a date": {
        "date": "2026-02-13",
        "data": [{"hour": n, "v": v} for n, v in enumerate(VALUES)],
    },
    "times of day beside a date": {"date": "2026-02-13", "data": {t[11:16]: v for t, v in PAIRS}},
    "a start and seconds": {"start": UNIX[0], "interval": 3600, "values": VALUES},
    "points of a chart": [{"x": 1000 * t, "y": v} for t, v in zip(UNIX, VALUES, strict=True)],
    ".NET dates": [{"t": f"/Date({t}000)/", "v": v} for t, v in zip(UNIX, VALUES, strict=True)],
    "tags": [one | {"tags": [{"weight": 1}]} for one in RECORDS],
}
ACROSS = ",".join(map(str, VALUES))
NUMBERS = ",".join(map(str, range(1, 25)))
LAYOUTS = {name: json.dumps(document) for name, document in JSON.items()} | {
    "JSON Lines": "\n".join(map(json.dumps, RECORDS)),
    "hours across, days down": f"Meter,Date,{NUMBERS},Total\n7,2026-02-13,{ACROSS},5",
    "hours across under a title": f"Issued 12/02/2026,,13/02/2026\n,{NUMBERS}\nPrice,{ACROSS}",
    "days across, hours down": '"D","Date","Hour Ending","02/12/2026","02/13/2026"\n'
    + "".join(f'"D",,{n:02},7,{v}\n' for n, v in enumerate(VALUES, 1)),
    "a date in the title": table("Delivery day: 13.02.2026\nHours,v", "{t:%H} - {e:%H},{v}"),
    "no year": table("Size (kW),8\n" * 40 + "Month,Day,Hour,AC (W)", "2,13,{t.hour},{v}")
    + "Totals, , ,99",
    "no year in the stamp": table(row='"{t:%b %d, %I:%M %p}",{v}'),
    "no year after the dot": table(row="{t:%d.%m. %R},{v}"),
    "no year, to 24:00": table(row=" {t:%m/%d}  {e:%T},{v}").replace("  00:00:00", "  24:00:00"),
    "stamps across": f"series,{','.join(t for t, _ in PAIRS)}\nLoad,{ACROSS}",
    "hours with an h": table("Date,Heure,v", "{t:%F,%Hh%M},{v}"),
    "merged dates": table("Date,Time,v", ",{t:%R},{v}").replace("\n,", "\n2026-02-13,", 1),
    "Unix times beside month and day": "ts,month,day,hour,v\n"
    + "".join(f"{UNIX[n]},2,13,{n},{v}\n" for n, v in enumerate(VALUES)),
    "no names": "".join(f"2026;02;13;{n};{v};\n" for n, v in enumerate(VALUES, 1)),
    "a header in the second row": table("Report,x,y,z\nI,1,TIME,POE50", "D,1,{t},{v}"),
    "names over kinds and units": table(
        ",Inverter,Inverter,Inverter\n,Load,a,b\n,Analog,Analog,Analog\nDD.MM.YYYY,[W],[Hz],[V]",
        "{t:%d.%m.%Y %H:%M},{v},50,230",
    ),
}
STAMPS = [
    "%a %b %d %Y %H:%M:%S GMT+0100 (CET)",
    "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)",
    "%Y-%m-%d %H:%M:%S CET+0100",
    "%Y-%m-%d %H:%M:%S +0100 CET",
    "%Y-%m-%dT%H:%M+01:00[Europe/Paris]",
    "%a %b %d %H:%M:%S CET %Y",
    "%Y-%m-%d %H:%M Europe/Paris",
    "%H:%M %d.%m.%Y MEZ",
]


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_day_reads_the_same_in_every_layout(name):
    assert read(LAYOUTS[name]) == VALUES


@pytest.mark.parametrize("spelling", STAMPS)
def test_stamps_as_programs_print_them(spelling):
    assert read(table(row=f"{{e:{spelling}}},{{v}}")) == VALUES


def test_a_stamp_that_is_not_understood_is_shown():
    assert "'week 7 23:00' in row 25" in refusal(read, table(row="week 7 {t:%H:%M},{v}"))
    assert "not understood" not in refusal(read, table("time", "{t}"))


def test_several_series_in_json_need_a_choice():
    areas = json.dumps([{"start": t, "perArea": {"SE3": v, "SE4": 7}} for t, v in PAIRS])
    assert "'perArea.SE3', 'perArea.SE4'" in refusal(read, areas)
    assert read(areas, column="SE3") == VALUES
    other = [one | {"price": 7} for one in RECORDS]
    nested = json.dumps([{"area": "SE3", "prices": RECORDS}, {"area": "SE4", "prices": other}])
    assert "--where 'area=SE3'" in refusal(read, nested)
    assert read(nested, where={"area": "SE3"}, sheet="prices") == VALUES
    lists = json.dumps({"a": {"net": RECORDS, "unit": "kW"}, "b": {"gross": other, "unit": "W"}})
    assert "'a.net', 'b.gross'" in refusal(read, lists)
    assert read(lists, sheet="gross", quantity="power") == [7e-6] * 24


def test_a_pv_service_s_energy_for_each_period_of_daylight():
    stamps = [f"2026-02-13T{clock}+00:00" for clock in ("07:30:00", "08:00:00", "09:00:00")]
    energy = dict(zip(stamps, (0, 50, 300), strict=True))
    content = json.dumps({"result": {"watts": energy, "watt_hours_period": energy}})
    assert read(content) == [0] * 7 + [50, 300] + [0] * 15


def test_omie_is_on_madrid_s_clock_in_hours_or_quarters():
    title = "OMIE - Mercado;Fecha Emisión :04/02/2026 - 13:23;;05/02/2026;Precio (EUR/MWh);;\n\n"
    quarters = ";".join(f"H{n // 4 + 1}Q{n % 4 + 1}" for n in range(96))
    prices = ";".join(f"  {n},5" for n in range(96))
    content = f"{title};{quarters};\nPrecio español (EUR/MWh);{prices};\nCompra (MW);{prices};\n"
    found = read(content.encode("cp1252"), "2026-02-05", "Europe/Lisbon", 15, "price", gaps="zero")
    assert found[:92] == [n + 0.5 for n in range(4, 96)]


def test_a_typical_year_is_on_standard_time_and_serves_any_year():
    days = [(6, 9), (6, 10), (2, 27), (2, 28), (3, 1)]
    rows = [f"{month},{day},{hour},{hour}" for month, day in days for hour in range(24)]
    content = "\n".join(["Month,Day,Hour,AC System Output (W)", *rows])
    assert read(content, "2031-06-10", "America/Denver") == [23, *range(23)]
    assert read(content, "2028-02-29", "America/Denver") == list(range(24))
    assert "no values" in refusal(read, content, "2026-08-01")


def test_a_part_of_a_year_may_be_on_summer_time():
    content, notes = table(row="{t:%d %b %R},{v}", times=hours(datetime.datetime(2026, 7, 1))), []
    refusal(read, content, "2026-07-01", "Europe/Paris", notes=notes)
    assert any(isinstance(n, Caution) and "--file-timezone UTC+02:00" in n for n in notes)
    assert read(content, "2026-07-01", "Europe/Paris", timezone="UTC+02:00") == VALUES


def test_hours_across_with_a_column_for_each_3rd_hour():
    names = ",".join(f"Hour {n}" for n in (1, 2, "3A", "3B", *range(4, 25)))
    days = {
        "2026-03-29": [0, 1, "", "", *range(2, 23)],
        "2026-07-01": [0, 1, 2, "", *range(3, 24)],
        "2026-10-25": list(range(25)),
    }
    rows = [f"{day},{','.join(map(str, cells))},7" for day, cells in days.items()]
    for day, count in zip(days, (23, 24, 25), strict=True):
        content = "\n".join([f"Delivery day,{names},Baseload", *rows])
        assert read(content, day, "Europe/Berlin") == list(range(count))


def test_an_inverter_s_archive_in_seconds_from_its_start():
    def channel(unit, values):
        return {"Unit": unit, "Values": {str(3600 * n): v for n, v in enumerate(values, 1)}}

    data = {
        "EnergyReal_WAC_Sum_Produced": channel("Wh", VALUES),
        "Voltage_AC_Phase_1": channel("V", [230] * 24),
    }
    inverter = {"Start": "2026-02-13T00:00:00+01:00", "Data": data}
    content = json.dumps({"Body": {"Data": {"inverter/1": inverter}}})
    assert "several tables" in refusal(read, content, zone="CET")
    found = read(content, zone="CET", quantity="power", sheet="EnergyReal_WAC_Sum_Produced.Values")
    assert found == pytest.approx([wh / 1e6 for wh in VALUES])


def test_formats_whose_documentation_gives_the_unit_or_the_zone():
    assert read(table("valid_from,value_exc_vat"), quantity="price") == [10 * v for v in VALUES]
    rows = [f"2026-07-{day},{n + 1},{n}" for day in (14, 15) for n in range(24)]
    content = "\n".join(["Date,Hour,Ontario Demand", *rows])
    assert read(content, "2026-07-15", "America/Toronto") == [23, *range(23)]


def test_nem12():
    def day(value, quality="A"):
        return f"300,20260213,{','.join([str(value)] * 48)},{quality},,,20260214000000,"

    channel = "200,4001,E1B1,{0},{0},,9,KWH,30,".format
    content = "\n".join(
        ["100,NEM12,202602140000,A,B", channel("E1"), day(2), channel("B1"), day(1)]
    )
    assert "--where 'suffix=E1'" in refusal(read, content, zone="Australia/Brisbane")
    flags = {"where": {"suffix": "E1"}, "quantity": "power"}
    assert read(content, zone="Australia/Brisbane", **flags) == [0.004] * 24
    assert read(content, zone="Australia/Sydney", gaps="zero", **flags) == [0] + [0.004] * 23
    nulls = "\n".join([channel("E1"), day(0, "V"), "400,1,2,N,,", "400,3,48,A,,", "900"])
    assert "00:00+10:00 to 2026-02-13 01:00" in refusal(read, nulls, zone="Australia/Brisbane")
    assert "row 2" in refusal(read, nulls.replace("KWH,30", "KWH,15"))


def test_aemo_s_reports_hold_several_tables_in_market_time_with_end_stamps():
    rows = [
        f'D,DISPATCH,{{0}},5,"{t + datetime.timedelta(hours=11)}",VIC1,{v}'
        for t, v in zip(hours(), VALUES, strict=True)
    ]
    block = "\n".join(["I,DISPATCH,{0},5,SETTLEMENTDATE,REGIONID,RRP", *rows]).format
    content = "\n".join(["C,NEMP.WORLD,DISPATCH", block("PRICE"), block("LOAD"), "C,END,52"])
    assert "'DISPATCH PRICE', 'DISPATCH LOAD'" in refusal(read, content)
    assert read(content, sheet="dispatch price", column="RRP") == VALUES


def test_green_button():
    def meter(name, flow, power, values):
        readings = "".join(
            f"<IntervalReading><timePeriod><duration>3600</duration><start>{start}</start>"
            f"</timePeriod><value>{value}</value></IntervalReading>"
            for start, value in zip(UNIX, values, strict=True)
        )
        return (
            f'<entry><link rel="self" href="/m/{name}"/><link rel="related" href="/t/{name}"/>'
            "<content><MeterReading/></content></entry>"
            f'<entry><link rel="self" href="/t/{name}"/><content><ReadingType><uom>72</uom>'
            f"<flowDirection>{flow}</flowDirection><powerOfTenMultiplier>{power}"
            "</powerOfTenMultiplier></ReadingType></content></entry>"
            f'<entry><link rel="up" href="/m/{name}/IntervalBlock"/><content><IntervalBlock>'
            f"{readings}</IntervalBlock></content></entry>"
        )

    meters = meter("a", 1, 3, VALUES) + meter("b", 19, -3, [7000] * 24)
    content = f'<feed xmlns="http://www.w3.org/2005/Atom">{meters}</feed>'
    assert "--where 'flow=delivered'" in refusal(read, content)
    assert read(content, where={"flow": "delivered"}) == [1000 * value for value in VALUES]
    assert read(content, where={"flow": "received"}, quantity="power") == [7e-6] * 24


def test_stacked_tables():
    first, second = table("time,Usage (kWh)"), table("time,Usage (kWh)", "{t},7")
    assert "--where 'block=block 1'" in refusal(read, f"{first}\nReceived\n{second}")
    assert read(first + second, where={"block": 2}) == [7] * 24
    later = table("time,Usage (Wh)", "{t},7", hours(DAY + datetime.timedelta(1)))
    assert "other column names in row 26" in refusal(read, first + later)
    assert read(first + later, "2026-02-14", quantity="power", sheet=2) == [7e-6] * 24


def test_parquet(monkeypatch):
    times = pl.Series(hours()).dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Tokyo")
    load = pl.DataFrame({"kw": pl.Series([0.1] * 24, dtype=pl.Float32)}).to_struct()
    frame, saved = pl.DataFrame({"time": times, "v": VALUES, "load": load}), io.BytesIO()
    frame.write_parquet(saved)
    content = saved.getvalue()
    assert read(content, column="v") == VALUES
    assert read(content, column="load", quantity="power") == [0.0001] * 24
    assert "not a readable Parquet file" in refusal(read, content[:-20])
    monkeypatch.setattr(cells, "MAX_CELLS", 40)
    assert "cut it to the period" in refusal(read, content)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "Reë Sédü-Raçdôgâ"),
        ("cp1252", "Ærø Færgehavn à 5 €"),
        ("cp1252", "Größe (°C)"),
        ("cp1250", "Łódź Śródmieście"),
        ("cp1251", "Станция Северная"),
        ("gbk", "北京充电站"),
        ("gbk", "诽遁豢畅"),
        ("cp932", "システムプライス(円/kWh)"),
        ("euc_kr", "서울 충전소"),
        ("big5", "台北充電站"),
    ],
)
def test_a_code_page_is_told_from_one_name(encoding, name):
    text = table("time,Site,Energy (kWh)", f"{{t}},{name},{{v}}")
    assert decode(text.encode(encoding), note=[].append) == text
