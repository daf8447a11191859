"""The charging network: vehicles, stations and the roads between them."""

import math
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from gridballast_model.request import limits
from gridballast_model.request.converter import Converter
from gridballast_model.request.fields import (
    Amount,
    ChargerPower,
    Cost,
    Count,
    Efficiency,
    Flag,
    Fraction,
    Number,
    Part,
    PositiveAmount,
    Stay,
    Text,
    refuse,
)


def _whole_mix(mix: dict[str, float]) -> dict[str, float]:
    total = math.fsum(mix.values())
    if abs(total - 1) > 1e-5:
        raise ValueError(f"the shares sum to {total:.7g}, not 1")
    return mix


VehicleMix = Annotated[
    dict[Text, Fraction], Field(max_length=limits.MAX_VEHICLE_TYPES), AfterValidator(_whole_mix)
]


class Vehicle(Part):
    """The average vehicle. The defaults are the paper's."""

    battery_kwh: Annotated[Number, Field(ge=0.1, le=1e5)] = 100
    """The capacity of the vehicle's battery, in kWh."""
    arrival_soc: Fraction = 0.3
    """The state of charge on arrival, as a fraction of the capacity."""
    departure_soc: Fraction = 0.8
    """The state of charge with which the vehicle leaves, as a fraction of the capacity."""
    min_soc: Fraction = 0.2
    """The state of charge below which the vehicle is never discharged, as a fraction."""
    max_soc: Fraction = 0.9
    """The state of charge above which the vehicle is never charged, as a fraction."""
    charge_efficiency: Efficiency = 0.95
    """The fraction of the energy drawn from the microgrid that reaches the battery."""
    discharge_efficiency: Efficiency = 0.9524
    """The fraction of the energy taken from the battery that reaches the microgrid."""
    max_stay_h: Stay = 6
    """The longest that a vehicle may be kept plugged in, in hours."""
    rolling_force_n: Amount = 378.28
    """The rolling resistance, in newtons. It sets the energy that a detour uses."""
    drag_kg_per_m: Amount = 0.1845
    """The air drag in newtons divided by the square of the speed in m/s, which gives kg/m."""
    drive_efficiency: Efficiency = 0.9
    """The fraction of the energy taken from the battery that reaches the wheels."""
    wear_cost_per_mwh: Cost = 0
    """The cost of the wear from each MWh that the vehicle feeds back (V2G)."""

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if not self.min_soc <= self.departure_soc <= self.max_soc:
            band = f"min_soc to max_soc is {self.min_soc:g} to {self.max_soc:g}"
            refuse([(("departure_soc",), f"is out of reach: {band}")])
        if self.arrival_soc > self.departure_soc:
            refuse([(("arrival_soc",), f"is above departure_soc, {self.departure_soc:g}")])
        return self


class VehicleType(Vehicle):
    """A kind of vehicle. At a charger, the lesser of its own and the charger's limits applies."""

    id: Text
    """The type's name, by which visits, mixes and the result refer to it."""
    max_charge_kw: Annotated[Number, Field(ge=0.1, le=1e5)] | None = None
    """The most power that the vehicle can draw, in kW. Without it, the charger's limit applies."""
    max_discharge_kw: ChargerPower | None = None
    """The most power that it may feed back, in kW. With 0 it allows no V2G.

    Without it, the charger's limit applies.
    """


class PluggedVehicles(Part):
    """Vehicles that are plugged in when the horizon starts."""

    vehicles: Count
    """The number of vehicles in this group."""
    soc: Fraction
    """Their state of charge as measured, as a fraction, even if it is outside the limits.

    If it is above `departure_soc`, they leave with as much as they have now.
    """
    leaves_within_h: Stay | None = None
    """The hours from the start of the horizon within which they leave.

    Without it, the station's longest stay applies. They may be sent away sooner, once they are
    charged; vehicles that leave at a time of their own are a visit.
    """
    vehicle_type: Text | None = None
    """The id of their type. Without it, they are `charging.vehicle`."""


class Station(Converter):
    """A charging station. Powers are for one charger, on its grid side."""

    id: Text
    """The station's name, by which roads, the forecast and the result refer to it."""
    chargers: Count
    """The number of chargers. Each serves one vehicle at a time."""
    max_charge_kw: Annotated[Number, Field(ge=0.1, le=1e5)]
    """The most power that one charger draws, in kW."""
    max_discharge_kw: ChargerPower = 0
    """The most power that one charger feeds back (V2G), in kW. With 0 it can only charge."""
    min_charge_kw: ChargerPower = 0
    """The least power at which one charger runs, in kW. It draws nothing, or at least this."""
    max_power_kw: Annotated[Number, Field(ge=0, le=1e9)] | None = None
    """The most that the whole station's connection carries either way, in kW.

    It limits inertia and fast response too. Without it, only the chargers limit the station.
    """
    vehicle_mix: VehicleMix | None = None
    """The share of the passing arrivals that is of each type, by its id. The shares sum to 1.

    Without it, they are all `charging.vehicle`.
    """
    max_queue: Count = 0
    """The most vehicles that may wait for a charger."""
    max_stay_h: Stay | None = None
    """The longest that a vehicle may stay plugged in here, in hours.

    Without it, the vehicle's `max_stay_h` applies.
    """
    plugged_at_start: list[PluggedVehicles] = Field(
        default=[], max_length=limits.MAX_PLUGGED_GROUPS
    )
    """The groups of vehicles that are plugged in when the horizon starts."""
    queue_at_start: Count = 0
    """The number of vehicles that are waiting when the horizon starts."""
    turn_away_cost: Cost | None = None
    """The cost of each arriving vehicle that is refused. Without it, none is refused."""
    grid_forming: Flag = False
    """Whether the station can form the grid alone while a vehicle is plugged in."""
    bus: Text | None = None
    """The id of the station's bus. Needed with a network."""

    @model_validator(mode="after")
    def _check_occupancy(self) -> Self:
        plugged = sum(group.vehicles for group in self.plugged_at_start)
        if plugged > self.chargers:
            refuse([(("plugged_at_start",), f"{plugged} vehicles on {self.chargers} chargers")])
        if self.min_charge_kw > self.max_charge_kw:
            refuse([(("min_charge_kw",), f"is above max_charge_kw, {self.max_charge_kw:g}")])
        return self


class Road(Part):
    """A one-way route along which arrivals may be sent to another station."""

    origin: Text
    """The id of the station that vehicles are sent from."""
    destination: Text
    """The id of the station that vehicles are sent to."""
    length_km: Annotated[Number, Field(gt=0, le=1000)]
    """The length of the route, in km."""
    speed_limit_km_per_h: Annotated[Number, Field(ge=1, le=500)]
    """The speed on the empty road, in km/h."""
    capacity_vehicles_per_h: PositiveAmount | None = None
    """The flow at which a journey takes 15% longer, in vehicles per hour.

    Needed when the forecast gives this road's flow.
    """


class ChargingNetwork(Part):
    """The stations that the microgrid feeds."""

    vehicle: Vehicle = Vehicle()
    """The average vehicle, which stands for every vehicle that is given no type."""
    vehicle_types: list[VehicleType] = Field(default=[], max_length=limits.MAX_VEHICLE_TYPES)
    """The other kinds of vehicle."""
    shortfall_cost_per_mwh: Cost | None = None
    """The cost of each MWh that vehicles' batteries lack of their targets when they leave.

    With it, a shortage gives a plan that reports its shortfalls. Without it, every vehicle gets all
    that its charger can deliver, or the request is infeasible.
    """
    stations: list[Station] = Field(default=[], max_length=limits.MAX_STATIONS)
    """The charging stations."""
    roads: list[Road] = Field(default=[], max_length=limits.MAX_ROADS)
    """The one-way routes along which arriving vehicles may be sent to another station."""

    def vehicle_of(self, vehicle_type: str | None) -> Vehicle:
        """A type by its id, or `vehicle` for none."""
        return next((each for each in self.vehicle_types if each.id == vehicle_type), self.vehicle)
