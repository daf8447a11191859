"""A request as labelled arrays, in MW, MWh and slots.

Everything is sorted by id, so the order of a request's lists cannot change its plan.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from gridballast_model.arrays.batteries import battery_arrays
from gridballast_model.arrays.charging import ChargingArrays, charging_arrays
from gridballast_model.arrays.generators import generator_arrays, group_generators
from gridballast_model.arrays.points import forecasts, scenario_arrays
from gridballast_model.arrays.tables import table
from gridballast_model.request.microgrid import Generator
from gridballast_model.request.schedule import ScheduleRequest
from gridballast_model.rules.headroom import OVER, UNDER, Direction

_BY_ID = attrgetter("id")
_ARMING = {
    "armable_share": "max_share",
    "armed_delay_s": "delay_s",
    "armed_cost_per_mwh": "cost_per_mwh",
}


@dataclass(frozen=True)
class Case(ChargingArrays):
    """What the formulation reads. Assets and scenarios are indexed by their ids."""

    request: ScheduleRequest
    scenarios: xr.Dataset
    """The request's, and then each end of the reserve."""
    prices: xr.Dataset
    trade_limits: xr.Dataset
    """The most `import` and `export` in each slot."""
    generators: xr.Dataset
    members: Sequence[Sequence[Generator]]
    """The request's groups behind each of `generators`, which has the first one's id."""
    renewables: xr.Dataset
    loads: xr.Dataset
    batteries: xr.Dataset
    unserved_price: float = 0
    """A penalty on each MWh that vehicles go without, so that it is no way to hold reserve."""

    @property
    def steps(self) -> int:
        """The number of slots."""
        return self.request.horizon.steps

    @property
    def step_h(self) -> float:
        """The length of a slot."""
        return self.request.horizon.step_h

    @cached_property
    def coords(self) -> dict[str, pd.Index]:
        """The ids along each dimension that has any."""
        parts = (part for part in vars(self).values() if isinstance(part, xr.Dataset))
        return {str(dim): index for part in parts for dim, index in part.indexes.items()}

    def sizes(self, *dims: str) -> dict[str, int]:
        """The lengths of some dimensions."""
        known = {dim: len(index) for dim, index in self.coords.items()}
        known |= {"time": self.steps, "road": self.roads.sizes["road"]}
        known |= {"fleet": self.fleets.sizes["fleet"]}
        return {dim: known[dim] for dim in dims}

    def on_one_bus(self) -> "Case":
        """Without its network. Alike groups on different buses are then solved as one."""
        microgrid = self.request.microgrid.model_copy(update={"network": None})
        merged = to_case(self.request.model_copy(update={"microgrid": microgrid}))
        return replace(
            merged, scenarios=self.scenarios, fleets=self.fleets, unserved_price=self.unserved_price
        )

    def on_one_day(self, load_mw: xr.DataArray, renewable_mw: xr.DataArray) -> ScheduleRequest:
        """Its request on one bus, with one scenario that has these series, by id and slot."""
        request, forecast = self.request, self.request.forecast
        series = {
            field: dict(zip(self.coords[dim], values.values.tolist(), strict=True))
            for field, dim, values in (
                ("load_mw", "load", load_mw),
                ("renewable_mw", "renewable", renewable_mw),
            )
        }
        only = forecast.scenarios[0].model_copy(update={"probability": 1, **series})
        parts = {
            "forecast": forecast.model_copy(update={"scenarios": [only]}),
            "microgrid": request.microgrid.model_copy(update={"network": None}),
        }
        return request.model_copy(update=parts)

    @property
    def plan_sizes(self) -> dict[str, int]:
        """The extra dimension of whatever the charging plan decides, if it has one."""
        shared = self.request.options.charging_plan == "shared"
        return {} if shared else {"plan": len(self.request.forecast.scenarios)}

    @property
    def point_sizes(self) -> dict[str, int]:
        """The dimensions of an operating point."""
        return self.sizes("scenario", "time")

    @property
    def has_reserve(self) -> bool:
        """Whether the last of `scenarios` are ends of the reserve."""
        return self.request.forecast.reserve_ends > 0

    @cached_property
    def baseline_weights(self) -> NDArray[np.float64]:
        """From the request's scenarios (columns) to each one itself, and to their expectation."""
        count, ends = len(self.request.forecast.scenarios), self.request.forecast.reserve_ends
        chance = self.scenarios["probability"].values[:count]
        return np.vstack([np.eye(count), *[chance / chance.sum()] * ends])

    @cached_property
    def load_shares(self) -> xr.DataArray:
        """How an error in net load is spread over the loads: by their size, or else evenly."""
        demand = self.loads["demand_mw"].clip(min=0)
        weights = demand.where(demand.sum("load") > 0, 1)
        return weights / weights.sum("load")

    @cached_property
    def least_added_load(self) -> xr.DataArray:
        """How far load may fall at each end of the reserve: to 0, or as far as is asked."""
        to_zero = -self.loads["demand_mw"].sum("load").clip(min=0)
        return self.scenarios["reserve_mw"].clip(max=to_zero) * self.scenarios["is_reserve"]

    @property
    def may_export(self) -> bool:
        """Whether islanding can also raise frequency."""
        return self.request.microgrid.grid.max_export_mw > 0

    @property
    def directions(self) -> list[Direction]:
        """The ways in which islanding can move frequency."""
        return [UNDER, OVER] if self.may_export else [UNDER]

    @property
    def deferred_price(self) -> float:
        """The price of a MWh that is owed to vehicles: no less than delivering it could cost."""
        costs = [group.energy_cost_per_mwh for group in self.request.microgrid.generators]
        return max(0, *self.request.forecast.price_per_mwh, *costs)


def to_case(request: ScheduleRequest, *, charge_in_cut_slots: bool = True) -> Case:
    """Convert a valid request. A cut slot is one in the middle of which a vehicle leaves."""
    microgrid, forecast = request.microgrid, request.forecast
    renewables = sorted(microgrid.renewables, key=_BY_ID)
    loads = sorted(microgrid.loads, key=_BY_ID)
    members = group_generators(request)
    relays = [load.armed_shedding for load in loads]
    arming = {
        name: ("load", np.array([getattr(relay, field, 0) for relay in relays], float))
        for name, field in _ARMING.items()
    }
    trade_limits = {
        way: ("time", np.minimum(series or np.full(request.horizon.steps, np.inf), connection))
        for way, series, connection in (
            ("import", forecast.max_import_mw, microgrid.grid.max_import_mw),
            ("export", forecast.max_export_mw, microgrid.grid.max_export_mw),
        )
    }
    sale_prices = forecast.export_price_per_mwh or forecast.price_per_mwh
    return Case(
        request=request,
        scenarios=scenario_arrays(request),
        prices=xr.Dataset(
            {
                "purchase": ("time", np.array(forecast.price_per_mwh, float)),
                "sale": ("time", np.array(sale_prices, float)),
            }
        ),
        trade_limits=xr.Dataset(trade_limits),
        generators=generator_arrays(members, request),
        members=members,
        renewables=table("renewable", renewables, "grid_forming").assign(
            available_mw=forecasts(request, "renewable", "renewable_mw", renewables, least=0)
        ),
        loads=table("load", loads, "shedding_cost_per_mwh").assign(
            {"demand_mw": forecasts(request, "load", "load_mw", loads), **arming}
        ),
        batteries=battery_arrays(request),
        **vars(charging_arrays(request, charge_in_cut_slots=charge_in_cut_slots)),
    )
