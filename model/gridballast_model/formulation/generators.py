"""Unit commitment of generator groups."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.algebra import Expression, Variable, along, first_slot, spread
from gridballast_model.formulation.model import Constraint, Model
from gridballast_model.formulation.points import baseline
from gridballast_model.formulation.sparse import matrix

_ALMOST_ONE = 0.999


@dataclass(frozen=True)
class Generation:
    """Commitment and dispatch. `on` and `starts` vary by scenario only if a group starts fast."""

    on: Variable
    starts: Variable
    stops: Expression
    output: Variable
    response: Variable
    on_by_kind: Variable | None
    """Where alike groups stand on different buses, their total: the count worth branching on."""
    limits: dict[str, list[Constraint]] = field(default_factory=lambda: defaultdict(list))
    """The rows that each of the request's fields sets, for the diagnosis."""

    @property
    def counted(self) -> Variable:
        """The units on, by kind."""
        return self.on if self.on_by_kind is None else self.on_by_kind


def add_generators(model: Model, case: Case) -> Generation:
    """Commit units and dispatch them (eq. 21)."""
    groups = case.generators
    fast = groups["fast_start"] > 0
    each = case.sizes("generator", "scenario", "time")
    stage = each if fast.any() else case.sizes("generator", "time")
    fewest = (groups["held_on"] * ~_after_outage(case)).clip(min=groups["must_run"])
    most = (groups["units"] - groups["held_off"]).clip(max=groups["available"])
    on = model.add_variables("on", stage, fewest, most, integer=True)
    starts = model.add_variables("starts", stage, upper=groups["units"])
    output = model.add_variables("output", each)
    response = model.add_variables("response", each)
    on_before = baseline(case, on).earlier() + groups["units_on_at_start"] * first_slot(case.steps)
    stops = starts - (on - on_before)
    generation = Generation(on, starts, stops, output, response, _count_kinds(model, case, on))

    rated, least, max_response = groups["rated_mw"], groups["min_mw"], groups["max_response_mw"]
    model.add_constraints(starts >= on - on_before, "generator-starts")
    limits, available, must_run = generation.limits, groups["available"], groups["must_run"]
    limits["min_mw"].append(model.add_constraints(output >= least * on, "generator-minimum"))
    model.add_constraints(output + response <= rated * on, "generator-headroom")
    for name, row, relation, where in (
        (
            "max_response_mw",
            "response",
            response <= max_response * on,
            max_response < rated - least,
        ),
        ("units_available", "available", on <= available, available < groups["units"]),
        ("min_units_on", "must-run", on >= must_run, must_run > 0),
    ):
        limits[name].append(model.add_constraints(relation, f"generator-{row}", where))
    if fast.any():
        model.add_constraints(on == on.isel(scenario=0), "generator-one-commitment", where=~fast)
    trips = _count_trips(model, case, on_before.broadcast(stage))
    _hold_on(model, case, generation, on_before - trips)
    _hold_off(model, case, generation)
    _limit_ramps(model, case, generation, trips)
    return generation


def _count_kinds(model: Model, case: Case, on: Variable) -> Variable | None:
    kind = case.generators["kind"].values
    kinds = len(set(kind))
    if kinds == len(kind):
        return None
    alike = on.sum_by("generator", kind, {"kind": kinds})
    most = float(case.generators["units"].sum())
    each = {"kind": kinds, **alike.sizes}
    on_by_kind = model.add_variables("on_by_kind", each, upper=most, integer=True)
    model.add_constraints(alike == on_by_kind, "generator-kinds")
    return on_by_kind


def _count_trips(model: Model, case: Case, on_before: Expression) -> Expression:
    """At most the running units that an outage stops. It takes the idle ones first."""
    available = case.generators["available"]
    leaving = case.generators["available_before"] - available
    if not (leaving > 0).any():
        return 0 * on_before
    sizes, where = on_before.sizes, leaving > 0
    trips = model.add_variables("trips", sizes, where=where)
    any_trip = model.add_variables("any_trip", sizes, upper=1, integer=True, where=where)
    model.add_constraints(trips <= leaving * any_trip, "generator-trips:any", where)
    model.add_constraints(trips <= on_before - available * any_trip, "generator-trips:most", where)
    return trips


def _after_outage(case: Case) -> xr.DataArray:
    """The slots in which an outage may have cut a minimum up time short."""
    groups, slots = case.generators, along("time", np.arange(case.steps))
    began = slots.where(groups["available"] < groups["available_before"], -np.inf)
    latest = began.copy(data=np.maximum.accumulate(began.values, began.get_axis_num("time")))
    return slots - latest < groups["min_up"]


def _recent(case: Case, switches: Expression, window: xr.DataArray) -> Expression:
    """Each group's sum over its last `window` slots."""
    each = case.sizes("generator", "time")
    count, steps = each.values()
    group, now, then = np.meshgrid(*map(np.arange, (count, steps, steps)), indexing="ij")
    within = (then < now) & (now - then < spread(window, each, case.coords)[group, now])
    size = count * steps
    weights = matrix(group * steps + now, group * steps + then, (size, size), within)
    earlier = baseline(case, switches).mapped(weights, ("generator", "time"), each)
    return (window > 0) * switches + earlier


def _hold_on(model: Model, case: Case, generation: Generation, spared: Expression) -> None:
    """A unit that started runs for its minimum time. `spared` ran before, and has not tripped."""
    groups, on, rows = case.generators, generation.on, generation.limits["min_up_h"]
    if not groups["min_up"].any():
        return
    started = _recent(case, generation.starts, groups["min_up"]) + groups["held_on"]
    # An expectation can be part of a unit. Rounding both holds up could leave no whole number.
    part = _ALMOST_ONE * case.scenarios["is_reserve"] if "scenario" in on.sizes else 0
    if (cut := _after_outage(case)).any():
        # Some that started may have tripped since, so it is enough that none stops by choice.
        kept = model.add_variables("kept_on", on.sizes, upper=1, integer=True, where=cut)
        running = spared - part - groups["units"] * (1 - kept)
        rows.append(model.add_constraints(on >= running, "generator-kept-on", cut))
        leaving = (groups["available_before"] - groups["available"]).clip(min=0)
        started -= leaving.cumsum("time") * kept
    rows.append(model.add_constraints(on >= started - part, "generator-min-up"))


def _hold_off(model: Model, case: Case, generation: Generation) -> None:
    """A unit that stopped rests for its minimum time, and one that is out cannot stand in."""
    groups, on, limits = case.generators, generation.on, generation.limits
    if not groups["min_down"].any():
        return
    stopped = _recent(case, generation.stops, groups["min_down"]) + groups["held_off"]
    row = model.add_constraints(on <= groups["units"] - stopped, "generator-min-down")
    limits["min_down_h"].append(row)
    out = groups["units"] - np.maximum(groups["available"], groups["available_before"])
    out, slots = out.transpose("generator", "time"), np.arange(case.steps)
    for count in np.unique(out.values[out.values > 0]).tolist():
        fewer_out = np.maximum.accumulate(np.where(out < count, slots, -1), axis=1)
        window = out.copy(data=slots - fewer_out).clip(max=groups["min_down"])
        left = groups["units"] - count - _recent(case, generation.stops, window)
        row = model.add_constraints(on <= left, f"generator-rest:{count}", window > 0)
        limits["min_down_h"].append(row)
        limits["units_available"].append(row)


def _limit_ramps(model: Model, case: Case, generation: Generation, trips: Expression) -> None:
    """Output moves no faster than the running, starting and stopping units allow together."""
    groups = case.generators
    limited = groups["ramp_mw_per_h"].notnull()
    if not limited.any():
        return
    starts, stops, output = generation.starts, generation.stops, generation.output
    rated, least, first = groups["rated_mw"], groups["min_mw"], first_slot(case.steps)
    ramp = groups["ramp_mw_per_h"].fillna(0) * case.step_h
    jump = ramp.clip(min=least)

    # Units that are measured outside their range spend some of their ramp on coming back into it.
    running, measured = groups["units_on_at_start"], groups["output_at_start_mw"].fillna(0)
    each = measured.clip(min=0) / running.clip(min=1)
    under, over = (first * gap.clip(0, ramp) for gap in (least - each, each - rated))
    before = (
        baseline(case, output).earlier() + measured.clip(least * running, rated * running) * first
    )
    tripped = (rated + over - jump).clip(min=0) * trips

    staying = generation.on - starts
    rise = (ramp - under) * staying + jump * starts - least * stops
    fall = ramp * staying + jump * stops - least * starts + tripped - over * running
    known = limited & (groups["output_at_start_mw"].notnull() | (first == 0))
    # At an end of the reserve, a unit that starts fast may as well not have been running.
    falls = known & ~(case.scenarios["is_reserve"] & (groups["fast_start"] > 0))
    # Where units run for more than a slot, those just started are not those about to stop.
    started = starts.earlier()
    distinct = limited & (groups["min_up"] > 1) & (first == 0) & ~case.scenarios["is_reserve"]
    for name, limit, where in (
        ("up", output - before <= rise, known),
        ("down", before - output <= fall, falls),
        ("start", output <= rated * staying + jump * starts, known),
        ("stop", before <= rated * staying + jump * stops + tripped, falls),
        (
            "start-then-stop",
            before <= rated * (staying - started) + jump * (started + stops) + tripped,
            distinct,
        ),
    ):
        generation.limits["ramp_mw_per_h"].append(
            model.add_constraints(limit, f"ramp-{name}", where)
        )
