"""What an islanding meets in each scenario and slot, worked out from the dispatch."""

from dataclasses import dataclass

import numpy as np

from gridballast_model.request import ScheduleRequest
from gridballast_model.verification.credit import ServiceOffer, service_offers
from gridballast_model.verification.ledger import ABSOLUTE_TOLERANCE, Flags, Floats, tolerance
from gridballast_model.verification.margins import secured_margins
from gridballast_model.verification.plan import Plan, column
from gridballast_model.verification.supply import battery_limits
from gridballast_model.verification.swing import Deviations, integrate_swing
from gridballast_model.verification.transient import (
    Defence,
    Governor,
    Inverter,
    Relay,
    integrate_transient,
)


@dataclass(frozen=True)
class VehicleService:
    """One service, in MW by scenario and slot, in the direction of the islanding."""

    kind: ServiceOffer
    """Only its kind and speeds count here."""
    offered: Floats
    creditable: Floats


@dataclass(frozen=True)
class Islanding:
    """Scenario x slot."""

    rising: Flags
    """Export is lost, so frequency rises."""
    lost: Floats
    """The planned trade in that direction."""
    margin: Floats
    """What the vehicles may add to the trade in that direction."""
    generator_inertia: Floats
    battery_inertia: Floats
    ev_offered: Floats
    ev_creditable: Floats
    ev_credited: Floats
    """What the result credits, but no more than its risk method allows."""
    response: Floats
    damping: Floats
    services: list[VehicleService]
    defence: Defence
    """Its inverters are the batteries, and then what may be credited of each service."""

    @property
    def firm_inertia(self) -> Floats:
        """What does not depend on arrivals."""
        return self.generator_inertia + self.battery_inertia

    @property
    def inertia(self) -> Floats:
        """All that is counted on."""
        return self.firm_inertia + self.ev_credited

    @property
    def lost_beyond_noise(self) -> Floats:
        """The planned trade, less its tolerance."""
        return beyond_noise(self.lost)

    def deviations(self, request: ScheduleRequest, lost: Floats) -> Deviations:
        """What frequency does when so much is lost."""
        if has_real_dynamics(request):
            return integrate_transient(lost, self.defence)
        ramp_s = request.microgrid.frequency.response_time_s
        return integrate_swing(lost, self.inertia, self.response, self.damping, ramp_s)


def beyond_noise(lost: Floats) -> Floats:
    """The limits get their tolerance through the trade, as a deviation can be infinite."""
    return np.asarray(np.maximum(lost - tolerance(lost), 0))


def has_real_dynamics(request: ScheduleRequest) -> bool:
    """Whether anything departs from inertia at once and a ramp of response from the start."""
    microgrid, limits = request.microgrid, request.microgrid.frequency
    converters = (*microgrid.batteries, *request.charging.stations)
    given = [
        limits.response_delay_s,
        limits.rocof_window_s,
        *(group.droop for group in microgrid.generators),
        *(load.armed_shedding for load in microgrid.loads),
        *(each.inertia_lag_s or each.fast_response_s for each in converters),
    ]
    return any(given) and microgrid.grid.max_import_mw + microgrid.grid.max_export_mw > 0


def _rises(plan: Plan) -> Flags:
    trade = plan.dispatched("import_mw") - plan.dispatched("export_mw")
    # A trade within the solver's noise has no direction but the one that the result gives it.
    said_rising = plan.reported("lost_export_mw") > plan.reported("lost_import_mw")
    return np.where(np.abs(trade) > ABSOLUTE_TOLERANCE, trade < 0, said_rising)


def read_islanding(plan: Plan, *, reversed_trade: bool = False) -> Islanding:
    """In the direction of each slot's trade, or in the other, which a margin may reach into."""
    microgrid, limits = plan.request.microgrid, plan.request.microgrid.frequency
    rising, groups = _rises(plan) ^ reversed_trade, microgrid.generators
    trade = plan.dispatched("import_mw") - plan.dispatched("export_mw")
    on, output = plan.assets("generators", "units_on"), plan.assets("generators", "output_mw")
    rated, output = column(groups, "rated_mw") * on, output + plan.unsure_output
    room = np.where(rising[:, None], output - column(groups, "min_mw") * on, rated - output)
    response = np.minimum(room, column(groups, "max_response_mw") * on).clip(0)
    curtailable = rising * plan.assets("renewables", "output_mw").sum(axis=1)
    machines = (column(groups, "inertia_constant_s") * rated).sum(axis=1) / limits.nominal_hz
    governors = [
        Governor(
            gain=rated[:, index] / (group.droop * limits.nominal_hz),
            most=response[:, index],
            lag_s=limits.response_time_s / 3
            if group.governor_lag_s is None
            else group.governor_lag_s,
        )
        for index, group in enumerate(groups)
        if group.droop
    ]
    ramp = (response * np.isnan(column(groups, "droop"))).sum(axis=1) + curtailable
    relays = [
        Relay(~rising * plan.armed[:, index], load.armed_shedding.delay_s)
        for index, load in enumerate(microgrid.loads)
        if load.armed_shedding
    ]
    connected = plan.sure_load.sum(axis=1) - sum(relay.mw for relay in relays)
    damping = limits.load_damping_per_hz * np.maximum(connected, 0)

    batteries = _batteries(plan, rising, reversed_trade=reversed_trade)
    services = [
        VehicleService(
            falling,
            np.where(rising, other.offered, falling.offered),
            np.where(rising, other.creditable, falling.creditable),
        )
        for falling, other in zip(
            service_offers(plan, rising=False), service_offers(plan, rising=True), strict=True
        )
    ]
    per_mw, none = 1 / (2 * limits.max_rocof_hz_per_s), np.zeros_like(trade)
    vehicles = [
        Inverter(
            inertia=each.creditable * per_mw * each.kind.inertia,
            fast=each.creditable * bool(each.kind.fast_s),
            headroom=each.creditable,
            lag_s=each.kind.lag_s,
            fast_s=each.kind.fast_s,
        )
        for each in services
    ]
    credit = sum((each.inertia for each in vehicles), none)
    claimed = credit if reversed_trade else plan.reported("ev_inertia_mws_per_hz")
    import_margin, export_margin = secured_margins(plan)
    return Islanding(
        rising=rising,
        lost=np.where(rising, -trade, trade),
        margin=np.where(rising, export_margin, import_margin),
        generator_inertia=machines,
        battery_inertia=sum((each.inertia for each in batteries), none),
        ev_offered=sum((each.offered * per_mw for each in services if each.kind.inertia), none),
        ev_creditable=credit,
        ev_credited=np.minimum(credit, claimed),
        response=response.sum(axis=1) + curtailable,
        damping=damping,
        services=services,
        defence=Defence(limits, machines, damping, ramp, governors, batteries + vehicles, relays),
    )


def _batteries(plan: Plan, rising: Flags, *, reversed_trade: bool) -> list[Inverter]:
    batteries, power = plan.request.microgrid.batteries, plan.assets("batteries", "power_mw")
    inertia, fast = (
        np.where(
            rising[:, None],
            plan.battery_settings("over_frequency", field),
            plan.battery_settings("under_frequency", field),
        )
        for field in ("inertia_mws_per_hz", "fast_response_mw")
    )
    if not reversed_trade:
        inertia = plan.assets("batteries", "inertia_mws_per_hz")
    charge, discharge = battery_limits(plan)
    headroom = np.where(rising[:, None], charge - power, power + discharge)
    return [
        Inverter(inertia[:, n], fast[:, n], headroom[:, n], own.inertia_lag_s, own.fast_response_s)
        for n, own in enumerate(batteries)
    ]
