"""The speed targets, side by side in one run: python -m benchmarks [PART ...]

Prints Markdown, and exits with 1 if a target is missed. Run nothing else meanwhile.
"""

import copy
import statistics
import sys
from collections.abc import Callable, Iterator
from typing import Any

import click

from benchmarks.measure import Run, apart, measure, ours, plain
from benchmarks.overheads import build_cost, multiplied, outside_the_solver
from benchmarks.printed import printed
from gridballast.examples import example_document
from tests.support import CASES, case

Target = tuple[str, str, bool]  # what was asked, what was measured, and whether that meets it


def run(label: str, method: Callable[..., Run], document: dict[str, Any], **solver: Any) -> Run:
    measured = measure(method, document, **solver)
    print(f"| {label} | {method.__name__} | {measured} |", flush=True)
    return measured


def first_plan(label: str, runs: list[Run], yardstick: Run) -> Target:
    latest = max(measured.first_plan_s or float("inf") for measured in runs)
    said = f"{latest:.1f} s, {latest / yardstick.seconds:.2f} times"
    return f"{label}: a first plan within *plain*'s weekday", said, latest <= yardstick.seconds


def weekday(yardstick: Run) -> Iterator[Target]:
    document = example_document("weekday")
    day = run("weekday", ours, document)
    said = f"{day.seconds:.1f} s, {day.peak_mb:,.0f} MB"
    yield "weekday: within 60 s and 1.5 GB", said, day.seconds <= 60 and day.peak_mb < 1500
    seconds = apart(outside_the_solver, document)
    share = seconds / yardstick.seconds
    asked = "weekday: all but the solver under 15% of *plain*"
    yield asked, f"{seconds:.1f} s, {share:.0%}", share < 0.15


def february(yardstick: Run) -> Iterator[Target]:
    days = [path.stem for path in sorted((CASES / "february").iterdir())][::3]
    pairs = [
        [run(day, method, case(f"february/{day}")) for method in (plain, ours)] for day in days
    ]
    faster = statistics.geometric_mean(slow.seconds / quick.seconds for slow, quick in pairs)
    proven = all(quick.finished for _, quick in pairs)
    asked = f"{len(days)} February days: 4 times faster than *plain*"
    yield asked, f"{faster:.1f} times", proven and faster >= 4
    yield first_plan("February days", [quick for _, quick in pairs], yardstick)


def cut_down(document: dict[str, Any], hours: slice) -> dict[str, Any]:
    """Some hours of the first scenario at the busiest station, with stays of at most two."""
    cut = copy.deepcopy(document)
    charging, forecast = cut["charging"], cut["forecast"]
    charging |= {"stations": charging["stations"][:1], "roads": []}
    charging["vehicle"]["max_stay_h"] = 2
    forecast["arrivals"] = {"cs1": forecast["arrivals"]["cs1"]}
    scenario = forecast["scenarios"][0] | {"probability": 1}
    forecast |= {"scenarios": [scenario], "price_per_mwh": forecast["price_per_mwh"][hours]}
    for series in (forecast["arrivals"]["cs1"], scenario["load_mw"], scenario["renewable_mw"]):
        series |= {name: values[hours] for name, values in series.items()}
    cut["horizon"]["steps"] = len(forecast["price_per_mwh"])
    return cut


def paper(yardstick: Run) -> Iterator[Target]:
    document = example_document("small-error")
    quick = run("small-error", ours, document)
    allowed = 30 * quick.seconds
    slow = run("small-error", printed, document, time_limit_s=allowed)
    faster = min(slow.seconds, allowed) / quick.seconds
    said = f"{'' if slow.finished else 'over '}{faster:.0f} times"
    yield "small-error: 20 times faster than *printed*", said, faster >= 20
    yield first_plan("small-error", [quick], yardstick)
    cut = cut_down(document, slice(3, 11))
    quick, slow = (run("small-error, cut down", m, cut, gap=1e-4) for m in (ours, printed))
    dearer = quick.cost / slow.cost - 1 if quick.cost and slow.cost else float("inf")
    asked = "cut down: at most 0.5% dearer than *printed*"
    yield asked, f"{dearer:+.2%}", slow.finished and dearer <= 0.005


def large(yardstick: Run) -> Iterator[Target]:
    allowed = 10 * yardstick.seconds
    for name in ("quarter-hour", "thirty-stations"):
        run(name, plain, case(name), time_limit_s=allowed, gap=0.01)
        quick = run(name, ours, case(name))
        seconds = quick.seconds_to(0.01)
        said = f"{seconds:.1f} s, {seconds / yardstick.seconds:.1f} times, {quick.peak_mb:,.0f} MB"
        asked = f"{name}: a 1% gap within 10 times *plain*'s weekday, under 4 GB"
        yield asked, said, seconds <= allowed and quick.peak_mb < 4000
        yield first_plan(name, [quick], yardstick)


def network(yardstick: Run) -> Iterator[Target]:
    for name in ("ieee14", "feeder33"):
        document = example_document(name)
        slow = run(name, ours, document)
        del document["microgrid"]["network"]
        ratio = slow.seconds / run(f"{name}, one bus", ours, document).seconds
        asked = f"{name}: at most 3 times as long as on one bus"
        yield asked, f"{ratio:.1f} times", slow.finished and ratio <= 3
        yield first_plan(name, [slow], yardstick)


def scaling(_: Run) -> Iterator[Target]:
    document = example_document("weekday")
    seconds, memory = apart(build_cost, document)
    for what in ("stations", "scenarios"):
        more_seconds, more_memory = apart(build_cost, multiplied(document, **{what: 10}))
        ratios = more_seconds / seconds, more_memory / memory
        said = "time {:.1f} times, memory {:.1f} times".format(*ratios)
        yield f"10 times the {what}: building grows at most 12 times", said, max(ratios) <= 12


PARTS = {part.__name__: part for part in (weekday, february, paper, large, network, scaling)}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    print(
        "| Request | Method | Time | Peak memory | Cost | Proven gap |\n|---|---|--:|--:|--:|--:|"
    )
    yardstick = run("weekday", plain, example_document("weekday"))
    targets = [target for name in parts or PARTS for target in PARTS[name](yardstick)]
    print("\n| Target | Measured | |\n|---|---|---|")
    for asked, said, met in targets:
        print(f"| {asked} | {said} | {'met' if met else '**missed**'} |")
    sys.exit(0 if all(met for _, _, met in targets) else 1)


if __name__ == "__main__":
    main()
