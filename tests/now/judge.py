"""An independent verdict on setpoints, from the request's ratings and small steps in time."""

import numpy as np
from pytest import approx

from tests.dynamics import integration
from tests.dynamics.islandings import Converter, Group, Islanding


def use_of_limits(request, slot, dispatches):
    """For each dispatch, the greatest share of a frequency limit that an islanding takes."""
    frequency = request.microgrid.frequency
    cases = [_islanding(request, slot, each) for each in dispatches]
    used = (integration.figures(frequency, cases) / integration.limits(frequency)).max(axis=1)
    return np.where([case.loss > 1e-6 for case in cases], used, 0)


def _islanding(request, slot, given):
    microgrid, frequency, falling = (
        request.microgrid,
        request.microgrid.frequency,
        given.import_mw > 0,
    )
    groups = []
    for group in microgrid.generators:
        units, output = given.generators[group.id].units_on, given.generators[group.id].output_mw
        rating, lag_s = units * group.rated_mw, group.governor_lag_s
        room = rating - output if falling else output - units * group.min_mw
        groups.append(
            Group(
                group.id,
                response=max(0, min(room, units * group.max_response_mw)),
                inertia=group.inertia_constant_s * rating / frequency.nominal_hz,
                gain=rating / (group.droop * frequency.nominal_hz) if group.droop else 0,
                lag_s=frequency.response_time_s / 3 if lag_s is None else lag_s,
            )
        )
    groups += [Group(name, own.output_mw * (not falling)) for name, own in given.renewables.items()]
    armed = [
        (given.loads[load.id].armed_mw * falling, load.armed_shedding.delay_s)
        for load in microgrid.loads
        if load.armed_shedding
    ]
    connected = sum(load.served_mw for load in given.loads.values()) - sum(mw for mw, _ in armed)
    converters = [*_batteries(request, slot, given, falling), *_vehicles(request, given, falling)]
    damping = frequency.load_damping_per_hz * max(connected, 0)
    return Islanding("now", slot, "", abs(given.import_mw), damping, groups, converters, [], armed)


def _converter(device, frequency, falling, power, charge, discharge, spare, inertia, fast):
    """`spare` is the energy that it can give, or take."""
    less, more = max(0, power + discharge), max(0, charge - power)
    free = power if falling else max(-power, 0)
    fast = min(fast, max(free + max(spare, 0) * 3600 / frequency.fast_response_hold_s, 0))
    return Converter(
        device.id,
        inertia,
        fast if device.fast_response_s else 0,
        *((less, more) if falling else (more, less)),
        device.inertia_lag_s,
        device.fast_response_s or 1,
    )


def _spare(store, soc, top, falling):
    if falling:
        return (soc - store.min_soc) * store.discharge_efficiency
    return (top - soc) / store.charge_efficiency


def _batteries(request, slot, given, falling):
    for battery in request.microgrid.batteries:
        own = given.batteries[battery.id]
        share = request.forecast.batteries_available.get(battery.id, {slot: 1})[slot]
        settings = own.under_frequency if falling else own.over_frequency
        yield _converter(
            battery,
            request.microgrid.frequency,
            falling,
            own.power_mw,
            battery.max_charge_mw * share,
            battery.max_discharge_mw * share,
            _spare(battery, own.soc, battery.max_soc, falling) * battery.capacity_mwh,
            settings.inertia_mws_per_hz * battery.synthetic_inertia,
            settings.fast_response_mw,
        )


def _vehicles(request, given, falling):
    for station in request.charging.stations:
        for own in given.stations[station.id].vehicles:
            kind = request.charging.vehicle_of(own.vehicle_type)
            limits = [
                min(x for x in (getattr(station, f), getattr(kind, f, None)) if x is not None)
                for f in ("max_charge_kw", "max_discharge_kw")
            ]
            spare = _spare(kind, own.soc, max(kind.max_soc, own.target_soc), falling)
            settings = (
                (own.inertia_kws_per_hz, own.fast_response_kw)
                if falling
                else (own.over_frequency_inertia_kws_per_hz, own.over_frequency_fast_response_kw)
            )
            each = (own.power_kw, *limits, spare * kind.battery_kwh, *settings)
            in_all = (value * own.vehicles / 1000 for value in each)
            yield _converter(station, request.microgrid.frequency, falling, *in_all)


def assert_balanced(given):
    supply = [*given.generators.values(), *given.renewables.values()]
    drawn = sum(each.power_mw for each in [*given.batteries.values(), *given.stations.values()])
    demand = drawn + sum(load.served_mw for load in given.loads.values()) + given.losses_mw
    assert given.import_mw + sum(each.output_mw for each in supply) == approx(demand, abs=1e-5)
