"""A whole result, and what is said about its plan."""

from typing import Literal

from pydantic import Field

from gridballast_model.request.horizon import Horizon
from gridballast_model.result.parts import Dispatch, Inertia, Record, Routing, StationPlan
from gridballast_model.result.security import Reserve

NO_FULL_LICENCE = "Gurobi found no licence but the size-limited one that comes with gurobipy."
"""The `fallback_reason` of an install that was never given a licence, which is no fault."""


class OperatingCosts(Record):
    """Expected money, which sums to `operating`."""

    energy: float
    """The cost of the energy that generators produce."""
    no_load: float
    """The cost of keeping units running, whatever their output."""
    start: float
    """The cost of starting units."""
    trade: float
    """The cost of import minus the earnings from export."""
    shedding: float
    """The cost of the load that is not served."""
    turned_away: float
    """The cost of the vehicles that are refused."""
    deferred_charging: float
    """The cost of energy that vehicles need but do not get in this plan, as when still queuing."""
    armed_shedding: float = Field(default=0, exclude_if=lambda cost: cost == 0)
    """The price of the load that is kept armed for shedding at an islanding. Left out if 0."""
    peak_import: float = Field(default=0, exclude_if=lambda cost: cost == 0)
    """The charge on the rise in the billing period's peak import. Left out if 0."""
    battery_wear: float = Field(default=0, exclude_if=lambda cost: cost == 0)
    """The wear of stationary batteries. Left out if 0."""
    vehicle_wear: float = Field(default=0, exclude_if=lambda cost: cost == 0)
    """The wear of the vehicles that discharge. Left out if 0."""
    vehicle_shortfall: float = Field(default=0, exclude_if=lambda cost: cost == 0)
    """The price of the energy that vehicles lack when they leave. Left out if 0."""


class VehicleHours(Record):
    """Drivers' time, which sums to `vehicle_hours`."""

    plugged: float
    """The vehicle hours spent plugged in within the horizon. Those of visits are not counted."""
    queuing: float
    """The vehicle hours spent queuing, multiplied by `queue_time_factor`."""
    travel: float
    """The vehicle hours spent driving to another station."""
    detour_charging: float
    """The vehicle hours needed to charge back what rerouted vehicles use on the road."""
    deferred: float
    """The vehicle hours of the shortest stay of each vehicle that is still queuing at the end."""


class Cost(Record):
    """`objective` is `operating` plus `time_value_per_h` times `vehicle_hours`."""

    currency: str
    """The currency of every cost, as the request names it."""
    objective: float
    """What the plan minimises: the operating cost plus the value of drivers' time."""
    operating: float
    """The cost of running the microgrid over the horizon, as expected over scenarios."""
    vehicle_hours: float
    """The drivers' time that the plan takes, in vehicle hours."""
    operating_breakdown: OperatingCosts
    """The parts of `operating`, in the same currency."""
    vehicle_hours_breakdown: VehicleHours
    """The parts of `vehicle_hours`."""


class SolverReport(Record):
    """Which solver ran, and what it proved."""

    name: Literal["gurobi", "highs", "scip"]
    """The solver that ran."""
    gap: float | None = None
    """How far from optimal the plan may be: the objective minus the bound, as a fraction of the
    objective's magnitude. Null while there is no plan or no bound.
    """
    bound: float | None = None
    """A cost that no plan's objective can be below. Null if none was proven."""
    seconds: float
    """The seconds that the whole job took to build, solve and verify."""
    first_plan_seconds: float | None = None
    """The seconds until the first verified plan was found. Null if none was."""
    time_limit_reached: bool = False
    """Whether `time_limit_s` cut the search short."""
    stalled: bool = False
    """Whether the search stopped since the gap was no longer narrowing.

    To go on for longer, raise `options.solver.stall_limit_s`.
    """
    interruption: str | None = None
    """What else cut the search short, such as Ctrl-C or a solver's failure. Null if nothing did.

    Any plan is still verified, but it may be further from the optimum than was asked for.
    """
    fallback_reason: str | None = None
    """Why `auto` used HiGHS and not Gurobi. Null if it used Gurobi, or if a solver was named."""
    threads: int | None = None
    """The most threads that the solver was allowed. Null in results from earlier releases."""


class Check(Record):
    """One of the verifier's checks, at its worst point."""

    passed: bool
    """Whether the check holds everywhere, within its tolerance."""
    worst_margin: float
    """What is left of the limit at the worst point, in `unit`.

    It is negative beyond the limit, and an equality gives minus its error.
    """
    unit: str
    """The unit of `worst_margin`."""
    asset: str | None = None
    """The id of the asset at the worst point, if the check concerns one."""
    slot: int | None = None
    """The slot of the worst point, counted from 0, if the check concerns one."""
    scenario: str | None = None
    """The id of the scenario at the worst point, if the check concerns one."""
    detail: str | None = None
    """Which rule is at its worst, where the check covers several."""


class Verification(Record):
    """The verifier's verdict."""

    passed: bool
    """Whether every check passed."""
    checks: dict[str, Check]
    """Each check that applies to the plan, by its name."""


class Violation(Record):
    """A limit that cannot be kept, and by how much."""

    limit: str
    """The request's field that sets the limit, such as `max_rocof_hz_per_s` or `max_queue`."""
    asset: str | None = None
    """The id of the asset whose limit it is, if it belongs to one."""
    slot: int | None = None
    """The slot in which the limit is broken, counted from 0, if it concerns one."""
    scenario: str | None = None
    """The id of the scenario in which the limit is broken, if it concerns one."""
    amount: float
    """By how much the limit is missed, in `unit`."""
    unit: str
    """The unit of `amount`."""
    message: str
    """The violation as a sentence."""


class Diagnosis(Record):
    """Why no plan exists: limits that the nearest thing to a plan still breaks, worst first."""

    summary: str
    """Why no plan exists, in words."""
    violations: list[Violation]
    """The limits that cannot be kept, worst first."""


class ResultWarning(Record):
    """Something to know before trusting a result."""

    kind: str
    """A stable name for programs to match. A later release may add to these.

    They are `no_reserve`, `reserve_shortfall`, `reserve_gap`, `ideal_governors`,
    `high_synthetic_inertia`, `islanded_network_unchecked`, `no_grid_forming_source`,
    `doubtful_grid_forming`, `absolute_frequency_limit`, `price_scale`, `load_scale`,
    `renewable_scale`, `vehicle_shortfall`, `min_units_on_unmet`, `measured_outside_limits`,
    `negative_renewable`, `limit_above_connection`, `look_ahead_stand_in`, `look_ahead_shortened`
    and `look_ahead_dropped`.
    """
    field: str
    """The path of the request's field that it concerns, such as `forecast.reserve_up_mw`."""
    message: str
    """The warning in plain words, which may change between releases."""


class Progress(Record):
    """Where a solve stands."""

    phase: str
    """What the solve is doing: `building`, `bounding`, `planning`, `verifying`, `improving` or
    `diagnosing`. The service adds `waiting for disk space`.
    """
    best_cost: float | None = None
    """The objective of the best verified plan so far."""
    gap: float | None = None
    """That plan's proven distance from the optimum, as a fraction. Null until there is one."""
    seconds: float = 0
    """The seconds since the solve began."""


class ScheduleResult(Record):
    """The outcome of a solve. The plan's parts are present only when it succeeded."""

    status: Literal["succeeded", "infeasible", "failed"]
    """The outcome.

    Only `succeeded` has a plan, and only a verified plan succeeds. `infeasible` comes with a
    `diagnosis`, and `failed` with an `error`.
    """
    name: str | None = None
    """The request's name."""
    horizon: Horizon
    """The slots that the plan covers, as in the request."""
    error: str | None = None
    """Why the solve failed."""
    warnings: list[ResultWarning] = Field(default=[])
    """Inputs that look wrong, and what the plan takes on trust or cannot cover."""
    cost: Cost | None = None
    """What the plan costs, in money and in drivers' time."""
    solver: SolverReport | None = None
    """Which solver ran, how long it took and what it proved."""
    verification: Verification | None = None
    """The verifier's verdict on the plan."""
    diagnosis: Diagnosis | None = None
    """Why no plan exists, if the request is infeasible."""
    dispatch: Dispatch | None = None
    """Which units run, and the power of every asset in each scenario."""
    inertia: Inertia | None = None
    """What frequency would do if the main grid were lost, in each scenario and slot."""
    routing: Routing | None = None
    """The vehicles that are sent to another station."""
    stations: dict[str, StationPlan] | None = None
    """The occupancy, power and charging plans of each station, by its id."""
    reserve: Reserve | None = None
    """The reserve that the plan holds. Null unless the forecast asks for some."""
