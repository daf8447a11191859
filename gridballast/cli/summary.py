"""A result in a few lines of text."""

from collections import Counter
from collections.abc import Iterator

from gridballast.formats.stays import hours_ahead, planned_visits, shortfall
from gridballast_model.request import ScheduleRequest
from gridballast_model.result import ScheduleResult
from gridballast_model.result.parts import Dispatch, Inertia, Routing, StationPlan
from gridballast_model.result.promises import FREQUENCY_LIMITS, secure_against
from gridballast_model.result.schedule import NO_FULL_LICENCE, Cost, ResultWarning
from gridballast_model.result.warnings import with_warnings

_LISTED = 8
_SURCHARGES = {
    "peak_import": "the rise in peak import",
    "battery_wear": "batteries' wear",
    "vehicle_wear": "vehicles' wear",
    "vehicle_shortfall": "the energy that vehicles lack",
}


def summarise(request: ScheduleRequest, result: ScheduleResult) -> str:
    """What the plan is secure against, its cost and margins, or why there is none; and warnings."""
    warnings = map(describe_warning, with_warnings(request, result).warnings)
    return "\n".join([*_lines(request, result), *warnings])


def describe_warning(warning: ResultWarning) -> str:
    """As a line of the summary."""
    return f"Warning     {warning.field}: {warning.message}"


def _lines(request: ScheduleRequest, result: ScheduleResult) -> Iterator[str]:
    horizon, cost, solver = result.horizon, result.cost, result.solver
    verified = result.verification and result.verification.passed
    status = "stopped early" if solver and solver.interruption else result.status
    yield f"{result.name or 'Schedule'}: {status}{', verified secure against:' if verified else ''}"
    if verified:
        yield from (f"  {name:<10}{term}" for name, term in secure_against(request, result).items())
    yield (
        f"Horizon     {horizon.steps} slots of {horizon.step_minutes} minutes "
        f"from {horizon.start.isoformat()}"
    )
    if cost and request.look_ahead and (ahead_h := hours_ahead(request, result)):
        yield f"Look-ahead  up to {ahead_h:g} h more, whose costs are left out"
        yield from (f"  stand-in for {words}" for words in request.look_ahead.stand_ins)
    if solver:
        gap = "" if solver.gap is None else f", gap {solver.gap:.2%}"
        stopped = ", stopped by the time limit" if solver.time_limit_reached else ""
        if solver.stalled:
            stopped = ", stopped as the gap no longer narrowed (--stall-limit waits longer)"
        yield f"Solver      {solver.name}, {solver.seconds:.1f} s{gap}{stopped}"
        if solver.fallback_reason not in (None, NO_FULL_LICENCE):
            yield f"Fallback    {solver.fallback_reason}"
        if solver.interruption not in (None, result.error):
            yield f"Stopped     {solver.interruption}"
    if result.error:
        yield f"Error       {result.error}"
    if result.diagnosis:
        violations = result.diagnosis.violations
        yield f"Diagnosis   {result.diagnosis.summary}"
        yield from (f"  {violation.message}" for violation in violations[1:_LISTED])
        if len(violations) > _LISTED:
            yield f"  and {len(violations) - _LISTED} more"
    if cost:
        yield (
            f"Cost        {cost.objective:,.2f} {cost.currency}: {cost.operating:,.2f} operating, "
            f"and {cost.vehicle_hours:,.0f} vehicle hours"
        )
        yield from _surcharges(cost)
    if result.dispatch and request.microgrid.grid.peak_cost_per_mw:
        yield _peak(request, result.dispatch)
    if result.inertia:
        yield from _frequency(request, result.inertia)
    if result.routing and result.stations:
        yield from _vehicles(result.routing, result.stations)
        yield from _stays(request, result.stations)
    scenarios = result.dispatch.scenarios.values() if result.dispatch else []
    if shed := max((sum(map(sum, s.shed_mw.values())) for s in scenarios), default=0):
        yield f"Load shed   up to {shed * horizon.step_h:,.3f} MWh"
    totals = (sum(slot) for s in scenarios for slot in zip(*s.armed_mw.values(), strict=True))
    if armed := max(totals, default=0):
        yield f"Load armed  up to {armed:,.3f} MW, to be dropped if the main grid is lost"


def _surcharges(cost: Cost) -> Iterator[str]:
    for field, words in _SURCHARGES.items():
        if (amount := getattr(cost.operating_breakdown, field)) >= 0.005:
            yield f"  of which {amount:,.2f} for {words}"


def _peak(request: ScheduleRequest, dispatch: Dispatch) -> str:
    peak = max(max(scenario.import_mw) for scenario in dispatch.scenarios.values())
    so_far = request.microgrid.grid.peak_so_far_mw
    return (
        f"Peak import up to {peak:,.3f} MW, against {so_far:,.3f} MW so far in the billing period"
    )


def _frequency(request: ScheduleRequest, inertia: Inertia) -> Iterator[str]:
    yield "Frequency   the worst islanding, over all slots and scenarios"
    for limit in FREQUENCY_LIMITS:
        worst = max(max(getattr(scenario, limit.field)) for scenario in inertia.scenarios.values())
        most = limit.of(request)
        margin = round(most - worst, 3) + 0.0
        yield f"  {limit.name:<13}{worst:.3f} of {most:g} {limit.unit}, margin {margin:.3f}"
    weighted = [(s.probability, inertia.scenarios[s.id]) for s in request.forecast.scenarios]
    whole = sum(chance * sum(scenario.inertia_mws_per_hz) for chance, scenario in weighted)
    from_evs = sum(chance * sum(scenario.ev_inertia_mws_per_hz) for chance, scenario in weighted)
    yield f"EV share of inertia: {from_evs / whole if whole else 0:.0%} over the day"


def _vehicles(routing: Routing, stations: dict[str, StationPlan]) -> Iterator[str]:
    routes = Counter[tuple[str, str]]()
    for move in routing.moves:
        routes[move.origin, move.destination] += move.vehicles
    arrivals = sum(sum(station.arrivals) for station in stations.values())
    if arrivals or routes:
        yield f"Rerouting   {routes.total():,} of {arrivals:,} arriving vehicles"
    for (origin, destination), vehicles in routes.most_common(_LISTED):
        yield f"  {origin} -> {destination}: {vehicles:,}"
    if len(routes) > _LISTED:
        yield f"  and {len(routes) - _LISTED} more routes"
    if refused := sum(sum(station.turned_away) for station in stations.values()):
        yield f"Turned away {refused:,} vehicles"


def _stays(request: ScheduleRequest, stations: dict[str, StationPlan]) -> Iterator[str]:
    cohorts = [cohort for station in stations.values() for cohort in station.cohorts]
    if visits := planned_visits(request, stations.values()):
        visiting = sum(visit.booking.vehicles for visit in visits)
        yield f"Visits      {len(visits):,}, of {visiting:,} vehicles"
    types = Counter[str | None]()
    for cohort in cohorts:
        types[cohort.vehicle_type] += cohort.vehicles
    if types.keys() - {None}:
        counts = (f"{name or 'no type'} {vehicles:,}" for name, vehicles in types.most_common())
        yield f"Types       {', '.join(counts)}"
    if (lack := shortfall(cohorts)).vehicles:
        yield (
            f"Shortfall   {lack.vehicles:,} vehicles leave short of their targets, "
            f"by {lack.kwh:,.1f} kWh in all"
        )
    short = [visit for visit in visits if visit.shortfall.vehicles]
    for visit in short[:_LISTED]:
        leaves = visit.booking.leaves_at.astimezone(request.horizon.start.tzinfo)
        yield (
            f"  {visit.name} at {visit.booking.station}, leaving {leaves:%a %H:%M}: "
            f"{visit.shortfall.kwh:,.1f} kWh"
        )
    if len(short) > _LISTED:
        yield f"  and {len(short) - _LISTED} more visits"
