"""The limits of single assets that may be why a request has no plan, and their slacks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import xarray as xr

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.algebra import Parameter, spread
from gridballast_model.formulation.full import Formulation
from gridballast_model.formulation.model import Constraint
from gridballast_model.formulation.relaxation import Relaxation
from gridballast_model.formulation.sparse import Floats
from gridballast_model.formulation.system import System
from gridballast_model.request.microgrid import Generator
from gridballast_model.solving.problem import Problem
from gridballast_model.solving.slacks import Slack, Where, rows_by

MIN_OUTPUT, RESPONSE = "microgrid.generators[*].min_mw", "microgrid.generators[*].max_response_mw"
VEHICLE_DEMAND = "the vehicles' demand"
# Among all slacks, these give way only where the power balance cannot.
_LAST_RESORT = 1e4
_BEFORE_THE_BALANCE = 50
_Rows = Sequence[tuple[Constraint, Parameter]]


def list_causes(built: Formulation | Relaxation, problem: Problem) -> list[Slack]:
    """Those that the request sets, with the ones that change from day to day first."""
    system = built.system
    listed = [
        *_battery_outages(system, problem),
        *_slot_limits(system, problem),
        *_charger_outages(system, problem),
        *_generator_limits(system, problem),
        *_station_limits(built, problem),
    ]
    return [s for s in listed if ((s.rows >= 0).any(axis=1) & (np.asarray(s.most) > 0)).any()]


def with_free_commitment(system: System, problem: Problem) -> Problem:
    """Without the bounds on the units that are on, which only repeat rows that may give."""
    on, lower, upper = system.generation.on, problem.lower.copy(), problem.upper.copy()
    lower[on.labels] = 0
    upper[on.labels] = spread(system.case.generators["units"], on.sizes, on.coords)
    return replace(problem, lower=lower, upper=upper)


def _slack(
    case: Case,
    problem: Problem,
    constraints: _Rows,
    *,
    cause: str,
    unit: str,
    says: str,
    dim: str | None,
    most: Parameter,
    per_unit: Parameter = 1,
) -> Slack:
    """One for each asset and slot, and each scenario if the rows differ by it.

    Each constraint comes with the slack's coefficient. `per_unit` is the MW in one unit of slack.
    """
    staged = any("scenario" in constraint.labels.dims for constraint, _ in constraints)
    sizes = case.sizes(*filter(None, (dim, "scenario" if staged else None, "time")))

    def flat(parameter: Parameter) -> Floats:
        return spread(parameter, sizes, case.coords).ravel()

    rows = [flat(xr.DataArray(problem.rows_of(c), dims=c.labels.dims)) for c, _ in constraints]
    assets = case.coords[dim] if dim else ["grid"]
    places = product(assets, case.coords["scenario"] if staged else [None], range(case.steps))
    return Slack(
        limit=cause.rpartition(".")[2],
        unit=unit,
        says=says,
        rows=np.column_stack(rows).astype(np.int64),
        sign=np.column_stack([flat(coefficient) for _, coefficient in constraints]),
        weight=_LAST_RESORT * flat(per_unit),
        where=[(asset, slot, scenario) for asset, scenario, slot in places],
        most=flat(most),
        cause=cause,
    )


def _generator_limits(system: System, problem: Problem) -> Iterator[Slack]:
    case, groups = system.case, system.case.generators
    units, rated = groups["units"], groups["rated_mw"]
    for field, sign, most, says in (
        (
            "units_available",
            -1,
            units - groups["available"],
            "needs {amount} more in service than forecast.units_available gives it",
        ),
        ("min_down_h", -1, units, "would have to restart {amount} before min_down_h is over"),
        ("min_up_h", 1, units, "would have to stop {amount} before min_up_h is over"),
        (
            "min_units_on",
            1,
            groups["must_run"],
            "would have to run {amount} fewer than min_units_on",
        ),
        (
            "ramp_mw_per_h",
            -1,
            units * rated,
            "would have to move {amount} more than ramp_mw_per_h allows",
        ),
        ("min_mw", 1, units * groups["min_mw"], "would have to run {amount} below its min_mw"),
        (
            "max_response_mw",
            -1,
            units * rated,
            "would have to give {amount} more frequency response than max_response_mw",
        ),
    ):
        if not (constraints := system.generation.limits[field]) or not len(units):
            continue
        owner = "forecast" if field == "units_available" else "microgrid.generators[*]"
        slack = _slack(
            case,
            problem,
            [(constraint, sign) for constraint in constraints],
            cause=f"{owner}.{field}",
            unit="MW" if "_mw" in field else "units",
            says=f"generator {{asset}} {says}",
            dim="generator",
            most=most,
            per_unit=1 if "_mw" in field else rated,
        )
        blamed = {members[0].id: _held_member(members, field) for members in case.members}
        where: list[Where] = [(blamed[str(asset)], t, s) for asset, t, s in slack.where]
        weight = _BEFORE_THE_BALANCE if slack.cause == MIN_OUTPUT else slack.weight
        yield replace(slack, where=where, weight=weight)


def _held_member(members: Sequence[Generator], field: str) -> str:
    """Of groups that are solved as one, the first whose own past can have set the limit."""
    recent = {"min_up_h": "recent_starts", "min_down_h": "recent_stops"}.get(field, "units")
    return next((group for group in members if getattr(group, recent)), members[0]).id


def _battery_outages(system: System, problem: Problem) -> Iterator[Slack]:
    if system.storage is None:
        return
    units = system.case.batteries
    rating = units["rated_charge_mw"].clip(min=units["rated_discharge_mw"])
    constraints: list[tuple[Constraint, Parameter]] = [
        (constraint, -limit) for constraint, limit in system.storage.power_limits
    ]
    if system.grid_forming:
        constraints.append((system.grid_forming, 100 * units["forms_grid"]))
    yield _slack(
        system.case,
        problem,
        [(constraint, share / 100) for constraint, share in constraints],
        cause="forecast.batteries_available",
        unit="%",
        says="battery {asset} needs {amount} more of its power than forecast.batteries_available "
        "gives it",
        dim="battery",
        most=100 * (1 - units["in_service"]),
        per_unit=(rating / 100).clip(min=1e-6),
    )


def _slot_limits(system: System, problem: Problem) -> Iterator[Slack]:
    case = system.case
    for way, constraints in system.supply.slot_limits.items():
        field = f"max_{way}_mw"
        yield _slack(
            case,
            problem,
            [(constraint, -1) for constraint in constraints],
            cause=f"forecast.{field}",
            unit="MW",
            says=f"the {way} needed is {{amount}} more than forecast.{field}",
            dim=None,
            most=getattr(case.request.microgrid.grid, field) - case.trade_limits[way],
        )


def _charger_outages(system: System, problem: Problem) -> Iterator[Slack]:
    case, stations = system.case, system.case.stations
    out = stations["chargers"] - stations["free"] - stations["booked"] + stations["handed_on"]
    if not out.any():
        return
    staying = _slack(
        case,
        problem,
        [(system.stations.chargers, -1)],
        cause="forecast.chargers_available",
        unit="chargers",
        says="station {asset} needs {amount} more than forecast.chargers_available gives it",
        dim="station",
        most=out,
        per_unit=stations["max_charge_kw"] / 1000,
    )
    yield staying
    # No more can plug in than are in service, so arrivals that lack a charger are let off instead.
    own = (case.streams["station_of"].values[:, None] * case.steps + np.arange(case.steps)).ravel()
    yield replace(
        staying,
        rows=rows_by(problem, system.traffic.balance, "stream", "time"),
        sign=1,
        weight=case.steps * np.asarray(staying.weight)[own],
        where=[staying.where[place] for place in own],
        most=np.asarray(staying.most)[own] * case.streams["passing"].values.repeat(case.steps),
    )


def _station_limits(built: Formulation | Relaxation, problem: Problem) -> Iterator[Slack]:
    case, weight = built.system.case, _LAST_RESORT / 1000
    for limit in sorted(built.system.stations.limits, key=lambda limit: limit.kind == "target"):
        if not len(limit.station):
            continue
        names = case.coords["station"][limit.station]
        where: list[Where] = [(n, int(t), None) for n, t in zip(names, limit.slot, strict=True)]
        rows = rows_by(problem, limit.constraint, *limit.dims)
        sign = limit.sign / np.broadcast_to(limit.scale, len(rows))[:, None]
        if limit.kind != "target":
            beyond = "above" if limit.kind == "max_power_kw" else "below"
            says = f"charging at {{asset}} would have to be {{amount}} {beyond} {limit.kind}"
            cause = f"charging.stations[*].{limit.kind}"
            yield Slack(limit.kind, "kW", says, rows, sign, weight, where, cause=cause)
        elif case.request.charging.shortfall_cost_per_mwh is None:
            booked = case.stations["booked"].values[limit.station, limit.slot] > 0
            most = np.full(len(rows), np.inf)
            if isinstance(built, Formulation):
                # They may go without their charge, but are not drained to supply the site.
                cohorts, slots = built.charging.cohorts, built.charging.cohorts.slots
                booked = slots["visit"].values >= 0
                need_kwh = ((slots["target"] - slots["soc"]) * slots["battery_kwh"]).values
                most = need_kwh * cohorts.most_vehicles[cohorts.cohort]
            for field, own in (("target_soc", booked), ("departure_soc", ~booked)):
                says = (
                    f"the vehicles at {{asset}} would fall {{amount}} short of {field}. With "
                    "charging.shortfall_cost_per_mwh, a plan may leave them short"
                )
                upper = np.where(own, most, 0)
                yield Slack(field, "kWh", says, rows, sign, weight, where, upper, VEHICLE_DEMAND)
