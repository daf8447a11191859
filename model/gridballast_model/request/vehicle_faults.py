"""Faults in what a request says of its vehicles."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from gridballast_model.request.fields import Fault, Location
from gridballast_model.request.names import repeats, unknown
from gridballast_model.request.stays import (
    Pairing,
    longest_stay,
    most_booked,
    passing_mix,
    start_span,
    visit_span,
)

if TYPE_CHECKING:
    from gridballast_model.request.charging import ChargingNetwork, Station
    from gridballast_model.request.schedule import ScheduleRequest
    from gridballast_model.request.visits import Booking


def type_faults(charging: ChargingNetwork) -> Iterator[Fault]:
    """The faults that do not depend on a forecast."""
    yield from repeats(("charging", "vehicle_types"), [t.id for t in charging.vehicle_types], "id")
    for index, station in enumerate(charging.stations):
        at = ("charging", "stations", index)
        yield from _mix((*at, "vehicle_mix"), charging, station, station.vehicle_mix)
        for number, group in enumerate(station.plugged_at_start):
            here = (*at, "plugged_at_start", number, "vehicle_type")
            yield from _type(here, charging, station, group.vehicle_type)


def booking_faults(at: Location, charging: ChargingNetwork, booking: Booking) -> Iterator[Fault]:
    """A visit to a station, or by a type, that the site does not have."""
    stations = {station.id: station for station in charging.stations}
    yield from unknown((*at, "station"), booking.station, stations, "station")
    if station := stations.get(booking.station):
        yield from _type((*at, "vehicle_type"), charging, station, booking.vehicle_type)


def vehicle_faults(request: ScheduleRequest) -> Iterator[Fault]:
    """Vehicles that cannot be served as asked."""
    charging, forecast = request.charging, request.forecast
    known = [station.id for station in charging.stations]
    for field in ("arrivals", "chargers_available"):
        for name in getattr(forecast, field):
            yield from unknown(("forecast", field, name), name, known, "station")
    for index, visit in enumerate(forecast.visits):
        yield from booking_faults(("forecast", "visits", index), charging, visit)
    for station in charging.stations:
        if arrivals := forecast.arrivals.get(station.id):
            at = ("forecast", "arrivals", station.id, "vehicle_mix")
            yield from _mix(at, charging, station, arrivals.vehicle_mix)
        comes = arrivals is not None and (arrivals.vehicles is None or any(arrivals.vehicles))
        if comes or station.queue_at_start:
            for pairing, _ in passing_mix(charging, station, forecast):
                yield from _reach(request, pairing)
        yield from _chargers(request, station)


def _mix(
    at: Location, charging: ChargingNetwork, station: Station, mix: Mapping[str, float] | None
) -> Iterator[Fault]:
    for name, share in (mix or {}).items():
        yield from _type((*at, name), charging, station if share else None, name)


def _type(
    at: Location, charging: ChargingNetwork, station: Station | None, name: str | None
) -> Iterator[Fault]:
    if name is None:
        return
    yield from unknown(at, name, [each.id for each in charging.vehicle_types], "vehicle type")
    if station is not None:
        most, least = Pairing(station, charging.vehicle_of(name)).charge_kw, station.min_charge_kw
        if most < least:
            limit = f"min_charge_kw at station {station.id!r} is {least:g}"
            yield at, f"type {name!r} draws at most {most:g} kW, and {limit}"


def _reach(request: ScheduleRequest, pairing: Pairing) -> Iterator[Fault]:
    charging, vehicle, station = request.charging, pairing.vehicle, pairing.station.id
    socs, step_h = pairing.arrival_socs(request.forecast), request.horizon.step_h
    if not socs:
        return
    if max(socs) > vehicle.departure_soc:
        at = ("forecast", "arrivals", station, "arrival_soc", socs.index(max(socs)))
        whose = f" for type {pairing.vehicle_type!r}" if pairing.vehicle_type else ""
        yield at, f"is above departure_soc{whose}, {vehicle.departure_soc:g}"
    needed = pairing.shortest_stay(min(socs), step_h)
    if (
        needed > longest_stay(pairing.max_stay_h, step_h)
        and charging.shortfall_cost_per_mwh is None
    ):
        listed = [n for n, each in enumerate(charging.vehicle_types) if each is vehicle]
        own: Location = ("vehicle_types", *listed) if listed else ("vehicle",)
        yield (
            ("charging", *own, "departure_soc"),
            f"is out of reach at station {station!r}: from {min(socs):g} at "
            f"{pairing.charge_kw:g} kW it takes {needed * step_h:g} h in whole slots, "
            f"and max_stay_h is {pairing.max_stay_h:g}",
        )


def _chargers(request: ScheduleRequest, station: Station) -> Iterator[Fault]:
    """The first slot in which more vehicles are known to be there than there are chargers."""
    horizon, forecast = request.horizon, request.forecast
    in_service = forecast.chargers_available.get(station.id, [station.chargers] * horizon.steps)
    outage = ("forecast", "chargers_available", station.id)
    spans = {
        index: (*span, visit.vehicles)
        for index, visit in enumerate(forecast.visits)
        if visit.station == station.id and (span := visit_span(visit, horizon))
    }
    at_start = []
    for group in station.plugged_at_start:
        pairing = Pairing(station, request.charging.vehicle_of(group.vehicle_type))
        slots = (group.leaves_within_h or pairing.max_stay_h) / horizon.step_h
        at_start.append(start_span(min(slots, 1), group.vehicles))
    needed = most_booked([*spans.values(), *at_start], horizon.steps)
    for slot, (vehicles, chargers) in enumerate(zip(needed, in_service, strict=False)):
        if chargers > station.chargers:
            yield (*outage, slot), f"is more than the station's {station.chargers} chargers"
            return
        if vehicles > chargers:
            there = [
                n for n, (begins, ends, _) in spans.items() if begins < slot + 1 and ends > slot
            ]
            when = horizon.slot_start(slot).astimezone(horizon.start.tzinfo).isoformat()
            latest = max(there, key=lambda index: (spans[index][0], index), default=None)
            yield (
                (*outage, slot) if latest is None else ("forecast", "visits", latest),
                f"in the slot from {when}, {vehicles} vehicles need a charger at station "
                f"{station.id!r}, which has {chargers} in service",
            )
            return
