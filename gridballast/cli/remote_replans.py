"""The commands for re-planning, and the day as one plan."""

from pathlib import Path
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import click

from gridballast.cli.files import site_date_option
from gridballast.cli.remote_schedules import (
    acknowledge,
    follow,
    idempotency_option,
    json_option,
    output_option,
    wait_options,
    with_client,
    write,
)
from gridballast.client import Client, Schedule
from gridballast.formats.faults import fault, listed
from gridballast.operation.dates import LocalDay, moment_of
from gridballast.operation.day_plan import DayPlan, DaySlot
from gridballast.operation.mid_slot import Start
from gridballast.site_files.loading import read_document

_file_argument = click.argument("file", required=False)


@click.command("replan")
@click.argument("site_id", metavar="SITE")
@_file_argument
@click.option(
    "--at",
    metavar="TIME",
    help="HH:MM today by the site's clocks, or an ISO 8601 time.  [default: now]",
)
@click.option(
    "--start",
    type=click.Choice(["this_slot", "next_slot"]),
    help="When the new plan takes over.  [default: at the nearer start of a slot]",
)
@wait_options
@idempotency_option
@with_client
def replan_site(
    client: Client,
    site_id: str,
    file: str | None,
    at: str | None,
    start: Start | None,
    idempotency_key: str | None,
    **waiting: Any,
) -> None:
    """Plan the rest of the day again from the latest measurements, and print the schedule's id.

    FILE may give at, load_mw, renewable_mw, state, forecast and options.
    """
    body = _body(file, "at", "start", "load_mw", "renewable_mw", "state", "forecast", "options")
    if at is not None:
        body["at"] = moment_of(at, ZoneInfo(client.get_site(site_id).definition["timezone"]))
    if start is not None:
        body["start"] = start
    _queued(client, client.replan_site(site_id, idempotency_key=idempotency_key, **body), waiting)


@click.command()
@click.argument("schedule_id", metavar="ID", type=click.UUID)
@_file_argument
@click.option("--from-slot", type=int, required=True, help="Counted from 0 in that schedule.")
@wait_options
@idempotency_option
@with_client
def replan(
    client: Client,
    schedule_id: UUID,
    file: str | None,
    from_slot: int,
    idempotency_key: str | None,
    **waiting: Any,
) -> None:
    """Plan a schedule on a service again from a slot, and print the new one's id.

    FILE may give state, forecast, look_ahead and options.
    """
    body = _body(file, "state", "forecast", "look_ahead", "options")
    schedule = client.replan(schedule_id, from_slot, idempotency_key=idempotency_key, **body)
    _queued(client, schedule, waiting)


@click.command()
@click.argument("schedule_id", metavar="ID", type=click.UUID)
@json_option
@with_client
def accept(client: Client, schedule_id: UUID, as_json: bool) -> None:
    """End a running schedule on a service with its best verified plan so far.

    `gridballast fetch ID best` shows that plan first.
    """
    follow(client, client.accept(schedule_id), False, None, as_json)


@click.command()
@click.argument("site_id", metavar="SITE")
@site_date_option("The day, by the site's own clocks.", "today")
@json_option
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@output_option
@with_client
def plan(
    client: Client, site_id: str, date: LocalDay, as_json: bool, as_csv: bool, output: Path | None
) -> None:
    """Print a day as one plan: each slot from the plan that is in force in it.

    Exits with 0 only if every slot has a plan.
    """
    if as_json and as_csv:
        raise click.UsageError("Give only one of --json and --csv.")
    day = client.day_plan(site_id, date)
    text = day.model_dump_json() if as_json else day.as_csv() if as_csv else _table(day)
    write(text.encode(), output)
    if day.first_unplanned:
        when = day.first_unplanned.isoformat(timespec="minutes")
        raise click.ClickException(f"{site_id} has no plan for the slot that begins at {when}.")


def _body(file: str | None, *known: str) -> dict[str, Any]:
    body = read_document(file) if file else {}
    if not isinstance(body, dict):
        raise fault(file or "", "must hold an object with named fields")
    for name in body:
        if name not in known:
            raise fault(str(name), f"is not one of {listed(known)}")
    return body


def _queued(client: Client, schedule: Schedule, waiting: dict[str, Any]) -> None:
    for note in schedule.notes:
        if note.startswith("Warning"):
            click.echo(note, err=True)
    acknowledge(client, schedule, **waiting)


def _table(day: DayPlan) -> str:
    heading = f"{'Start':11}  {'Import MW':>10}  {'Charging MW':>11}  {'Schedule':8}  Units on"
    return "\n".join([f"{day.site} {day.date}", heading, *map(_line, day.slots), ""])


def _line(slot: DaySlot) -> str:
    start = slot.start.timetz().isoformat(timespec="minutes")
    if (plan := slot.plan) is None:
        return f"{start}  no plan"
    units = ", ".join(f"{name} {group.units_on}" for name, group in plan.generators.items())
    powers = f"{plan.import_mw:10.3f}  {plan.charging_mw:11.3f}"
    return f"{start}  {powers}  {str(plan.schedule_id)[:8]}  {units}".rstrip()


SITE_COMMANDS: list[click.Command] = [replan_site, plan]
