"""The vehicles under a plan: where they are sent, the profiles that they get and when they go."""

import datetime as dt
from collections import defaultdict
from itertools import chain, islice, repeat

from gridballast.operation.charging.calls import Driver, PlugIn
from gridballast.operation.charging.chargers import Chargers
from gridballast.operation.charging.presence import Presence, alike
from gridballast.operation.charging.room import Room
from gridballast.operation.charging.routing import Signposts
from gridballast.operation.charging.session import Session, moment_of
from gridballast.operation.measurement import Measurement
from gridballast.replay.accounts import Tally
from gridballast.replay.arrivals import TICK_S, Arrival
from gridballast.replay.fleet import Car, Fleet
from gridballast.replay.stores import Order, Setting
from gridballast_model.arrays.streams import Stream, road_arrays
from gridballast_model.request import ScheduleRequest
from gridballast_model.request.stays import Pairing
from gridballast_model.result import ScheduleResult
from gridballast_model.result.setpoints import Setpoints

_NOISE_SOC = 1e-5


class OnArrival:
    """No plan reaches the chargers: each vehicle charges at full power until it is done."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet

    def station_for(self, came: Arrival, tally: Tally) -> str:
        """Where a driver goes."""
        return came.station

    def plug_in(self, car: Car, at: int) -> None:
        """A vehicle has its connector."""

    def leaving(self, at: int) -> list[Car]:
        """Those who go now. As in a plan, a passing vehicle stays to the end of a slot."""
        is_boundary = self.fleet.is_boundary(at)
        return [
            car
            for car in self.fleet.plugged()
            if car.due_at <= at or (is_boundary and car.is_charged and not car.came.leaves_at)
        ]

    def next_change(self, at: int, end: int) -> int:
        """The next time at which a vehicle is to go, or else `end`."""
        return min([end, *(car.due_at for car in self.fleet.plugged())])

    def give_orders(self, at: int, hours: float) -> None:
        """Until the next change."""
        for car in self.fleet.plugged():
            car.order = Order(min(max(car.need_mwh, 0) / hours, car.store.charge_mw))


class Profiled(OnArrival):
    """As a charging system that asks the service would run them."""

    def __init__(
        self, before: OnArrival, request: ScheduleRequest, result: ScheduleResult, at: int
    ) -> None:
        """The vehicles that are there get profiles from this plan."""
        super().__init__(before.fleet)
        room, cars = Room(request, result), self.fleet.plugged()
        self._request, self._signposts = request, Signposts(request, result)
        self._detours = _detour_hours(request)
        if isinstance(before, Profiled):
            socs = {car.key: car.store.soc for car in cars}
            self._chargers: Chargers = before._chargers.moved_to(room, moment_of(at), socs)
            return
        # Every station reports, so one that says nothing is empty.
        since = dict.fromkeys(self.fleet.forecourts, moment_of(at) - dt.timedelta(days=8))
        self._chargers = Chargers(room, Presence((), since, {}))
        for car in cars:
            self.plug_in(car, at)

    def station_for(self, came: Arrival, tally: Tally) -> str:
        """Where the plan's routing sends a driver. The detour is counted as a plan counts it."""
        if came.booked or not self._detours:
            return came.station
        at, horizon = moment_of(came.at), self._request.horizon
        driver = Driver(station=came.station, vehicle_type=came.vehicle_type)
        station = self._signposts.direct(driver, at)
        if (hours := self._detours.get((came.station, station, came.vehicle_type or ""))) is None:
            return came.station
        tally["vehicle_hours"] += hours[int(horizon.slots_until(at))]
        return station

    def plug_in(self, car: Car, at: int) -> None:
        """Ask for a profile, or for a new one from the vehicle's real state of charge."""
        came, (station, connector) = car.came, car.key
        call = PlugIn(
            station=station,
            connector=connector,
            soc=car.store.soc,
            version="2.1",
            transaction_id="replay",
            vehicle_type=came.vehicle_type,
            target_soc=car.target_soc,
            leaves_at=moment_of(came.leaves_at) if came.leaves_at else None,
            visit_id=came.visit_id,
        )
        self._chargers.plug_in(call, moment_of(at))

    def leaving(self, at: int) -> list[Car]:
        """Those who go now. One that is short at the end of its profile gets another."""
        going, moment, sessions = [], moment_of(at), self._chargers.sessions
        is_over = self._request.horizon.slots_until(moment) >= self._request.horizon.steps
        may_lack = self._request.charging.shortfall_cost_per_mwh is not None
        for car in self.fleet.plugged():
            session = sessions[car.key]
            if abs(ahead := car.store.soc - session.soc_at(moment)) > _NOISE_SOC:
                sessions[car.key] = _metered(session, ahead)
            is_done = session.leaves_at <= moment
            # A plan that puts a price on it may send a vehicle away short.
            has_its_due = car.is_charged or (may_lack and session.as_planned)
            if car.due_at <= at or (is_done and has_its_due and not car.came.leaves_at):
                self._chargers.unplug(*car.key, moment)
                going.append(car)
            elif is_done and not is_over:
                self.plug_in(car, at)
        return going

    def next_change(self, at: int, end: int) -> int:
        """The next time at which a vehicle is to go or a profile steps, or else `end`."""
        steps = {time for one in self._chargers.sessions.values() for time in one.course.times_s}
        ticks = (-(-time // TICK_S) * TICK_S for time in steps if time > at)
        return min([super().next_change(at, end), *ticks])

    def give_orders(self, at: int, hours: float) -> None:
        """Each follows its profile."""
        for car in self.fleet.plugged():
            course = self._chargers.sessions[car.key].course
            kw, *settings = course.setting_at(at)
            # A profile may end between two ticks, and the charger stops there.
            share = min(max(course.times_s[-1] - at, 0) / (3600 * hours), 1)
            car.order = _order(share * kw, *settings)

    def measurement(self, at: int) -> Measurement:
        """The vehicles, as the service knows them from their sessions."""
        return self._chargers.measurement(moment_of(at))

    def follow(self, setpoints: Setpoints, at: int) -> None:
        """Give each vehicle the setpoint of the group in which it was reported."""
        moment, there = moment_of(at), defaultdict[tuple[str, int | None], list[Session]](list)
        for session in self._chargers.sessions.values():
            if moment < session.leaves_at:
                there[session.asked.station, session.visit].append(session)
        for (station, visit), sessions in there.items():
            groups, cars = alike(sessions, moment), self.fleet.forecourts[station].plugged
            given = [one for one in setpoints.stations[station].vehicles if one.visit == visit]
            # The answer keeps the order in which the groups were reported.
            orders = chain.from_iterable(
                repeat(
                    _order(
                        one.power_kw,
                        one.inertia_kws_per_hz,
                        one.over_frequency_inertia_kws_per_hz,
                        one.fast_response_kw,
                        one.over_frequency_fast_response_kw,
                    ),
                    one.vehicles,
                )
                for one in given
            )
            for group in groups:
                # A group may be told several things. Each goes to the nearest profile.
                own = sorted((cars[one.asked.connector] for one in group), key=lambda c: c.order)
                for car, order in zip(own, sorted(islice(orders, len(own))), strict=True):
                    car.order = order


def _metered(session: Session, ahead: float) -> Session:
    """With the same profile, but the state of charge that the charger reports."""
    course = session.course
    first, *later = (min(max(soc + ahead, 0), 1) for soc in (course.first_soc, *course.soc))
    course = course.model_copy(update={"first_soc": first, "soc": later})
    return session.model_copy(update={"course": course})


def _order(kw: float, falling: float, rising: float, less_kw: float, more_kw: float) -> Order:
    return Order(
        kw / 1000, Setting(falling / 1000, less_kw / 1000), Setting(rising / 1000, more_kw / 1000)
    )


def _detour_hours(request: ScheduleRequest) -> dict[tuple[str, str, str], list[float]]:
    """By origin, destination and type, the hours that a detour costs in each slot."""
    charging = request.charging
    pairings = (
        Pairing(station, kind)
        for station in charging.stations
        for kind in (charging.vehicle, *charging.vehicle_types)
    )
    streams = {Stream.passing(one.station.id, one.vehicle_type): one for one in pairings}
    roads, named = road_arrays(request, streams), list(streams)
    hours = (roads["travel_h"] + roads["recharge_h"]).values.tolist()
    ends = zip(roads["origin"].values, roads["destination"].values, hours, strict=True)
    return {(named[a].station, named[b].station, named[b].vehicle_type): h for a, b, h in ends}
