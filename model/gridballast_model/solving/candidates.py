"""The few cohorts that a plan close to the relaxation's solution needs."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.algebra import evaluate
from gridballast_model.formulation.cohorts import Cohorts
from gridballast_model.formulation.relaxation import Relaxation
from gridballast_model.formulation.sparse import Floats

_NEGLIGIBLE = 1e-3  # vehicles
_QUICK, _FEW = 1_000, 5_000  # cohort slots
_NEAR = 2  # slots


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
    likely = every.only(
        (every.stay <= shortest + spare) | (unbroken & (ends[aggregate, end] | longest))
    )
    return likely if thorough else _discharging_like(likely, relaxation, values)


def shortest_cohorts(case: Case, relaxation: Relaxation, values: Floats) -> Cohorts:
    """Those of vehicles that do not dwell."""
    every = Cohorts.every(case)
    shortest = every.only(every.stay == case.fleets["shortest"].values[every.fleet])
    return _discharging_like(shortest, relaxation, values)


def _discharging_like(cohorts: Cohorts, relaxation: Relaxation, values: Floats) -> Cohorts:
    """Only about the times when the relaxation does. A large LP then takes a third of the time."""
    if len(cohorts.cohort) <= _QUICK:
        return cohorts
    used = evaluate(relaxation.discharge, values) > _NEGLIGIBLE
    used = used.any([dim for dim in used.dims if dim not in ("stream", "time")])
    near = maximum_filter1d(used.transpose("stream", "time").values, 2 * _NEAR + 1, mode="constant")
    return replace(cohorts, discharging=near[relaxation.aggregate])
