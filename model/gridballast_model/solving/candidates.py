"""The few cohorts that a plan close to the relaxation's solution needs."""

import numpy as np

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.algebra import evaluate
from gridballast_model.formulation.cohorts import Cohorts
from gridballast_model.formulation.relaxation import Relaxation
from gridballast_model.formulation.sparse import Floats

_NEGLIGIBLE = 1e-3  # vehicles
_FEW = 5_000  # cohort slots


def likely_cohorts(
    case: Case, relaxation: Relaxation, values: Floats, *, thorough: bool
) -> Cohorts:
    """The shortest stays, and those that end when the relaxation lets dwelling vehicles go.

    A fleet is offered each such end up to the first slot in which its aggregate keeps nobody
    waiting, and one slot more than its shortest stay, with which to repair what the relaxation
    overstated. A `thorough` choice has more of those, or every cohort if there are few.
    """
    every = Cohorts.every(case)
    if thorough and len(every.cohort) <= _FEW:
        return every
    fleets, spare = case.fleets, 3 if thorough else 1
    aggregate = relaxation.aggregate[fleets["stream_of"].values[every.fleet]]
    slot, shortest = fleets["slot"].values[every.fleet], fleets["shortest"].values[every.fleet]
    dwelling = evaluate(relaxation.vehicles.dwelling, values).values > _NEGLIGIBLE
    leaving = evaluate(relaxation.vehicles.leaving, values).values > _NEGLIGIBLE
    ends = np.pad(leaving, ((0, 0), (0, 1)), constant_values=True)
    breaks = np.pad(np.cumsum(~dwelling, axis=1), ((0, 0), (1, 0)))
    end, ready = np.minimum(slot + every.stay, case.steps), np.minimum(slot + shortest, case.steps)
    unbroken = breaks[aggregate, end] == breaks[aggregate, ready]
    longest = every.stay == fleets["longest"].values[every.fleet]
    return every.only(
        (every.stay <= shortest + spare) | (unbroken & (ends[aggregate, end] | longest))
    )
