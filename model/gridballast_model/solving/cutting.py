"""A plan of a horizon and its look-ahead, cut to the horizon."""

from typing import Any

from gridballast_model.request import ScheduleRequest
from gridballast_model.request.series import map_series
from gridballast_model.result.schedule import Cost, OperatingCosts, ScheduleResult, VehicleHours
from gridballast_model.verification.cost import operating_lines, vehicle_hour_lines
from gridballast_model.verification.plan import Plan, read_plan

_BY_SLOT = {"dispatch", "inertia", "reserve"}


def cut(request: ScheduleRequest, extended: ScheduleResult) -> ScheduleResult:
    """The horizon's own part of a verified plan, with its own cost. It is yet to be verified."""
    steps, plan = request.horizon.steps, extended.model_dump(exclude={"verification"})
    plan |= {name: map_series(plan[name], lambda values: values[:steps]) for name in _BY_SLOT}
    plan["horizon"] = request.horizon
    plan["routing"]["moves"] = [move for move in plan["routing"]["moves"] if move["slot"] < steps]
    plan["stations"] = {name: _station(own, steps) for name, own in plan["stations"].items()}
    own = ScheduleResult.model_validate(plan)
    own.cost = _cost(read_plan(request, own))
    return own


def _station(station: dict[str, Any], steps: int) -> dict[str, Any]:
    cohorts, risks = station.pop("cohorts"), station.pop("fleet_risks")

    def within(cohort: dict[str, Any]) -> Any:
        return map_series(cohort, lambda values: values[: steps - cohort["slot"]])

    return {
        **map_series(station, lambda values: values[:steps]),
        "cohorts": [within(cohort) for cohort in cohorts if cohort["slot"] < steps],
        "fleet_risks": [risk for risk in risks if risk["slot"] < steps],
    }


def _cost(plan: Plan) -> Cost:
    """By the verifier's lines, with which the solver's cost of the whole plan has agreed."""
    money = {line: float(terms.sum()) for line, terms in operating_lines(plan).items()}
    hours = {line: float(terms.sum()) for line, terms in vehicle_hour_lines(plan).items()}
    operating, time = sum(money.values()), sum(hours.values())
    return Cost(
        currency=plan.request.microgrid.currency,
        objective=operating + plan.request.options.time_value_per_h * time,
        operating=operating,
        vehicle_hours=time,
        operating_breakdown=OperatingCosts(**money),
        vehicle_hours_breakdown=VehicleHours(**hours),
    )
