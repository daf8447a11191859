"""A commitment to try first: the best plan's, or else the one that the request suggests."""

import numpy as np

from gridballast_model.formulation.sparse import Floats
from gridballast_model.formulation.system import System
from gridballast_model.solving.problem import labels
from gridballast_model.solving.state import SearchState


def start_for(state: SearchState, system: System) -> Floats | None:
    """By column: the units that are on, and NaN for all that is not known."""
    best, case = state.best, system.case
    commitment = state.request.options.solver.start_units_on
    if best and best.dispatch:
        commitment = best.dispatch.commitment
    if not commitment:
        return None
    by_kind = np.zeros((int(case.generators["kind"].values.max(initial=-1)) + 1, case.steps))
    for kind, members in zip(case.generators["kind"].values, case.members, strict=True):
        for group in members:
            known = commitment.get(group.id, [])[: case.steps]
            by_kind[kind] += np.append(known, [np.nan] * (case.steps - len(known)))
    counted, start = system.generation.counted, np.full(len(system.model.slots), np.nan)
    by_slot = by_kind[:, None] if "scenario" in counted.sizes else by_kind
    start[labels(counted)] = np.broadcast_to(by_slot, counted.labels.shape).ravel()
    return start
