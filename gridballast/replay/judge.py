"""Whether the site, as it really ran, would have come through an islanding.

It goes by the flows that came about, and by nothing that the advice says of itself.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridballast.replay.flows import Flows
from gridballast.replay.islanding import Defences, deviations
from gridballast_model.request import ScheduleRequest

# Of the trade and in MW: far under what a meter resolves, and over what two integrators differ by.
_SHARE, _MW = 1e-3, 1e-6
_UNBOUNDED = 1e6


@dataclass(frozen=True)
class Verdict:
    """What an islanding would have brought. A figure is infinite if nothing arrests frequency."""

    rocof_hz_per_s: float
    nadir_deviation_hz: float
    steady_deviation_hz: float
    broken: tuple[str, ...]
    """Any of `rocof`, `nadir`, `steady_state`, `grid_forming` and `trade_limit`."""


def judge(request: ScheduleRequest, flows: Sequence[Flows]) -> list[Verdict]:
    """One verdict for each. `request` gives the site."""
    limits, met = request.microgrid.frequency, _defences(request, flows)
    lost = np.array([max(abs(one.import_mw) * (1 - _SHARE) - _MW, 0) for one in flows])
    figures = np.where(lost > 0, deviations(lost, met, limits), 0)
    most = {
        "rocof": limits.max_rocof_hz_per_s,
        "nadir": limits.max_nadir_deviation_hz,
        "steady_state": limits.max_steady_deviation_hz,
    }
    verdicts = []
    for one, own in zip(flows, figures.T.tolist(), strict=True):
        broken = [name for name, value in zip(most, own, strict=True) if not value <= most[name]]
        broken += ["grid_forming"] * (not one.forms_grid)
        broken += ["trade_limit"] * (one.over_limit_mw > _SHARE * abs(one.import_mw) + _MW)
        rocof, nadir, steady = (value if value < _UNBOUNDED else math.inf for value in own)
        verdicts.append(Verdict(rocof, nadir, steady, tuple(broken)))
    return verdicts


def _defences(request: ScheduleRequest, flows: Sequence[Flows]) -> Defences:
    """In the direction of each one's trade."""
    microgrid, limits = request.microgrid, request.microgrid.frequency
    groups, relays = microgrid.generators, [one for one in microgrid.loads if one.armed_shedding]
    rising = np.array([one.import_mw < 0 for one in flows])
    on, output, armed = (
        np.array([[getattr(one, field)[asset.id] for asset in assets] for one in flows], float)
        for field, assets in (("units_on", groups), ("output_mw", groups), ("armed_mw", relays))
    )
    armed[rising] = 0
    rated, least, governed = (
        on * [getattr(group, field) for group in groups]
        for field in ("rated_mw", "min_mw", "max_response_mw")
    )
    response = np.minimum(np.where(rising[:, None], output - least, rated - output), governed).clip(
        0
    )
    has_droop = np.array([group.droop is not None for group in groups], bool)
    lags = [group.governor_lag_s for group in groups if group.droop]
    owners = (*microgrid.batteries, *request.charging.stations)
    given = np.array([one.support for one in flows], float).reshape(len(flows), len(owners), 3)
    served = np.array([one.damped_mw for one in flows]) - armed.sum(axis=1)
    return Defences(
        machines=rated @ np.array([g.inertia_constant_s for g in groups]) / limits.nominal_hz,
        damping=limits.load_damping_per_hz * served.clip(0),
        ramp_mw=response @ ~has_droop + rising * np.array([one.renewable_mw for one in flows]),
        gain=rated[:, has_droop] / [g.droop * limits.nominal_hz for g in groups if g.droop],
        governed_mw=response[:, has_droop],
        governor_lag_s=np.array([limits.response_time_s / 3 if s is None else s for s in lags]),
        inertia=given[..., 0],
        fast_mw=given[..., 1],
        headroom_mw=given[..., 2],
        inertia_lag_s=np.array([owner.inertia_lag_s for owner in owners]),
        fast_s=np.array([owner.fast_response_s or 1 for owner in owners], float),
        armed_mw=armed,
        armed_delay_s=np.array(
            [one.armed_shedding.delay_s for one in relays if one.armed_shedding]
        ),
    )
