"""What the plans found and the solver's bounds prove about the difference between two optima."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from gridballast.studies.designs import Design, Key
from gridballast.studies.records import Difference, Run, Saving, Study, Total

Pair = tuple[Run, Run]
"""A run, and the one that it is set against."""

_ROUNDING = 1e-6  # a relative difference in cost that may be only the solver's arithmetic


@dataclass(frozen=True)
class _Costs:
    """Sums over runs that have a plan. The optimum lies from `bound` to `objective`."""

    bound: float | None
    objective: float
    operating: float


def _add(runs: Sequence[Run]) -> _Costs:
    bounds = [run.bound for run in runs if run.bound is not None]
    return _Costs(
        bound=sum(bounds) if len(bounds) == len(runs) else None,
        objective=sum(run.objective or 0 for run in runs),
        operating=sum(run.operating or 0 for run in runs),
    )


def difference(pairs: Sequence[Pair]) -> Difference:
    """The saving of the first runs against the second, each summed. All must have a plan."""
    ours, theirs = _add([pair[0] for pair in pairs]), _add([pair[1] for pair in pairs])
    low = None if theirs.bound is None else theirs.bound - ours.objective
    high = None if ours.bound is None else theirs.objective - ours.bound
    noise = _ROUNDING * max(1, abs(theirs.objective))
    verdict: Literal["cheaper", "dearer", "within_gaps"] = "within_gaps"
    if low is not None and low > noise:
        verdict = "cheaper"
    elif high is not None and high < -noise:
        verdict = "dearer"
    shares, operating, against = (
        _shares(ours, theirs),
        theirs.operating - ours.operating,
        pairs[0][1],
    )
    return Difference(
        against_case=against.case,
        against_setting=against.setting,
        currency=against.currency,
        verdict=verdict,
        objective_low=low,
        objective_high=high,
        objective_share_low=min(shares, default=None),
        objective_share_high=max(shares, default=None),
        operating=operating,
        operating_share=operating / abs(theirs.operating)
        if abs(theirs.operating) > noise
        else None,
    )


def _shares(ours: _Costs, theirs: _Costs) -> list[float]:
    """The share saved at each corner. It is monotonic in each optimum, so they hold its range."""
    if ours.bound is None or theirs.bound is None:
        return []
    if theirs.bound <= _ROUNDING and theirs.objective >= -_ROUNDING:
        return []
    return [
        (reference - cost) / abs(reference)
        for reference in (theirs.bound, theirs.objective)
        for cost in (ours.bound, ours.objective)
    ]


def _planned(pairs: Iterable[Pair]) -> list[Pair]:
    return [pair for pair in pairs if all(run.status == "succeeded" for run in pair)]


def _pairs(design: Design, runs: Sequence[Run]) -> Iterator[Pair]:
    subjects = defaultdict[tuple[str, str | None], dict[Key, Run]](dict)
    for run in runs:
        subjects[run.source, run.variation][run.case, run.setting] = run
    for own in subjects.values():
        yield from ((own[a], own[b]) for a, b in design.comparisons if a in own and b in own)


def _totals(pairs: Sequence[Pair]) -> Iterator[Total]:
    alike = defaultdict[object, list[Pair]](list)
    for run, other in pairs:
        key = (run.variation, run.currency, run.case, run.setting, other.case, other.setting)
        alike[key].append((run, other))
    for group in alike.values():
        if planned := _planned(group):
            verdicts = [difference([pair]).verdict for pair in planned]
            yield Total(
                **planned[0][0].model_dump(include={"variation", "case", "setting"}),
                **difference(planned).model_dump(),
                sources=len(planned),
                sources_left_out=len(group) - len(planned),
                sources_cheaper=verdicts.count("cheaper"),
                sources_dearer=verdicts.count("dearer"),
            )


def compare(design: Design, runs: Sequence[Run]) -> Study:
    """A study from its runs. A run with no plan is in no saving."""
    pairs = list(_pairs(design, runs))
    savings = [
        Saving(
            **run.model_dump(include={"source", "variation", "case", "setting"}),
            **difference([(run, other)]).model_dump(),
        )
        for run, other in _planned(pairs)
    ]
    several = len({run.source for run in runs}) > 1
    return Study(
        study=design.kind,
        setting=design.setting,
        runs=list(runs),
        savings=savings,
        summary=list(_totals(pairs)) if several else [],
    )
