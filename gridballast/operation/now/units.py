"""How many units of a generator group run, and how many could."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gridballast.operation.memo import Trip
from gridballast.operation.now.prepared import PreparedPlan, When
from gridballast.operation.state import GeneratorState
from gridballast_model.request.microgrid import Generator, Switching
from gridballast_model.rules.switching import Unit, Units

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Commitment:
    """The units that run now, and the range within which they may be switched."""

    on: int
    fewest: int
    most: int


def commitment(
    plan: PreparedPlan,
    scenario: str,
    when: When,
    group: Generator,
    state: GeneratorState,
    known: Trip | None,
) -> Commitment:
    """`known` is the trip that the plan already allows for."""
    request, slot = plan.request, when.slot
    # A fast unit that only an unlikely scenario starts is not taken to be running.
    planned = min(
        (
            plan.dispatch[name].generators[group.id].units_on
            for name in (scenario, plan.scenarios[0].id)
        ),
        key=lambda on: on[slot],
    )
    tripped = max((state.units_tripped or 0) - (known.units if known else 0), 0)
    series = request.forecast.units_available.get(group.id)
    in_service = max((series[slot] if series else group.units) - tripped, 0)
    if (on := state.units_on) is None:
        on = max(planned[slot] - tripped, 0)
        if state.output_mw is not None and group.min_mw:
            # Units that give well under their minimum are not all running.
            on = min(on, max(math.floor(state.output_mw / group.min_mw + 0.1), 0))
    on, units = min(on, group.units), Units.at_start(group)
    for earlier in planned[:slot] if group.min_up_h or group.min_down_h else ():
        units = units.switched_to(earlier).after(request.horizon.step_h)
    units = units.after(when.passed * request.horizon.step_h).switched_to(on)
    held_on = _held(units.on, state.recent_starts, group.min_up_h)
    held_off = _held(units.off, state.recent_stops, group.min_down_h)
    return Commitment(
        on,
        fewest=min(max(held_on, group.min_units_on), on),
        most=max(min(in_service, group.units - held_off), on),
    )


def _held(units: Sequence[Unit], reported: Sequence[Switching] | None, minimum_h: float) -> int:
    if reported is None:
        return sum(unit.hours < minimum_h - _ROUNDING for unit in units)
    return sum(each.units for each in reported if each.hours_ago < minimum_h - _ROUNDING)
