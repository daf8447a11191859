"""The course of one stay: its cohort's if that fits, and otherwise the nearest that is secure.

Times are in seconds from the start of the horizon.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridballast.formats.ocpp.payloads import can_discharge, can_follow_frequency
from gridballast.formats.ocpp.records import OcppVersion
from gridballast.operation.charging.fitting import Battery
from gridballast.operation.charging.occupancy import Occupancy, Window
from gridballast.operation.charging.places import Place, cut
from gridballast.operation.charging.session import NEAR_ENOUGH_SOC, Course, Setting
from gridballast_model.request.stays import Pairing

_LEVELS, _ROUNDS = 8, 3  # in the search for the most that is secure, so to 1/512 of the charger
_RETRIES = 2


@dataclass(frozen=True)
class Stay:
    """What a vehicle needs."""

    pairing: Pairing
    version: OcppVersion
    place: Place | None
    start_s: int
    due_s: int
    leaves_when_due: bool
    soc: float
    target_soc: float


@dataclass(frozen=True)
class Profile:
    """A course, and what is known of it."""

    course: Course
    leaves_s: int
    as_planned: bool
    needs_redispatch: bool
    held_back: bool
    insecure_from_s: int | None


def profile_for(occupancy: Occupancy, stay: Stay) -> Profile:
    """The vehicle's place, if it has one, must no longer be kept."""
    return _Profiler(occupancy, stay).best()


class _Profiler:
    def __init__(self, occupancy: Occupancy, stay: Stay) -> None:
        room, place = occupancy.room, stay.place
        self.room, self.stay, end_s = room, stay, min(stay.due_s, room.end_s)
        turns = (place.arrives_s, place.leaves_s) if place else ()
        inner = (time for time in turns if stay.start_s < time < end_s)
        self.times = sorted({*cut(stay.start_s, end_s, room.slot_s), *inner})
        self.periods = range(len(self.times) - 1)
        hours = [(self.times[n + 1] - self.times[n]) / 3600 for n in self.periods]
        self.battery = Battery(room.request, stay.pairing, hours, stay.soc, stay.target_soc)
        self.window = Window(occupancy, stay.pairing.station.id, self.times)
        self.planned = [self._planned_at(time) for time in self.times[:-1]]
        self.feed_back_kw, self.draw_kw = self.window.connection_kw.T.tolist()
        discharge_kw = stay.pairing.discharge_kw * can_discharge(stay.version)
        self.base_kw = [
            max(setting.power_kw, -min(discharge_kw, left) - 1e-3 * bool(discharge_kw))
            for setting, left in zip(self.planned, self.feed_back_kw, strict=True)
        ]
        # The plan's powers are rounded to whole watts, which can pass a rating that is not.
        charge_kw = stay.pairing.charge_kw
        self.most_kw = [
            min(left, max(charge_kw, min(setting.power_kw, charge_kw + 1e-3)))
            for setting, left in zip(self.planned, self.draw_kw, strict=True)
        ]
        self.goal_soc, station = self._goal(), stay.pairing.station
        commanded = station.fast_response_s is None or can_follow_frequency(stay.version)
        self.generous = commanded and room.takes_any_support(station.id)

    def _planned_at(self, time_s: int) -> Setting:
        place = self.stay.place
        if place is None or not place.arrives_s <= time_s < place.times_s[-1]:
            return Setting()
        return place.settings[bisect_right(place.times_s, time_s) - 1]

    def _goal(self) -> float:
        """For the end of the course. The plan may leave a part to the next plan, or go without."""
        stay, place, end_s = self.stay, self.stay.place, self.room.end_s
        if place is None:
            return stay.target_soc
        planned = min(place.last_soc + stay.target_soc - place.target_soc, self.battery.band[1])
        if stay.due_s > end_s and place.leaves_s > end_s:
            later = self.battery.gain(stay.pairing.charge_kw, (stay.due_s - end_s) / 3600)
            return max(planned, stay.target_soc - later)
        chosen = place.leaves_s <= end_s and (
            stay.due_s <= place.leaves_s or not stay.leaves_when_due
        )
        return planned if chosen else stay.target_soc

    def _fit(self, most_kw: Sequence[float]) -> list[float]:
        """As early as can be, or for a driver who leaves at a set time, as cheaply."""
        order, ceilings = list(self.periods), []
        if self.stay.leaves_when_due:
            prices, slots = self.room.request.forecast.price_per_mwh, self.window.slots
            order.sort(key=lambda period: prices[slots[period]])
            ceilings.append(self.window.unused_kw())
            if (below_peak_kw := self.room.below_peak_kw) is not None:
                ceilings.append(ceilings[0] + below_peak_kw[slots])
        listed = [ceiling.tolist() for ceiling in ceilings]
        return self.battery.fit(self.base_kw, self.goal_soc, order, listed, most_kw)

    def _setting(self, period: int, kw: float, socs: tuple[float, float]) -> Setting:
        """The place's own settings as far as they fit, and all that can be given if it helps."""
        most, station, swing = (
            self.planned[period],
            self.stay.pairing.station,
            self.room.kw_per_inertia,
        )
        version, spare_kw = self.stay.version, max(self.draw_kw[period] - kw, 0)
        down, up = 0.0, 0.0
        if self.generous:
            down = math.inf if can_discharge(version) else kw
            # It would take the connection from cars that come later.
            up = math.inf if station.max_power_kw is None else 0
        most = Setting(
            kw,
            max(most.inertia_kws_per_hz, down / swing),
            min(max(most.over_frequency_inertia_kws_per_hz, up / swing), spare_kw / swing),
            max(most.fast_response_kw, down),
            min(max(most.over_frequency_fast_response_kw, up), spare_kw),
        )
        return self.battery.setting(kw, socs, most, self.feed_back_kw[period])

    def best(self) -> Profile:
        most_kw = self.most_kw
        for attempt in range(2 + _RETRIES):
            power = self._fit(most_kw)
            profile, secure = self._judged(power, most_kw)
            unsafe = [n for n, ok in enumerate(secure) if not ok]
            if attempt:
                unsafe = [n for n in unsafe if most_kw[n] > min(self.base_kw[n], 0)]
            if not unsafe:
                break
            if attempt:
                most_kw = [
                    min(self.base_kw[n], 0) if n in unsafe else most_kw[n] for n in self.periods
                ]
            else:
                most_kw = self._most_secure(power)
        last_soc = profile.course.soc[-1]
        at_full_power = self.battery.socs([self.stay.pairing.charge_kw] * len(power))[-1]
        held_back = last_soc < min(self.goal_soc, at_full_power) - NEAR_ENOUGH_SOC
        return replace(profile, held_back=held_back)

    def _most_secure(self, wished_kw: Sequence[float]) -> list[float]:
        """By period. Where nothing is secure, the car draws nothing."""
        socs = self.battery.socs(wished_kw)
        span = min(socs), max(socs)
        low, high = np.minimum(self.base_kw, 0.0), np.array(self.most_kw, dtype=float)
        unused, wished = self.window.unused_kw(), np.array(wished_kw)

        def raise_low(periods: list[int], levels: np.ndarray) -> None:
            of = np.repeat(periods, levels.shape[1]).tolist()
            settings = [
                self._setting(period, kw, span)
                for period, kw in zip(of, levels.ravel().tolist(), strict=True)
            ]
            secure = self.window.check(settings, of)[1].reshape(levels.shape)
            low[periods] = np.maximum(low[periods], np.where(secure, levels, -np.inf).max(axis=1))

        # Exactly what the plan leaves is often the answer, and no search would land on it.
        raise_low(list(self.periods), np.stack([high, wished, unused.clip(low, high)], axis=1))
        step = high - low
        for refining in range(_ROUNDS):
            if refining and self.battery.socs(self._fit(low.tolist()))[-1] >= self.goal_soc - 1e-4:
                break
            step = step / _LEVELS
            if periods := np.flatnonzero(high - low > 1e-3).tolist():
                levels = low[periods, None] + step[periods, None] * np.arange(1, _LEVELS)
                raise_low(periods, np.minimum(levels, high[periods, None]))
        return [math.floor(1000 * kw + 1e-3) / 1000 for kw in low.tolist()]

    def _judged(self, power: list[float], most_kw: Sequence[float]) -> tuple[Profile, list[bool]]:
        stay, place, room = self.stay, self.stay.place, self.room
        times, power, leaves_s = self._until_it_leaves(power, most_kw)
        socs = [stay.soc]
        for period, kw in enumerate(power):
            hours = (times[period + 1] - times[period]) / 3600
            socs.append(min(max(socs[-1] + self.battery.gain(kw, hours), 0), 1))
        as_planned = (
            place is not None
            and times[-1] >= place.times_s[-1]
            and all(
                abs(kw - own.power_kw) < 1e-6 for kw, own in zip(power, self.planned, strict=False)
            )
        )
        if (
            as_planned
            and place is not None
            and stay.pairing.vehicle_type == place.cohort.vehicle_type
            and abs(stay.soc - place.soc_at(stay.start_s)) <= NEAR_ENOUGH_SOC
        ):
            settings = self.planned[: len(power)]
        else:
            settings = [
                self._setting(period, kw, (socs[period], socs[period + 1]))
                for period, kw in enumerate(power)
            ]
        within, secure = self.window.check(settings, range(len(power)), look_further=True)
        course = Course(
            times_s=[room.start_s + time for time in times],
            first_soc=stay.soc,
            soc=socs[1:],
            **dict(zip(Setting._fields, zip(*settings, strict=True), strict=True)),
        )
        insecure_from_s = None if secure.all() else times[int(secure.argmin())]
        profile = Profile(course, leaves_s, as_planned, not within.all(), False, insecure_from_s)
        return profile, secure.tolist()

    def _until_it_leaves(
        self, power: list[float], most_kw: Sequence[float]
    ) -> tuple[list[int], list[float], int]:
        """A driver who gave no time leaves with the cohort, or else as soon as can be."""
        stay, times = self.stay, self.times
        planned_s = stay.place.leaves_s if stay.place else stay.start_s
        short = self.battery.socs(power)[-1] < self.goal_soc - NEAR_ENOUGH_SOC
        if stay.leaves_when_due or short or planned_s > times[-1]:
            return times, power, stay.due_s
        last = max((n for n in self.periods if power[n] or times[n] < planned_s), default=0)
        times, power = times[: last + 2], power[: last + 1]
        if times[last] >= planned_s and 0 < power[last] < most_kw[last]:
            kw_s, full_kw = (
                power[last] * (times[-1] - times[last]),
                math.floor(1000 * most_kw[last]) / 1000,
            )
            power[last], times[-1] = (
                full_kw,
                min(times[last] + math.ceil(kw_s / full_kw), times[-1]),
            )
        return times, power, times[-1]
