"""The commands for what is secure now."""

import datetime as dt
from collections.abc import Iterator
from typing import Any, NoReturn
from uuid import UUID

import click

from gridballast.cli.files import options
from gridballast.cli.remote_schedules import json_option, with_client
from gridballast.client import Client
from gridballast.formats.faults import fault
from gridballast.operation.now.answer import CheckedSetpoints, NowAnswer
from gridballast.site_files.loading import read_document
from gridballast_model.result.setpoints import ConverterSetpoint

NOT_SECURE = 3
_STATUS = (
    f"Exits with 0 only if the site is secure as measured, and with {NOT_SECURE} if it is not."
)


def _by_id(_: click.Context, option: click.Parameter, given: list[str]) -> dict[str, float]:
    try:
        return {name: float(mw) for name, mw in (pair.rsplit("=", 1) for pair in given)}
    except ValueError:
        raise click.BadParameter("write it as ID=MW, such as town=27.8", param=option) from None


def _mw_option(flag: str, name: str, text: str) -> Any:
    return click.option(flag, name, multiple=True, metavar="ID=MW", callback=_by_id, help=text)


_measurement_options = options(
    click.argument("file", required=False),
    click.option("--at", metavar="TIME", help="With its UTC offset.  [default: FILE's, or now]"),
    click.option("--import-mw", type=float, help="The measured import. Negative is export."),
    _mw_option("--load", "load_mw", "A load's measured power. Repeat it for each."),
    _mw_option("--renewable", "renewable_mw", "A renewable source's measured power."),
    json_option,
)


def _measurement(file: str | None, flags: dict[str, Any]) -> dict[str, Any]:
    document = {} if file is None else read_document(file)
    if not isinstance(document, dict):
        raise fault(str(file), "must be a measurement, with fields such as at and import_mw")
    for name, value in flags.items():
        if isinstance(value, dict) and isinstance(own := document.get(name, {}), dict):
            document[name] = own | value
        elif value not in (None, {}):
            document[name] = value
    return {"at": dt.datetime.now().astimezone().isoformat()} | document


@click.command("now", epilog=_STATUS)
@click.argument("schedule_id", metavar="ID", type=click.UUID)
@_measurement_options
@with_client
def now(client: Client, schedule_id: UUID, file: str | None, as_json: bool, **flags: Any) -> None:
    """Say whether a measurement is secure under a schedule's plan, and what to do.

    FILE holds the measurement, and may be - for standard input. Options add to it.
    """
    _show(client.now(schedule_id, _measurement(file, flags)), as_json)


@click.command("now", epilog=_STATUS)
@click.argument("site_id", metavar="SITE")
@_measurement_options
@with_client
def site_now(client: Client, site_id: str, file: str | None, as_json: bool, **flags: Any) -> None:
    """Say whether SITE is secure now, and what to do.

    FILE holds a measurement, and may be - for standard input. Options add to it. With neither,
    the stored measurements are judged.
    """
    _show(client.site_now(site_id, _measurement(file, flags)), as_json)


@click.command(epilog=_STATUS)
@click.argument("site_id", metavar="SITE")
@json_option
@with_client
def security(client: Client, site_id: str, as_json: bool) -> None:
    """Show the verdict of SITE's page. With no plan or no fresh measurement, it is unknown."""
    found = client.site_security(site_id)
    lines = _lines(found.answer) if found.answer else ["SECURITY UNKNOWN.", *found.causes]
    click.echo(found.model_dump_json() if as_json else "\n".join(lines))
    raise SystemExit(0 if found.status == "secure" else NOT_SECURE)


def _show(answer: NowAnswer, as_json: bool) -> NoReturn:
    click.echo(answer.model_dump_json() if as_json else "\n".join(_lines(answer)))
    raise SystemExit(0 if answer.secure else NOT_SECURE)


def _lines(answer: NowAnswer) -> Iterator[str]:
    verdict = "Secure" if answer.secure else "NOT SECURE"
    yield f"{verdict} at {answer.at.isoformat(timespec='seconds')}, in slot {answer.slot}."
    yield from (f"  {cause.message}" for cause in answer.causes)
    yield "Margins"
    for name, margin in answer.margins.items():
        figure = f"{margin.margin:.4g} {margin.unit}" if margin.margin > -1e29 else "unbounded"
        yield f"  {name:22}{figure}{'' if margin.kept else '  BROKEN'}"
    for title, names in (
        ("Taken from what is stored", answer.from_stored),
        ("Taken from the plan", answer.from_plan),
        ("Inferred from the balance", answer.inferred),
    ):
        if names:
            yield f"{title}: {', '.join(names)}"
    yield from _dispatch(f"Advice until {answer.advice.until:%H:%M}", answer.advice)
    if answer.advice.meanwhile:
        yield from _dispatch("Meanwhile, until the units run", answer.advice.meanwhile)


def _dispatch(title: str, advice: CheckedSetpoints) -> Iterator[str]:
    yield f"{title}: {'verified secure' if advice.secure else 'NOT SECURE'}"
    yield from (f"  {action.message}" for action in advice.actions)
    if advice.shortfall_mw:
        yield f"  {advice.shortfall_mw:.4g} MW cannot be secured, and no more may be cut or shed."
    rows = [("import", advice.import_mw, "")]
    rows += [(n, g.output_mw, f"{g.units_on} on") for n, g in advice.generators.items()]
    for name, source in advice.renewables.items():
        rows.append((name, source.output_mw, _if_any(source.curtailed_mw, "MW curtailed")))
    rows += [
        (n, own.served_mw, _if_any(own.armed_mw, "MW armed")) for n, own in advice.loads.items()
    ]
    for converters in (advice.batteries, advice.stations):
        rows += [(name, own.power_mw, _settings(own)) for name, own in converters.items()]
    width = max(len(name) for name, _, _ in rows)
    yield from (f"  {name:{width}}{mw:z11.3f} MW  {note}".rstrip() for name, mw, note in rows)


def _if_any(value: float, unit: str) -> str:
    return f"{value:.4g} {unit}" if value > 1e-6 else ""


def _settings(converter: ConverterSetpoint) -> str:
    parts = [
        _if_any(value, f"{unit} against a {way}")
        for way, own in (("fall", converter.under_frequency), ("rise", converter.over_frequency))
        for value, unit in (
            (own.inertia_mws_per_hz, "MW·s/Hz"),
            (own.fast_response_mw, "MW of fast response"),
        )
    ]
    return ", ".join(filter(None, parts))


SITE_COMMANDS: list[click.Command] = [site_now, security]
