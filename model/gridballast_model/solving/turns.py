"""Passing vehicles split up, so that they can take turns above a charger's least power."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gridballast_model.formulation.cohorts import Cohorts
from gridballast_model.formulation.full import Formulation, formulate
from gridballast_model.formulation.sparse import Floats, Indices
from gridballast_model.rules.rounding import take_turns
from gridballast_model.solving.problem import labels


def in_turns(built: Formulation, values: Floats) -> Iterator[tuple[Formulation, Floats]]:
    """Models that hold every charger to its least power, each with the same whole numbers in it.

    In the first, a passing cohort charges or pauses as one. In the next, each vehicle does.
    """
    fleets = built.system.case.fleets.isel(fleet=built.charging.cohorts.fleet)
    held = fleets["passing"].values & (fleets["least_charge"].values > 0)
    if not held.any():
        yield built, values
        return
    sizes = values[built.charging.size.labels].round().astype(int)
    yield _split(built, values, held, [[size] for size in sizes.tolist()])
    several = held & (sizes > 1)
    if several.any():
        pairs = zip(sizes.tolist(), several, strict=True)
        yield _split(built, values, held, [take_turns(n) if split else [n] for n, split in pairs])


def _split(
    built: Formulation, values: Floats, held: NDArray[np.bool_], turns: list[list[int]]
) -> tuple[Formulation, Floats]:
    cohorts, case = built.charging.cohorts, built.system.case
    old, counts = np.repeat(np.arange(len(turns)), list(map(len, turns))), np.concatenate(turns)
    most = np.where(held[old], np.maximum(counts, 1), cohorts.most_vehicles[old])
    split = formulate(case, Cohorts(case, cohorts.fleet[old], cohorts.stay[old], most))
    # Halves mark every other whole number as still to be chosen.
    carried = np.full(len(split.system.model.slots), 0.5)
    carried[_decisions(split)] = values[_decisions(built)]
    carried[split.charging.size.labels] = counts
    return split, carried


def _decisions(built: Formulation) -> Indices:
    system, traffic, units = built.system, built.system.traffic, built.system.generation
    route = labels(traffic.moves, traffic.turned_away, traffic.queue, built.full)
    short = system.supply.reserve.shortfall if system.supply.reserve else None
    return np.append(route, labels(units.on, units.on_by_kind, system.armed_at_all, short))
