"""Island the tightest slots of three plans in ANDES: `python -m benchmarks.andes_check`."""

import sys
from dataclasses import replace

import click
import numpy as np

import gridballast
from benchmarks.andes_model import Island, Trace
from gridballast import ScheduleRequest, ScheduleResult
from gridballast.examples import example_document
from gridballast_model.request import parse_request
from tests.dynamics.integration import LIMITS, figures, limits, steepest
from tests.dynamics.islandings import Islanding, islandings

EXAMPLES = ("weekday", "negative-prices", "ieee14")
ALLOWED = 1.02
RATIOS, LAGS_S = (0.5, 1, 2, 5), (0.1, 0.15, 0.2)


def with_real_dynamics(name: str, inertia_lag_s: float = 0.2) -> ScheduleRequest:
    document = example_document(name)
    document["microgrid"]["frequency"] |= {"response_delay_s": 0.2, "rocof_window_s": 0.5}
    for group in document["microgrid"]["generators"]:
        group |= {"droop": 0.05, "governor_lag_s": 3.4}
    for station in document["charging"]["stations"]:
        station["inertia_lag_s"] = inertia_lag_s
    document["options"]["solver"] |= {"name": "highs", "time_limit_s": 1200}
    return parse_request(document)


def plan(request: ScheduleRequest) -> tuple[ScheduleResult, list[Islanding]]:
    """The result, and each slot's islanding at the edge of what it promises."""
    result = gridballast.solve(request)
    if result.status != "succeeded":
        raise click.ClickException(f"{request.name} ended {result.status}: {result.error}")
    return result, [case for case in islandings(request, result) if case.case == "as promised"]


def inertia_ratio(case: Islanding) -> float:
    """Synthetic inertia over the machines'."""
    synthetic = sum(converter.inertia for converter in case.batteries + case.cohorts)
    return synthetic / sum(group.inertia for group in case.groups)


def trouble(trace: Trace) -> str | None:
    """Converters oscillate if they move to and fro by more than their headroom in a second."""
    use = trace.converter_use[trace.times > trace.times[-1] - 1]
    if abs(np.diff(use)).sum() - abs(use[-1] - use[0]) > 1:
        return "oscillates"
    return None if trace.finished else f"no solution at {trace.times[-1]:.3f} s"


def measure(trace: Trace, window_s: float) -> np.ndarray:
    """RoCoF, nadir and steady deviation."""
    rocof = steepest(trace.times, trace.deviation, window_s)
    settled = trace.deviation[trace.times > trace.times[-1] - 2].mean()
    return np.array([rocof, abs(trace.deviation).max(), abs(settled)])


def tightest(cases: list[Islanding], used: np.ndarray, count: int) -> dict[int, list[str]]:
    """The cases to run, each with the reasons. No reason takes two scenarios of one slot."""
    scores = dict(zip(LIMITS, used.T, strict=True))
    scores["synthetic"] = np.array([inertia_ratio(case) for case in cases])
    chosen: dict[int, list[str]] = {}
    for reason, score in scores.items():
        by_slot: dict[int, int] = {}
        for index in np.argsort(-score, kind="stable"):
            by_slot.setdefault(cases[index].slot, int(index))
        for index in list(by_slot.values())[:count]:
            chosen.setdefault(index, []).append(reason)
    return chosen


def row(*cells: object) -> None:
    click.echo("| " + " | ".join(map(str, cells)) + " |")


def percentages(shares: np.ndarray) -> str:
    return " / ".join(f"{100 * share:.1f}" for share in shares)


@click.group()
def main() -> None:
    """Check plans against ANDES, a power-system simulator."""


@main.command("limits")
@click.argument("names", nargs=-1, type=click.Choice(EXAMPLES))
@click.option("--slots", default=1, show_default=True, help="The slots to take for each limit.")
def check_limits(names: tuple[str, ...], slots: int) -> None:
    """Print RoCoF / nadir / steady in % of their limits. Exit with 1 if any is over 102."""
    worst = 0.0
    for name in names or EXAMPLES:
        request = with_real_dynamics(name)
        frequency, (result, cases) = request.microgrid.frequency, plan(request)
        used = figures(frequency, cases) / limits(frequency)
        row(name, "Chosen for", "Ratio", "Equations", "One frequency", "Own bus", "Lowest pu")
        for index, reasons in tightest(cases, used, slots).items():
            case, cells = cases[index], []
            # Inertia has no part in the steady state, so one run goes on to it.
            traces = [
                Island(request, result, case, local=False).run(most_s=10),
                Island(request, result, case, local=True).run(),
            ]
            for trace, count in zip(traces, (2, 3), strict=True):
                shares = (measure(trace, frequency.rocof_window_s) / limits(frequency))[:count]
                cells.append(trouble(trace) or percentages(shares))
                worst = max(worst, np.inf if trouble(trace) else shares.max())
            volts = f"{min(trace.lowest_voltage_pu for trace in traces):.3f}"
            ratio = f"{inertia_ratio(case):.1f}"
            row(case, ", ".join(reasons), ratio, percentages(used[index]), *cells, volts)
    click.echo(f"The worst figure is {worst:.1%} of its limit.")
    sys.exit(int(worst > ALLOWED))


@main.command()
@click.argument("name", default="weekday", type=click.Choice(EXAMPLES))
def oscillation(name: str) -> None:
    """Scale the stations' inertia in the slot that has most, and say where they oscillate."""
    result, cases = plan(with_real_dynamics(name))
    case = max(cases, key=inertia_ratio)
    row("Lag, s", *(f"{ratio} times" for ratio in RATIOS))
    for lag_s in LAGS_S:
        request, cells = with_real_dynamics(name, lag_s), []
        for ratio in RATIOS:
            scale = ratio / inertia_ratio(case)
            cohorts = [replace(each, inertia=scale * each.inertia) for each in case.cohorts]
            trace = Island(request, result, replace(case, cohorts=cohorts), local=True).run(2)
            cells.append(trouble(trace) or "calm")
        row(lag_s, *cells)


if __name__ == "__main__":
    main()
