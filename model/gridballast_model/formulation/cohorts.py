"""The flat indices of cohorts and fleets, by age, so that size grows with the horizon alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.algebra import Expression
from gridballast_model.formulation.sparse import Floats, Indices, ranges


@dataclass(frozen=True)
class Cohorts:
    """The stays that a model may choose among, ordered by fleet.

    A `cohort_slot` is one slot of one cohort's stay, and a `fleet_slot` one slot in which a fleet
    may be present. Both end with the horizon.
    """

    case: Case
    fleet: Indices
    stay: Indices
    turn_sizes: Floats | None = None
    """The most vehicles in each cohort, once passing fleets have been split to take turns."""
    discharging: NDArray[np.bool_] | None = None
    """By stream and slot, where passing vehicles may discharge, if that is not everywhere."""

    @classmethod
    def every(cls, case: Case) -> "Cohorts":
        """Each stay from the shortest to the longest, of each fleet that can have vehicles."""
        fleets = case.fleets
        shortest, longest = fleets["shortest"].values, fleets["longest"].values
        possible = case.most_vehicles > 0
        if case.request.options.risk.method.endswith("bonferroni"):
            possible |= (fleets["error_std"].values != 0) | (fleets["error_mean"].values != 0)
        # A station's variables cannot be empty.
        possible[:1] |= ~possible.any()
        fleet, extra = ranges((longest - shortest + 1) * possible)
        return cls(case, fleet, shortest[fleet] + extra)

    def only(self, keep: NDArray[np.bool_]) -> "Cohorts":
        """Some of these cohorts."""
        return Cohorts(self.case, self.fleet[keep], self.stay[keep], None, self.discharging)

    @property
    def may_discharge(self) -> NDArray[np.bool_]:
        """For each cohort slot."""
        slots = self.slots
        able: NDArray[np.bool_] = ((slots["discharge_mw"] > 0) & (slots["presence"] == 1)).values
        if self.discharging is not None:
            needed = ~slots["passing"].values | (slots["soc"] > slots["target"]).values
            able &= needed | self.discharging[slots["stream_of"].values, self.time]
        return able

    @property
    def most_vehicles(self) -> Floats:
        """The greatest size of each cohort."""
        return self.case.most_vehicles[self.fleet] if self.turn_sizes is None else self.turn_sizes

    @cached_property
    def _cohort_slots(self) -> tuple[Indices, Indices]:
        left = self.case.steps - self.case.fleets["slot"].values[self.fleet]
        return ranges(np.minimum(self.stay, left))

    @property
    def cohort(self) -> Indices:
        """Of each cohort slot."""
        return self._cohort_slots[0]

    @property
    def age(self) -> Indices:
        """Of each cohort slot: 0 on arrival."""
        return self._cohort_slots[1]

    @cached_property
    def station(self) -> Indices:
        """Of each cohort slot."""
        station: Indices = self.slots["station_of"].values
        return station

    @cached_property
    def time(self) -> Indices:
        """Of each cohort slot."""
        time: Indices = self.slots["slot"].values + self.age
        return time

    @cached_property
    def slots(self) -> xr.Dataset:
        """Along `cohort_slot`: its `age`, `stay` and `presence`, and every field of its fleet.

        The vehicles are there from `begins` to `ends` of the slot, and `presence` is that part.
        """
        fleets = self.case.fleets.isel(fleet=self.fleet[self.cohort]).rename(fleet="cohort_slot")
        own: dict[str, NDArray[Any]] = {"age": self.age, "stay": self.stay[self.cohort]}
        last = own["age"] == own["stay"] - 1
        own["begins"] = np.where(self.age == 0, 1 - fleets["first_slot_share"].values, 0)
        own["ends"] = np.where(last, fleets["last_slot_share"].values, 1)
        own["presence"] = own["ends"] - own["begins"]
        at_stake = self.case.streams["uncertain_power"].values
        own["at_stake"] = at_stake[fleets["stream_of"].values, fleets["slot"].values + self.age]
        return fleets.assign({name: ("cohort_slot", values) for name, values in own.items()})

    def by_station(self, of_slots: Expression) -> Expression:
        """Sum cohort slots by station and time."""
        place = self.station * self.case.steps + self.time
        return of_slots.sum_by("cohort_slot", place, self.case.sizes("station", "time"))

    def by_fleet(self, of_slots: Expression) -> Expression:
        """Sum cohort slots by fleet slot."""
        return of_slots.sum_by("cohort_slot", self.fleet_slot, self.fleet_slot_sizes)

    @property
    def fleet_slot_sizes(self) -> dict[str, int]:
        """The dimension of fleet slots."""
        return {"fleet_slot": int(self.spans.sum())}

    def at_stations(self, chosen: NDArray[np.bool_]) -> xr.DataArray:
        """For each fleet slot, whether its station is among the chosen."""
        return xr.DataArray(chosen[self.of_fleet_slots("station_of").values], dims="fleet_slot")

    def of_fleet_slots(self, field: str) -> xr.DataArray:
        """A field of its fleet, for each fleet slot."""
        return xr.DataArray(self.case.fleets[field].values[self.fleet_slots[0]], dims="fleet_slot")

    @cached_property
    def spans(self) -> Indices:
        """The slots for which each fleet may be present."""
        spans = np.zeros(self.case.fleets.sizes["fleet"], np.int64)
        np.maximum.at(spans, self.fleet[self.cohort], self.age + 1)
        return spans

    @cached_property
    def fleet_slot(self) -> Indices:
        """Of each cohort slot."""
        first: Indices = np.cumsum(self.spans) - self.spans
        return first[self.fleet[self.cohort]] + self.age

    @cached_property
    def fleet_slots(self) -> tuple[Indices, Indices]:
        """The fleet and the time of each fleet slot."""
        fleet, age = ranges(self.spans)
        return fleet, self.case.fleets["slot"].values[fleet] + age
