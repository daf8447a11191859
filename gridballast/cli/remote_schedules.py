"""What the commands that call a service share: connecting, and following and saving a schedule."""

import functools
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import click

from gridballast.cli.files import options
from gridballast.cli.plans import EXIT_STATUS
from gridballast.cli.solve import show_progress
from gridballast.cli.summary import describe_warning, summarise
from gridballast.client import Client, Schedule, ServiceError
from gridballast_model.request import InputFault, InvalidInput, ScheduleRequest

_TABLES = ("dispatch", "inertia", "routing", "stations", "reserve", "envelope")
_PARTS = ("result", "request", *_TABLES, "limits", "ocpp", "report", "stress", "trace", "best")
PARTS_HELP = f"PART is one of {', '.join(_PARTS)}."

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
wait_options = options(
    click.option("--wait", is_flag=True, help="Wait for the outcome, and exit as `solve` does."),
    click.option(
        "--timeout",
        type=click.FloatRange(0),
        metavar="SECONDS",
        help="Wait at most this long. The schedule goes on.",
    ),
    json_option,
)
output_option = click.option(
    "--output", "-o", type=click.Path(dir_okay=False, path_type=Path), help="Write a file."
)
idempotency_option = click.option(
    "--idempotency-key", help="Given again with the same input, it gives the same schedule."
)


def _pairs(_context: click.Context, _option: click.Parameter, given: list[str]) -> dict[str, str]:
    if not all("=" in pair for pair in given):
        raise click.BadParameter("write it as NAME=VALUE")
    return dict(pair.split("=", 1) for pair in given)


part_options = options(
    click.argument("part", type=click.Choice(_PARTS), default="result", metavar="[PART]"),
    click.option("--csv", "as_csv", is_flag=True, help=f"For {', '.join(_TABLES)}."),
    click.option(
        "--query",
        multiple=True,
        callback=_pairs,
        metavar="NAME=VALUE",
        help="A parameter of the part's route, such as version=2.1 for ocpp. May be repeated.",
    ),
    output_option,
)


def with_client(command: Callable[..., None]) -> Callable[..., None]:
    """Adds --url, passes a `Client` first, and turns its errors into a message and exit status."""

    @click.option(
        "--url",
        help="The service; else GRIDBALLAST_URL, or http://127.0.0.1:8000. "
        "The key is taken from GRIDBALLAST_API_KEY.",
    )
    @functools.wraps(command)
    def connected(url: str | None, **arguments: Any) -> None:
        try:
            with Client(url) as client:
                command(client, **arguments)
        except TimeoutError as error:
            raise click.ClickException(str(error)) from None
        except ServiceError as error:
            if error.status in (413, 422):
                raise InvalidInput(*error.errors or [InputFault("", error.detail)]) from None
            raise click.ClickException(_explained(error)) from None

    return connected


def _explained(error: ServiceError) -> str:
    if error.status is None:
        return f"{error} Is it running? --url or GRIDBALLAST_URL says where it is."
    if error.status == 401 and not os.environ.get("GRIDBALLAST_API_KEY", "").strip():
        return "The service needs an API key. Put it in GRIDBALLAST_API_KEY."
    return error.detail


def leave(schedule: Schedule | None) -> NoReturn:
    """Exit with 0 only if there is a plan."""
    raise SystemExit(EXIT_STATUS.get(schedule.status, 1) if schedule else 1)


def acknowledge(
    client: Client, schedule: Schedule, wait: bool, timeout: float | None, as_json: bool
) -> None:
    """Print a new schedule's id or, if asked to wait, its outcome."""
    if wait or timeout is not None:
        click.echo(f"Submitted as {schedule.id}", err=True)
        follow(client, schedule, True, timeout, as_json)
    click.echo(schedule.model_dump_json() if as_json else schedule.id)


def follow(
    client: Client, schedule: Schedule, wait: bool, timeout: float | None, as_json: bool
) -> NoReturn:
    """Print a schedule, after its end if asked to wait, and exit by its status."""
    if (wait or timeout is not None) and not schedule.ended:
        with show_progress() as on_progress:
            schedule = client.wait(schedule.id, timeout_s=timeout, on_progress=on_progress)
    click.echo(schedule.model_dump_json() if as_json else describe(client, schedule))
    leave(schedule)


def describe(client: Client, schedule: Schedule) -> str:
    """`solve`'s summary or, without a result, where the schedule stands."""
    if schedule.status in ("succeeded", "infeasible"):
        request = ScheduleRequest.model_validate_json(client.fetch(schedule.id, "request"))
        lines = [summarise(request, client.result(schedule.id))]
    else:
        phase = f", {schedule.progress.phase}" if schedule.progress else ""
        lines = [f"{schedule.name or 'Schedule'}: {schedule.status}{phase}"]
        lines += [f"Error       {schedule.error}"] if schedule.error else []
        lines += map(describe_warning, schedule.warnings or [])
    lines += [f"Note        {note}" for note in schedule.notes]
    return "\n".join([*lines, f"Id          {schedule.id}"])


def write(content: bytes, output: Path | None) -> None:
    """To a file, or else to standard output."""
    if output is None:
        click.echo(content, nl=not content.endswith(b"\n"))
        return
    try:
        output.write_bytes(content)
    except OSError as error:
        raise click.ClickException(f"cannot write {output}: {error.strerror}") from None


def save(
    client: Client,
    schedule: Schedule,
    part: str,
    as_csv: bool,
    query: dict[str, str],
    output: Path | None,
) -> None:
    """Print or write one part. Any but `request` and `best` exits by the schedule's status."""
    if as_csv and part not in _TABLES:
        raise InvalidInput(InputFault("--csv", f"is only for {', '.join(_TABLES)}"))
    try:
        content = client.fetch(schedule.id, part, **query | ({"format": "csv"} if as_csv else {}))
    except ServiceError as error:
        if error.status != 409 or schedule.status == "succeeded":
            raise
        click.echo(f"Error: {error}", err=True)
        leave(schedule)
    write(content, output)
    if part == "ocpp":
        for name, station in json.loads(content)["stations"].items():
            for caveat in station["caveats"] + station.get("operating_caveats", []):
                click.echo(f"{name}: {caveat['message']}", err=True)
    if part not in ("request", "best"):
        leave(schedule)
