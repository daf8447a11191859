"""What every asset does at one moment."""

from gridballast_model.result.parts import Record


class FrequencySupport(Record):
    """What is given when frequency moves one way. Both share one headroom."""

    inertia_mws_per_hz: float = 0
    """The synthetic inertia, in MW·s/Hz."""
    fast_response_mw: float = 0
    """The fast response when it is in full, in MW."""


class GeneratorSetpoint(Record):
    """One generator group."""

    units_on: int
    """The number of units that run."""
    output_mw: float
    """The whole group's output, in MW."""
    reactive_mvar: float | None = None
    """The reactive power supplied, in Mvar. Null without a network."""


class RenewableSetpoint(Record):
    """One renewable source."""

    output_mw: float
    """The power used, in MW."""
    curtailed_mw: float
    """The power that is available but not used, in MW."""


class LoadSetpoint(Record):
    """One load."""

    served_mw: float
    """The power that it draws, in MW."""
    shed_mw: float
    """The demand that is not served, in MW."""
    armed_mw: float
    """The part that is armed to be dropped at an islanding, in MW."""


class ConverterSetpoint(Record):
    """One battery, or the sum of a station's chargers."""

    power_mw: float
    """The power drawn, in MW. Negative discharges."""
    under_frequency: FrequencySupport
    """The settings against falling frequency."""
    over_frequency: FrequencySupport
    """The settings against rising frequency."""


class BatterySetpoint(ConverterSetpoint):
    """One battery."""

    soc: float
    """Its state of charge at this moment, as a fraction."""


class VehicleSetpoint(Record):
    """Vehicles that do the same. Powers and settings are for one charger."""

    vehicles: int
    """The number of vehicles."""
    soc: float
    """Their state of charge at this moment, as a fraction."""
    target_soc: float
    """The state of charge with which they are to leave, as a fraction."""
    vehicle_type: str | None = None
    """The id of their type. Null for `charging.vehicle`."""
    plugged: int | None = None
    """Their index in the station's measured `plugged`. Several entries may share one."""
    visit: int | None = None
    """For vehicles on a visit, its index in `forecast.visits`."""
    power_kw: float
    """The power that one charger draws, in kW. Negative discharges."""
    inertia_kws_per_hz: float
    """The inertia setting against falling frequency, in kW·s/Hz."""
    over_frequency_inertia_kws_per_hz: float
    """The inertia setting against rising frequency, in kW·s/Hz."""
    fast_response_kw: float
    """By how much the charger draws less when fast response is in full, in kW."""
    over_frequency_fast_response_kw: float
    """By how much it draws more when fast response to rising frequency is in full, in kW."""


class StationSetpoint(ConverterSetpoint):
    """One station. Its power is also the limit to set on its total."""

    vehicles: list[VehicleSetpoint]
    """What the vehicles that are plugged in do."""


class Setpoints(Record):
    """Who supplies and who draws at one moment. Assets are by id."""

    import_mw: float
    """The power drawn from the main grid, in MW. It is negative for export."""
    losses_mw: float
    """The losses in branches and shunts, in MW. They are 0 without a network."""
    generators: dict[str, GeneratorSetpoint]
    """What each generator group does."""
    renewables: dict[str, RenewableSetpoint]
    """What each renewable source gives."""
    loads: dict[str, LoadSetpoint]
    """What each load draws."""
    batteries: dict[str, BatterySetpoint]
    """What each battery does."""
    stations: dict[str, StationSetpoint]
    """What each station does."""
