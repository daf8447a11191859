"""The microgrid: its frequency limits, its link to the main grid and its assets."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from gridballast_model.request import limits
from gridballast_model.request.converter import Converter
from gridballast_model.request.fields import (
    Amount,
    Cost,
    Count,
    Efficiency,
    Fault,
    Flag,
    Fraction,
    Hours,
    Number,
    Part,
    PositiveAmount,
    Price,
    SignedAmount,
    Text,
    WholeNumber,
    refuse,
)
from gridballast_model.request.network import Network, Voltage

_FrequencyLimit = Annotated[Number, Field(ge=0.001, le=100)]
_ReactiveRatio = Annotated[Number, Field(ge=-100, le=100)]


class FrequencyLimits(Part):
    """What frequency may do when the main grid is lost, and how the system answers."""

    nominal_hz: Annotated[Number, Field(ge=1, le=1000)] = 50
    """The frequency before the main grid is lost, in Hz."""
    max_rocof_hz_per_s: _FrequencyLimit
    """The limit on the rate of change of frequency (RoCoF) after islanding, in Hz/s."""
    max_nadir_deviation_hz: _FrequencyLimit
    """The furthest that frequency may move from nominal after islanding, in Hz."""
    max_steady_deviation_hz: _FrequencyLimit
    """The furthest from nominal that frequency may settle after islanding, in Hz."""
    response_time_s: Annotated[Number, Field(ge=0.01, le=600)]
    """The seconds over which primary response ramps linearly to its full value."""
    load_damping_per_hz: Fraction = 0
    """The share of the served load that falls away for each hertz of deviation."""
    response_delay_s: Annotated[Number, Field(ge=0, le=10)] = 0
    """The seconds before governors and fast response begin to act on a change in frequency."""
    rocof_window_s: Annotated[Number, Field(ge=0, le=10)] = 0
    """The seconds over which RoCoF is averaged. With 0, the steepest instant counts."""
    fast_response_deviation_hz: _FrequencyLimit | None = None
    """The deviation at which fast response is in full, in Hz. Below it, it is in proportion.

    Without it, the lesser of the steady and nadir limits applies.
    """
    fast_response_hold_s: Annotated[Number, Field(ge=1, le=86_400)] = 900
    """The seconds for which a battery or vehicle must have the energy to hold its fast response."""

    @property
    def settled_hz(self) -> float:
        """The limit on the steady deviation. Frequency passes through it, so the nadir's counts."""
        return min(self.max_steady_deviation_hz, self.max_nadir_deviation_hz)

    @property
    def full_response_hz(self) -> float:
        """`fast_response_deviation_hz`, or its default."""
        return self.fast_response_deviation_hz or self.settled_hz


class GridConnection(Part):
    """The link to the main grid."""

    max_import_mw: Amount
    """The most power that may be bought from the main grid, in MW."""
    max_export_mw: Amount = 0
    """The most power that may be sold to the main grid, in MW."""
    peak_cost_per_mw: Cost = 0
    """The charge on each MW by which the highest import of a slot passes `peak_so_far_mw`."""
    peak_so_far_mw: Amount = 0
    """The highest import so far in the billing period, in MW. It is already paid for."""
    bus: Text | None = None
    """The id of the bus at which the main grid connects. Needed with a network."""
    voltage_pu: Voltage = 1
    """The voltage that the main grid holds at its bus, in per unit."""
    max_reactive_mvar: Amount | None = None
    """The limit on reactive exchange in either direction, in Mvar. Without it there is none."""


class Switching(Part):
    """Units that started, or stopped, before the horizon."""

    hours_ago: Hours
    """How long before the start of the horizon the units switched, in hours."""
    units: Count
    """The number of units that switched then."""


class Generator(Part):
    """A group of identical synchronous units. Ratings and costs are for one unit."""

    id: Text
    """The group's name, by which the result refers to it."""
    units: Annotated[int, Field(strict=True, ge=0, le=limits.MAX_UNITS), WholeNumber] = 1
    """The number of identical units in the group."""
    units_on_at_start: Count = 0
    """The number of units that are running just before the first slot."""
    min_units_on: Count = 0
    """The fewest units that must run in every slot.

    It yields to an outage, and to the minimum down time after one or after `recent_stops`.
    """
    rated_mw: PositiveAmount
    """The greatest output of one unit, in MW."""
    min_mw: Amount = 0
    """The least output of one running unit, in MW."""
    inertia_constant_s: Annotated[Number, Field(ge=0, le=1000)]
    """The kinetic energy of a running unit divided by its rating, in seconds."""
    max_response_mw: Amount
    """The most primary frequency response that one running unit can give, in MW."""
    droop: Annotated[Number, Field(ge=0.005, le=0.5)] | None = None
    """The change in frequency, as a fraction of nominal, that calls for the rated power.

    0.05 is a droop of 5%. Without it, response is a ramp over `frequency.response_time_s`.
    """
    governor_lag_s: Annotated[Number, Field(ge=0, le=200)] | None = None
    """The time constant with which output follows the droop, in seconds.

    It needs `droop`. Without it, a third of `frequency.response_time_s` applies.
    """
    no_load_cost_per_h: Cost = 0
    """The cost of keeping one unit running for an hour, whatever its output."""
    energy_cost_per_mwh: Price
    """The cost of each MWh generated."""
    start_cost: Cost = 0
    """The cost of starting one unit."""
    min_up_h: Hours = 0
    """The hours for which a unit must run once it has started."""
    min_down_h: Hours = 0
    """The hours for which a unit must stay off once it has stopped."""
    recent_starts: list[Switching] = Field(default=[], max_length=limits.MAX_UNITS)
    """When units that are on at the start were started. The others are free to stop."""
    recent_stops: list[Switching] = Field(default=[], max_length=limits.MAX_UNITS)
    """When units that are off at the start were stopped. The others are free to start."""
    ramp_mw_per_h: PositiveAmount | None = None
    """How fast one unit's output may change, in MW per hour. Without it there is no limit."""
    output_at_start_mw: SignedAmount | None = None
    """The whole group's output before the first slot, in MW, even if it is outside the limits.

    Without it, that slot has no ramp limit.
    """
    fast_start: Flag = False
    """Whether each scenario may run its own number of units, rather than one number for all."""
    bus: Text | None = None
    """The id of the group's bus. Needed with a network."""
    min_reactive_mvar: SignedAmount = 0
    """The least reactive power that one running unit supplies, in Mvar. Negative absorbs."""
    max_reactive_mvar: SignedAmount = 0
    """The most reactive power that one running unit supplies, in Mvar."""

    @model_validator(mode="after")
    def _check_state(self) -> Self:
        on, faults = self.units_on_at_start, list[Fault]()
        if self.min_mw > self.rated_mw:
            faults.append((("min_mw",), f"is above rated_mw, {self.rated_mw:g}"))
        if self.min_reactive_mvar > self.max_reactive_mvar:
            faults.append((("min_reactive_mvar",), "is above max_reactive_mvar"))
        if self.governor_lag_s is not None and self.droop is None:
            faults.append((("governor_lag_s",), "has no effect without droop; give both"))
        if on > self.units:
            faults.append((("units_on_at_start",), f"is more than the group's {self.units} units"))
        elif sum(stop.units for stop in self.recent_stops) > self.units - on:
            faults.append((("recent_stops",), f"lists more than the {self.units - on} units off"))
        if sum(start.units for start in self.recent_starts) > on:
            faults.append((("recent_starts",), f"lists more than the {on} units on at the start"))
        if self.min_units_on > self.units:
            faults.append((("min_units_on",), f"is more than the group's {self.units} units"))
        rating = max(self.units, 1) * self.rated_mw
        if abs(self.output_at_start_mw or 0) > 2 * rating:
            cause = f"is more than twice the group's rating of {rating:g} MW. Is it in kW?"
            faults.append((("output_at_start_mw",), cause))
        refuse(faults)
        return self


class Renewable(Part):
    """A curtailable source. Each scenario gives the power available."""

    id: Text
    """The source's name, which is its key in each scenario's `renewable_mw`."""
    bus: Text | None = None
    """The id of the source's bus. Needed with a network."""
    grid_forming: Flag = False
    """Whether the source can form the grid alone while it produces at least 1 kW."""


class LoadShare(Part):
    """The part of a load that is drawn at one bus."""

    bus: Text
    """The id of the bus."""
    share: Fraction
    """The fraction of the load that is drawn at this bus."""
    mvar_per_mw: _ReactiveRatio | None = None
    """The Mvar drawn at this bus for each MW served. Without it, the load's own ratio applies."""


class ArmedShedding(Part):
    """A relay that can be armed to drop part of a load when the main grid is lost."""

    max_share: Fraction = 1
    """The most that may be armed, as a fraction of the load that is served."""
    delay_s: Annotated[Number, Field(ge=0, le=10)]
    """The seconds from the loss of the main grid until the load is off."""
    cost_per_mwh: Cost = 0
    """The price of keeping 1 MW armed for an hour, whether or not it is dropped."""


class Load(Part):
    """A demand. Each scenario gives its power."""

    id: Text
    """The load's name, which is its key in each scenario's `load_mw`."""
    shedding_cost_per_mwh: Cost | None = None
    """The cost of each MWh that is not served. Without it, the load is never shed."""
    armed_shedding: ArmedShedding | None = None
    """How the load may be dropped at an islanding. Without it, it stays connected."""
    bus: Text | None = None
    """The id of the load's bus. With a network, give either this or `spread`."""
    spread: list[LoadShare] = Field(default=[], max_length=limits.MAX_BUSES)
    """The buses that share the load, in place of `bus`. The shares sum to 1."""
    mvar_per_mw: _ReactiveRatio = 0
    """The reactive power drawn, in Mvar for each MW served."""

    @model_validator(mode="after")
    def _check_spread(self) -> Self:
        total = sum(part.share for part in self.spread)
        if self.spread and self.bus is not None:
            refuse([(("spread",), "give either bus or spread, not both")])
        if self.spread and abs(total - 1) > 1e-6:
            refuse([(("spread",), f"the shares sum to {total:.7g}, not 1")])
        return self


class Battery(Converter):
    """Stationary storage, dispatched in each scenario."""

    id: Text
    """The battery's name, by which the result refers to it."""
    capacity_mwh: PositiveAmount
    """The energy that the battery holds at a state of charge of 1, in MWh."""
    max_charge_mw: Amount
    """The most power that it draws from the microgrid, in MW."""
    max_discharge_mw: Amount
    """The most power that it delivers to the microgrid, in MW."""
    charge_efficiency: Efficiency = 0.95
    """The fraction of the energy drawn that is stored."""
    discharge_efficiency: Efficiency = 0.95
    """The fraction of the energy taken from store that is delivered."""
    min_soc: Fraction = 0
    """The lowest state of charge allowed, as a fraction of the capacity."""
    max_soc: Fraction = 1
    """The highest state of charge allowed, as a fraction of the capacity."""
    soc_at_start: Fraction = 0.5
    """The state of charge when the horizon starts, as a fraction of the capacity.

    It may be outside the limits. The battery then goes no further out, and once inside stays so.
    """
    min_soc_at_end: Fraction | None = None
    """The lowest state of charge at the end of the horizon.

    Without it, the lesser of `soc_at_start` and `max_soc` applies.
    """
    wear_cost_per_mwh: Cost = 0
    """The cost of the wear from each MWh that the battery delivers."""
    synthetic_inertia: Flag = False
    """Whether the battery's inverter can give synthetic inertia."""
    grid_forming: Flag | None = None
    """Whether the battery can form the grid alone. Without it, `synthetic_inertia` applies."""
    bus: Text | None = None
    """The id of the battery's bus. Needed with a network."""

    @property
    def forms_grid(self) -> bool:
        """`grid_forming`, or its default."""
        return self.synthetic_inertia if self.grid_forming is None else self.grid_forming

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        low, high, end = self.min_soc, self.max_soc, self.min_soc_at_end
        if low > high:
            refuse([(("min_soc",), f"is above max_soc, {high:g}")])
        if end is not None and not min(low, self.soc_at_start) <= end <= high:
            refuse([(("min_soc_at_end",), f"is outside min_soc to max_soc, {low:g} to {high:g}")])
        return self


class Microgrid(Part):
    """Everything electrical but the charging stations."""

    currency: Text = "EUR"
    """The label of the currency that every price and cost is in. Nothing is converted."""
    frequency: FrequencyLimits
    """The limits that frequency must keep if the main grid is lost."""
    grid: GridConnection
    """The link to the main grid, and the limits on trade."""
    generators: list[Generator] = Field(default=[], max_length=limits.MAX_ASSETS)
    """The groups of synchronous generators."""
    renewables: list[Renewable] = Field(default=[], max_length=limits.MAX_ASSETS)
    """The sources, such as wind and solar, whose available power is forecast."""
    loads: list[Load] = Field(default=[], max_length=limits.MAX_ASSETS)
    """The demands other than vehicle charging."""
    batteries: list[Battery] = Field(default=[], max_length=limits.MAX_ASSETS)
    """The stationary batteries."""
    network: Network | None = None
    """The AC network. Without it the microgrid is one bus, and every `bus` field is ignored."""
