"""Whole replays of sites that are small enough to work out by hand."""

import csv
import json

import pytest
from click.testing import CliRunner

from gridballast.cli import main
from tests.replay.sites import day, replay, site, station, write_meters, write_sessions
from tests.replay.test_history import forecast_in_files, unforecast

OTHERS = ("followed", "foresight", "on_arrival")


def with_load(*peaks, mw=0.6, **engines):
    """The forecast is 0.6 MW, with no reserve. `peaks` are the real load's from 10:00."""
    load = [mw] * 10 + [*peaks] + [mw] * (14 - len(peaks))
    document = site(actuals={"load_mw": {"town": load}}, learning={"enabled": False})
    document["microgrid"]["generators"][0] |= engines
    return document


def test_the_advice_secures_a_day_that_the_plan_alone_does_not(tmp_path):
    (tmp_path / "site.json").write_text(json.dumps(with_load(mw=0.7) | {"name": "Quay"}))
    words = ["replay", f"{tmp_path}/site.json", "--from", str(day(0)), "--out", f"{tmp_path}/out"]
    done = CliRunner().invoke(main, [*words, "--no-replan"])
    assert done.exit_code == 0, done.output
    runs = json.loads((tmp_path / "out/replay.json").read_text())["runs"]
    # An hour has one engine at 30, and 0.5 MW at 100 with 0.2 MW at 50, or 0.4 MW with 0.3 MW.
    costs = {name: run["cost"] / 24 for name, run in runs.items()}
    expected = {"advised": 90, "followed": 85, "foresight": 90, "on_arrival": 90}
    assert costs == pytest.approx(expected, rel=2e-3)
    assert [run["insecure_share"] for run in runs.values()] == [0, 1, 0, 0]
    assert "24 (100.0%)" in done.stdout
    assert "[4/4] 2026-02-02, charging on arrival: 0 of 24 slots insecure" in done.stderr
    slots = list(csv.DictReader((tmp_path / "out/slots.csv").read_text().splitlines()))
    assert (len(slots), slots[24]["run"], slots[24]["broken"]) == (96, "followed", "rocof")
    assert float(slots[24]["rocof_hz_per_s"]) == pytest.approx(1.5, rel=2e-3)


@pytest.mark.parametrize(
    ("fast_start", "insecure"), [(False, [10]), pytest.param(True, [], marks=pytest.mark.slow)]
)
def test_a_unit_that_the_advice_starts_comes_a_slot_late_unless_it_is_fast(fast_start, insecure):
    run = replay(with_load(1.5, 1.5, 1.5, fast_start=fast_start), replan=False).runs["advised"]
    assert [n for n, slot in enumerate(run.slots) if slot.insecure_slots] == insecure
    assert [slot.units_on for slot in run.slots[9:14]] == [1, 1 + fast_start, 2, 2, 1]
    assert (run.total.starts, run.total.advised_starts) == (1, 1)


@pytest.mark.slow
def test_a_replan_starts_no_unit_at_once_and_the_load_that_is_shed_meanwhile_shows():
    document, asked = with_load(1.5) | {"auto_replan": {"min_interval_minutes": 1440}}, []
    document["microgrid"]["loads"][0]["shedding_cost_per_mwh"] = 2000
    run = replay(document, asked=asked).runs["advised"]
    assert [request.horizon.steps for request in asked] == [24, 14]
    assert (run.total.replans, run.slots[10].units_on, run.total.insecure_slots) == (1, 1, 0)
    # The one engine and the import that it can replace make 1 MW.
    assert run.total.shed_mwh == pytest.approx(0.5, abs=0.005)
    assert run.slots[10].operating_cost > 1000


@pytest.mark.slow
def test_what_drivers_miss_is_counted_and_priced_alike_in_each_run():
    visit = {
        "station": "yard",
        "vehicles": 1,
        "soc": 0,
        "arrives_at": "09:30",
        "leaves_at": "10:00",
    }
    document = site(charging={"stations": [station(chargers=1)]}, weekly_visits=[visit])
    document["actuals"] = {"arrivals": {"yard": [0] * 12 + [2] + [0] * 11}}
    document["forecast"]["arrivals"] = {"yard": {"vehicles": [0] * 12 + [1] + [0] * 11}}
    for run in replay(document, against=["on_arrival"]).runs.values():
        total = run.total
        assert (total.vehicles, total.vehicles_short, total.turned_away) == (3, 2, 1)
        # Half an hour at 50 kW gives 23.75 of 80 kWh, and the car that is refused wanted 50.
        assert total.missed_mwh == pytest.approx(0.10625, abs=2e-4)
        assert total.missed_cost == pytest.approx(total.missed_mwh * 100 / 0.95, rel=1e-3)
        assert total.charged_mwh == pytest.approx(0.025 + 0.05 / 0.95, abs=2e-4)


@pytest.mark.slow
def test_a_day_with_no_plan_is_run_with_every_unit_and_reported():
    document = with_load(mw=3.5)
    document["forecast"]["scenarios"]["load_mw"]["town"] = 9
    [found] = replay(document).runs["advised"].days
    assert (found.plan, found.unplanned_slots, found.insecure_slots) == ("none", 24, 24)
    assert (found.generated_mwh, found.import_mwh) == pytest.approx((72, 12))
    assert found.notes[0].startswith("no plan was found")


@pytest.mark.slow
def test_later_data_changes_no_earlier_plan_and_the_real_state_is_carried(tmp_path):
    document, plans = forecast_in_files(), []
    battery = {"id": "cell", "capacity_mwh": 1, "max_charge_mw": 0.2, "max_discharge_mw": 0.2}
    document["microgrid"]["batteries"] = [battery]
    for factor in (1, 1.1):
        write_meters(tmp_path, 6, lambda number, mw, by=factor: mw * (by if number >= 4 else 1))
        write_sessions(tmp_path, 6, lambda number, by=factor: 20 * (by if number >= 4 else 1))
        plans.append([])
        run = replay(document, tmp_path, 3, 5, asked=plans[-1], replan=False).runs["advised"]
    assert [a == b for a, b in zip(*plans, strict=True)] == [True, True, False]
    [staying] = plans[0][1].forecast.visits
    drawn_kwh = 100 * (staying.soc - (0.8 - 0.4 * 0.95)) / 0.95
    assert drawn_kwh == pytest.approx(1000 * run.slots[23].charged_mwh, abs=0.01)


@pytest.mark.slow
def test_every_run_balances_and_serves_the_same_vehicles(tmp_path):
    write_meters(tmp_path, 6)
    write_sessions(tmp_path, 6)
    quick = {"options": {"solver": {"gap": 0.05}}, "learning": {"count": 1}}
    found = replay(unforecast() | quick, tmp_path, 4, 5, against=OTHERS)
    ours = found.runs["advised"]
    for run in found.runs.values():
        total = run.total
        supplied = total.generated_mwh + total.renewable_mwh + total.import_mwh - total.export_mwh
        assert supplied == pytest.approx(total.load_mwh + total.charged_mwh, abs=1e-3)
        wanted = [
            one.total.charged_mwh + one.total.missed_mwh / 0.95 + one.left_over_cost / 50
            for one in (run, ours)
        ]
        assert wanted[0] == pytest.approx(wanted[1], abs=2e-3)
    assert ours.total.insecure_slots == 0 < found.runs["followed"].total.insecure_slots
    assert found.savings["foresight"].cost < 0


@pytest.mark.parametrize(
    ("document", "words", "said"),
    [
        (site(), ["--to", "2026-02-01"], "--to: must be from 2026-02-02 on"),
        (site(), ["--gap", "2"], "options.solver.gap"),
        (site(), ["--out", "site.json/x"], "--out: cannot write in"),
        (site(forecast=None), [], "forecast: is required"),
        (site(forecast={"scenarios": {"load_mw": {"town": 1}}}), [], "forecast.price_per_mwh"),
        ({"horizon": {}}, [], "a replay needs a site file"),
    ],
)
def test_bad_input_exits_with_2(tmp_path, monkeypatch, document, words, said):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.json").write_text(json.dumps(document))
    done = CliRunner().invoke(main, ["replay", "site.json", "--from", str(day(0)), *words])
    assert (done.exit_code, said in done.stderr) == (2, True), done.stderr
