"""`gridballast stress`, `trace` and `envelope`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from gridballast.cli.plans import find_plan, read_request, takes_a_plan
from gridballast.operation.dates import LocalDay

if TYPE_CHECKING:
    from gridballast_model.analysis import BreakRate, FrequencyTrace, StressReport
    from gridballast_model.request.horizon import Horizon
    from gridballast_model.result.envelope import Envelope

_EVENTS = {
    "inertia": "EV inertia falls below what is credited",
    "frequency": "An islanding passes a frequency limit",
    "fleet_limits": "A station's fleets cannot keep their limits",
    "inertia_with_full_stations": "EV inertia falls below what is credited, as stations fill up",
    "frequency_with_full_stations": "An islanding passes a limit, as stations fill up",
    "frequency_with_capped_power": "An islanding passes a limit, if stations cap their power",
    "frequency_with_uncapped_power": "An islanding passes a limit, if stations do not cap it",
}
_TRACE_ROWS = 15


@click.command()
@takes_a_plan
@click.option("--samples", type=int, help="Draws from each distribution.  [default: 10000]")
@click.option("--seed", default=0, show_default=True, help="The same seed gives the same report.")
def stress(
    file: str,
    result_file: str | None,
    date: LocalDay | None,
    as_json: bool,
    samples: int | None,
    seed: int,
) -> None:
    """Replay a plan against errors in arrivals, and count how often its promises break."""
    from gridballast_model import analysis

    samples = analysis.DEFAULT_SAMPLES if samples is None else samples
    analysis.check_stress_settings(samples, seed)
    request = read_request(file, date)
    report = analysis.stress_test(
        request, find_plan(request, result_file), samples=samples, seed=seed
    )
    click.echo(report.model_dump_json(indent=2) if as_json else _describe_stress(report))


@click.command()
@takes_a_plan
@click.option("--slot", type=int, help="Counted from 0. Without it, the one of deepest nadir.")
@click.option("--scenario", help="Its id. Without it, the one of deepest nadir.")
def trace(
    file: str,
    result_file: str | None,
    date: LocalDay | None,
    as_json: bool,
    slot: int | None,
    scenario: str | None,
) -> None:
    """Show how frequency moves if the main grid is lost."""
    from gridballast_model import analysis

    request = read_request(file, date)
    analysis.check_trace_choice(request, slot, scenario)
    plan = find_plan(request, result_file)
    event = analysis.frequency_trace(request, plan, slot=slot, scenario=scenario)
    click.echo(event.model_dump_json(indent=2) if as_json else _describe_trace(event))


@click.command()
@takes_a_plan
@click.option("--csv", "as_csv", is_flag=True, help="Print a table, with a row for each point.")
@click.option(
    "--table",
    type=click.Choice(["envelope", "sharing"]),
    help="Print this table as CSV: the curves, or how generators share their output.",
)
@click.option("--scenario", help="Whose units and batteries are held. Without it, the likeliest.")
@click.option(
    "--load-margin", default=0.0, help="The fraction by which load may be under every scenario's."
)
def envelope(
    file: str,
    result_file: str | None,
    date: LocalDay | None,
    as_json: bool,
    as_csv: bool,
    table: str | None,
    scenario: str | None,
    load_margin: float,
) -> None:
    """Give each slot's secure import and export against net load, for an EMS to follow."""
    from gridballast.formats.spreadsheets import part_as_csv
    from gridballast_model import analysis

    if as_json and (as_csv or table):
        raise click.UsageError("give --json, or else --csv or --table")
    request = read_request(file, date)
    analysis.check_envelope_choice(request, scenario, load_margin)
    found = analysis.operating_envelope(
        request, find_plan(request, result_file), scenario=scenario, load_margin=load_margin
    )
    if as_csv or table:
        text = part_as_csv(table or "envelope", found.model_dump_json(), request.horizon)
        click.echo(text.encode(), nl=False)
    else:
        click.echo(
            found.model_dump_json() if as_json else _describe_envelope(found, request.horizon)
        )


def _describe_envelope(found: Envelope, horizon: Horizon) -> str:
    lines = [
        f"With units, batteries and charging as in scenario {found.scenario}. All in MW.",
        "Trade is the most at any net load; --json and --csv give the curves to follow.",
        "",
        f"slot  start  {'curve':<12}{'net load from':>15}{'to':>10}{'import':>10}{'export':>10}",
    ]
    for slot in found.slots:
        when = f"{slot.slot:4}  {slot.start.astimezone(horizon.start.tzinfo):%H:%M}"
        lines += [] if slot.curves else [f"{when}  none: follow the plan itself"]
        for curve in slot.curves:
            points = curve.points
            lines.append(
                f"{when}  {curve.basis:<12}{points.net_load_mw[0]:15.3f}"
                f"{points.net_load_mw[-1]:10.3f}{max(points.max_import_mw):10.3f}"
                f"{max(points.max_export_mw):10.3f}"
            )
    return "\n".join(lines)


def _describe_stress(report: StressReport) -> str:
    verdict = "Every promise holds" if report.passed else "Promises break too often"
    lines = [
        f"{verdict}: risk method {report.method}, tolerance {100 * report.tolerance:g}%.",
        f"Rates are for the worst slot, from {report.samples:,} samples with seed {report.seed}.",
    ]
    for title, rates in (("Promises", report.promises), ("Not promised", report.cautions)):
        lines += ["", title] if rates else []
        for event in dict.fromkeys(rate.event for rate in rates):
            lines += [f"  {_EVENTS[event]}"]
            lines += [_describe_rate(rate) for rate in rates if rate.event == event]
    return "\n".join(lines)


def _describe_rate(rate: BreakRate) -> str:
    sampled = rate.distribution != "two_point"
    interval = f"({rate.rate_low:.2%} to {rate.rate_high:.2%})" if sampled else ""
    place = rate.model_dump(include={"slot", "scenario", "station"}, exclude_none=True)
    notes = [f"{key} {value}" for key, value in place.items()]
    notes += [] if rate.within_tolerance else ["ABOVE TOLERANCE"]
    name = rate.distribution.replace("_", "-")
    return f"    {name:<13}{rate.rate:>7.2%} {interval:<20} {', '.join(notes)}".rstrip()


def _describe_trace(event: FrequencyTrace) -> str:
    trade = event.lost_import_mw - event.lost_export_mw
    when = "" if event.nadir_time_s is None else f", at {event.nadir_time_s:.3g} s"
    given = (("fast response", event.fast_response_mw), ("armed load", event.armed_mw))
    others = "".join(f"{name} {mw:.4g} MW, " for name, mw in given if mw is not None)
    lines = [
        f"Slot {event.slot} ({event.slot_start:%Y-%m-%d %H:%M} UTC), scenario {event.scenario}: "
        f"{abs(trade):.4g} MW of {'export' if trade < 0 else 'import'} is lost.",
        f"Inertia {event.inertia_mws_per_hz:.4g} MW·s/Hz, response {event.response_mw:.4g} MW, "
        f"{others}damping {event.damping_mw_per_hz:.4g} MW/Hz.",
        f"RoCoF   {event.rocof_hz_per_s:.4f} of {event.max_rocof_hz_per_s:g} Hz/s",
        f"Nadir   {event.nadir_deviation_hz:.4f} of {event.max_nadir_deviation_hz:g} Hz{when}",
        f"Steady  {event.steady_deviation_hz:.4f} of {event.max_steady_deviation_hz:g} Hz",
        "",
        "  time, s  frequency, Hz",
    ]
    points = list(zip(event.time_s, event.frequency_hz, strict=True))
    grid = [point for point in points if point[0] != event.nadir_time_s]
    shown = {*grid[:: len(grid) // _TRACE_ROWS], *(set(points) - set(grid))}
    return "\n".join(lines + [f"{time:9.3f}  {hz:13.4f}" for time, hz in sorted(shown)])
