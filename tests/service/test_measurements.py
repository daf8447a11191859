"""Storing a site's measurements, uploading them as files, and reading them back."""

import csv
import datetime as dt
import io
import json
import random
from concurrent.futures import ThreadPoolExecutor

import pytest
from click.testing import CliRunner
from sqlalchemy import update

from gridballast.cli import main
from gridballast.client import Client, ServiceError
from gridballast_service.store.measurement_tables import MeasurementRow
from gridballast_service.store.prune import expire_measurements
from tests.service.harness import assert_problem
from tests.service.local import small_site

PATH = "/v1/sites/quay/measurements"
NOON = "2025-02-12T12:00:00Z"


def metered_site(**changes):
    site = small_site(run_time=None, **changes)
    site["microgrid"]["loads"].append({"id": "=pump.1", "shedding_cost_per_mwh": 900})
    site["microgrid"]["renewables"] = [{"id": "wind"}]
    battery = {"id": "b.1", "capacity_mwh": 8, "max_charge_mw": 3, "max_discharge_mw": 2}
    site["microgrid"]["batteries"] = [battery]
    return site


@pytest.fixture
def quay(local):
    assert local.client.put("/v1/sites/quay", json=metered_site()).status_code == 201
    return local


def send(local, *items):
    answer = local.client.post(f"{PATH}/batch", json={"items": items})
    assert answer.status_code == 200, answer.text
    return answer.json()


def upload(local, text=None, **files):
    parts = [("files", (f"{name}.csv", content)) for name, content in files.items()]
    return local.client.post(f"{PATH}/files", files=parts, data=text and {"measurements": text})


def test_every_field_comes_back_and_a_repeat_changes_nothing(quay):
    support = {"inertia_mws_per_hz": 2.0, "fast_response_mw": 1.0}
    whole = {
        "at": NOON,
        "import_mw": -1.5,
        "load_mw": {"town": 30.25, "=pump.1": 0},
        "shed_mw": {"=pump.1": 2},
        "renewable_mw": {"wind": 7},
        "battery_settings": {"b.1": {"under_frequency": support, "over_frequency": support}},
        "state": {
            "generators": {"gas": {"units_on": 2, "output_mw": 21.5}},
            "batteries": {"b.1": {"soc": 0.4}},
            "stations": {"depot": {"plugged": [], "queue": 0}},
            "visits": [{"id": "van", "status": "left"}],
            "grid": {"peak_so_far_mw": 12},
        },
    }
    counts = [quay.client.post(PATH, json=whole).json() for _ in range(2)]
    assert [(one["values"], one["changed"]) for one in counts] == [(13, 13), (13, 0)]
    assert quay.get(PATH) == {"items": [whole], "next_start": None}
    assert quay.get(f"{PATH}/latest")["measurement"] == whole
    (row,) = csv.DictReader(io.StringIO(quay.client.get(f"{PATH}?format=csv").text))
    assert (row["import_mw"], row["load_mw.=pump.1"]) == ("-1.5", "0.0")
    assert json.loads(row["state.visits"]) == whole["state"]["visits"]

    # Another meter adds to the same moment, and an older value does not become the latest.
    late = {"at": "2025-02-12T11:00:00Z", "import_mw": 9, "station_mw": {"depot": 1}}
    assert send(quay, {"at": "2025-02-12T13:00:00+01:00", "import_mw": 3}, late)["changed"] == 3
    latest = quay.get(f"{PATH}/latest")
    assert latest["measurement"] == whole | {"import_mw": 3, "station_mw": {"depot": 1}}
    assert (latest["times"]["import_mw"], latest["times"]["station_mw.depot"]) == (NOON, late["at"])

    quay.client.put("/v1/sites/quay", json=small_site())
    assert quay.get(f"{PATH}/latest")["measurement"]["load_mw"] == {"town": 30.25}
    quay.client.delete("/v1/sites/quay")
    assert_problem(quay.client.post(PATH, json=whole), 404)
    quay.client.put("/v1/sites/quay", json=small_site())
    assert quay.get(f"{PATH}/latest") == {"measurement": None, "times": {}}


def test_a_batch_with_a_fault_names_it_and_stores_nothing(quay):
    soon = dt.datetime.now(dt.UTC) + dt.timedelta(minutes=10)
    plugged = [{"vehicles": 201, "soc": 0.5}]
    for change, field, cause in [
        ({"at": soon.isoformat(), "import_mw": 1}, ".at", "in the future"),
        ({"at": str(soon - dt.timedelta(minutes=30)), "until": str(soon)}, ".until", "future"),
        ({"at": "1970-01-01T00:00:00Z", "import_mw": 1}, ".at", "before 1980"),
        ({"at": "2025-02-12T12:00:00"}, ".at", "no UTC offset"),
        ({"until": "2025-02-12T13:01:00Z"}, ".until", "at most an hour"),
        ({}, "", "holds no value"),
        ({"load_mw": {"twon": 1}}, ".load_mw.twon", "'town'"),
        ({"load_mw": {"town": 30_000}}, ".load_mw.town", "Check the unit"),
        (
            {"state": {"batteries": {"b.1": {"min_soc_at_end": 0}}}},
            ".state.batteries.b.1.min_soc_at_end",
            "is a target",
        ),
        ({"state": {"batteries": {"gas": {"soc": 1}}}}, ".state.batteries.gas", "unknown battery"),
        (
            {"state": {"generators": {"gas": {"units_on": 4}}}},
            ".state.generators.gas.units_on",
            "3 units",
        ),
        (
            {"state": {"stations": {"depot": {"plugged": plugged}}}},
            ".state.stations.depot.plugged",
            "200 chargers",
        ),
    ]:
        items = [{"at": NOON, "import_mw": 1}, {"at": NOON} | change]
        answer = quay.client.post(f"{PATH}/batch", json={"items": items})
        assert_problem(answer, 422, f"items[1]{field}", cause)
    assert quay.get(PATH)["items"] == []


def test_asking_what_is_secure_stores_no_target(quay):
    state = {"batteries": {"b.1": {"soc": 0.5, "min_soc_at_end": 0}}}
    assert_problem(quay.client.post("/v1/sites/quay/now", json={"at": NOON, "state": state}), 409)
    assert quay.get(f"{PATH}/latest")["times"] == {"state.batteries.b.1.soc": NOON}


def test_batches_that_overlap_are_each_stored_whole(quay):
    times = [f"2025-02-12T{n // 60:02}:{n % 60:02}:00Z" for n in range(200)]

    def sender(mw):
        own = {"import_mw": mw, "load_mw": {"town": mw}}
        return send(quay, *({"at": at} | own for at in random.Random(mw).sample(times, 200)))

    with ThreadPoolExecutor(6) as pool:
        assert [one["changed"] for one in pool.map(sender, range(6))] == [400] * 6
    items = quay.get(PATH)["items"]
    assert [one["at"] for one in items] == times
    assert len({mw for one in items for mw in (one["import_mw"], one["load_mw"]["town"])}) == 1


def test_means_pages_and_deletion_agree_with_a_count_by_the_minute(quay):
    """On the day of 25 hours, with readings and interval means in any order."""
    chance, start = random.Random(5), dt.datetime(2024, 10, 26, 23, tzinfo=dt.UTC)
    minutes = sorted(chance.sample(range(-90, 26 * 60), 45))
    rows = [(m, chance.choice([None, None, 15, 60]), chance.randint(-9, 40)) for m in minutes]

    def time(minute):
        return (start + dt.timedelta(minutes=minute)).isoformat().replace("+00:00", "Z")

    items = [
        {"at": time(m), "import_mw": mw} | ({"until": time(m + length)} if length else {})
        for m, length, mw in rows
    ]
    send(quay, *chance.sample(items, len(items)))
    seen = {}
    for (first, length, mw), following in zip(rows, [*minutes[1:], 10**6], strict=True):
        last = first + length if length else (first // 60 + 1) * 60
        seen |= dict.fromkeys(range(first, min(last, following)), mw)
    slots = [[mw for m, mw in seen.items() if m // 60 == slot] for slot in range(25)]
    means = [sum(own) / len(own) if own else None for own in slots]
    assert None in means
    assert quay.get(f"{PATH}/days/2024-10-27")["means"] == {"import_mw": pytest.approx(means)}
    table = quay.client.get(
        f"{PATH}/days/2024-10-27", headers={"Accept": "text/csv"}
    ).text.splitlines()
    assert [line[2:27] for line in table[2:4]] == [f"2024-10-27T01:00:00+0{h}:00" for h in "10"]

    found, link = [], "?limit=20&start=2024-01-01T00:00+01:00"
    while link:
        page = quay.client.get(PATH + link)
        found, link = found + page.json()["items"], page.links.get("next", {}).get("url")
    assert found == items
    period = {"start": items[3]["at"], "end": items[-2]["at"]}
    assert quay.client.delete(PATH, params=period | {"quantity": "x"}).json() == {"values": 0}
    assert quay.client.delete(PATH, params=period).json() == {"values": 40}
    assert quay.get(PATH)["items"] == items[:3] + items[-2:]


def test_files_are_read_with_their_units_gaps_and_clock_changes(quay):
    meter = "Zeit;Bezug [kWh];SoC (%)\n" + "".join(
        f"27.10.2024 {time};{kwh};{soc}\n"
        for time, kwh, soc in [
            *[("00:00", "500,5", 40), ("00:30", "499,5", 50), ("01:00", "1000,0", 60)],
            *[("01:30", "1000,0", 60), ("01:00", "250,0", 70), ("01:30", "250,0", 70)],
            *[("02:00", "", 80), ("02:30", "", 80), ("03:00", "100,0", 90)],
            *[(f"0{4 + n // 2}:{n % 2 * 3}0", "75,5", 90) for n in range(-1, 5)],
        ]
    )
    text = """
    load_mw: {town: {path: meter.csv, column: Bezug}}
    state.batteries.b.1.soc: {path: meter.csv, column: SoC}
    """
    answers = [upload(quay, text, meter=meter.encode("utf-16")).json() for _ in range(2)]
    assert [one.get("changed") for one in answers] == [28, 0], answers[0]
    means = quay.get(f"{PATH}/days/2024-10-27")["means"]
    assert means["load_mw.town"][:6] == [1, 2, 0.5, None, 0.1755, 0.151]
    assert means["state.batteries.b.1.soc"][:5] == [0.45, 0.6, 0.7, 0.8, 0.9]

    # Both downloads can be uploaded again as they are.
    for route in ("", "/days/2024-10-27"):
        download = quay.client.get(f"{PATH}{route}?format=csv").content
        quay.client.delete("/v1/sites/quay")
        quay.client.put("/v1/sites/quay", json=metered_site())
        assert upload(quay, back=download).json()["warnings"] == []
        assert quay.get(f"{PATH}/days/2024-10-27")["means"] == means


def test_a_file_that_does_not_fit_is_refused_with_its_row(quay):
    def table(*values, heading="MW", year=2025, step="01T0{}"):
        rows = (f"{year}-03-{step.format(n + 1)}:00Z,{mw}\n" for n, mw in enumerate(values))
        return f"time,{heading}\n{''.join(rows)}"

    town, soc = "load_mw.town: m.csv", "state.batteries.b.1.soc"
    for text, content, field, cause in [
        (town, table(1, 2, 3, year=2999), "load_mw.town: m.csv, row 2", "in the future"),
        (town, table(1, 30_000, 3), "load_mw.town: m.csv, row 3", "Check the unit"),
        (town, table(1, "ERR", 3, 4, 2, 1), "load_mw.town: m.csv, row 3", "not a number"),
        (town, table(1, 2, 3, step="0{}T00"), "load_mw.town: m.csv", "more than an hour"),
        (town, table(1, 2) + "2025-03-01T02:00Z,5", "load_mw.town: m.csv, row 4", "repeated"),
        (f"{soc}: m.csv", table(40, 150, heading="%"), f"{soc}: m.csv, row 3", "1.5"),
        ("load_mw: {twon: m.csv}", table(1, 2), "measurements.load_mw.twon", "load_mw.town"),
        ("load_mw: m.csv", table(1, 2), "measurements.load_mw", "which file"),
        ("import_mw: /etc/hostname", table(1, 2), "import_mw: '/etc/hostname'", "not among"),
        (None, table(1, 2), "measurements", "no column"),
    ]:
        assert_problem(upload(quay, text, m=content), 422, field, cause)
    assert_problem(upload(quay, town, m=table(1, 2), n=table(1, 2)), 422, "files", "n.csv")
    assert quay.get(PATH)["items"] == []

    stored = upload(quay, m=table("1,,3", "2,,4", heading="Import MW,load_mw.town,load_mw.twon"))
    assert stored.json()["values"] == 2
    unread, empty = stored.json()["warnings"]
    assert "not read: 'load_mw.twon'" in unread
    assert "load_mw.town: has no values" in empty


def test_measurements_expire_unless_the_site_still_learns_from_them(make_local):
    local, now = make_local(measurement_days=10), dt.datetime.now(dt.UTC)
    local.client.put("/v1/sites/quay", json=metered_site(learning={"days": 30}))
    ages = (5, 20, 40)
    send(local, *({"at": str(now - dt.timedelta(n)), "load_mw": {"town": n}} for n in ages))
    assert expire_measurements(local.database) == 0  # they have only just come
    with local.database.transaction() as session:
        session.execute(update(MeasurementRow).values(stored_at=MeasurementRow.at))

    def left():
        expire_measurements(local.database)
        return [one["load_mw"]["town"] for one in local.get(PATH)["items"]]

    assert left() == [20, 5]
    local.client.put("/v1/sites/quay", json=metered_site(learning={"enabled": False}))
    assert left() == [5]


@pytest.mark.filterwarnings("ignore:You should not use the .timeout. argument")
def test_the_client_and_the_commands(quay, tmp_path, monkeypatch):
    monkeypatch.setattr("httpx.Client", lambda **_: quay.client)
    monkeypatch.setattr(quay.client, "close", lambda: None)
    monkeypatch.chdir(tmp_path)

    def run(command, *words, given=None, status=0):
        done = CliRunner().invoke(main, ["site", "measurements", command, "quay", *words], given)
        assert done.exit_code == status, done.output
        return done.output

    assert "no measurements" in run("latest")
    assert "Stored 1 values" in run("send", "-", given=f"at: {NOON}\nimport_mw: 4")
    assert "load_mw.x" in run("send", "-", given=f"- {{at: {NOON}, load_mw: {{x: 1}}}}", status=2)
    (tmp_path / "m.csv").write_text("t,a,b\n2025-02-12 10:00,1500,7\n2025-02-12 11:00,2500,9\n")
    named = ("--quantity=load_mw.town=a", "--quantity=renewable_mw.wind=b", "--unit=kW")
    assert "Stored 4 values" in run("upload", str(tmp_path / "m.csv"), *named)
    assert "2025-02-12 11:00:00 GMT  load_mw.town  2.5" in run("latest")
    day = run("day", "--date=2025-02-12").splitlines()
    assert day[11] == "10,2025-02-12T10:00:00+00:00,,1.5,0.007"
    assert run("list", f"--start={NOON}").split() == ["at,import_mw", f"{NOON[:-1]}+00:00,4.0"]
    assert "Deleted 4" in run("delete", "--start=2025-01-01T00:00Z", f"--end={NOON}")

    client = Client()
    (one,) = client.list_measurements("quay", start=dt.datetime(2025, 1, 1, tzinfo=dt.UTC))
    assert client.add_measurements("quay", [one]).changed == 0
    assert client.add_measurement("quay", {"at": one.at, "import_mw": 5}).changed == 1
    with pytest.raises(ServiceError, match="no site"):
        client.get_latest_measurement("other")
