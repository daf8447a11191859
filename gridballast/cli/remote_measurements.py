"""`gridballast site measurements`: what a site's meters saw."""

import json
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import click

from gridballast.cli.files import series_options, settings_from, site_date_option, table_options
from gridballast.cli.notes import note_options, stderr_notes
from gridballast.cli.remote_schedules import json_option, with_client
from gridballast.client import Client
from gridballast.formats.faults import Caution, Detail, fault
from gridballast.formats.text import read_files
from gridballast.operation.dates import LocalDay
from gridballast.operation.quantities import quantities
from gridballast.operation.stored_measurements import StoredMeasurements, day_csv, measurements_csv
from gridballast.site_files.loading import read_document

_site = click.argument("site_id", metavar="SITE")
_START = "The first time that counts, such as 2026-02-12T00:00+01:00."
_END = "The first time that does not count."


@click.group()
def measurements() -> None:
    """Send a site's measurements, and read them back."""


def _zone(client: Client, site_id: str) -> ZoneInfo:
    return ZoneInfo(client.get_site(site_id).definition["timezone"])


def _report(stored: StoredMeasurements, as_json: bool) -> None:
    period = f"from {stored.first:%Y-%m-%d %H:%M} to {stored.last:%Y-%m-%d %H:%M} UTC"
    said = f"Stored {stored.values} values {period}, of which {stored.changed} are new or changed."
    click.echo(stored.model_dump_json() if as_json else said)


@measurements.command("send")
@_site
@click.argument("file")
@json_option
@with_client
def send(client: Client, site_id: str, file: str, as_json: bool) -> None:
    """Store the measurement, or the list of them, in a JSON or YAML FILE.

    FILE may be - for standard input.
    """
    document = read_document(file)
    items = document.get("items") if isinstance(document, dict) else document
    if isinstance(document, dict) and items is None:
        _report(client.add_measurement(site_id, document), as_json)
    elif isinstance(items, list) and all(isinstance(one, dict) for one in items):
        _report(client.add_measurements(site_id, items), as_json)
    else:
        raise fault(file, "must hold a measurement, or a list of them. For a table, use upload")


@measurements.command("upload")
@_site
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=Path)
@click.option(
    "--quantity",
    "named",
    multiple=True,
    metavar="NAME[=COLUMN]",
    help="What the files hold, such as load_mw.town or import_mw=Grid. May be repeated. "
    "Without it, the columns that are named after a quantity are read.",
)
@table_options
@series_options
@json_option
@note_options
@with_client
def upload(
    client: Client,
    site_id: str,
    files: tuple[Path, ...],
    named: tuple[str, ...],
    as_json: bool,
    **flags: Any,
) -> None:
    """Store the measurements in tables, such as a meter's export, of any period."""
    contents, settings = read_files(files), settings_from(flags)
    if not named and settings != {"where": {}}:
        raise click.UsageError("Give --quantity too, to say which series those flags are for.")
    sources = {
        name: settings | {"path": list(contents)} | ({"column": column} if column else {})
        for name, _, column in (one.partition("=") for one in named)
    }
    stored, note = client.upload_measurements(site_id, contents, sources or None), stderr_notes()
    for text in stored.notes:
        kind = Caution if text in stored.warnings else str if text in stored.assumptions else Detail
        note(kind(text))
    _report(stored, as_json)


@measurements.command("list")
@_site
@click.option("--start", metavar="TIME", help=_START)
@click.option("--end", metavar="TIME", help=_END)
@json_option
@with_client
def list_all(
    client: Client, site_id: str, start: str | None, end: str | None, as_json: bool
) -> None:
    """Print the measurements of a period as CSV."""
    items = list(client.list_measurements(site_id, start=start, end=end))
    if as_json:
        click.echo(json.dumps([one.model_dump(mode="json", exclude_unset=True) for one in items]))
    else:
        click.echo(measurements_csv(items, _zone(client, site_id)).encode(), nl=False)


@measurements.command("day")
@_site
@site_date_option("The site's local day.", "today")
@json_option
@with_client
def day(client: Client, site_id: str, date: LocalDay, as_json: bool) -> None:
    """Print a day's means by slot as CSV."""
    measured = client.get_measured_day(site_id, date)
    if as_json:
        click.echo(measured.model_dump_json())
    else:
        click.echo(day_csv(measured, _zone(client, site_id)).encode(), nl=False)


@measurements.command("latest")
@_site
@json_option
@with_client
def latest(client: Client, site_id: str, as_json: bool) -> None:
    """Show the newest value of each quantity, and when it was measured."""
    found = client.get_latest_measurement(site_id)
    if as_json:
        click.echo(found.model_dump_json(exclude_unset=True))
    elif found.measurement is None:
        click.echo(f"{site_id} has no measurements.")
    else:
        zone = _zone(client, site_id)
        for name, value in quantities(found.measurement).items():
            at = found.times[name].astimezone(zone)
            click.echo(f"{at:%Y-%m-%d %H:%M:%S %Z}  {name}  {json.dumps(value)}")


@measurements.command("delete")
@_site
@click.option("--start", metavar="TIME", required=True, help=_START)
@click.option("--end", metavar="TIME", required=True, help=_END)
@click.option("--quantity", help="Only this one, such as load_mw.town.")
@with_client
def delete(client: Client, site_id: str, start: str, end: str, quantity: str | None) -> None:
    """Delete the measurements of a period, so that the site does not learn from them."""
    deleted = client.delete_measurements(site_id, start, end, quantity=quantity)
    click.echo(f"Deleted {deleted} values.")


SITE_COMMANDS: list[click.Command] = [measurements]
