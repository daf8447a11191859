"""A replay as text, and as the rows of its CSV files."""

from collections.abc import Callable
from typing import Any

from gridballast.replay.records import DayFigures, Figures, Policy, Replay, Run

_TITLES: dict[Policy, str] = {
    "advised": "Advice followed",
    "followed": "Plan alone",
    "foresight": "Perfect foresight",
    "on_arrival": "Charging on arrival",
}
_ORIGINS = {"random": "Drawn at random", "as_forecast": "Taken to be as forecast"}


def sheets(replay: Replay) -> dict[str, list[dict[str, Any]]]:
    """Each table's rows, by its name."""

    def row(policy: Policy, figures: Figures, first: str) -> dict[str, Any]:
        cells = figures.model_dump(mode="json")
        cells = {k: "; ".join(v) if isinstance(v, list) else v for k, v in cells.items()}
        return {"run": policy, first: cells[first]} | cells

    runs = replay.runs.items()
    totals = [
        {"run": policy} | run.model_dump(exclude={"total", "days", "slots"}) | dict(run.total)
        for policy, run in runs
    ]
    return {
        "runs": totals,
        "days": [row(policy, day, "date") for policy, run in runs for day in run.days],
        "slots": [row(policy, slot, "start") for policy, run in runs for slot in run.slots],
    }


def describe_day(policy: Policy, day: DayFigures) -> str:
    """One line, for progress."""
    plan = {"secure": "", "relaxed": ", on a relaxed plan", "none": ", with no plan"}[day.plan]
    insecure = f"{day.insecure_slots} of {day.slots} slots insecure"
    return (
        f"{day.date}, {_TITLES[policy].lower()}: {insecure}, cost {day.operating_cost:z,.0f}{plan}"
    )


def describe(replay: Replay) -> str:
    """The runs side by side, the savings, and what to know before trusting them."""
    money = replay.currency
    lines: dict[str, Callable[[Run], str]] = {
        "Insecure slots": lambda run: f"{run.total.insecure_slots:,} ({run.insecure_share:.1%})",
        "Insecure hours": lambda run: f"{run.total.insecure_h:,.1f}",
        "Slots with no plan": lambda run: f"{run.total.unplanned_slots:,}",
        "Load shed, kWh": lambda run: f"{1000 * run.total.shed_mwh:,.0f}",
        "Charging cut, kWh": lambda run: f"{1000 * run.total.cut_mwh:,.0f}",
        "Drivers missed, kWh": lambda run: f"{1000 * run.total.missed_mwh:,.0f}",
        "Vehicles": lambda run: f"{run.total.vehicles:,}",
        "  that left short": lambda run: f"{run.total.vehicles_short:,}",
        "  turned away": lambda run: f"{run.total.turned_away:,}",
        "Drivers' hours": lambda run: f"{run.total.vehicle_hours:,.0f}",
        "Starts beyond the plan": lambda run: f"{run.total.advised_starts:,}",
        "Re-plans": lambda run: f"{run.total.replans:,}",
        f"Operating cost, {money}": lambda run: f"{run.total.operating_cost:z,.0f}",
        "  and energy missed": lambda run: f"{run.total.missed_cost:z,.0f}",
        "  and energy left to buy": lambda run: f"{run.left_over_cost:z,.0f}",
        f"Cost, {money}": lambda run: f"{run.cost:z,.0f}",
        "  with drivers' time": lambda run: f"{run.objective:z,.0f}",
    }
    runs = replay.runs
    rows, width = ["", *lines], max(map(len, lines))
    rows = [name.ljust(width) for name in rows]
    for policy, run in runs.items():
        cells = [_TITLES[policy], *(cell(run) for cell in lines.values())]
        width = 3 + max(map(len, cells))
        rows = [row + cell.rjust(width) for row, cell in zip(rows, cells, strict=True)]
    slots = runs["advised"].total.slots
    title = f"{replay.name or 'Replay'}: {replay.first_day} to {replay.last_day}, {slots:,} slots"
    blocks = [[title], rows, _savings(replay), _cautions(replay)]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _savings(replay: Replay) -> list[str]:
    def change(less: float, share: float | None) -> str:
        part = "" if share is None else f" ({abs(share):.1%})"
        return f"{abs(less):,.0f} {replay.currency}{part} {'less' if less >= 0 else 'more'}"

    return [
        f"Against {_TITLES[policy].lower()}, following the advice costs "
        f"{change(one.cost, one.cost_share)}, and "
        f"{change(one.objective, one.objective_share)} with drivers' time."
        for policy, one in replay.savings.items()
    ]


def _cautions(replay: Replay) -> list[str]:
    said, days = [], len(replay.runs["advised"].days)
    gaps = [day.gap for run in replay.runs.values() for day in run.days if day.gap is not None]
    if replay.savings and gaps:
        said.append(
            f"Each plan was within {max(gaps):.1%} of the best, so a smaller saving may be noise."
        )
    for origin, words in _ORIGINS.items():
        counts = {name: found[origin] for name, found in replay.origins.items() if origin in found}
        if names := [n if k == days else f"{n} on {k} of {days} days" for n, k in counts.items()]:
            seed = f" (seed {replay.seed})" * (origin == "random")
            said.append(f"{words}{seed}: {', '.join(names)}.")
    for policy, run in replay.runs.items():
        notes = [
            f"{day.date}, {_TITLES[policy].lower()}: {n}" for day in run.days for n in day.notes
        ]
        said += notes[:3] + [f"{len(notes) - 3} more such notes are in the JSON."] * (
            len(notes) > 3
        )
    return said
