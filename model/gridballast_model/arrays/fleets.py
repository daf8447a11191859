"""Fleets as arrays: the vehicles of one stream that plug in together."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gridballast_model.arrays.streams import Stream, Streams
from gridballast_model.request.schedule import ScheduleRequest
from gridballast_model.request.stays import Pairing, longest_stay, visit_span
from gridballast_model.rules.rounding import take_turns
from gridballast_model.rules.services import inertia_cap_mw

_ROUNDING = 1e-9
_SOC_NOISE = 1e-8  # an earlier plan may have left room for exactly one slot at the least power
_OF_VEHICLE = (
    "battery_kwh",
    "charge_efficiency",
    "discharge_efficiency",
    "min_soc",
    "max_soc",
    "departure_soc",
    "wear_cost_per_mwh",
)


@dataclass(frozen=True)
class _Stay:
    """How long a fleet may stay, in slots."""

    shortest: int
    longest: int
    first_slot_share: float
    last_slot_share: float
    charging_slots: float
    """The time for which it may charge in its shortest stay."""


@dataclass(frozen=True)
class _Fleet:
    stream: int
    slot: int
    soc: float
    wanted: float
    stay: _Stay
    vehicles: int = 0
    """0 for passing arrivals, whose number the plan chooses."""
    start_group: int = -1
    visit: int = -1
    no_show_probability: float = 0


def _steered_stay(
    request: ScheduleRequest, pairing: Pairing, slot: int, soc: float, hours: float, cut: bool
) -> _Stay:
    """Of vehicles that leave when they are told to, within so many hours.

    With `cut`, they may charge in a slot in the middle of which that time ends.
    """
    step_h = request.horizon.step_h
    full, needed = longest_stay(hours, step_h), pairing.shortest_stay(soc, step_h)
    rest = hours / step_h - full
    # A vehicle that needs more than its full slots also gets what it can of the one that it cuts.
    cuts_slot = full == 0 or (cut and needed > full and rest > 1e-6)
    shortest, share = min(needed, full + cuts_slot), rest if cuts_slot else 1
    longest = max(shortest, min(full + cuts_slot, request.horizon.steps - slot))
    return _Stay(
        shortest=shortest,
        longest=longest if request.options.extra_dwell else shortest,
        first_slot_share=1,
        last_slot_share=share,
        charging_slots=shortest - cuts_slot * (1 - share * cut),
    )


def _turns(pairing: Pairing, vehicles: int) -> list[int]:
    """Vehicles that may have to take turns are planned apart."""
    return take_turns(vehicles) if pairing.station.min_charge_kw else [vehicles] * (vehicles > 0)


def _list_fleets(request: ScheduleRequest, streams: Streams, cut: bool) -> Iterator[_Fleet]:
    position, pairings = {stream: row for row, stream in enumerate(streams)}, list(streams.values())
    for row, pairing in enumerate(pairings):
        for slot, soc in enumerate(pairing.arrival_socs(request.forecast)):
            stay = _steered_stay(request, pairing, slot, soc, pairing.max_stay_h, cut)
            yield _Fleet(row, slot, soc, pairing.vehicle.departure_soc, stay)
    for name, station in {key.station: pairing.station for key, pairing in streams.items()}.items():
        for number, group in enumerate(station.plugged_at_start):
            row = position[Stream.passing(name, group.vehicle_type)]
            pairing = pairings[row]
            hours, wanted = (
                group.leaves_within_h or pairing.max_stay_h,
                pairing.vehicle.departure_soc,
            )
            stay = _steered_stay(request, pairing, 0, group.soc, hours, cut)
            for vehicles in _turns(pairing, group.vehicles):
                yield _Fleet(row, 0, group.soc, wanted, stay, vehicles, start_group=number)
    # In an order of their own, so that the order of the request's list cannot change the plan.
    listed = sorted(enumerate(request.forecast.visits), key=lambda pair: pair[1].model_dump_json())
    for number, visit in listed:
        if (span := visit_span(visit, request.horizon)) is None:
            continue
        row, (begins, ends) = position[Stream.of_visit(visit)], span
        slot, after = math.floor(begins + _ROUNDING), math.ceil(ends - _ROUNDING)
        first, last = min(slot + 1 - begins, 1), min(ends - after + 1, 1)
        stay = _Stay(after - slot, after - slot, first, last, ends - begins)
        wanted = (
            pairings[row].vehicle.departure_soc if visit.target_soc is None else visit.target_soc
        )
        for vehicles in _turns(pairings[row], visit.vehicles):
            yield _Fleet(
                row, slot, visit.soc, wanted, stay, vehicles, -1, number, visit.no_show_probability
            )


def _table(rows: list[Any], kind: type) -> dict[str, NDArray[Any]]:
    numbers = (field for field in fields(kind) if field.type in (int, float))
    return {f.name: np.array([getattr(row, f.name) for row in rows], f.type) for f in numbers}


def _equipment(
    request: ScheduleRequest, streams: Streams, supports: NDArray[np.bool_]
) -> dict[str, NDArray[Any]]:
    """By stream: the battery and efficiencies, and the powers at which each vehicle can run."""
    pairings, limits = list(streams.values()), request.microgrid.frequency
    own = {
        name: np.array([getattr(p.vehicle, name) for p in pairings], float) for name in _OF_VEHICLE
    }
    charge_kw = np.array([pairing.charge_kw for pairing in pairings])
    discharge_kw = np.array([pairing.discharge_kw for pairing in pairings]) * supports
    ratings = np.maximum(charge_kw, discharge_kw) / 1000
    caps = np.array(
        [inertia_cap_mw(p.station, mw, limits) for p, mw in zip(pairings, ratings, strict=True)]
    )
    soc_per_kw = request.horizon.step_h / own["battery_kwh"]
    return own | {
        "capped": caps < np.inf,
        "inertia_cap_mw": np.where(caps < np.inf, caps, 0),
        "fast": np.array([p.station.fast_response_s is not None for p in pairings], bool),
        "limited": np.array([p.station.max_power_kw is not None for p in pairings], bool),
        "charge_mw": charge_kw / 1000,
        "discharge_mw": discharge_kw / 1000,
        "least_charge": np.array([p.station.min_charge_kw for p in pairings]) / charge_kw,
        "soc_per_charging_slot": charge_kw * soc_per_kw * own["charge_efficiency"],
        "soc_per_discharging_slot": discharge_kw * soc_per_kw / own["discharge_efficiency"],
    }


def _slots_that_fit(
    fleets: dict[str, NDArray[Any]], room: NDArray[Any], steps: int
) -> NDArray[Any]:
    """The longest time, of at most `room` slots, that some of a stay's slots add up to."""
    slots, first = fleets["charging_slots"], fleets["first_slot_share"]
    cut_slots = (first < 1).astype(int) + (fleets["last_slot_share"] < 1)
    whole = np.maximum(fleets["shortest"] - cut_slots, 0)
    head = np.minimum(first, slots) * (first < 1)
    parts = np.array([0 * head, head, slots - whole - head, slots - whole])
    # A share of the need is due by the horizon's end, which a later part of a slot cannot give.
    parts *= fleets["slot"] + fleets["shortest"] <= steps
    sums = np.where(parts <= room, parts + np.minimum(whole, np.floor(room - parts)), 0)
    return np.where(slots <= room, slots, sums.max(axis=0))


def _targets(fleets: dict[str, NDArray[Any]], steps: int) -> dict[str, NDArray[Any]]:
    """The SoC that each fleet keeps within and can reach, and by how much it may pass that."""
    soc, per_slot = fleets["soc"], fleets["soc_per_charging_slot"]
    wanted = np.maximum(fleets["wanted"], soc)
    ceiling, overshoot = np.maximum(fleets["max_soc"], wanted), fleets["least_charge"] * per_slot
    # Under a least charging power, only so many slots fit below the ceiling.
    room = np.divide(
        ceiling - soc + _SOC_NOISE, overshoot, out=np.full(len(soc), np.inf), where=overshoot > 0
    )
    target = np.minimum(wanted, soc + _slots_that_fit(fleets, room, steps) * per_slot)
    return {
        "target": target,
        "shortfall": wanted - target,
        "overshoot": overshoot,
        "floor": np.minimum(fleets["min_soc"], soc),
        "ceiling": ceiling,
    }


def fleet_arrays(
    request: ScheduleRequest, listed: Streams, streams: xr.Dataset, *, charge_in_cut_slots: bool
) -> xr.Dataset:
    """One `passing` fleet for each stream and slot, in that order, then those of known size.

    These are the groups that are plugged in at the start, and the visits. `start_group` and `visit`
    are their indices in the request, and otherwise -1.
    """
    rows = list(_list_fleets(request, listed, charge_in_cut_slots))
    columns = _table(rows, _Fleet) | _table([row.stay for row in rows], _Stay)
    stream, slot = columns.pop("stream"), columns["slot"]
    by_stream = _equipment(request, listed, streams["supports"].values)
    by_stream |= {name: streams[name].values for name in ("station_of", "supports", "unsure")}
    columns |= {name: values[stream] for name, values in by_stream.items()}
    columns |= _targets(columns, request.horizon.steps)
    columns |= {"stream_of": stream, "passing": columns["vehicles"] == 0}
    for name in ("error_std", "error_mean", "relative_std", "relative_mean"):
        columns[name] = np.where(columns["passing"], streams[name].values[stream, slot], 0)
    absent = columns.pop("no_show_probability")
    columns["relative_mean"] -= absent
    columns["relative_std"] += np.sqrt(absent * (1 - absent) / np.maximum(columns["vehicles"], 1))
    del columns["wanted"], columns["charging_slots"]
    return xr.Dataset({name: ("fleet", column) for name, column in columns.items()})
