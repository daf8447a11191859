"""The vehicles that are really at the stations, whoever tells them how to charge."""

import heapq
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from gridballast.replay.accounts import Prices, Tally
from gridballast.replay.arrivals import TICK_S, Arrival, on_tick
from gridballast.replay.plant import Charging
from gridballast.replay.stores import Order, Store, Support, pooled
from gridballast_model.request import ScheduleRequest
from gridballast_model.request.charging import Station
from gridballast_model.request.stays import Pairing

CHARGED_SOC = 1e-3
"""A vehicle that lacks less than this of its target is not counted as short."""


@dataclass(eq=False, slots=True)
class Car:
    """One vehicle at a station."""

    came: Arrival
    pairing: Pairing
    store: Store
    target_soc: float
    connector: int = 0
    """From 1, once it has one."""
    due_at: int = 0
    """The latest that it leaves, once it is plugged in."""
    order: Order = field(default_factory=Order)

    @property
    def key(self) -> tuple[str, int]:
        """Its station and connector."""
        return self.pairing.station.id, self.connector

    @property
    def is_charged(self) -> bool:
        """Whether its driver has no more reason to stay."""
        return self.store.soc >= self.target_soc - CHARGED_SOC

    @property
    def need_mwh(self) -> float:
        """What it has yet to draw."""
        return self.store.need_mwh(self.target_soc)


class Forecourt:
    """One station's chargers and its queue."""

    def __init__(self, station: Station) -> None:
        self.station, self.queue = station, deque[Car]()
        self.plugged: dict[int, Car] = {}
        self._free = list[int]()
        self.most_mw = math.inf if station.max_power_kw is None else station.max_power_kw / 1000

    def connect(self, car: Car) -> None:
        """To the lowest connector that is free."""
        car.connector = heapq.heappop(self._free) if self._free else len(self.plugged) + 1
        self.plugged[car.connector] = car

    def ordered_mw(self) -> float:
        """What its vehicles are told to draw, as far as its connection carries that."""
        return min(sum(car.order.power_mw for car in self.plugged.values()), self.most_mw)

    def release(self, car: Car) -> None:
        """Free its connector."""
        del self.plugged[car.connector]
        heapq.heappush(self._free, car.connector)


class Fleet:
    """It counts what drivers get and lose into the tally that it is given."""

    def __init__(self, site: ScheduleRequest, prices: Prices) -> None:
        self._site, self._prices = site, prices
        self.forecourts = {station.id: Forecourt(station) for station in site.charging.stations}

    def is_boundary(self, at: int) -> bool:
        """Whether a slot begins then."""
        horizon = self._site.horizon
        return (at - horizon.start.timestamp()) % (60 * horizon.step_minutes) == 0

    def plugged(self) -> list[Car]:
        """At all stations."""
        return [car for court in self.forecourts.values() for car in court.plugged.values()]

    def queuing(self) -> list[Car]:
        """At all stations."""
        return [car for court in self.forecourts.values() for car in court.queue]

    def arrive(self, came: Arrival, station: str, tally: Tally) -> None:
        """Join the queue. A booked vehicle goes to its head."""
        court = self.forecourts[station]
        kind = self._site.charging.vehicle_of(came.vehicle_type)
        pairing = Pairing(court.station, kind)
        target = max(kind.departure_soc if came.target_soc is None else came.target_soc, came.soc)
        store = Store(
            court.station,
            kind.battery_kwh / 1000,
            pairing.charge_kw / 1000,
            pairing.discharge_kw / 1000,
            kind.charge_efficiency,
            kind.discharge_efficiency,
            kind.min_soc,
            max(kind.max_soc, target),
            came.soc,
            gives_inertia=self._site.options.ev_inertia,
        )
        (court.queue.appendleft if came.booked else court.queue.append)(
            Car(came, pairing, store, target)
        )
        tally["vehicles"] += 1

    def plug_in(self, at: int, in_service: dict[str, int], tally: Tally) -> Iterator[Car]:
        """Give each free charger to the queue, and turn away those for whom that has no room."""
        for name, court in self.forecourts.items():
            for car in [c for c in court.queue if c.came.leaves_at and c.came.leaves_at <= at]:
                court.queue.remove(car)
                self._count_shortfall(car, tally)
            while court.queue and len(court.plugged) < in_service[name]:
                court.connect(car := court.queue.popleft())
                stay_h = car.came.within_h or car.pairing.max_stay_h
                car.due_at = car.came.leaves_at or at + max(on_tick(3600 * stay_h), TICK_S)
                yield car
            while len(court.queue) > court.station.max_queue:
                price = court.station.turn_away_cost
                self._count_shortfall(court.queue.pop(), tally, price)
                tally["turned_away"] += 1

    def leave(self, car: Car, tally: Tally) -> None:
        """With whatever it has."""
        self.forecourts[car.pairing.station.id].release(car)
        self._count_shortfall(car, tally)

    def _count_shortfall(self, car: Car, tally: Tally, price: float | None = None) -> None:
        mwh = max(car.target_soc - car.store.soc, 0) * car.store.capacity_mwh
        tally["missed_mwh"] += mwh
        tally["missed_cost"] += mwh * self._prices.missed if price is None else price
        tally["vehicles_short"] += not car.is_charged

    def run(self, hours: float, tally: Tally, *, is_load: bool) -> Charging:
        """Let each vehicle follow its order for a time, as far as it can."""
        limits, total, wear, forms = self._site.microgrid.frequency, 0.0, 0.0, False
        falling, rising = list[Support](), list[Support]()
        for court in self.forecourts.values():
            cars, most_mw = list(court.plugged.values()), court.most_mw
            powers = [car.store.possible_mw(car.order.power_mw, hours) for car in cars]
            share = min(most_mw / abs(sum(powers)), 1) if sum(powers) else 1
            orders = [
                c.order._replace(power_mw=share * mw) for c, mw in zip(cars, powers, strict=True)
            ]
            drawn, pairs = share * sum(powers), list(zip(cars, orders, strict=True))
            for found, way, room in ((falling, False, drawn), (rising, True, -drawn)):
                given = [
                    car.store.support(order, hours, limits, rising=way) for car, order in pairs
                ]
                found.append(pooled(given, most_mw + room, limits))
            for car, order in pairs:
                car.store.soc = car.store.soc_after(order.power_mw, hours)
                wear += max(-order.power_mw, 0) * car.pairing.vehicle.wear_cost_per_mwh
            total, forms = total + drawn, forms or (court.station.grid_forming and bool(cars))
        plugged, queue = self.plugged(), len(self.queuing())
        # A driver who leaves at a time of their own loses none by being plugged in.
        kept = sum(car.came.leaves_at is None for car in plugged)
        tally["vehicle_hours"] += hours * (kept + queue * self._site.options.queue_time_factor)
        return Charging(total, wear, len(plugged), queue, falling, rising, forms, is_load)
