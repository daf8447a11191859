"""The relaxation's vehicles, counted by stream and by the slots since they plugged in."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.algebra import Expression, Variable, along
from gridballast_model.formulation.sparse import Floats, matrix, ranges


class Ages:
    """Every slot in which each fleet may be present, and sums of fleet sizes over them."""

    def __init__(self, case: Case) -> None:
        fleets = case.fleets
        self.case = case
        self.fleet, self.age = ranges(
            np.minimum(fleets["longest"].values + 1, case.steps - fleets["slot"].values)
        )
        self.stream = fleets["stream_of"].values[self.fleet]
        self.time = fleets["slot"].values[self.fleet] + self.age
        self.needed = self.age < self.of("shortest")
        self.optional = ~self.needed & (self.age < self.of("longest"))
        last = self.age == self.of("shortest") - 1
        late = (self.age == 0) * (1 - self.of("first_slot_share"))
        self.presence = self.needed * (np.where(last, self.of("last_slot_share"), 1) - late)
        self.places = case.sizes("stream", "time")

    def of(self, field: str) -> Floats:
        """A field of its fleet, for each age."""
        values: Floats = self.case.fleets[field].values[self.fleet]
        return values

    def count(self, fleet_size: Variable, weights: ArrayLike) -> Expression:
        """By stream and slot, the vehicles of every age, each with that age's weight."""
        shape = (self.case.streams["arrivals"].size, self.case.fleets.sizes["fleet"])
        by_place = matrix(self.stream * self.case.steps + self.time, self.fleet, shape, weights)
        return fleet_size.mapped(by_place, "fleet", self.places)

    def most(self, values: Floats) -> xr.DataArray:
        """The greatest value, and at least 0, among each stream's fleets."""
        greatest = np.zeros(self.places["stream"])
        np.maximum.at(greatest, self.stream, values)
        return along("stream", greatest)

    def common(self, field: str) -> xr.DataArray:
        """A field that all of a stream's fleets share. Adding up their SoC relies on that."""
        shared = self.most(self.of(field))
        assert (shared.values[self.stream] == self.of(field)).all()
        return shared


@dataclass(frozen=True)
class Vehicles:
    """What is known of each stream's vehicles."""

    ages: Ages
    fleet_size: Variable
    dwelling: Variable
    """Vehicles kept beyond their shortest stay."""
    leaving: Variable

    def count(self, weights: ArrayLike) -> Expression:
        """By stream and slot, with a weight for each age."""
        return self.ages.count(self.fleet_size, weights)

    @property
    def plugged(self) -> Expression:
        """By stream and slot."""
        return self.count(self.ages.needed) + self.dwelling

    @property
    def present(self) -> Expression:
        """With those that come or leave in mid-slot counted for their part of it."""
        return self.count(self.ages.presence) + self.dwelling
