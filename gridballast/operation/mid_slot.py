"""What was measured in mid-slot, as the state at the slot boundary where a new plan starts.

A plan has whole slots. So each measured value is moved to the boundary by as much as the old plan
changes it in between, and the units' clocks are read at the time of the re-plan.
"""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from gridballast.operation import mid_slot_vehicles as vehicles
from gridballast.operation.carry_over import (
    Carried,
    Group,
    check_ids,
    state_at,
    units_at,
    weighted_scenarios,
)
from gridballast.operation.measured_visits import as_measured
from gridballast.operation.measurement import Measurement
from gridballast.operation.memo import Memo, Trip
from gridballast.operation.state import GeneratorState, State, VisitState
from gridballast.operation.stays import Stay
from gridballast_model.request import InputFault, InvalidInput, ScheduleRequest
from gridballast_model.request.microgrid import Battery, Generator
from gridballast_model.result import ScheduleResult

Start = Literal["this_slot", "next_slot"]

FRESH = dt.timedelta(minutes=15)
"""For how long a reading of what runs or is plugged in stands."""
_MINUTE, _HOUR = dt.timedelta(minutes=1), dt.timedelta(hours=1)
_LONGEST_MINIMUM_H = 8784
_ROUNDING = 1e-7
_Dated = dict[str, tuple[dt.datetime, Any]]


class Restart:
    """Where a re-plan at the time `stated.at` begins, and in what state.

    `stated` is what the caller says, and a fault in it is `InvalidInput`. It outranks the
    `measurements`, of which any that do not fit the plan are passed over. `trips` are those that
    the site knows of.
    """

    def __init__(
        self,
        request: ScheduleRequest,
        result: ScheduleResult,
        memo: Memo,
        measurements: Sequence[Measurement],
        stated: Measurement,
        start: Start | None = None,
        trips: Mapping[str, Trip] | None = None,
    ) -> None:
        check_ids(request.microgrid, request.charging, stated.state)
        self._request, self._result, self._memo, self._stated = request, result, memo, stated
        self._trips = trips or {}
        horizon, self.at = request.horizon, stated.at.astimezone(dt.UTC)
        self._earliest = horizon.slot_start(0) - FRESH
        known = (each for each in measurements if each.at <= self.at)
        self._newest = max((each.at for each in measurements), default=self.at)
        self._all = [*sorted(known, key=lambda each: each.at), stated]
        self.readings = [each for each in self._all if each.at >= self._earliest]
        """Oldest first."""
        self._left_out: list[str] = []
        self.slot = self._first_slot(start)
        """In the old horizon."""
        self.begins = horizon.slot_start(self.slot)
        self.elapsed_h = max((self.at - self.begins) / _HOUR, 0)
        """How much of the new plan's first slot has passed."""
        self._until = max(self.at, self.begins)
        # The slots whose starts and stops have happened by then.
        self._switched = self.slot + (self.elapsed_h > 0)
        self._counted_at: dict[str, dt.datetime] = {}
        self.carried, self.state = self._starting_state()
        """For `starting_from`. The visits are in `with_visits`."""

    def _first_slot(self, start: Start | None) -> int:
        horizon = self._request.horizon
        position = horizon.slots_until(self.at)
        if not 0 <= position < horizon.steps:
            raise InvalidInput(InputFault("at", "is outside the plan's horizon"))
        present = math.floor(position)
        if present + 1 == horizon.steps:
            if start == "next_slot":
                raise InvalidInput(InputFault("start", "cannot be next_slot in a day's last slot"))
            return present
        if start is None:
            stays = position - present <= 0.5 or self._lacks_units(present)
            start = "this_slot" if stays else "next_slot"
        return present + (start == "next_slot")

    def _lacks_units(self, slot: int) -> bool:
        """Whether a unit has tripped, or is off although the old plan runs it in this slot."""
        for group in self._request.microgrid.generators:
            read = self._read_units(group)
            out = _values(read).get("units_tripped", _units_out(self._trips, group.id))
            if out > _units_out(self._memo.trips, group.id):
                return True
            if "units_on" in read:
                at, on = read["units_on"]
                in_slot = at >= self._request.horizon.slot_start(slot)
                if in_slot and on < len(self._group(group, slot + 1).units.on):
                    return True
        return False

    def _read(self, kind: str, name: str) -> _Dated:
        """The latest of each of an asset's fields that still stands, with its time."""
        found: _Dated = {}
        # A battery that was off its plan stays off it by as much, and a trip lasts until it ends.
        oldest = self._earliest if kind == "batteries" else self.at - FRESH
        for each in self._all:
            for field, value in getattr(each.state, kind).get(name) or ():
                if value is not None and (each.at >= oldest or field == "units_tripped"):
                    found[field] = each.at, value
        return found

    def _read_units(self, group: Generator) -> _Dated:
        """A group's readings, without those that later news of it has overtaken."""
        name = group.id
        read, trip = self._read("generators", name), self._trips.get(name)
        stated = self._stated.state.generators.get(name, GeneratorState())
        if trip:
            for field, (at, value) in list(read.items()):
                of_trip = field == "units_tripped"
                older = at <= trip.reported_at and (of_trip or trip.units > 0)
                if getattr(stated, field) is None and (older or (of_trip and value == trip.units)):
                    del read[field]
        if "units_tripped" in read and read["units_tripped"][1] > _units_out(self._trips, name):
            read = {field: it for field, it in read.items() if it[0] >= read["units_tripped"][0]}
        if "units_on" in read:
            since, on = read["units_on"]
            tripped_at, out = read.get("units_tripped", (since, 0))
            if tripped_at < since:  # more units may run by now than that trip left
                read["units_tripped"] = tripped_at, max(min(out, group.units - on), 0)
            read = {f: it for f, it in read.items() if it[0] >= since or f == "units_tripped"}
        return read

    def _starting_state(self) -> tuple[Carried, State]:
        request, microgrid = self._request, self._request.microgrid
        carried = state_at(request, self._result, self.slot)
        state = defaultdict[str, dict[str, Any]](dict)
        groups, stations = {}, dict(carried.stations)
        for group in microgrid.generators:
            groups[group.id], state["generators"][group.id] = self._generator(group)
        for battery in microgrid.batteries:
            state["batteries"][battery.id] = self._battery(battery)
        for station in request.charging.stations:
            read, (plugged, queue) = self._read("stations", station.id), stations[station.id]
            stations[station.id] = vehicles.still_there(plugged, self.elapsed_h), queue
            given = state["stations"][station.id] = _values(read)
            if "plugged" in read:
                self._counted_at[station.id] = read["plugged"][0]
                moved = vehicles.moved(request, self._result, station, read["plugged"], self.begins)
                given["plugged"] = vehicles.still_there(moved, self.elapsed_h)
        for each in self.readings:
            if each.state.grid.peak_so_far_mw is not None and each.at >= self.at - FRESH:
                state["grid"] = each.state.grid.model_dump()
        # An asset that nothing is said of may since have been removed from the site.
        said = {kind: {k: v for k, v in of.items() if v != {}} for kind, of in state.items()}
        return replace(carried, generators=groups, stations=stations), State.model_validate(said)

    def _group(self, generator: Generator, slots: int) -> Group:
        """As the plan has it when this many slots have passed."""
        if not slots:
            return Group.at_start(generator)
        weighted = weighted_scenarios(self._request, self._result)
        step_h = self._request.horizon.step_h
        return units_at(generator, weighted, slots, step_h, self._memo.elapsed_h)

    def _generator(self, generator: Generator) -> tuple[Group, dict[str, Any]]:
        horizon, read = self._request.horizon, self._read_units(generator)
        group = self._group(generator, self._switched)
        planned = len(group.units.on)
        for field, (at, _) in list(read.items()):
            slots = min(max(math.floor(horizon.slots_until(at)) + 1, 0), self._switched)
            then = len(self._group(generator, slots).units.on)
            if field != "units_tripped" and then != planned:  # the plan has switched a unit since
                del read[field]
        # The plan's clocks stand at the end of the slot, or where its own first slot was joined.
        clock = horizon.slot_start(self._switched)
        if not self._switched:
            clock += self._memo.elapsed_h * _HOUR
        at, on = read.get("units_on", (self._until, planned))
        units = group.units.after((at - clock) / _HOUR).switched_to(min(on, generator.units))
        units = units.after((self._until - at) / _HOUR)
        given = _values(read)
        for field in {"recent_starts", "recent_stops"} & read.keys():
            since_h = (self._until - read[field][0]) / _HOUR
            given[field] = [
                {
                    "units": each.units,
                    "hours_ago": min(each.hours_ago + since_h, _LONGEST_MINIMUM_H),
                }
                for each in given[field]
            ]
        return Group(units, group.output_mw if on == planned else None), given

    def _battery(self, battery: Battery) -> dict[str, Any]:
        read = self._read("batteries", battery.id)
        if "soc" not in read:
            return _values(read)
        (at, soc), horizon = read["soc"], self._request.horizon
        weighted = weighted_scenarios(self._request, self._result)
        levels = [battery.soc_at_start] + [
            sum(p * it.batteries[battery.id].energy_mwh[slot] for p, it in weighted)
            / battery.capacity_mwh
            for slot in range(horizon.steps)
        ]
        position, low, high = horizon.slots_until(at), battery.min_soc, battery.max_soc
        gain = vehicles.change(range(len(levels)), levels, position, self.slot)
        start = vehicles.shifted(soc, gain, low, high)
        if (passed := position - self.slot) > 0:
            # Any power that the new plan can hold for the slot, the battery can for what is left.
            spare = passed / (1 - passed)
            start = min(start, soc + spare * max(soc - low, 0))
            start = max(start, soc - spare * max(high - soc, 0))
        return _values(read) | {"soc": start}

    def to_remember(self) -> list[Measurement]:
        """What callers have stated, for the new plan's memo. Its visits keep their own reports."""
        state = self._stated.state.model_copy(update={"visits": []})
        own = [Measurement(at=self.at, state=state)] if state != State() else []
        return [each for each in (*self._memo.stated, *own) if each.at >= self.begins - FRESH]

    def describe(self) -> list[str]:
        """Notes on where the new plan begins, and on what was measured."""
        zone = self._request.horizon.start.tzinfo
        at, begins, newest = (
            time.astimezone(zone).isoformat(timespec="minutes")
            for time in (self.at, self.begins, self._newest)
        )
        notes = [f"Planned again at {at}."]
        if self.begins > self.at:
            notes[0] += f" The plan before it stays in force until {begins}."
        elif self.elapsed_h:
            notes[0] += (
                f" Its first slot began at {begins}, so minimum times are longer by the"
                f" {self.elapsed_h * 60:.3g} minutes that had passed, and stored energy is an"
                " estimate: where it changes the power of a battery or a vehicle in that slot, the"
                " planned energy is off by that change over those minutes."
            )
        state = self.state
        names = [*state.generators, *state.batteries, *state.stations]
        names += ["visits"] if any(each.state.visits for each in self.readings) else []
        if names:
            notes.append(f"It starts from what was measured of {', '.join(names)}.")
        else:
            notes.append("No state was measured lately, so it starts as the plan before expected.")
        if not any(each.load_mw or each.renewable_mw for each in self.readings):
            notes.append("No load_mw or renewable_mw was measured, so no error is carried forward.")
        if self._newest - self.at >= _MINUTE:
            notes.append(f"Warning: what was measured after {at}, up to {newest}, is not used.")
        return notes + self._left_out

    def with_visits(self, stays: Sequence[Stay]) -> list[Stay]:
        """The visits as reported, without those that have left in the part that has passed."""
        for reading, entries in self._visit_reports():
            at = reading.at
            moved = [
                vehicles.visit_at(self._request, self._result, e, at, self.begins) for e in entries
            ]
            try:
                stays = as_measured(stays, moved, at)
            except InvalidInput:
                if reading is self._stated:
                    raise
                for name in dict.fromkeys(map(_name, moved)):
                    stays = self._if_fitting(stays, [e for e in moved if _name(e) == name], at)
        return [
            stay.changed(vehicles=0) if self.begins < stay.visit.leaves_at <= self.at else stay
            for stay in stays
        ]

    def _if_fitting(
        self, stays: Sequence[Stay], entries: list[VisitState], at: dt.datetime
    ) -> Sequence[Stay]:
        try:
            return as_measured(stays, entries, at)
        except InvalidInput as error:
            cause = error.faults[0].cause
            self._left_out.append(
                f"A report of the visit {_name(entries[0])!r} is left out: {cause}."
            )
            return stays

    def _visit_reports(self) -> Iterator[tuple[Measurement, list[VisitState]]]:
        """Each reading, with those of its visits of which nothing later is said."""
        last = {_name(entry): each for each in self.readings for entry in each.state.visits}
        for each in self.readings:
            if entries := [entry for entry in each.state.visits if last[_name(entry)] is each]:
                yield each, entries

    def with_arrivals(self, arrivals: dict[str, Any]) -> dict[str, Any]:
        """The new plan's arrivals. A station that was counted expects only those still to come."""
        horizon, changed = self._request.horizon, dict(arrivals)
        for name in self._counted_at.keys() & arrivals.keys():
            position = max(horizon.slots_until(self._counted_at[name]), 0)
            slot = math.floor(position)
            joined = self._memo.elapsed_h / horizon.step_h if slot == 0 else 0
            to_come = min((slot + 1 - position) / (1 - joined), 1)
            own, late = (to_come, 0.0) if slot == self.slot else (1.0, to_come)
            old = self._request.forecast.arrivals.get(name)
            earlier = old.model_dump() if old else None
            changed[name] = vehicles.with_first_slot(arrivals[name], own, earlier, slot, late)
        return changed


def lengthen_minimum_times(microgrid: dict[str, Any], elapsed_h: float) -> None:
    """In place. A unit that switches in the first slot does so this long after the slot began."""
    for generator in microgrid["generators"]:
        for field in ("min_up_h", "min_down_h"):
            if generator[field]:
                generator[field] = min(generator[field] + elapsed_h, _LONGEST_MINIMUM_H)


def lower_targets(document: dict[str, Any], stated: Collection[str]) -> list[str]:
    """In place, lower each battery's target that is out of reach and not `stated`. Gives notes."""
    horizon, ahead, notes = document["horizon"], document["look_ahead"], []
    hours = (horizon["steps"] + (ahead["steps"] if ahead else 0)) * horizon["step_minutes"] / 60
    for battery in document["microgrid"]["batteries"]:
        most_mwh = battery["max_charge_mw"] * battery["charge_efficiency"] * hours
        reach = battery["soc_at_start"] + most_mwh / battery["capacity_mwh"]
        if battery["id"] not in stated and battery["min_soc_at_end"] > reach + _ROUNDING:
            notes.append(
                f"The battery {battery['id']!r} cannot reach {battery['min_soc_at_end']:.3g} in "
                f"the time that is left, so its min_soc_at_end is {reach:.3g}."
            )
            battery["min_soc_at_end"] = max(reach - _ROUNDING, 0)
    return notes


def _units_out(trips: Mapping[str, Trip], name: str) -> int:
    return trips[name].units if name in trips else 0


def _values(read: _Dated) -> dict[str, Any]:
    return {field: value for field, (_, value) in read.items()}


def _name(entry: VisitState) -> str | int | None:
    return entry.index if entry.id is None else entry.id
