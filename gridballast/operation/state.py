"""The state of a site's assets, as far as it was measured."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridballast_model.request import limits
from gridballast_model.request.charging import PluggedVehicles
from gridballast_model.request.fields import (
    Amount,
    Count,
    Fraction,
    Moment,
    Part,
    SignedAmount,
    Text,
    refuse,
)
from gridballast_model.request.microgrid import Switching

_Switchings = Annotated[list[Switching], Field(max_length=limits.MAX_UNITS)]


class GeneratorState(Part):
    """A generator group at the start of a slot. What is left out is taken from the plan."""

    units_on: Count | None = None
    output_mw: SignedAmount | None = None
    """The whole group's."""
    recent_starts: _Switchings | None = None
    recent_stops: _Switchings | None = None
    units_tripped: Count | None = None
    """How many of its units have tripped. No plan starts them until a lower number is reported."""


class BatteryState(Part):
    """A battery at the start of a slot. What is left out is taken from the plan."""

    soc: Fraction | None = None
    min_soc_at_end: Fraction | None = None
    """Lower it if the planned end is out of reach."""


class StationState(Part):
    """A station at the start of a slot. What is left out is taken from the plan."""

    plugged: (
        Annotated[list[PluggedVehicles], Field(max_length=limits.MAX_PLUGGED_GROUPS)] | None
    ) = None
    queue: Count | None = None


class VisitState(Part):
    """A visit at the start of a slot. Several entries for one visit split its vehicles."""

    id: Text | None = None
    """Names the visits with this id that are under way, or else the next. Give it or `index`."""
    index: Count | None = None
    """Names a visit by its index in the request's `forecast.visits`."""
    status: Literal["came", "no_show", "left"] | None = None
    """Whether the vehicles are there, will not come, or have gone.

    A visit that is due counts as `came` if its `soc` or `vehicles` is given.
    """
    vehicles: Count | None = None
    """How many vehicles this entry is about. Any that no entry counts are not there."""
    soc: Fraction | None = None
    target_soc: Fraction | None = None
    arrives_at: Moment | None = None
    """For vehicles that are late or early."""
    leaves_at: Moment | None = None

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        if (self.id is None) == (self.index is None):
            refuse([(("id",), "give exactly one of id and index")])
        if self.status in ("no_show", "left"):
            given = self.model_dump(exclude={"id", "index", "status"}, exclude_none=True)
            cause = f"cannot go with {self.status}. If some are there, report those as came"
            refuse(((name,), cause) for name in given)
        return self


class GridState(Part):
    """The link to the main grid at the start of a slot."""

    peak_so_far_mw: Amount | None = None
    """The highest import in the billing period, as metered."""


class State(Part):
    """Assets by id, at the start of a slot."""

    generators: dict[Text, GeneratorState] = Field(default={}, max_length=limits.MAX_ASSETS)
    batteries: dict[Text, BatteryState] = Field(default={}, max_length=limits.MAX_ASSETS)
    stations: dict[Text, StationState] = Field(default={}, max_length=limits.MAX_STATIONS)
    visits: list[VisitState] = Field(default=[], max_length=limits.MAX_VISITS)
    grid: GridState = GridState()

    @property
    def battery_targets(self) -> dict[str, float]:
        """Each `min_soc_at_end` that is given."""
        given = {name: battery.min_soc_at_end for name, battery in self.batteries.items()}
        return {name: soc for name, soc in given.items() if soc is not None}
