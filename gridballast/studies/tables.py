"""A study as text, and as the rows of its CSV files."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from gridballast.studies.records import Difference, Run, Saving, Study, Total, label

_PLACE = ("source", "variation", "case", "setting")
_FOOTNOTE = (
    "A saving of the objective is proven to lie in its interval. That of operating cost is\n"
    "between the plans found, and no bound covers it."
)
_LINEARISED = "With a network, real dynamics or fast response, the proof is of a linearised model."
_LOOK_AHEAD = "Every figure includes the look-ahead, so consecutive days overlap."
_NO_SHORTFALL_MW = 0.005


def sheets(study: Study) -> dict[str, tuple[list[str], list[dict[str, Any]]]]:
    """Each table's name, headings and rows."""

    def sheet(
        kind: type[Run | Saving | Total], rows: Sequence[Run | Saving | Total]
    ) -> tuple[list[str], list[dict[str, Any]]]:
        first = [name for name in _PLACE if name in kind.model_fields]
        headings = first + [name for name in kind.model_fields if name not in (*first, "slots")]
        return headings, [row.model_dump(include=set(headings)) for row in rows]

    return {
        "runs": sheet(Run, study.runs),
        "savings": sheet(Saving, study.savings),
        "summary": sheet(Total, study.summary),
        "slots": ([*_PLACE, "slot"], [row for run in study.runs for row in _slots(run)]),
    }


def _slots(run: Run) -> Iterator[dict[str, Any]]:
    series = run.slots.model_dump() if run.slots else {}
    place = run.model_dump(include=set(_PLACE))
    for slot, values in enumerate(zip(*series.values(), strict=True)):
        yield place | {"slot": slot} | dict(zip(series, values, strict=True))


def describe(study: Study) -> str:
    """Each source's runs and savings, then the summary."""
    blocks = []
    for name in dict.fromkeys(run.title for run in study.runs):
        runs = [run for run in study.runs if run.title == name]
        blocks.append([f"{name} ({runs[0].currency})", *_runs(study, runs)])
        if savings := [saving for saving in study.savings if saving.title == name]:
            blocks.append(_grid([_SAVED, *map(_saving, savings)], text=3))
    for varied, currency in dict.fromkeys((t.variation, t.currency) for t in study.summary):
        totals = [t for t in study.summary if (t.variation, t.currency) == (varied, currency)]
        headings = [*_SAVED, "sources", "cheaper on", "dearer on", "left out"]
        name = f"Summary, variation {varied}" if varied else "Summary"
        blocks.append([f"{name} ({currency})", *_grid([headings, *map(_total, totals)], text=3)])
    if study.savings:
        blocks.append([_FOOTNOTE, *[_LINEARISED] * any(run.linearised for run in study.runs)])
    if any(run.look_ahead_h for run in study.runs):
        blocks.append([_LOOK_AHEAD])
    return "\n\n".join("\n".join(block) for block in blocks)


def describe_run(run: Run) -> str:
    """One line, for progress."""
    found = f"{_money(run.objective)}, gap {_share(run.gap, 3)}" if run.slots else run.status
    stopped = f", {why}" if (why := _stopped(run)) else ""
    return f"{run.title}, {label(run.case, run.setting)}: {found}{stopped}"


def _stopped(run: Run) -> str | None:
    if run.time_limit_reached:
        return "stopped by the time limit"
    return "stalled" if run.stalled else None


_RUN = ["objective", "gap", "operating", "no-load", "vehicle h", "queue h", "rerouted"]
_SAVED = ["saving of", "against", "verdict", "objective", "share", "operating", "share"]


def _runs(study: Study, runs: Sequence[Run]) -> list[str]:
    rows, notes = [[f"run, {study.setting}" if study.setting else "run", *_RUN, "EV inertia"]], []
    for run in runs:
        name = label(run.case, run.setting)
        if run.status != "succeeded":
            rows.append([name, run.status, *[""] * len(_RUN)])
            notes.append(f"  {name}: {run.reason}")
            continue
        costs = map(_money, (run.operating, run.no_load_cost))
        counts = (f"{n:,.0f}" for n in (run.vehicle_hours, run.queue_hours, run.rerouted_vehicles))
        proof = [_money(run.objective), _share(run.gap, 3)]
        rows.append([name, *proof, *costs, *counts, _share(run.ev_inertia_share, 0)])
        if why := _stopped(run):
            notes.append(f"  {name}: {why}, short of the gap asked for.")
        if (short_mw := run.reserve_shortfall_mw or 0) > _NO_SHORTFALL_MW:
            notes.append(f"  {name}: reserve falls short by up to {short_mw:,.2f} MW, at no cost.")
        if run.shortfall_kwh:
            notes.append(f"  {name}: vehicles leave {run.shortfall_kwh:,.1f} kWh short in all.")
    return _grid(rows, text=1) + notes


def _saving(row: Saving | Total) -> list[str]:
    return [
        label(row.case, row.setting),
        label(row.against_case, row.against_setting),
        row.verdict.replace("_", " "),
        *_intervals(row),
        _money(row.operating),
        _share(row.operating_share, 2),
    ]


def _intervals(row: Difference) -> list[str]:
    return [
        _interval(row.objective_low, row.objective_high, 2, _money),
        _interval(row.objective_share_low, row.objective_share_high, 4, lambda x: _share(x, 2)),
    ]


def _interval(
    low: float | None, high: float | None, places: int, show: Callable[[float | None], str]
) -> str:
    """Rounded outwards, so that what is printed is still proven."""

    def end(value: float | None, outwards: Callable[[float], int]) -> str:
        return show(None if value is None else outwards(round(value * 10**places, 4)) / 10**places)

    return f"{end(low, math.floor)} to {end(high, math.ceil)}"


def _total(total: Total) -> list[str]:
    counts = (total.sources, total.sources_cheaper, total.sources_dearer, total.sources_left_out)
    return [*_saving(total), *map(str, counts)]


def _money(value: float | None) -> str:
    return "?" if value is None else f"{value:z,.2f}"


def _share(value: float | None, places: int) -> str:
    return "?" if value is None else f"{value:z.{places}%}"


def _grid(rows: Sequence[Sequence[str]], text: int) -> list[str]:
    """Aligned columns, of which the first `text` are set to the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust] * text + [str.rjust] * (len(widths) - text)
    lines = (zip(pads, row, widths, strict=True) for row in rows)
    return ["".join(f"  {pad(cell, width)}" for pad, cell, width in ln).rstrip() for ln in lines]
