"""Each station's day."""

from typing import Any

import numpy as np
import xarray as xr

from gridballast_model.formulation.algebra import evaluate
from gridballast_model.formulation.full import Formulation
from gridballast_model.formulation.sparse import Floats, summing
from gridballast_model.result.parts import Cohort, StationPlan, TypeCounts, VehiclePlan
from gridballast_model.result.reading.fleets import Fleets
from gridballast_model.rules.headroom import OVER, UNDER, mw_per_inertia


def read_stations(built: Formulation, values: Floats, fleets: Fleets) -> dict[str, StationPlan]:
    """In the request's order."""
    case, cohorts, traffic = built.system.case, built.charging.cohorts, built.system.traffic
    shape, station_of = case.stations["arrivals"].shape, case.fleets["station_of"].values
    place = cohorts.station * case.steps + cohorts.time
    by_place = summing(place, shape[0] * shape[1], fleets.sizes[cohorts.cohort])
    there = by_place.sum(axis=1).reshape(shape)
    staying = (by_place @ (cohorts.age > 0)).reshape(shape)
    passing = {
        "arrivals": case.streams["arrivals"].values,
        "queue": evaluate(traffic.queue, values).values.round(),
        "turned_away": evaluate(traffic.turned_away, values).values.round(),
    }
    taken_by_visits = (case.stations["booked"] - case.stations["handed_on"]).values
    members = summing(case.streams["station_of"].values, shape[0])
    counts = {name: members @ by_stream for name, by_stream in passing.items()} | {
        "plugged": evaluate(built.charging.plugged, values).values + taken_by_visits,
        "departures": np.pad(there[:, :-1] - staying[:, 1:], ((0, 0), (1, 0))),
    }
    series = {name: count.round().astype(int) for name, count in counts.items()}
    per_mw = 1000 / mw_per_inertia(case.request.microgrid.frequency)
    settings = {
        "inertia_kws_per_hz": per_mw * fleets.per_vehicle(UNDER, "inertia"),
        "over_frequency_inertia_kws_per_hz": per_mw * fleets.per_vehicle(OVER, "inertia"),
        "fast_response_kw": 1000 * fleets.per_vehicle(UNDER, "fast"),
        "over_frequency_fast_response_kw": 1000 * fleets.per_vehicle(OVER, "fast"),
    }
    for name, per_vehicle in (
        ("power_mw", fleets.power_mw),
        ("inertia_offered_mws_per_hz", settings["inertia_kws_per_hz"] / 1000),
    ):
        series[name] = (by_place @ _expected(built, per_vehicle)).reshape(shape)

    plans = {
        name: StationPlan(cohorts=[], **{key: rows[index].tolist() for key, rows in series.items()})
        for index, name in enumerate(case.coords["station"])
    }
    by_index = list(plans.values())
    for cohort in np.flatnonzero(fleets.sizes).tolist():
        by_index[station_of[cohorts.fleet[cohort]]].cohorts.append(
            _cohort(built, fleets, settings, cohort)
        )
    for index, plan in enumerate(by_index):
        plan.cohorts.sort(key=lambda c: (c.slot, c.start_group is None, c.visit is None, c.visit))
        plan.by_type = _by_type(case.streams, index, passing)
    for fleet, risk in fleets.risks.items():
        by_index[station_of[fleet]].fleet_risks.append(risk)
    return {station.id: plans[station.id] for station in case.request.charging.stations}


def _by_type(
    streams: xr.Dataset, station: int, counts: dict[str, Floats]
) -> list[TypeCounts] | None:
    own = np.flatnonzero((streams["station_of"].values == station) & streams["passing"].values)
    types = [
        TypeCounts(
            vehicle_type=streams["vehicle_type"].item(stream),
            **{name: rows[stream].astype(int).tolist() for name, rows in counts.items()},
        )
        for stream in own
    ]
    return types if any(each.vehicle_type for each in types) else None


def _expected(built: Formulation, by_plan: Floats) -> Floats:
    case = built.system.case
    weights: Floats = case.scenarios["probability"].values[: len(by_plan)]
    return np.asarray(weights / weights.sum() @ by_plan)


def _cohort(built: Formulation, fleets: Fleets, settings: dict[str, Floats], cohort: int) -> Cohort:
    case, cohorts = built.system.case, built.charging.cohorts
    span = slice(*np.searchsorted(cohorts.cohort, [cohort, cohort + 1]))

    def of_fleet(field: str) -> Any:
        return case.fleets.variables[field].values[cohorts.fleet[cohort]].item()

    power_kw = 1000 * fleets.power_mw[:, span]
    stored = np.where(
        power_kw > 0, of_fleet("charge_efficiency"), 1 / of_fleet("discharge_efficiency")
    )
    gained = (power_kw * stored).cumsum(axis=1) * case.step_h / of_fleet("battery_kwh")
    series = {
        "power_kw": power_kw,
        "soc": of_fleet("soc") + gained,
    }
    fast = of_fleet("fast")
    series |= {name: rows[:, span] for name, rows in settings.items() if fast or "inertia" in name}
    scenarios = None
    if case.plan_sizes:
        scenarios = {
            name: VehiclePlan(**{key: rows[index].tolist() for key, rows in series.items()})
            for index, name in enumerate(case.coords["scenario"][: len(power_kw)])
        }
    return Cohort(
        slot=of_fleet("slot"),
        stay_slots=int(cohorts.stay[cohort]),
        vehicles=int(fleets.sizes[cohort]),
        start_group=None if of_fleet("start_group") < 0 else of_fleet("start_group"),
        visit=None if of_fleet("visit") < 0 else of_fleet("visit"),
        vehicle_type=case.streams["vehicle_type"].item(of_fleet("stream_of")),
        arrival_soc=of_fleet("soc"),
        shortfall_kwh=(of_fleet("shortfall") + fleets.short[cohort]) * of_fleet("battery_kwh"),
        first_slot_share=of_fleet("first_slot_share"),
        last_slot_share=of_fleet("last_slot_share"),
        scenarios=scenarios,
        **{key: _expected(built, rows).tolist() for key, rows in series.items()},
    )
