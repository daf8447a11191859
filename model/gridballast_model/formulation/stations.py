"""The stations, seen from the microgrid's side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from gridballast_model.formulation.algebra import Expression, Variable
from gridballast_model.formulation.model import Constraint
from gridballast_model.formulation.objective import Costs
from gridballast_model.formulation.routing import Traffic
from gridballast_model.formulation.sparse import Floats, Indices
from gridballast_model.formulation.support import Contribution
from gridballast_model.rules.headroom import Direction


@dataclass(frozen=True)
class StationLimit:
    """Rows that a diagnosis may let give way. The arrays run over `dims`, flattened."""

    kind: Literal["target", "max_power_kw", "min_charge_kw"]
    constraint: Constraint
    dims: tuple[str, ...]
    """Any other dimension of the constraint is the charging plan."""
    sign: int
    """1 where slack adds to the constraint's left side, and -1 where to its right."""
    station: Indices
    slot: Indices
    scale: Floats | float
    """The kWh that vehicles lack for a `target`, and otherwise the kW, in one unit of slack."""


@dataclass(frozen=True)
class Stations:
    """What the full model and its relaxation both hand to the rest of the system."""

    traffic: Traffic
    staying: Expression
    """By station and slot, the vehicles that are sure to come and stay for all of the slot."""
    power: Variable
    at_stake: Mapping[Direction, Expression]
    """By slot, the discharging (under) or charging (over) of vehicles that may be missing."""
    contributions: Mapping[Direction, Sequence[Contribution]]
    costs: Costs
    unserved_mwh: Expression
    """What passing vehicles need and do not get, since they are turned away or left waiting."""
    forgone_mwh: Expression
    """What the plan chooses to leave plugged vehicles short of, on the grid side."""
    limits: Sequence[StationLimit]
    chargers: Constraint
    mid_slot_margin: Mapping[Direction, Expression] = field(default_factory=dict)
    """How far vehicles that come or leave in mid-slot take the trade from the slot's mean."""
