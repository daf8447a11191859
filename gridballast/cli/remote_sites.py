"""`gridballast site`: sites, their forecasts and their days on a running service."""

import datetime as dt
import math
import time
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import click

from gridballast.cli.files import options, site_date_option
from gridballast.cli.notes import note_options, stderr_notes
from gridballast.cli.remote_schedules import (
    PARTS_HELP,
    acknowledge,
    describe,
    idempotency_option,
    json_option,
    leave,
    part_options,
    save,
    wait_options,
    with_client,
)
from gridballast.cli.solve import show_progress
from gridballast.client import Client, ServiceError, Site, SiteDay
from gridballast.formats.faults import fault, listed
from gridballast.operation.dates import LocalDay, date_of
from gridballast.site_files.loading import load_site, read_document
from gridballast_model.request.forecast import RESERVE_FIELDS
from gridballast_model.request.series import OUTAGE_FIELDS
from gridballast_model.result import Progress

_OUTAGE_S = 120

_site_day = options(
    click.argument("site_id", metavar="SITE"),
    site_date_option("The day, by the site's own clocks.", "tomorrow"),
)


@click.group()
def site() -> None:
    """Set up a site on a service, push its forecasts and fetch its plans."""


@site.command("put")
@click.argument("site_id", metavar="SITE")
@click.argument("file")
@json_option
@note_options
@with_client
def put(client: Client, site_id: str, file: str, as_json: bool) -> None:
    """Create or replace SITE from a site file. Its forecast is not sent."""
    stored = client.put_site(site_id, load_site(file, note=stderr_notes()))
    if as_json:
        click.echo(stored.model_dump_json())
    elif stored.next_run_at is None:
        click.echo(f"Site {site_id} is stored. It has no run_time, so no nightly run.")
    else:
        when = f"{stored.next_run_at.astimezone(_zone(stored)):%Y-%m-%d %H:%M %Z}"
        click.echo(f"Site {site_id} is stored. The run for {stored.next_date} is due at {when}.")


@site.command("push")
@_site_day
@click.argument("file")
@click.option(
    "--part",
    "parts",
    multiple=True,
    help="Read and send only this field of the forecast, such as price_per_mwh, visits or "
    "scenarios (with their reserve), or one asset's, such as arrivals.STATION or "
    "units_available.GENERATOR. May be repeated.",
)
@json_option
@note_options
@with_client
def push(
    client: Client,
    site_id: str,
    date: LocalDay,
    file: str,
    parts: tuple[str, ...],
    as_json: bool,
) -> None:
    """Send a day's forecast, read from the files that a site file points at."""
    stored = client.get_site(site_id)
    date = date_of(date, _zone(stored))
    status = client.put_forecast(site_id, date, _read_forecast(file, stored, date, parts))
    if as_json:
        click.echo(status.model_dump_json())
    else:
        rest = f"Still missing: {', '.join(status.missing)}." if status.missing else "Complete."
        click.echo(f"{site_id} {date} has {', '.join(status.received)}. {rest}")


@site.command("run")
@_site_day
@wait_options
@idempotency_option
@with_client
def run(
    client: Client, site_id: str, date: LocalDay, idempotency_key: str | None, **waiting: Any
) -> None:
    """Plan a day now, from the forecasts that have arrived, and print the schedule's id."""
    date = _dated(client, site_id, date)
    acknowledge(client, client.plan_day(site_id, date, idempotency_key=idempotency_key), **waiting)


@site.command("status")
@_site_day
@wait_options
@with_client
def status(
    client: Client,
    site_id: str,
    date: LocalDay,
    wait: bool,
    timeout: float | None,
    as_json: bool,
) -> None:
    """Show a day's plan, or why it has none.

    Exits with 0 only if the day's latest run has succeeded.
    """
    date = _dated(client, site_id, date)
    day = client.get_day(site_id, date)
    if wait or timeout is not None:
        day = _await_run(client, day, timeout)
    if as_json:
        click.echo(day.model_dump_json())
    else:
        shown = day.plan or day.latest
        click.echo(describe(client, shown) if shown else f"{site_id} {date}: not planned yet")
        _warn(day)
    leave(day.latest)


@site.command("overview")
@click.argument("site_id", metavar="SITE")
@with_client
def overview(client: Client, site_id: str) -> None:
    """Print today and tomorrow as JSON: plan against actual, starts, stops, forecasts and runs."""
    click.echo(client.site_overview(site_id).model_dump_json(indent=2))


@site.command("fetch", epilog=PARTS_HELP)
@_site_day
@part_options
@with_client
def fetch(client: Client, site_id: str, date: LocalDay, **wanted: Any) -> None:
    """Print the result of a day's plan, or another PART of it."""
    day = client.get_day(site_id, _dated(client, site_id, date))
    _warn(day)
    if day.plan is None:
        click.echo(f"Error: {site_id} has no plan for {day.date}. {_latest_run(day)}", err=True)
        leave(day.latest)
    save(client, day.plan, **wanted)


def _zone(stored: Site) -> ZoneInfo:
    return ZoneInfo(stored.definition["timezone"])


def _dated(client: Client, site_id: str, day: LocalDay) -> dt.date:
    # Here and not by the service, which may be of a release that takes only dates.
    return day if isinstance(day, dt.date) else date_of(day, _zone(client.get_site(site_id)))


def _latest_run(day: SiteDay) -> str:
    if (latest := day.latest) is None:
        return "It has had no run."
    cause = latest.error or (latest.diagnosis.summary if latest.diagnosis else "")
    return f"The latest run, {latest.id}, has the status {latest.status}. {cause}".strip()


def _warn(day: SiteDay) -> None:
    warnings = []
    if day.missing:
        warnings.append(f"The forecast is missing {', '.join(day.missing)}.")
    if day.changed_since_plan:
        warnings.append(f"Changed since this plan was made: {', '.join(day.changed_since_plan)}.")
    if day.plan and day.latest and day.plan.id != day.latest.id:
        warnings.append(f"This plan is from an earlier run. {_latest_run(day)}")
    for warning in warnings:
        click.echo(f"Warning: {warning}", err=True)


def _awaited(client: Client, day: SiteDay) -> Progress | None:
    """What the day is waiting for, or None if no run is under way or still to come."""
    if day.latest and not day.latest.ended:
        return day.latest.progress or Progress(phase=day.latest.status)
    if day.plan:
        return None
    stored = client.get_site(day.site)
    today = dt.datetime.now(_zone(stored)).date()
    if stored.next_run_at is None or day.date < today:
        return None
    if day.date == today and not day.latest and stored.next_date and stored.next_date > today:
        return None  # the site was set up after today's run was due
    if day.missing:
        return Progress(phase=f"waiting for {', '.join(day.missing)}")
    # A run that gave no plan is made again when one of its inputs changes.
    received = client.get_forecast_status(day.site, day.date).received
    if day.latest and day.latest.created_at >= max(stored.updated_at, *received.values()):
        return None
    return Progress(phase="waiting for the nightly run")


def _await_run(client: Client, day: SiteDay, timeout: float | None) -> SiteDay:
    began = answered_at = time.monotonic()
    with show_progress() as on_progress:
        while True:
            try:
                day = client.get_day(day.site, day.date)
                if (progress := _awaited(client, day)) is None:
                    return day
                answered_at = time.monotonic()
            except ServiceError as error:
                if not error.transient or time.monotonic() - answered_at > _OUTAGE_S:
                    raise
                progress = Progress(phase="waiting for the service")
            waited = time.monotonic() - began
            on_progress(progress.model_copy(update={"seconds": waited}))
            if waited >= (math.inf if timeout is None else timeout):
                raise TimeoutError(f"After {timeout:g} s, {day.date} is still {progress.phase}.")
            time.sleep(min(0.2 + waited / 20, 2))


def _read_forecast(
    file: str, stored: Site, date: dt.date, parts: tuple[str, ...]
) -> dict[str, Any]:
    from gridballast.formats.series.intervals import Day
    from gridballast.site_files.forecast import fill_forecast
    from gridballast.site_files.site import site_definition, with_text_ids
    from gridballast.site_files.sources import Sources
    from gridballast.site_files.visits import fill_visits
    from gridballast_model.request.charging import ChargingNetwork
    from gridballast_model.request.microgrid import Microgrid

    document, folder, note = read_document(file), Path(file).parent, stderr_notes()
    if not isinstance(document, dict) or not isinstance(document.get("forecast"), dict):
        raise fault(file, "must be a site file that has a forecast")
    own = {"step_minutes": 60} | site_definition(document, folder, note)
    # A series is only a list of values, so on another clock it would be shifted unnoticed.
    for field in ("timezone", "step_minutes"):
        if own[field] != stored.definition[field]:
            cause = f"is {own[field]} here, but {stored.definition[field]} on the service"
            raise fault(field, f"{cause}. Run `gridballast site put` first")
    forecast = _only(parts, with_text_ids(document["forecast"]))
    charging = ChargingNetwork.model_validate(own.get("charging", {}))
    day = Day(date, _zone(stored), own["step_minutes"])
    sources = Sources(folder, day, note, Microgrid.model_validate(own["microgrid"]), charging)
    fill_forecast(forecast, sources)
    fill_visits(forecast, [], sources)  # the service adds the weekly ones
    return forecast


def _only(parts: tuple[str, ...], forecast: dict[str, Any]) -> dict[str, Any]:
    by_asset = {
        name: forecast[name]
        for name in ("arrivals", *OUTAGE_FIELDS)
        if isinstance(forecast.get(name), dict)
    }
    known = [*forecast, *(f"{name}.{asset}" for name in by_asset for asset in by_asset[name])]
    for part in parts:
        if part not in known:
            raise fault("--part", f"the file has no {part!r}, but {listed(known)}")
    if "scenarios" in parts:  # or a learnt reserve would replace the one that the file gives
        parts += RESERVE_FIELDS
    chosen = {
        name: {asset: part for asset, part in assets.items() if f"{name}.{asset}" in parts}
        for name, assets in by_asset.items()
    }
    return chosen | {name: part for name, part in forecast.items() if name in parts or not parts}
