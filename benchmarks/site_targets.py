"""The targets on ordinary sites, where every unit and station differs.

Times are multiples of *plain*'s time on the weekday, which is about 20 s on 2 cores.
"""

import importlib.util
import io
import math
import statistics
from collections.abc import Iterator
from contextlib import redirect_stdout

from benchmarks import dundee
from benchmarks.made_sites import (
    KINDS,
    Document,
    made_site,
    off_grid,
    on_the_real_day,
    without_options,
    without_stations,
)
from benchmarks.measure import Run, on_highs, ours, plain
from benchmarks.runner import Runner, Target
from benchmarks.stored import last_hours, scratch_database
from gridballast.examples import example_document
from gridballast.site_files.loading import load_request
from gridballast_model.request import ScheduleRequest
from tests.support import CASES, DATA, case

_GAP = 0.01
_DEARER = 0.003


def _sites(runner: Runner) -> dict[str, Document]:
    documents = [made_site(kind, seed) for kind in KINDS for seed in runner.seeds]
    documents = documents or [case(f"sites/{kind}-{n}") for kind in KINDS for n in (1, 2)]
    by_name = {document["name"]: document for document in documents}
    return {name: by_name[name] for name in runner.chosen(by_name)}


def _to_the_gap(runner: Runner, document: Document, times: float) -> ScheduleRequest:
    return on_highs(document, gap=_GAP, time_limit_s=times * runner.yardstick_s)


def _gap_within(runner: Runner, label: str, run: Run, times: float) -> Target:
    target = runner.within(f"{label}: a 1% gap", run.seconds_to(_GAP), times)
    return target if run.proves(_GAP) else target._replace(said=_outcome(run))


def _outcome(run: Run) -> str:
    proof = "no proven gap" if run.gap is None else f"a gap of {run.gap:.2%}"
    return f"{'no plan' if run.cost is None else proof} after {run.seconds:.1f} s"


def sites(runner: Runner) -> Iterator[Target]:
    for name, document in _sites(runner).items():
        run = runner.run(name, ours, _to_the_gap(runner, document, 3))
        yield _gap_within(runner, name, run, 3)
        yield Target(f"{name}: under 2 GB", f"{run.peak_mb:,.0f} MB", run.peak_mb < 2000)
        yield runner.within(f"{name}: a first plan", run.first_plan_s or math.inf, 0.5)
        yield runner.within(
            f"{name}: a plan within 3% of the last,", run.seconds_to_within(0.03), 1
        )


def against_plain(runner: Runner) -> Iterator[Target]:
    for name, document in _sites(runner).items():
        yield _no_dearer(runner, f"{name}, options off", without_options(document))
        yield _no_dearer(runner, f"{name}, no stations", without_stations(document))


def _no_dearer(runner: Runner, label: str, document: Document) -> Target:
    """Both have the default gap, and *plain* has as long as ours took."""
    asked = f"{label}: at most 0.3% dearer than *plain* in the same time"
    our = runner.run(label, ours, on_highs(document, time_limit_s=3 * runner.yardstick_s))
    if our.cost is None:
        return Target(asked, _outcome(our), False)
    if our.proves(_DEARER / (1 + _DEARER)):
        return Target(asked, f"proven within {our.gap:.2%} of any plan", True)
    enough = our.cost - _DEARER / (1 + _DEARER) * abs(our.cost)
    their = runner.run(label, plain, on_highs(document, time_limit_s=our.seconds), enough=enough)
    if their.cost is None:
        return Target(asked, f"*plain* has no plan after {their.seconds:.1f} s", True)
    dearer = (our.cost - their.cost) / abs(their.cost)
    return Target(asked, f"{dearer:+.2%}", dearer <= _DEARER)


def real_day(runner: Runner) -> Iterator[Target]:
    documents = {f"{n}, real day": on_the_real_day(site) for n, site in _sites(runner).items()}
    documents |= {name: example_document(name) for name in runner.chosen(["depot"])}
    for label, document in documents.items():
        run = runner.run(label, ours, _to_the_gap(runner, document, 6))
        yield _gap_within(runner, label, run, 6)


def small(runner: Runner) -> Iterator[Target]:
    requests = {"farm-shop": load_request(CASES / "sites/farm-shop.yaml", date=dundee.LEARN_UNTIL)}
    if DATA.is_dir():
        requests |= _dundee_days()
    elif runner.chosen(["dundee"]):
        yield Target("each day of the Dundee week ends by itself", "its logs are not here", None)
    for name in runner.chosen(requests):
        request = on_highs(requests[name].model_dump())
        run = runner.run(name, ours, request, interrupt_s=0.75 * runner.yardstick_s)
        ended = run.finished and run.cost is not None
        target = runner.within(f"{name}: ends by itself", run.seconds if ended else math.inf, 0.75)
        yield target if ended else target._replace(said=f"{_outcome(run)}, and no end")


def _dundee_days() -> dict[str, ScheduleRequest]:
    """With default options: from learnt arrivals, and with the real stays."""
    logs = str(DATA / "ev-sessions" / "dundee*")
    site = dundee.site(logs, {}) | {"options": {}}
    with redirect_stdout(io.StringIO()):  # notes on single sessions
        weeks = {"arrivals": dundee.learnt_days(site), "stays": dundee.real_days(logs, site)}
    return {f"dundee-{kind}-{date}": day for kind in weeks for date, day in weeks[kind].items()}


def replan(runner: Runner) -> Iterator[Target]:
    with scratch_database() as database:
        for name, document in _sites(runner).items():
            asked = f"{name}: a re-plan of the last 8 hours is 5 times faster"
            request = _to_the_gap(runner, document, 3)
            first = runner.run(name, ours, request)
            if first.result is None or first.cost is None:
                yield Target(asked, "the day has no plan", False)
                continue
            rest = last_hours(database, request, first.result, 8)
            # Past a fifth it has missed. Going on to a half shows by how much, if that is little.
            again = runner.run(f"{name}, last 8 hours", ours, rest, interrupt_s=first.seconds / 2)
            faster, proven = first.seconds / again.seconds, again.proves(_GAP)
            said = f"{faster:.1f} times" if proven else _outcome(again)
            yield Target(asked, said, proven and faster >= 5)


def against_pypsa(runner: Runner) -> Iterator[Target]:
    documents = {each["name"]: each for each in map(off_grid, runner.seeds or (1, 2, 3))}
    names = runner.chosen(documents)
    if names and importlib.util.find_spec("pypsa") is None:
        yield Target("off grid: 3 times faster than PyPSA", "pypsa is not installed", None)
    elif names:
        chosen = [documents[name] for name in names]
        yield _faster_than_pypsa(runner, "10 scenarios", chosen)
        yield _faster_than_pypsa(runner, "1 scenario", [_first_scenario(each) for each in chosen])


def _first_scenario(document: Document) -> Document:
    first = document["forecast"]["scenarios"][0] | {"probability": 1}
    return document | {"forecast": document["forecast"] | {"scenarios": [first]}}


def _faster_than_pypsa(runner: Runner, what: str, documents: list[Document]) -> Target:
    from benchmarks.pypsa_model import in_pypsa

    ratios, proven, cut_short = [], True, False
    for document in documents:
        label, longest_s = f"{document['name']}, {what}", 3 * runner.yardstick_s
        our = runner.run(label, ours, on_highs(document, time_limit_s=longest_s))
        # In a mean, one site's lead makes up for another's lag, so 3 times does not decide it.
        their = runner.run(label, in_pypsa, on_highs(document, time_limit_s=6 * our.seconds))
        ratios.append(their.seconds / our.seconds)
        proven &= our.proves(0.005)
        cut_short |= not their.finished
    faster = statistics.geometric_mean(ratios)
    said = f"{'over ' * cut_short}{faster:.1f} times{', unproven' * (not proven)}"
    return Target(f"off grid, {what}: 3 times faster than PyPSA", said, proven and faster >= 3)


PARTS = (sites, replan, against_plain, real_day, small, against_pypsa)
