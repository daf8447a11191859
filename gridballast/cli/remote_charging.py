"""The commands for vehicles that plug in."""

from typing import Any, get_args

import click

from gridballast.cli.files import options
from gridballast.cli.ocpp import numbering_options
from gridballast.cli.remote_schedules import json_option, with_client
from gridballast.client import Client
from gridballast.formats.ocpp.records import OcppNumbering, OcppVersion
from gridballast.operation.charging.answers import ChargingSession

_where = options(
    click.argument("site"),
    click.option("--schedule", is_flag=True, help="SITE is a schedule's id, as of a one-off plan."),
)
_station = click.argument("station")
_at = click.option("--at", metavar="TIME", help="With its UTC offset.  [default: now]")
_type = click.option("--vehicle-type", help="The id of the vehicle's type.")
_charger = options(
    _where,
    _station,
    click.argument("connector", type=int),
    click.option("--transaction-id", help="OCPP's id of the transaction."),
    _at,
)


def _whose(fields: dict[str, Any]) -> Any:
    return {"schedule_id" if fields.pop("schedule") else "site": fields.pop("site")}


def _given(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


@click.command("plug-in")
@_charger
@click.option("--soc", type=float, required=True, help="The state of charge, from 0 to 1.")
@click.option(
    "--version", required=True, type=click.Choice(get_args(OcppVersion)), help="The charger's OCPP."
)
@_type
@click.option("--target-soc", type=float, help="The state of charge with which it is to leave.")
@click.option("--leaves-at", metavar="TIME", help="When the driver will leave.")
@click.option("--visit-id", help="The id of the visit that it is on.")
@numbering_options
@json_option
@with_client
def plug_in(client: Client, as_json: bool, **fields: Any) -> None:
    """Report a vehicle that has plugged in, and print its session with its OCPP profile, in JSON.

    Without --json, the outcome and the notes go to stderr too.
    """
    where = _whose(fields)
    numbering = _given({name: fields.pop(name) for name in OcppNumbering.model_fields})
    session = client.plug_in(_given(fields) | {"numbering": numbering}, **where)
    click.echo(session.model_dump_json(indent=None if as_json else 2))
    for line in () if as_json else (_line(session), *(note.message for note in session.notes)):
        click.echo(line, err=True)


@click.command()
@_charger
@json_option
@with_client
def unplug(client: Client, as_json: bool, **fields: Any) -> None:
    """Report that a connector's vehicle has left, which frees its place."""
    where = _whose(fields)
    session = client.unplug(_given(fields), **where)
    click.echo(session.model_dump_json() if as_json else _line(session))


@click.command()
@_where
@click.option("--station", help="Its id. Without it, all stations.")
@_at
@click.option("--history", is_flag=True, help="Every session that is kept, one to a line.")
@json_option
@with_client
def sessions(client: Client, station: str | None, history: bool, **flags: Any) -> None:
    """List the vehicles that are plugged in. With --json, each has its profile."""
    where = _whose(flags)
    if history:
        for session in client.session_history(**where):
            if station in (None, session.station):
                click.echo(session.model_dump_json() if flags["as_json"] else _line(session))
        return
    listed = client.sessions(station=station, at=flags["at"], **where)
    lines = [_line(session) for session in listed.items] or ["No vehicle is plugged in."]
    click.echo(listed.model_dump_json() if flags["as_json"] else "\n".join(lines))


@click.command()
@_where
@_station
@click.option("--driver", help="Any name for the driver, so that asking again changes nothing.")
@_type
@_at
@json_option
@with_client
def directions(client: Client, as_json: bool, **fields: Any) -> None:
    """Print the station to which a driver who is heading for STATION is to go."""
    where = _whose(fields)
    answer = client.directions(_given(fields), **where)
    click.echo(answer.model_dump_json() if as_json else answer.station)


def _line(session: ChargingSession) -> str:
    name = f"{session.station} connector {session.connector}"
    if session.unplugged_at is not None:
        return f"{name}: unplugged at {session.unplugged_at:%Y-%m-%d %H:%M} UTC"
    last = session.periods[-1]
    remarks = {
        "NOT SECURE": not session.secure,
        "unexpected": session.cohort is None,
        f"{session.shortfall_kwh:.1f} kWh short": not session.reaches_target,
        "stays past the plan's end": session.continues,
    }
    said = "".join(f", {remark}" for remark, applies in remarks.items() if applies)
    return f"{name}: {last.soc:.0%} by {last.ends_at:%Y-%m-%d %H:%M} UTC{said}"


SITE_COMMANDS: list[click.Command] = [plug_in, unplug, sessions, directions]
