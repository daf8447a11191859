"""Smaller requests, with one scenario on one bus, that are quick to solve and guide the search."""

from dataclasses import replace

import numpy as np
from xarray import DataArray

from gridballast_model.arrays.case import Case, to_case
from gridballast_model.request.schedule import ScheduleRequest


def mean_day(case: Case, *, vehicle_support: bool = True) -> Case:
    """With the scenarios' mean, and the same ends of the reserve, which lie about it."""
    chance = case.scenarios["probability"] / case.scenarios["probability"].sum()
    series = case.loads["demand_mw"], case.renewables["available_mw"]
    request = case.on_one_day(*((chance * each).sum("scenario") for each in series))
    if not vehicle_support:
        return to_case(_without_vehicle_support(request))
    day = to_case(request)
    own = case.scenarios.isel(scenario=slice(-day.scenarios.sizes["scenario"], None))
    prices = {name: own[name].variable for name in ("shortfall_price", "forgiven_mw")}
    scenarios = day.scenarios.assign(prices)
    return replace(day, scenarios=scenarios, fleets=case.fleets, unserved_price=case.unserved_price)


def hardest_day(case: Case) -> Case:
    """With the greatest load, the least renewable power, and no help from the vehicles."""
    reserve = case.scenarios["reserve_mw"].clip(min=0)
    demand = (case.loads["demand_mw"] + case.load_shares * reserve).max("scenario")
    available = case.renewables["available_mw"].where(~case.scenarios["is_reserve"]).min("scenario")
    request = case.on_one_day(demand, available)
    forecast = request.forecast.model_copy(update={"reserve_up_mw": None, "reserve_down_mw": None})
    return to_case(_without_vehicle_support(request.model_copy(update={"forecast": forecast})))


def in_every_scenario(data: DataArray, case: Case) -> DataArray:
    """What the mean day has, for each scenario of the case. Its own data stay as they are."""
    for dim, size in (case.point_sizes | case.plan_sizes).items():
        if data.sizes.get(dim, size) < size:
            nearest = (np.arange(size) - size + data.sizes[dim]).clip(min=0)
            data = data.drop_vars(dim, errors="ignore").isel({dim: nearest})
    return data


def _without_vehicle_support(request: ScheduleRequest) -> ScheduleRequest:
    options = request.options.model_copy(update={"ev_inertia": False, "extra_dwell": False})
    slow = [each.model_copy(update={"fast_response_s": None}) for each in request.charging.stations]
    charging = request.charging.model_copy(update={"stations": slow})
    return request.model_copy(update={"options": options, "charging": charging})
