"""The parts of a plan. A list has one value a slot unless it says otherwise."""

from pydantic import BaseModel, ConfigDict, Field

LEFT_OUT_IF_NULL = Field(default=None, exclude_if=lambda value: value is None)


class Record(BaseModel):
    """A part of a result."""

    model_config = ConfigDict(use_attribute_docstrings=True, allow_inf_nan=False)


class GeneratorDispatch(Record):
    """One generator group in one scenario."""

    output_mw: list[float]
    """The whole group's output in each slot, in MW."""
    units_on: list[int]
    """The number of units running in each slot."""
    reactive_mvar: list[float] | None = None
    """The reactive power supplied in each slot, in Mvar. Null without a network."""


class RenewableDispatch(Record):
    """One renewable source in one scenario."""

    output_mw: list[float]
    """The power used in each slot, in MW."""
    curtailed_mw: list[float]
    """The power that is available but not used in each slot, in MW."""


class ConverterSettings(Record):
    """What a battery is set to give when frequency moves one way. Both share its headroom."""

    inertia_mws_per_hz: list[float]
    """The synthetic inertia in each slot, in MW·s/Hz."""
    fast_response_mw: list[float]
    """The fast response in each slot when it is in full, in MW."""


class BatteryDispatch(Record):
    """One battery in one scenario."""

    power_mw: list[float]
    """The power drawn in each slot, in MW. It is negative when the battery discharges."""
    energy_mwh: list[float]
    """The energy stored at the end of each slot, in MWh."""
    inertia_mws_per_hz: list[float]
    """The synthetic inertia setting in each slot, in MW·s/Hz.

    It acts against rising frequency where the slot exports, and otherwise against falling
    frequency.
    """
    under_frequency: ConverterSettings | None = None
    """Its settings against falling frequency. Null if it gives neither inertia nor response."""
    over_frequency: ConverterSettings | None = None
    """Its settings against rising frequency. Null also if the microgrid may not export."""


class BranchFlow(Record):
    """One line or transformer in one scenario."""

    flow_mva: list[float]
    """The apparent power in each slot at the end that carries more, in MVA."""
    loading: list[float] | None = None
    """The flow in each slot as a fraction of the rating. Null if the branch has no rating."""


class NetworkState(Record):
    """The AC power flow of one scenario."""

    voltage_pu: dict[str, list[float]]
    """The voltage magnitude in each slot, in per unit, by bus id."""
    branches: dict[str, BranchFlow]
    """The flows, by the id of the line or transformer."""
    grid_reactive_mvar: list[float]
    """The reactive power drawn from the main grid in each slot, in Mvar."""


class ScenarioDispatch(Record):
    """Who supplies and who draws in one scenario."""

    import_mw: list[float]
    """The power bought from the main grid in each slot, in MW."""
    export_mw: list[float]
    """The power sold to the main grid in each slot, in MW."""
    load_mw: list[float]
    """The total load served in each slot, after any shedding, in MW."""
    charging_mw: list[float]
    """The power that all stations draw in each slot, in MW. It is negative when they discharge."""
    losses_mw: list[float]
    """The losses in branches and shunts in each slot, in MW. They are 0 without a network."""
    generators: dict[str, GeneratorDispatch]
    """What each generator group does, by its id."""
    renewables: dict[str, RenewableDispatch]
    """What each renewable source gives, by its id."""
    batteries: dict[str, BatteryDispatch] = {}
    """What each battery does, by its id."""
    shed_mw: dict[str, list[float]] = {}
    """The demand not served in each slot, in MW, for each load that has a shedding cost."""
    armed_mw: dict[str, list[float]] = {}
    """The load to arm for shedding in each slot, in MW, for each load with `armed_shedding`.

    The total is never more than the import less the charging of vehicles that may be missing, so
    that dropping it cannot leave a surplus.
    """
    network: NetworkState | None = None
    """The AC power flow. Null without a network."""


class Dispatch(Record):
    """Commitment, and each scenario's power."""

    commitment: dict[str, list[int]]
    """The number of units running in each slot, by generator id.

    For a `fast_start` group it is the most that any scenario runs.
    """
    scenarios: dict[str, ScenarioDispatch]
    """The power of every asset, by scenario id."""


class ScenarioInertia(Record):
    """What happens if the main grid is lost in each slot of one scenario.

    Where the slot exports, frequency rises, and inertia and response are those against a rise.
    Deviations are magnitudes.
    """

    lost_import_mw: list[float]
    """The import that islanding would cut off in each slot, in MW."""
    lost_export_mw: list[float]
    """The export that islanding would cut off in each slot, in MW."""
    inertia_mws_per_hz: list[float]
    """The inertia of generators and batteries plus that credited to vehicles, in MW·s/Hz."""
    generator_inertia_mws_per_hz: list[float]
    """The inertia of the running generators, in MW·s/Hz."""
    battery_inertia_mws_per_hz: list[float]
    """The synthetic inertia of the stationary batteries, in MW·s/Hz."""
    ev_inertia_mws_per_hz: list[float]
    """The vehicles' inertia that is credited after allowing for arrival errors, in MW·s/Hz."""
    ev_inertia_offered_mws_per_hz: list[float]
    """The sum of the chargers' inertia settings if arrivals are as forecast, in MW·s/Hz."""
    response_mw: list[float]
    """The primary frequency response that is held ready, in MW."""
    damping_mw_per_hz: list[float]
    """The load that falls away for each hertz of deviation, in MW/Hz."""
    rocof_hz_per_s: list[float]
    """The rate of change of frequency (RoCoF) where it is steepest, in Hz/s."""
    nadir_deviation_hz: list[float]
    """The greatest deviation from nominal frequency after islanding, in Hz."""
    steady_deviation_hz: list[float]
    """The deviation from nominal at which frequency settles after islanding, in Hz."""
    fast_response_mw: list[float] | None = None
    """The batteries' fast response plus the vehicles' credited, in MW. Null if none gives any."""
    ev_fast_response_mw: list[float] | None = None
    """The vehicles' part of `fast_response_mw`, after allowing for arrival errors, in MW."""
    import_margin_mw: list[float] | None = None
    """How much higher the import may turn out with every limit still kept, in MW.

    It covers vehicles that are missing where a station is to discharge, under the `pooled` risk
    method, and vehicles that leave in mid-slot. Null in results from earlier releases, which
    made no such promise.
    """
    export_margin_mw: list[float] | None = None
    """The same for export: it covers vehicles that are missing where a station is to charge."""


class Inertia(Record):
    """Frequency security in each scenario."""

    scenarios: dict[str, ScenarioInertia]
    """What an islanding in each slot would do, by scenario id."""


class Move(Record):
    """Arrivals sent to another station, which they reach in the same slot."""

    origin: str
    """The id of the station at which the vehicles arrive."""
    destination: str
    """The id of the station that they are sent to."""
    slot: int
    """The slot of the move, counted from 0."""
    vehicles: int
    """The number of vehicles sent."""
    vehicle_type: str | None = LEFT_OUT_IF_NULL
    """The id of their type. Left out for `charging.vehicle`."""


class Routing(Record):
    """All rerouting."""

    moves: list[Move]
    """Each group of vehicles that is sent from one station to another."""


class VehiclePlan(Record):
    """What one vehicle does: one value for each slot of its stay within the horizon."""

    power_kw: list[float]
    """The power that one charger draws in each slot of the stay, in kW. Negative discharges."""
    soc: list[float]
    """The state of charge at the end of each slot of the stay, as a fraction."""
    inertia_kws_per_hz: list[float]
    """The charger's inertia setting against falling frequency in each slot, in kW·s/Hz."""
    over_frequency_inertia_kws_per_hz: list[float]
    """The charger's inertia setting against rising frequency in each slot, in kW·s/Hz.

    It is 0 unless the microgrid may export.
    """
    fast_response_kw: list[float] | None = None
    """By how much the charger draws less when fast response is in full, in kW.

    It shares the charger's headroom with inertia. Null unless the station has `fast_response_s`.
    """
    over_frequency_fast_response_kw: list[float] | None = None
    """By how much the charger draws more when fast response to rising frequency is in full."""


class Cohort(VehiclePlan):
    """Vehicles that plug in together, stay equally long and each follow this plan."""

    slot: int
    """The slot in which the vehicles plug in, counted from 0."""
    stay_slots: int
    """The number of slots for which they stay. The stay may reach past the horizon."""
    vehicles: int
    """The number of vehicles in the cohort."""
    start_group: int | None = None
    """For vehicles that are plugged in at the start, their index in `plugged_at_start`."""
    visit: int | None = LEFT_OUT_IF_NULL
    """For vehicles on a visit, its index in `forecast.visits`. A visit may have several cohorts."""
    vehicle_type: str | None = LEFT_OUT_IF_NULL
    """The id of their type. Left out for `charging.vehicle`."""
    arrival_soc: float
    """Their state of charge when they plug in or the horizon starts, as a fraction."""
    shortfall_kwh: float = 0
    """The kWh that each vehicle lacks of its target when it leaves.

    Either the target is out of its charger's reach, or the shortfall has a price.
    """
    first_slot_share: float = 1
    """The part of the stay's first slot that is left when the vehicles plug in."""
    last_slot_share: float = 1
    """The part of the stay's last slot that has passed when the vehicles leave.

    `power_kw` is a mean over the whole slot, so while they are there they draw it divided by the
    part of the slot for which they are there.
    """
    scenarios: dict[str, VehiclePlan] | None = None
    """The plan for each scenario id, under `charging_plan: per_scenario`.

    The cohort's own lists are then the expectation over scenarios.
    """


class FleetRisk(Record):
    """How a Bonferroni method guards the vehicles that plug in during one slot."""

    slot: int
    """The slot in which the fleet plugs in, counted from 0."""
    vehicle_type: str | None = LEFT_OUT_IF_NULL
    """The id of the fleet's type. Left out for `charging.vehicle`."""
    shortfall_risk: float
    """The probability allowed that more vehicles are missing than the shortfall margin."""
    surplus_risk: float
    """The probability allowed that more extra vehicles come than the surplus margin."""
    shortfall_margin_vehicles: float
    """The number of missing vehicles that the fleet's plan withstands."""
    surplus_margin_vehicles: float
    """The number of extra vehicles that the fleet's plan withstands."""
    alpha: list[float]
    """The share of the error that departures absorb at the start of slot + 1, slot + 2, ...

    It sums to 1, unless the margin is 0 or the fleet outlasts the horizon.
    """


class TypeCounts(Record):
    """One type's part of a station's passing vehicles."""

    vehicle_type: str | None
    """The id of the type. Null for `charging.vehicle`."""
    arrivals: list[int]
    """The number forecast to arrive in each slot, before rerouting."""
    queue: list[int]
    """The number waiting for a charger during each slot."""
    turned_away: list[int]
    """The number refused in each slot."""


class StationPlan(Record):
    """One station's day."""

    arrivals: list[int]
    """The number of passing vehicles forecast to arrive in each slot, before rerouting."""
    plugged: list[int]
    """The number of vehicles plugged in during each slot. Of visits, the most at one time."""
    queue: list[int]
    """The number of vehicles waiting for a charger during each slot."""
    departures: list[int]
    """The number of vehicles that leave at the start of each slot, before the queue plugs in.

    Those that leave in mid-slot count in the next one.
    """
    turned_away: list[int]
    """The number of arriving vehicles that are refused in each slot."""
    power_mw: list[float]
    """The power drawn in each slot, in MW, as expected over scenarios. Negative discharges."""
    inertia_offered_mws_per_hz: list[float]
    """The expected sum of the chargers' settings against falling frequency, in MW·s/Hz."""
    cohorts: list[Cohort]
    """The groups of vehicles that plug in and leave together, each with its charging plan."""
    fleet_risks: list[FleetRisk] = []
    """Under a Bonferroni method, how each fleet with uncertain arrivals is guarded."""
    by_type: list[TypeCounts] | None = LEFT_OUT_IF_NULL
    """The passing vehicles of each type. Left out if they are all `charging.vehicle`."""
