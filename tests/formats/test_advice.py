"""Following the flags that an error advises gives the right values."""

import datetime
import json
import re
import shlex

import pytest

from tests.formats.helpers import DAY, VALUES, hours, run, table

HOUR = datetime.timedelta(hours=1)
QUARTERS = [value for value in VALUES for _ in range(4)]
LABELS = ["Offtake night"] * 7 + ["Offtake day"] * 17
SPLIT = "time,register,v\n" + "".join(
    f"{t},{label},{v}\n{t},{label.replace('Offtake', 'Injection')},0\n"
    for t, label, v in zip(hours(), LABELS, VALUES, strict=True)
)
# For each cause: the file, any flags that were given, and the flags that are advised.
CAUSES = {
    "stamps in UTC": (table(times=hours(DAY - HOUR)), "", "--file-timezone"),
    "stamps in a third zone": (table(times=hours(DAY + 2 * HOUR)), "", "--file-timezone"),
    "end stamps in UTC": (
        table(times=hours(DAY - 0.75 * HOUR, 96, 15), values=QUARTERS),
        "",
        "--file-timezone",
    ),
    "hourly end stamps": (table(row="{e},{v}"), "", "--stamps"),
    "hourly end stamps up to now": (
        table(times=hours(DAY + HOUR, 29), values=VALUES + [1] * 5),
        "",
        "--stamps",
    ),
    "the time of publication": (
        table(
            "Published,Delivery,v",
            "2026-02-13 {v[0]}:00,{t},{v[1]}",
            values=[(n // 12, value) for n, value in enumerate(VALUES)],
        ),
        "--time-column Published",
        "--time-column",
    ),
    "two series": (table("time,area,v", "{t},north,{v}\n{t},south,7"), "", "--where"),
    "two meters": (table("time,Meter ID,v", "{t},1,{v}\n{t},2,7"), "", "--where"),
    "a series under two labels": (SPLIT, "--where 'register=Offtake day'", "--where"),
    "revisions, newest first": (
        table("issued,time,v", "2026-02-12 18:00,{t},{v}\n2026-02-12 06:00,{t},7"),
        "",
        "--repeated-rows",
    ),
    "revisions, newest last": (
        table("issued,time,v", "2026-02-12 06:00,{t},7\n2026-02-12 18:00,{t},{v}"),
        "",
        "--repeated-rows",
    ),
}


def series(content, *flags):
    day = ("--date", "2026-02-13", "--timezone", "Europe/Paris", "--json")
    return run("series", "-", *day, *flags, input=content)


@pytest.mark.parametrize("cause", CAUSES)
def test_the_advice_is_for_the_cause_and_gives_the_right_values(cause):
    content, given, expected = CAUSES[cause]
    refused = series(content, "--quiet", *shlex.split(given))
    assert refused.exit_code == 2
    assert re.findall(r"--[a-z-]+", refused.stderr) == [expected], refused.stderr
    advised = re.search(r"--[a-z-]+ ('[^']*'|[^\s,)]+)", refused.stderr)[0]
    followed = series(content, *shlex.split(given), *shlex.split(advised))
    assert json.loads(followed.stdout)["values"] == VALUES


def test_stamps_that_look_like_utc_are_warned_of_where_they_leave_no_gap():
    content = table(times=hours(DAY - 25 * HOUR, 72), values=VALUES * 3)
    assert "Warning: the stamps are probably not in Europe/Paris" in series(content).stderr


def test_a_file_of_part_of_a_day_is_told_so_before_it_is_told_to_fill_the_rest():
    content = table(times=hours(DAY + 10 * HOUR))
    assert "only a part of the day: give a longer period. Only if" in series(content).stderr


def test_a_file_of_whole_utc_days_lacks_its_neighbour():
    assert "file of the neighbouring day" in series(table("time (UTC),v")).stderr


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("{t:%F},{v}", "No time of day"),
        ("{t:%F},{v},{t.hour} o'clock\n{t:%F},{v},{t.hour} o'clock", "No time of day"),
        ("{t:%F %I:%M},{v}", "12-hour clock"),
    ],
)
def test_dropping_repeats_is_no_cure_for_times_that_lack_a_part(row, expected):
    content = table(row=row)
    for flags in ((), ("--repeated-rows", "first")):
        refused = series(content, *flags)
        assert refused.exit_code == 2 and expected in refused.stderr
        assert "--repeated-rows" not in refused.stderr


def test_a_zone_for_both_files_that_fits_only_one_is_refused(tmp_path):
    times = hours(datetime.datetime(2026, 3, 28), 120)
    (tmp_path / "told.csv").write_text(table(times=times, values=[5] * 120))
    (tmp_path / "real.csv").write_text(table(times=times[:25] + times[26:], values=[6] * 119))
    command = ["history", "scenarios", tmp_path / "told.csv", tmp_path / "real.csv", "--load", "a"]
    command += ["--date", "2026-04-01", "--timezone", "Europe/Dublin", "--file-timezone", "UTC"]
    assert "(--actual-timezone Europe/Dublin)" in run(*command).stderr
    assert run(*command, "--actual-timezone", "Europe/Dublin").exit_code == 0
