"""Visits, types, limits and outages in the report, the summary and the CSV."""

import csv
import io
import json

import pytest
from playwright.sync_api import expect

from gridballast.cli.summary import summarise
from gridballast.formats.spreadsheets import part_as_csv
from tests.model.builders import request, station
from tests.report.depots import BUS, VAN, planned_depot, visit
from tests.report.plans import solved
from tests.report.test_report import PHONE, assert_fits, drawn


def cells(page, table):
    rows = "all => all.map(row => [...row.cells].map(cell => cell.innerText.trim()))"
    return page.locator(f"#{table} tbody tr").evaluate_all(rows)


def test_the_report_of_a_depot(page, show):
    show(*planned_depot())
    expect(page.locator("#shortfall h2")).to_have_text("2 vehicles will leave 100 kWh short in all")
    expect(page.locator("#shortfall p")).to_contain_text("<i>early</i> by 100 kWh at 01:35.")
    assert page.locator("#shortfall").bounding_box()["y"] < 200
    assert cells(page, "visits") == [
        ["<i>early</i>", BUS["id"], "2", "00:20", "01:35", "", "30%", "80%", "55%", "100"],
        ["night", BUS["id"], "1", "Wed 14:00", "08:00", "", "20%", "80%", "50% →", ""],
        ["visits[0]", VAN["id"], "1", "01:35", "02:05", "", "30%", "41%", "41%", ""],
    ]
    bar = page.locator("td.stay div").first.evaluate("e => getComputedStyle(e).backgroundImage")
    assert "8.33%, rgb(23, 153, 107) 0px, rgb(23, 153, 107) 39.58%" in bar
    assert cells(page, "types") == [
        [BUS["id"], "200", "3", "0.16", "0", "2", "100"],
        [VAN["id"], "100", "1", "0.011", "0", "0", "0"],
    ]
    assert page.locator("main :is(b, i)").count() == 0
    assert drawn(page, "trade")["Import limit"] == [100, 100, 1.5, 100, 100]
    assert drawn(page, "outages")["heatmap"] == [[0, 50, 50, 0], [0, 0, 0, 66.6667]]
    assert drawn(page, "occupancy")["depot, in service"][2:4] == [100, 33.3333]
    assert drawn(page, "station-power")["depot"][3] == 50
    # In slot 1, 80 kW for 35 minutes and 22 kW for 25.
    expect(page.locator("#peak")).to_contain_text("peaks at 1.06 MW, against 1 MW so far")
    assert ["Rise in peak import", "5.58"] in cells(page, "operating")


def looking_ahead(visits):
    document = request([1, 1], stations=[station(chargers=visits)])
    document["look_ahead"] = {
        "steps": 1,
        "forecast": request([1])["forecast"],
        "stand_ins": ["<b>prices</b>: the day before"],
    }
    document["forecast"]["visits"] = [
        visit(n % 60, 100 + n % 70, id=f"bus {n}", soc=0.7 if n != 123 else 0, target_soc=0.9)
        for n in range(visits)
    ]
    document["options"] |= {"ev_inertia": False}
    return solved(document)


@pytest.mark.slow
def test_many_visits_and_a_look_ahead_on_a_phone(page, show):
    page.set_viewport_size(PHONE)
    show(*looking_ahead(200))
    expect(page.locator("#look-ahead")).to_contain_text("looks 1 h further, to 03:00")
    expect(page.locator("#look-ahead li")).to_contain_text("<b>prices</b>: the day before")
    expect(page.locator("#visits tbody tr")).to_have_count(200)
    assert page.locator("#visits").bounding_box()["height"] < PHONE["height"]
    page.get_by_label("Find").fill("BUS 123")
    expect(page.locator("#visits tbody tr:visible th")).to_have_text(["bus 123"])
    assert_fits(page)


def test_the_summary_names_who_leaves_short():
    assert summarise(*planned_depot()).count("Rerouting") == 0
    for line in (
        "  of which 5.58 for the rise in peak import",
        "Peak import up to 1.056 MW, against 1.000 MW so far in the billing period",
        "Visits      3, of 4 vehicles",
        "Types       <b>bus</b> 3, =van 1",
        "Shortfall   2 vehicles leave short of their targets, by 100.0 kWh in all",
        "  <i>early</i> at depot, leaving Thu 01:35: 100.0 kWh",
    ):
        assert line in summarise(*planned_depot()).splitlines()


def test_the_summary_names_a_look_aheads_stand_ins_unless_it_was_dropped():
    asked, result = looking_ahead(1)
    assert "left out\n  stand-in for <b>prices</b>: the day before" in summarise(asked, result)
    asked.look_ahead.forecast.scenarios[0].load_mw["town"][0] = 999
    text = summarise(*solved(asked.model_dump()))
    assert "Look-ahead  " not in text
    assert "The horizon is planned alone" in text


def table(name, result, part="stations"):
    text = json.dumps(result.model_dump(mode="json")[part])
    return list(csv.DictReader(io.StringIO(part_as_csv(name, text, result.horizon))))


def test_the_cohorts_table_has_each_visits_times():
    van = next(row for row in table("cohorts", planned_depot()[1]) if row["visit"] == "0")
    assert (van["vehicle_type"], float(van["first_slot_share"])) == (
        "'=van",
        pytest.approx(25 / 60),
    )
    assert (van["plugs_in_at"], van["leaves_at"]) == (
        "2026-02-12T01:35:00+00:00",
        "2026-02-12T02:05:00+00:00",
    )


def test_new_columns_come_after_all_that_the_release_had():
    mixed = station("a", vehicle_mix={BUS["id"]: 0.25, VAN["id"]: 0.75})
    stations = [mixed, station("b", fast_response_s=1)]
    document = request([1] * 3, stations=stations, arrivals={"a": [4, 0, 0], "b": [1, 0, 0]})
    document["charging"]["vehicle_types"] = [BUS, VAN]
    result = solved(document)[1]
    assert ",".join(table("cohorts", result)[0]) == (
        "station,cohort,slot,start,vehicles,stay_slots,shortfall_kwh,power_kw,soc,"
        "inertia_kws_per_hz,over_frequency_inertia_kws_per_hz,last_slot_share,fast_response_kw,"
        "over_frequency_fast_response_kw,first_slot_share,visit,vehicle_type,plugs_in_at,leaves_at"
    )
    first = table("stations", result)[0]
    assert list(first)[9:11] == ["inertia_offered_mws_per_hz", "by_type.<b>bus</b>.arrivals"]
    assert (first["by_type.<b>bus</b>.arrivals"], first["by_type.=van.arrivals"]) == ("1", "3")
