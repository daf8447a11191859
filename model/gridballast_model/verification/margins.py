"""How far the vehicles may move the trade from the plan's, charging plan x slot.

Each function gives what they may add to the import, and then what they may take from it.
"""

import numpy as np

from gridballast_model.verification.credit import reached_by_errors
from gridballast_model.verification.ledger import Floats
from gridballast_model.verification.plan import Plan
from gridballast_model.verification.tables import total


def is_connected(plan: Plan) -> bool:
    """Whether the site can trade either way."""
    grid = plan.request.microgrid.grid
    return grid.max_import_mw + grid.max_export_mw > 0


def mid_slot_margins(plan: Plan) -> tuple[Floats, Floats]:
    """Vehicles that are there for part of a slot draw more than their mean power, or nothing."""
    cohorts, moments = plan.cohorts, plan.moments
    mean = plan.entries_in_mega("power_kw") * (cohorts.presence < 1)
    drawn = moments.total(mean / cohorts.presence, np.zeros_like(cohorts.owner), 1)[:, 0]
    planned = total(mean, cohorts.entry_slot, plan.steps)
    return np.maximum(moments.greatest(drawn) - planned, 0), planned


def trade_margins(plan: Plan) -> tuple[Floats, Floats]:
    """Also missing vehicles. Older results do not claim to cover errors in arrivals."""
    if plan.given_margins is not None:
        return plan.given_margins
    claimed = any(own.import_margin_mw is not None for own in plan.parts.inertia.scenarios.values())
    covered = plan.request.options.risk.method == "pooled" and is_connected(plan)
    cohorts = plan.cohorts
    reached = reached_by_errors(plan)[cohorts.entry_station, cohorts.entry_slot] & claimed
    at_stake = np.where(
        cohorts.visiting[cohorts.owner], cohorts.no_show[cohorts.owner] > 0, reached
    )
    power = plan.entries_in_mega("power_kw") * at_stake * covered
    fed, drawn = (
        total(np.maximum(mw, 0), cohorts.entry_slot, plan.steps) for mw in (-power, power)
    )
    surge, drop = (mw * is_connected(plan) for mw in mid_slot_margins(plan))
    return fed + surge, drawn + drop


def secured_margins(plan: Plan) -> tuple[Floats, Floats]:
    """A site that may not export has to keep its trade from reversing, so none is secured."""
    more_import, more_export = trade_margins(plan)
    return more_import, more_export * (plan.request.microgrid.grid.max_export_mw > 0)
