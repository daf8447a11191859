"""How to plan. Every option has a default."""

from typing import Annotated, Literal, Self

from pydantic import Field

from gridballast_model.request import limits
from gridballast_model.request.fields import (
    Amount,
    Cost,
    CountSeries,
    Flag,
    Fraction,
    Number,
    Part,
    Text,
)

RiskMethod = Literal["none", "pooled", "optimized_bonferroni", "equal_bonferroni"]
SolverName = Literal["auto", "gurobi", "highs", "scip"]


class RiskOptions(Part):
    """How the plan allows for errors in the forecast of arrivals."""

    method: RiskMethod = "pooled"
    """How errors in arrivals are allowed for.

    `none` trusts the forecast. `pooled` discounts the vehicles' total inertia. The two Bonferroni
    methods guard each fleet apart, and need very good forecasts.
    """
    tolerance: Annotated[Number, Field(ge=1e-4, le=0.5)] = 0.05
    """The greatest probability, in any one slot, that arrival errors exceed what is allowed for."""
    correlation: Fraction = 0
    """For `pooled`, the correlation between the relative errors of any two arrival forecasts."""


class ReserveOptions(Part):
    """What counts as reserve against an error in the forecast of net load."""

    hold_h: Annotated[Number, Field(gt=0, le=48)] = 1
    """The hours for which a battery must be able to keep up its extra power."""
    shortfall_cost_per_mwh: Cost | None = None
    """The most that is worth paying to hold 1 MW of reserve for an hour.

    Without it, the plan holds as much as it can. A shortfall is never part of the reported cost.
    """


class SolverOptions(Part):
    """Which solver runs, and when it may stop."""

    name: SolverName = "auto"
    """The solver.

    `auto` takes Gurobi when it has a full licence, and otherwise HiGHS. `scip` needs the `scip`
    extra.
    """
    gap: Fraction = 0.005
    """The search stops once the plan is proven to be within this fraction of the optimum."""
    absolute_gap: Amount = 0
    """The search also stops once the plan is proven to be within this much money of the optimum."""
    stall_limit_s: Annotated[Number, Field(gt=0)] | None = None
    """With a plan in hand, the search stops when the gap has not narrowed for this many seconds.

    Without it, the wait grows with the time that the search has needed so far, from 5 s. To go on
    regardless, set it to `time_limit_s`.
    """
    parallel: Flag = True
    """Whether HiGHS may raise the bound on a second core while the plan is being improved.

    The search then stops as soon as the two meet, which need not be at the same plan in each run.
    """
    time_limit_s: Annotated[Number, Field(gt=0, le=limits.MAX_TIME_LIMIT_S)] = 300
    """The seconds allowed for the whole job.

    At the limit, the best verified plan is returned with its gap, or the job fails if there is
    none.
    """
    start_units_on: (
        Annotated[dict[Text, CountSeries], Field(max_length=limits.MAX_ASSETS)] | None
    ) = None
    """A commitment to try first: the units on in each slot, by generator id.

    It never changes what is allowed. It may leave out generators, and the last slots. A re-plan
    always takes it from the old plan. A site and a study ignore it.
    """


class Options(Part):
    """What the plan may do, and what drivers' time is worth."""

    time_value_per_h: Amount = 1
    """The cost of one hour of one vehicle's time, whether plugged in, queuing or on a detour."""
    queue_time_factor: Annotated[Number, Field(ge=0, le=1000)] = 1
    """The vehicle hours counted for each hour that a vehicle spends queuing."""
    extra_dwell: Flag = True
    """Whether vehicles may be kept plugged in for longer than charging at full power takes."""
    rerouting: Flag = True
    """Whether arriving vehicles may be sent along a road to another station."""
    ev_inertia: Flag = True
    """Whether chargers may give synthetic inertia."""
    charging_plan: Literal["shared", "per_scenario"] = "shared"
    """Whether stations follow one `shared` charging plan, or one `per_scenario` as in the paper."""
    risk: RiskOptions = RiskOptions()
    """The allowance for errors in the forecast of arrivals."""
    reserve: ReserveOptions = ReserveOptions()
    """The terms on which `forecast.reserve_up_mw` and `reserve_down_mw` are held."""
    solver: SolverOptions = SolverOptions()
    """The choice of solver, the gap to reach and the time allowed."""

    def without_start(self) -> Self:
        """For other slots than those that `solver.start_units_on` was meant for."""
        if self.solver.start_units_on is None:
            return self
        solver = self.solver.model_copy(update={"start_units_on": None})
        return self.model_copy(update={"solver": solver})
