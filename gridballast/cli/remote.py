"""`submit`, `status`, `fetch` and `cancel`: schedules on a running service."""

import json
from itertools import islice
from typing import Any
from uuid import UUID

import click

from gridballast.cli import remote_charging, remote_measurements, remote_now, remote_replans
from gridballast.cli.files import site_date_option
from gridballast.cli.notes import note_options, stderr_notes
from gridballast.cli.remote_schedules import (
    PARTS_HELP,
    acknowledge,
    follow,
    idempotency_option,
    part_options,
    save,
    wait_options,
    with_client,
)
from gridballast.cli.remote_sites import site
from gridballast.client import Client
from gridballast.operation.dates import LocalDay
from gridballast.site_files.loading import load_request

__all__ = ["cancel", "fetch", "site", "status", "submit"]

_LISTED = 20

for _module in (remote_now, remote_charging, remote_measurements, remote_replans):
    for _command in _module.SITE_COMMANDS:
        site.add_command(_command)


@click.command()
@click.argument("file")
@site_date_option("The local day, if FILE is a site file.")
@wait_options
@idempotency_option
@click.option("--webhook-url", help="Told how the schedule ends.")
@note_options
@with_client
def submit(
    client: Client,
    file: str,
    date: LocalDay | None,
    idempotency_key: str | None,
    webhook_url: str | None,
    **waiting: Any,
) -> None:
    """Send a request or a site file to a service, and print the schedule's id.

    FILE may be - for standard input.
    """
    request = load_request(file, date=date, note=stderr_notes())
    schedule = client.submit(request, idempotency_key=idempotency_key, webhook_url=webhook_url)
    acknowledge(client, schedule, **waiting)


@click.command()
@click.argument("schedule_id", metavar="[ID]", type=click.UUID, required=False)
@wait_options
@with_client
def status(client: Client, schedule_id: UUID | None, **waiting: Any) -> None:
    """Show a schedule on a service, or with no ID list the newest.

    Exits with 0 only if the schedule has succeeded.
    """
    if schedule_id:
        follow(client, client.get(schedule_id), **waiting)
    if waiting["wait"] or waiting["timeout"] is not None:
        raise click.UsageError("Give the ID of the schedule to wait for.")
    newest = list(islice(client.list(), _LISTED))
    if waiting["as_json"]:
        click.echo(json.dumps([schedule.model_dump(mode="json") for schedule in newest]))
        return
    for schedule in newest:
        created = f"{schedule.created_at.astimezone():%Y-%m-%d %H:%M}"
        click.echo(f"{schedule.id}  {created}  {schedule.status:10}  {schedule.name or ''}")


@click.command(epilog=PARTS_HELP)
@click.argument("schedule_id", metavar="ID", type=click.UUID)
@part_options
@with_client
def fetch(client: Client, schedule_id: UUID, **wanted: Any) -> None:
    """Print a schedule's result from a service, or another PART of it."""
    save(client, client.get(schedule_id), **wanted)


@click.command()
@click.argument("schedule_id", metavar="ID", type=click.UUID)
@with_client
def cancel(client: Client, schedule_id: UUID) -> None:
    """Stop a queued or running schedule on a service."""
    click.echo(f"Schedule {client.cancel(schedule_id).id} is cancelled.")
