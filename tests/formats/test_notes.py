"""What the commands say of their files, and each file's own settings."""

import datetime
import json

import pytest

from gridballast.formats import text
from tests.formats.helpers import hours, run, table
from tests.support import ROOT, small_request

DAY = ("--date", "2026-02-13", "--timezone", "UTC")


def build(tmp_path, header, value, *flags, **settings):
    """A site of 250 MW."""
    (tmp_path / "load.csv").write_text(table(f"time (UTC),{header}", values=[value] * 24))
    forecast = {
        "price_per_mwh": 5,
        "scenarios": {"load_mw": {"town": {"path": "load.csv"} | settings}},
    }
    site = {"timezone": "UTC", "microgrid": small_request()["microgrid"], "forecast": forecast}
    (tmp_path / "site.json").write_text(json.dumps(site))
    result = run("build", tmp_path / "site.json", "--date", "2026-02-13", *flags)
    assert result.exit_code == 0, result.stderr
    return result.stderr


@pytest.mark.parametrize(("value", "side"), [(30_000, "above"), (0.03, "below")])
def test_a_series_with_no_unit_is_held_against_the_site_s_size(tmp_path, value, side):
    [warning] = [line for line in build(tmp_path, "load", value).splitlines() if "Warn" in line]
    assert "load_mw.town" in warning and f"far {side} the site's size, 250 MW" in warning
    assert "Warning" not in build(tmp_path, "load", 30)
    assert "Warning" not in build(tmp_path, "load (MW)", value)
    assert "Warning" not in build(tmp_path, "load", value, unit="MW")


def test_assumptions_are_shown_and_details_only_on_request(tmp_path):
    assert "taken as MW" in build(tmp_path, "load", 30)
    assert "rows last" not in build(tmp_path, "load", 30)
    assert "rows last 60 minutes" in build(tmp_path, "load", 30, "--verbose")
    assert build(tmp_path, "load", 30_000, "--quiet") == ""
    assert run("build", "-", "-v", "-q").exit_code == 2


@pytest.mark.parametrize(
    "command",
    [
        "solve",
        "verify",
        "stress",
        "trace",
        "study",
        "study cases",
        "envelope",
        "history visits",
        "ocpp",
        "build",
        "series",
        "submit",
        "site put",
        "site push",
        "history arrivals",
        "history scenarios",
    ],
)
def test_every_command_that_reads_a_file_has_both_flags(command):
    printed = run(*command.split(), "--help").stdout
    assert "--verbose" in printed and "--quiet" in printed


@pytest.mark.slow
def test_quiet_hides_the_progress_of_a_command_that_solves_first():
    result = run("trace", "-", "--quiet", input=json.dumps(small_request()))
    assert (result.exit_code, result.stderr) == (0, "")


def test_the_tutorial_s_site_gives_few_notes():
    result = run("build", ROOT / "docs/tutorial/site.yaml", "--date", "2026-02-12")
    assert 0 < len(result.stderr.splitlines()) <= 5


def test_running_out_of_memory_is_a_message(monkeypatch):
    def exhausted(_):
        raise MemoryError

    monkeypatch.setattr(text, "read_bytes", exhausted)
    result = run("series", "big.csv", *DAY)
    assert result.exit_code == 1 and "ran out of memory" in result.stderr


def test_a_second_where_on_one_column_adds_to_the_first():
    labels = ["night"] * 7 + ["day"] * 17
    rows = [f"{t},{label},{t.hour}\n{t},export,0" for t, label in zip(hours(), labels, strict=True)]
    flags = ("--where", "register=day", "--where", "Register=night", "--json")
    result = run("series", "-", *DAY, *flags, input="\n".join(["time,register,MW", *rows]))
    assert json.loads(result.stdout)["values"] == list(range(24))


@pytest.fixture
def scenarios(tmp_path):
    """The forecast is in UTC and MW. It came true, by a meter in Paris time and kW."""
    times = hours(datetime.datetime(2026, 2, 9), 120)
    values = [10 + n * 7 % 11 for n in range(120)]
    (tmp_path / "told.csv").write_text(table(times=times, values=values))
    later = [time + datetime.timedelta(hours=1) for time in times]
    (tmp_path / "real.csv").write_text(
        table(times=later[:99], values=[1000 * v for v in values[:99]])
    )
    files = tmp_path / "told.csv", tmp_path / "real.csv"
    day = ("--date", "2026-02-13", "--timezone", "Europe/Paris", "--load", "town", "--json")
    return lambda *flags: run("history", "scenarios", *files, *day, *flags), values[95:119]


@pytest.mark.parametrize(
    "flags",
    [
        "--forecast-timezone UTC --actual-unit kW",
        "--file-timezone UTC --actual-file-timezone Europe/Paris --unit kW --forecast-unit MW",
    ],
)
def test_each_file_of_scenarios_has_its_own_settings(scenarios, flags):
    learn, expected = scenarios
    result = learn(*flags.split())
    [scenario] = json.loads(result.stdout)["scenarios"]
    assert scenario["load_mw"]["town"] == expected and "Warning" not in result.stderr


def test_forecasts_and_actuals_that_were_read_differently_are_warned_of(scenarios):
    learn, _ = scenarios
    assert "1000 times the forecasts" in learn("--forecast-timezone", "UTC").stderr
    assert "60 minutes earlier" in learn("--file-timezone", "UTC", "--actual-unit", "kW").stderr


def test_advice_names_the_flag_of_the_file_at_fault(scenarios):
    learn, _ = scenarios
    assert "(--actual-column)" in learn("--actual-unit", "EUR/MWh").stderr
