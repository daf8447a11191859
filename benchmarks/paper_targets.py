"""The targets on the paper's site, whose units are identical and whose stations are large."""

import copy
import math
import statistics
from collections.abc import Iterator
from typing import Any

from benchmarks.earlier import checked_out, earlier
from benchmarks.measure import Run, apart, on_highs, ours, plain
from benchmarks.overheads import build_cost, multiplied, outside_the_solver
from benchmarks.printed import printed
from benchmarks.runner import Runner, Target
from gridballast.examples import example_document
from tests.support import CASES, case

_LARGE = ("quarter-hour", "thirty-stations")


def _days(runner: Runner) -> dict[str, dict[str, Any]]:
    days = [path.stem for path in sorted((CASES / "february").iterdir())][::3]
    return {day: case(f"february/{day}") for day in runner.chosen(days)}


def _first_plan(runner: Runner, label: str, runs: list[Run]) -> Target:
    latest = max(measured.first_plan_s or math.inf for measured in runs)
    return runner.within(f"{label}: a first plan", latest, 1)


def weekday(runner: Runner) -> Iterator[Target]:
    for name in runner.chosen(["weekday"]):
        document = example_document(name)
        day = runner.run(name, ours, on_highs(document))
        said = f"{day.seconds:.1f} s, {day.peak_mb:,.0f} MB"
        met = day.seconds <= 60 and day.peak_mb < 1500
        yield Target("weekday: within 60 s and 1.5 GB", said, met)
        seconds = apart(outside_the_solver, document)
        yield runner.within("weekday: all but the solver", seconds, 0.15)


def february(runner: Runner) -> Iterator[Target]:
    pairs = [
        [runner.run(day, method, on_highs(document)) for method in (plain, ours)]
        for day, document in _days(runner).items()
    ]
    if not pairs:
        return
    faster = statistics.geometric_mean(slow.seconds / quick.seconds for slow, quick in pairs)
    proven = all(quick.proves(0.005) for _, quick in pairs)
    asked = f"{len(pairs)} February days: 4 times faster than *plain*"
    yield Target(asked, f"{faster:.1f} times", proven and faster >= 4)
    yield _first_plan(runner, "February days", [quick for _, quick in pairs])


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


def paper(runner: Runner) -> Iterator[Target]:
    for name in runner.chosen(["small-error"]):
        document = example_document(name)
        quick = runner.run(name, ours, on_highs(document))
        slow = runner.run(name, printed, on_highs(document, time_limit_s=20 * quick.seconds))
        faster = min(slow.seconds / quick.seconds, math.inf if slow.finished else 20)
        said = f"{'' if slow.finished else 'over '}{faster:.0f} times"
        yield Target(f"{name}: 20 times faster than *printed*", said, faster >= 20)
        yield _first_plan(runner, name, [quick])
        cut = on_highs(cut_down(document, slice(3, 11)), gap=1e-4)
        quick, slow = (runner.run(f"{name}, cut down", method, cut) for method in (ours, printed))
        dearer = quick.cost / slow.cost - 1 if quick.cost and slow.cost else math.inf
        asked = "cut down: at most 0.5% dearer than *printed*"
        yield Target(asked, f"{dearer:+.2%}", slow.finished and dearer <= 0.005)


def large(runner: Runner) -> Iterator[Target]:
    for name in runner.chosen(_LARGE):
        run = runner.run(name, ours, on_highs(case(name)))
        yield runner.within(f"{name}: a 1% gap", run.seconds_to(0.01), 10)
        yield Target(f"{name}: under 4 GB", f"{run.peak_mb:,.0f} MB", run.peak_mb < 4000)
        yield _first_plan(runner, name, [run])


def no_slower(runner: Runner) -> Iterator[Target]:
    groups = {name: {name: case(name)} for name in runner.chosen(_LARGE)}
    if days := _days(runner):
        groups[f"{len(days)} February days"] = days
    with checked_out(runner.before) as folder:
        for label, documents in groups.items():
            asked = f"{label}: no slower than commit {runner.before}"
            if folder is None:
                yield Target(asked, "git cannot find that commit", None)
                continue
            ratios, proven, cut_short = [], True, False
            for name, document in documents.items():
                now = runner.run(name, ours, on_highs(document))
                # Alone, the earlier code has lost once it has taken longer. In a mean it has not.
                then = earlier(folder, document, now.seconds if len(documents) == 1 else None)
                runner.show(name, runner.before, then)
                ratios.append(now.seconds / then.seconds)
                proven &= now.proves(0.005)
                cut_short |= not then.finished
            ratio = statistics.geometric_mean(ratios)
            said = f"{'at most ' * cut_short}{ratio:.2f} times as long{', unproven' * (not proven)}"
            yield Target(asked, said, proven and ratio <= 1)


def network(runner: Runner) -> Iterator[Target]:
    for name in runner.chosen(["ieee14", "feeder33"]):
        document = example_document(name)
        slow = runner.run(name, ours, on_highs(document))
        del document["microgrid"]["network"]
        ratio = slow.seconds / runner.run(f"{name}, one bus", ours, on_highs(document)).seconds
        asked = f"{name}: at most 3 times as long as on one bus"
        yield Target(asked, f"{ratio:.1f} times", slow.proves(0.005) and ratio <= 3)
        yield _first_plan(runner, name, [slow])


def scaling(runner: Runner) -> Iterator[Target]:
    for name in runner.chosen(["weekday"]):
        document = example_document(name)
        seconds, memory = apart(build_cost, document)
        for what in ("stations", "scenarios"):
            more_seconds, more_memory = apart(build_cost, multiplied(document, **{what: 10}))
            ratios = more_seconds / seconds, more_memory / memory
            said = "time {:.1f} times, memory {:.1f} times".format(*ratios)
            asked = f"10 times the {what}: building grows at most 12 times"
            yield Target(asked, said, max(ratios) <= 12)


PARTS = (weekday, february, paper, large, no_slower, network, scaling)
