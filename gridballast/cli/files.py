"""The commands that show what is read from a user's files."""

import datetime
import json
from collections.abc import Callable
from typing import Any, TypeVar

import click

from gridballast.cli.notes import note_options, stderr_notes
from gridballast.operation.dates import DAYS_AHEAD, LocalDay

_Command = TypeVar("_Command", bound=Callable[..., Any])


def date_option(flag: str, text: str, *, required: bool = False) -> Callable[[Any], Any]:
    """An option whose value is a `datetime.date`."""
    return click.option(
        flag,
        type=click.DateTime(["%Y-%m-%d"]),
        callback=lambda _context, _option, value: value and value.date(),
        metavar="YYYY-MM-DD",
        required=required,
        help=text,
    )


class _LocalDayType(click.DateTime):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value if value in DAYS_AHEAD else super().convert(value, param, ctx).date()


def site_date_option(text: str, default: str | None = None) -> Callable[[Any], Any]:
    """`--date` for a site's day, whose value is a `LocalDay`."""
    return click.option(
        "--date",
        type=_LocalDayType(["%Y-%m-%d"]),
        metavar="YYYY-MM-DD|today|tomorrow",
        default=default,
        show_default=True,
        help=text,
    )


def options(*decorators: Callable[[Any], Any]) -> Callable[[_Command], _Command]:
    """Several click options as one decorator."""

    def decorate(command: _Command) -> _Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _choice(choices: str, text: str) -> dict[str, Any]:
    return {"type": click.Choice(choices.split()), "help": text}


_TABLE_FLAGS: dict[str, dict[str, Any]] = {
    "file-timezone": {"help": "The zone of the file's stamps, if it states none."},
    "time-column": {"help": "The column of stamps."},
    "date-order": _choice("dmy mdy ymd", "How to read a date such as 01/02/2024."),
    "decimal": _choice("point comma", "How to read a number such as 1,234."),
    "unit": {"help": "The unit of the file's values, such as kW or kWh."},
    "where": {
        "multiple": True,
        "metavar": "COLUMN=VALUE",
        "help": "Keep only such rows. Repeat it to keep any of several values of one column.",
    },
    "sheet": {"help": "The sheet of a workbook, or the list in a JSON document."},
    "encoding": {"help": "The code page of a file that is not Unicode."},
}
_SERIES_FLAGS: dict[str, dict[str, Any]] = {
    "scale": {"type": float, "help": "Multiplies every value."},
    "stamps": _choice("start end", "Which end of its interval a stamp marks."),
    "readings": _choice("interval cumulative", "Whether values are a meter's running total."),
    "interval-minutes": {"type": int, "help": "How long each row lasts."},
    "gaps": _choice("refuse interpolate previous zero", "What fills a time with no value."),
    "repeated-rows": _choice("refuse first last", "Which of two values for one time counts."),
    "repeated-hour": _choice("summer_first winter_first reuse", "When clocks go back."),
    "skipped-hour": _choice("refuse drop", "When clocks go forward."),
}

day_options = options(
    date_option("--date", "The local day.", required=True),
    click.option("--timezone", required=True, help="The day's zone, such as Europe/Dublin."),
    click.option("--step-minutes", type=click.IntRange(1, 1440), default=60, show_default=True),
    click.option("--json", "as_json", is_flag=True, help="Print JSON."),
    note_options,
)
table_options = options(*(click.option(f"--{flag}", **how) for flag, how in _TABLE_FLAGS.items()))
series_options = options(*(click.option(f"--{flag}", **how) for flag, how in _SERIES_FLAGS.items()))


def one_file_options(role: str) -> Callable[[Any], Any]:
    """Every reading flag once more, for one of a command's files: --actual-unit and so on."""
    return options(
        *(
            click.option(
                *dict.fromkeys([f"--{role}-{flag}", f"--{role}-{flag.removeprefix('file-')}"]),
                f"{role}_{flag}".replace("-", "_"),
                hidden=True,
                **how,
            )
            for flag, how in (_TABLE_FLAGS | _SERIES_FLAGS).items()
        )
    )


def take_flags(role: str, flags: dict[str, Any]) -> dict[str, Any]:
    """Remove one file's own flags from the rest, and return those that were given."""
    own = {name: flags.pop(name) for name in list(flags) if name.startswith(f"{role}_")}
    return {n.removeprefix(f"{role}_"): v for n, v in own.items() if v not in (None, ())}


def settings_from(flags: dict[str, Any]) -> dict[str, Any]:
    """Reading flags under the names that the settings have."""
    given = {name: value for name, value in flags.items() if value not in (None, ())}
    if "file_timezone" in given:
        given["timezone"] = given.pop("file_timezone")
    if not all("=" in pair for pair in given.get("where", ())):
        raise click.BadParameter("write it as COLUMN=VALUE", param_hint="--where")
    where: dict[str, list[str]] = {}
    for column, _, label in (pair.partition("=") for pair in given.get("where", ())):
        where.setdefault(column, []).append(label)
    return given | {"where": where}


@click.command()
@click.argument("site")
@site_date_option("The local day to plan.")
@note_options
def build(site: str, date: LocalDay | None) -> None:
    """Print the request that a site file gives for one day."""
    from gridballast.site_files.loading import load_request

    request = load_request(site, date=date, note=stderr_notes())
    click.echo(json.dumps(request.model_dump(mode="json", exclude_unset=True), indent=2))


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@day_options
@click.option("--column", help="The column of values: its name, a part of it, or its number.")
@click.option(
    "--quantity",
    **_choice(
        "power price count flow fraction",
        "Convert to the request's unit, such as MW. Without it values keep the file's unit.",
    ),
)
@series_options
@table_options
def series(
    files: tuple[str, ...],
    date: datetime.date,
    timezone: str,
    step_minutes: int,
    as_json: bool,
    quantity: Any,
    **flags: Any,
) -> None:
    """Print one day of a time series as it is understood.

    FILE is CSV, xlsx, Parquet, JSON, an HTML table, ENTSO-E or Green Button XML.
    It may be - for standard input.
    """
    from gridballast.formats.faults import validated
    from gridballast.formats.series.intervals import Day
    from gridballast.formats.series.reading import SeriesSettings, open_series
    from gridballast.formats.tables.settings import zone_of
    from gridballast.formats.text import read_files

    settings, note = validated(SeriesSettings, settings_from(flags)), stderr_notes()
    day = Day(date, zone_of(timezone), step_minutes)
    values = open_series(read_files(files), settings, day.zone, quantity, note).on(day, note)
    if as_json:
        click.echo(json.dumps({"start": day.local(day.start).isoformat(), "values": values}))
    else:
        for slot, value in zip(day.slots, values, strict=True):
            click.echo(f"{day.spelled(slot)}  {value:.10g}")
