"""Visits, outages and the look-ahead in site files."""

import datetime
import json
import random
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from gridballast.site_files.loading import load_request, load_site
from gridballast_model.request import parse_request
from gridballast_model.request.charging import ChargingNetwork
from gridballast_model.request.weekly import WEEKDAYS, WeeklyVisit, visits_between
from tests.formats.helpers import refusal, run

FRIDAY = datetime.date(2026, 7, 3)
SITE = """
timezone: Europe/Dublin
microgrid:
  frequency:
    {max_rocof_hz_per_s: 1, max_nadir_deviation_hz: 1, max_steady_deviation_hz: 1,
     response_time_s: 5}
  grid: {max_import_mw: 10}
  generators:
    - {id: gas, units: 4, rated_mw: 1, inertia_constant_s: 2, max_response_mw: 1,
       energy_cost_per_mwh: 99}
  batteries: [{id: store, capacity_mwh: 1, max_charge_mw: 1, max_discharge_mw: 1}]
  loads: [{id: town}]
  renewables: [{id: roof}]
charging:
  vehicle_types: [{id: bus, battery_kwh: 300, departure_soc: 0.9, charge_efficiency: 1}]
  stations:
    - {id: depot, chargers: 20, max_charge_kw: 100}
    - {id: 7, chargers: 20, max_charge_kw: 100}
"""
FORECAST = {"price_per_mwh": 50, "scenarios": {"load_mw": {"town": 1}, "renewable_mw": {"roof": 0}}}


@pytest.fixture
def build(tmp_path):
    def build(top="", files=None, date=FRIDAY, **forecast):
        for name, text in (files or {}).items():
            (tmp_path / name).write_text(text)
        path = tmp_path / "site.yaml"
        path.write_text(f"{SITE}{top}\nforecast: {json.dumps(FORECAST | forecast)}")
        build.notes = []
        return load_request(path, date=date, note=build.notes.append)

    return build


def stays(visits):
    return [f"{one.arrives_at:%d %H:%M%z} {one.leaves_at:%d %H:%M%z}" for one in visits]


def hourly(header, values, first="2026-07-03", minutes=60):
    start = datetime.datetime.fromisoformat(first)
    rows = (f"{start + datetime.timedelta(minutes=n * minutes)},{v}" for n, v in enumerate(values))
    return "\n".join([f"time,{header}", *rows])


WEEKLY = """
look_ahead_h: 24
billing_period: week
billing_start: 2026-07-01
weekly_visits:
  - {station: depot, vehicles: 5, vehicle_type: bus, soc: 0.3, days: [Thursday, sat],
     arrives_at: 18:00, leaves_at: 6:00}
  - {station: 7, vehicles: 2, soc: 0.5, days: [fri], arrives_at: 17:00, leaves_at: 07:00,
     leaves_after_days: 3}
"""


def test_a_weekly_pattern_gives_the_day_and_its_look_ahead(build, tmp_path):
    request = build(WEEKLY)
    own, ahead = request.forecast.visits, request.look_ahead.forecast.visits
    assert stays(own) == ["02 18:00+0100 03 06:00+0100", "03 17:00+0100 06 07:00+0100"]
    assert [visit.soc for visit in own] == [0.6, 0.5]
    assert stays(ahead) == ["04 18:00+0100 05 06:00+0100"]
    assert request.look_ahead.stand_ins == []
    assert any("charged evenly" in note for note in build.notes)
    definition = load_site(tmp_path / "site.yaml")
    assert (definition["look_ahead_h"], definition["weekly_visits"][0]["leaves_at"]) == (
        24,
        "06:00",
    )
    assert (definition["billing_period"], definition["billing_start"]) == ("week", "2026-07-01")
    printed = run("build", str(tmp_path / "site.yaml"), "--date", str(FRIDAY)).stdout
    assert parse_request(json.loads(printed)) == request


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("station: 7", "station: 8", "weekly_visits[1].station: unknown station"),
        ("type: bus", "type: buss", "weekly_visits[0].vehicle_type: unknown vehicle type"),
        ("days: 3", "days: 0", "weekly_visits[1].leaves_at: must be after"),
        ("18:00", "25:00", "weekly_visits[0].arrives_at"),
        ("h: 24", "h: 25", "look_ahead_h"),
        ("vehicles: 5", "vehicles: 21", "21 vehicles need a charger at station 'depot'"),
        # Friday's are still there on Monday morning.
        ("vehicles: 2, soc: 0.5, days: [fri]", "vehicles: 11, soc: 0.5, days: [fri, sun]", "22 v"),
    ],
)
def test_a_fault_in_the_pattern_names_its_field(build, old, new, said):
    assert said in refusal(build, WEEKLY.replace(old, new))


def test_the_peak_that_is_expected_counts_as_paid_for(build):
    assert build("expected_peak_mw: 4").microgrid.grid.peak_so_far_mw == 4


@pytest.mark.parametrize("zone", ["Europe/Dublin", "America/Santiago", "Australia/Lord_Howe"])
def test_a_pattern_follows_the_clock_all_year(zone):
    rng, zone = random.Random(zone), ZoneInfo(zone)
    start = datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC)
    for _ in range(10):
        arrives, leaves = (f"{rng.choice([0, 1, 2, 23]):02}:{rng.choice([0, 30]):02}" for _ in "ab")
        pattern = WeeklyVisit(
            station="s",
            vehicles=1,
            soc=0.2,
            days=["sat", "sun"],
            arrives_at=arrives,
            leaves_at=leaves,
        )
        end = start + datetime.timedelta(364)
        visits = visits_between([pattern], zone, start, end, ChargingNetwork())
        assert 103 <= len(visits) <= 104
        assert {WEEKDAYS[visit.arrives_at.weekday()] for visit in visits} == {"sat", "sun"}
        times = [(v.arrives_at.astimezone(zone), v.leaves_at.astimezone(zone)) for v in visits]
        # Only a time that the clock skips may differ.
        assert sum((f"{a:%H:%M}", f"{b:%H:%M}") != (arrives, leaves) for a, b in times) <= 2
        assert all(v.leaves_at - v.arrives_at <= datetime.timedelta(hours=25) for v in visits)


def test_a_night_is_an_hour_longer_when_clocks_go_back(build):
    request = build(WEEKLY, date=datetime.date(2026, 10, 24))
    assert stays(request.forecast.visits)[1] == "24 18:00+0100 25 06:00+0000"
    assert build(WEEKLY, date=datetime.date(2026, 3, 28)).look_ahead.steps == 23


def test_listed_visits_may_have_local_times(build):
    times = {"arrives_at": "2026-07-02 22:00", "leaves_at": "2026-07-03T08:00:00Z"}
    visit = {"station": 7, "vehicles": 1, "soc": 0.4} | times
    (own,) = build(visits=[visit]).forecast.visits
    assert (stays([own]), own.soc) == (["02 22:00+0100 03 08:00+0000"], 0.4)
    assert "forecast.visits[0].leaves_at" in refusal(build, visits=[visit | {"leaves_at": "soon"}])


BOOKINGS = """Bus,Station,Type,Arrives,Leaves,SoC (%),Target SoC (%)
B1,Depot,bus,2026-07-02 18:00,2026-07-03 06:00,20,100
B2,depot,Bus,2026-07-03 19:10,2026-07-04 05:40,35,
B3,7,,2026-07-04 01:00,2026-07-04 03:00,50,
B4,7,,2026-07-20 01:00,2026-07-20 03:00,50,
"""


def test_bookings_from_a_table(build):
    request = build("look_ahead_h: 6", {"b.csv": BOOKINGS}, visits="b.csv")
    own = request.forecast.visits
    assert stays(own) == ["02 18:00+0100 03 06:00+0100", "03 19:10+0100 04 05:40+0100"]
    assert [(v.id, v.station, v.vehicle_type, v.soc, v.target_soc) for v in own] == [
        ("B1", "depot", "bus", 0.6, 1),
        ("B2", "depot", "bus", 0.35, None),
    ]
    assert [(v.id, v.station) for v in request.look_ahead.forecast.visits] == [("B3", "7")]


@pytest.mark.parametrize(
    "text",
    [
        "Date;Arrives;Leaves;Buses;Battery kWh;Energy (kWh)\n03.07.2026;18:00;06:30;2;300;150,0",
        "arrives_at,leaves_at,vehicles,soc\n2026-07-03T17:00Z,2026-07-04T05:30Z,2,0.4",
        "Start,Duration (h),Count,SoC\n2026-07-03 18:00,12.5,2,40",
        "Start date,Start time,End date,End time,Count,SoC\n"
        "3 Jul 2026,6:00 PM,4 Jul 2026,06:30,2,40%",
        '[{"arrival": "2026-07-03 18:00", "departure": "2026-07-04 06:30", '
        '"vehicles": 2, "soc": 0.4}]',
    ],
)
def test_bookings_in_other_layouts(build, text):
    source = {"path": "b.txt", "station": "depot", "vehicle_type": "bus"}
    (visit,) = build(files={"b.txt": text}, visits=source).forecast.visits
    assert stays([visit]) == ["03 18:00+0100 04 06:30+0100"]
    assert (visit.vehicles, visit.soc) == (2, 0.4)


def test_bookings_from_a_workbook(build, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Station", "Arrives", "Leaves", "SoC"])
    book.active.append(
        [7, datetime.datetime(2026, 7, 3, 8), datetime.datetime(2026, 7, 3, 17), 0.4]
    )
    book.save(tmp_path / "b.xlsx")
    assert stays(build(visits="b.xlsx").forecast.visits) == ["03 08:00+0100 03 17:00+0100"]


def test_a_file_for_each_day_brings_last_night_s_bookings_once(build):
    header, first, second, *_ = BOOKINGS.splitlines()
    files = {"2026-07-02.csv": f"{header}\n{first}\n{first}", "2026-07-01.csv": header}
    files["2026-07-03.csv"] = f"{header}\n{first}\n{second}"
    visits = build(files=files, visits="{date}.csv").forecast.visits
    assert sorted(visit.id for visit in visits) == ["B1", "B1", "B2"]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("B2,depot", "B2,depto", "row 3, station: unknown station 'depto'"),
        ("2026-07-04 05:40", "2026-07-02 05:40", "row 3, leaves_at: must be at least a minute"),
        ("2026-07-04 05:40", "", "row 3, leaves_at: is missing"),
        ("2026-07-04 05:40", "2026-07-34 05:40", "row 3"),
        (",35,", ",low,", "row 3: 'low' in 'SoC (%)' is not a number"),
        (",35,", ",135,", "row 3, soc"),
    ],
)
def test_a_faulty_booking_names_its_row(build, old, new, said):
    assert said in refusal(build, files={"b.csv": BOOKINGS.replace(old, new)}, visits="b.csv")


def test_a_limit_from_a_file_is_its_lowest_in_each_slot(build):
    files = {
        "units.csv": hourly("count", [4, 4, 4, 2] + [3] * 44, minutes=30),
        "limit.csv": hourly("limit (kW)", [900, 500] + [8000] * 46, minutes=30),
    }
    forecast = build(
        files=files,
        units_available={"gas": "units.csv"},
        chargers_available={"7": 12},
        batteries_available={"store": 0.5},
        max_import_mw="limit.csv",
        max_export_mw=0,
    ).forecast
    assert forecast.units_available == {"gas": [4, 2] + [3] * 22}
    assert forecast.max_import_mw == [0.5] + [8] * 23
    assert (forecast.chargers_available["7"], forecast.max_export_mw) == ([12] * 24, [0] * 24)
    assert forecast.batteries_available == {"store": [0.5] * 24}


def test_negative_readings_and_loads_pass_through(build):
    files = {"pv.csv": hourly("pv (kW)", [-2] + [100] * 23)}
    scenarios = {"load_mw": {"town": [-0.5] + [1] * 23}, "renewable_mw": {"roof": "pv.csv"}}
    (scenario,) = build(files=files, scenarios=scenarios).forecast.scenarios
    assert (scenario.load_mw["town"][0], scenario.renewable_mw["roof"][0]) == (-0.5, -0.002)


def test_scenarios_learnt_for_a_load_that_feeds_in_stay_negative(build):
    files = {"net.csv": hourly("forecast,actual", ["-1,-1.5"] * 96, "2026-06-30")}
    town = {"path": "net.csv", "column": "forecast", "actual": {"column": "actual"}}
    scenarios = {"load_mw": {"town": town}, "renewable_mw": {"roof": 0}}
    assert build(files=files, scenarios=scenarios).forecast.scenarios[0].load_mw["town"][0] == -1.5


def test_the_look_ahead_takes_what_the_files_have_and_says_what_stands_in(build):
    files = {
        "prices.csv": hourly("EUR/MWh", range(100, 127)),
        "load-2026-07-03.csv": hourly("MW", [2, 1] * 12),
        "load-2026-07-04.csv": hourly("MW", [4, 3] * 12, "2026-07-04"),
        "pv.csv": hourly("MW", [0.3, 0.2] * 12 + [0.9]),
    }
    roof = {"path": "pv.csv", "gaps": "zero"}
    ahead = build(
        "look_ahead_h: 2.5",
        files,
        price_per_mwh="prices.csv",
        scenarios={"load_mw": {"town": "load-{date}.csv"}, "renewable_mw": {"roof": roof}},
        arrivals={"depot": {"vehicles": [1, 2] + [0] * 22}, "7": {"vehicles": 1}},
        units_available={"gas": [4] * 23 + [2]},
    ).look_ahead
    forecast = ahead.forecast
    assert (ahead.steps, forecast.price_per_mwh) == (3, [124, 125, 126])
    assert forecast.scenarios[0].load_mw == {"town": [4, 3, 4]}
    assert forecast.scenarios[0].renewable_mw == {"roof": [0.3, 0.2, 0.3]}
    assert [forecast.arrivals[name].vehicles for name in ("depot", "7")] == [[1, 2, 0], [1, 1, 1]]
    assert forecast.units_available == {"gas": [2, 2, 2]}
    assert sorted(ahead.stand_ins) == [
        "arrivals.depot: the same hours of the planned day",
        "renewable_mw.roof: the same hours of the planned day",
        "units_available.gas: as in the last slot of the planned day",
    ]


@pytest.mark.parametrize(
    ("date", "hours", "prices"),
    [
        ("2026-03-28", 24, [0, 2, 3, 4]),
        ("2026-03-29", 23, [0, 0, 1, 2]),
        ("2026-10-24", 24, [0, 1, 1, 2]),
        ("2026-10-25", 25, [0, 1, 3, 4]),
    ],
)
def test_a_stand_in_goes_by_the_clock(build, date, hours, prices):
    day = datetime.date.fromisoformat(date)
    request = build("look_ahead_h: 4", date=day, price_per_mwh=list(range(hours)))
    assert request.look_ahead.forecast.price_per_mwh == prices


def test_the_look_ahead_of_what_is_learnt_from_history(build):
    # Two come at 01:00 on working days and five at weekends. The planned Friday is yet to happen.
    dates = [FRIDAY - datetime.timedelta(back) for back in range(22)]
    counts = {date: 9 if date == FRIDAY else 5 if date.weekday() > 4 else 2 for date in dates}
    rows = [f"depot,{date} 01:0{n},20" for date, count in counts.items() for n in range(count)]
    files = {
        "log.csv": "\n".join(["Site,Start,kWh", *rows]),
        "net.csv": hourly("forecast,actual", ["1,1.5"] * 96 + ["2,"] * 24, "2026-06-30"),
    }
    town = {"path": "net.csv", "column": "forecast", "actual": {"column": "actual"}}
    request = build(
        "look_ahead_h: 2",
        files,
        arrivals={"depot": {"history": "log.csv"}},
        scenarios={"load_mw": {"town": town}, "renewable_mw": {"roof": 0}},
    )
    ahead = request.look_ahead.forecast
    assert request.forecast.arrivals["depot"].vehicles[:2] == [0, 2]
    assert ahead.arrivals["depot"].vehicles == [0, 5]
    assert [scenario.load_mw["town"] for scenario in ahead.scenarios] == [[2, 2]]
    assert ahead.reserve_up_mw == request.forecast.reserve_up_mw[:2]
