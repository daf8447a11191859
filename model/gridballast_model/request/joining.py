"""A request and its look-ahead as one longer request, in which its own slots are unchanged."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from gridballast_model.request.charging import Station
from gridballast_model.request.forecast import RESERVE_FIELDS, Arrivals, Forecast
from gridballast_model.request.schedule import ScheduleRequest
from gridballast_model.request.series import POWER_FIELDS, mean_series
from gridballast_model.request.visits import Visit
from gridballast_model.rules.arrivals import arriving_vehicles

_Series = Sequence[Any] | None
_Stay = tuple[str, str | None, float, float]


def joined(request: ScheduleRequest) -> ScheduleRequest:
    """The request that is solved: one with no look-ahead, whose horizon takes it in."""
    if request.look_ahead is None:
        return request
    steps = request.horizon.steps + request.look_ahead.steps
    return request.model_copy(
        update={
            "horizon": request.horizon.model_copy(update={"steps": steps}),
            "forecast": _Join(request, request.look_ahead.forecast, steps).forecast(),
            "look_ahead": None,
        }
    )


class _Join:
    """Two forecasts, end to end."""

    def __init__(self, request: ScheduleRequest, ahead: Forecast, steps: int) -> None:
        self.request, self.own, self.ahead = request, request.forecast, ahead
        self.lengths = request.horizon.steps, steps - request.horizon.steps

    def series(self, own: _Series, ahead: _Series, default: Any) -> list[Any] | None:
        """Where only one side has a series, the other has the value that its absence means."""
        if own is None and ahead is None:
            return None
        return [*(own or [default] * self.lengths[0]), *(ahead or [default] * self.lengths[1])]

    def named(self, name: str, default: Any) -> list[Any] | None:
        return self.series(getattr(self.own, name), getattr(self.ahead, name), default)

    def by_asset(self, name: str, defaults: Mapping[str, Any]) -> dict[str, Any]:
        own, ahead = getattr(self.own, name), getattr(self.ahead, name)
        return {
            key: self.series(own.get(key), ahead.get(key), defaults[key]) for key in own | ahead
        }

    def forecast(self) -> Forecast:
        microgrid, stations = self.request.microgrid, self.request.charging.stations
        own, ahead = self.own, self.ahead
        parts: dict[str, Any] = {
            "price_per_mwh": self.named("price_per_mwh", None),
            "max_import_mw": self.named("max_import_mw", microgrid.grid.max_import_mw),
            "max_export_mw": self.named("max_export_mw", microgrid.grid.max_export_mw),
            "scenarios": self.scenarios(),
            "road_flows": self.road_flows(),
            "arrivals": {
                station.id: self.arrivals(station)
                for station in stations
                if station.id in own.arrivals or station.id in ahead.arrivals
            },
        }
        if own.export_price_per_mwh or ahead.export_price_per_mwh:
            earned = (side.export_price_per_mwh or side.price_per_mwh for side in (own, ahead))
            parts["export_price_per_mwh"] = [price for side in earned for price in side]
        # Even a reserve of 0 asks for a dispatch, which the horizon's own slots did not.
        parts |= {name: self.named(name, 0) for name in RESERVE_FIELDS if getattr(own, name)}
        for name, defaults in (
            ("units_available", {group.id: group.units for group in microgrid.generators}),
            ("batteries_available", {battery.id: 1 for battery in microgrid.batteries}),
            ("chargers_available", {station.id: station.chargers for station in stations}),
        ):
            parts[name] = self.by_asset(name, defaults)
        return Forecast.model_validate(parts).model_copy(update={"visits": self.visits()})

    def scenarios(self) -> list[dict[str, Any]]:
        own, ahead = ([s.model_dump() for s in side.scenarios] for side in (self.own, self.ahead))
        by_id = {scenario["id"]: scenario for scenario in ahead}
        if by_id.keys() != {scenario["id"] for scenario in own}:
            mean = {f: {a: mean_series(ahead, f, a) for a in ahead[0][f]} for f in POWER_FIELDS}
            by_id = {scenario["id"]: mean for scenario in own}
        for scenario in own:
            for field in POWER_FIELDS:
                for asset, values in scenario[field].items():
                    values.extend(by_id[scenario["id"]][field][asset])
        return own

    def road_flows(self) -> list[dict[str, Any]]:
        own, ahead = (
            {(flow.origin, flow.destination): flow.vehicles_per_h for flow in side.road_flows}
            for side in (self.own, self.ahead)
        )
        return [
            {
                "origin": ends[0],
                "destination": ends[1],
                "vehicles_per_h": self.series(own.get(ends), ahead.get(ends), 0),
            }
            for ends in own | ahead
        ]

    def arrivals(self, station: Station) -> dict[str, Any]:
        """A station has one mix of types, which is that of the horizon's own arrivals."""
        vehicle = self.request.charging.vehicle
        own, ahead = (
            side.arrivals.get(station.id, Arrivals(vehicles=[0] * length))
            for side, length in zip((self.own, self.ahead), self.lengths, strict=True)
        )
        mix, next_mix = (side.vehicle_mix or station.vehicle_mix for side in (own, ahead))
        if station.id not in self.own.arrivals and not station.queue_at_start:
            mix = next_mix
        later_soc = ahead.arrival_soc if mix == next_mix else None
        if not self.request.charging.vehicle_types:
            soc = self.series(own.arrival_soc, later_soc, vehicle.arrival_soc)
        else:  # No one value stands for the types' own.
            soc = own.arrival_soc and self.series(own.arrival_soc, later_soc, own.arrival_soc[-1])
        return {
            "vehicles": [*arriving_vehicles(own, vehicle), *arriving_vehicles(ahead, vehicle)],
            "error_std": self.series(own.error_std, ahead.error_std, 0),
            "error_mean": self.series(own.error_mean, ahead.error_mean, 0),
            "arrival_soc": soc,
            "vehicle_mix": mix,
        }

    def visits(self) -> list[Visit]:
        """The horizon's own keep their indices. One that both forecasts list counts once."""
        horizon = self.request.horizon
        end = horizon.slot_start(horizon.steps)

        def stay(visit: Visit) -> _Stay:
            arrives, leaves = map(horizon.slots_until, (visit.arrives_at, visit.leaves_at))
            # Those that are there at the end may be listed as arriving at any time until then.
            return visit.station, visit.vehicle_type, max(arrives, horizon.steps - 1e-6), leaves

        labels = defaultdict[_Stay, set[str | None]](set)
        for visit in self.own.visits:
            # One with no vehicles that is yet to come only keeps an index.
            if visit.vehicles or visit.arrives_at < end:
                labels[stay(visit)].add(visit.id)

        def is_known(visit: Visit) -> bool:
            return any(visit.id == own or None in (visit.id, own) for own in labels[stay(visit)])

        return self.own.visits + [
            visit.model_copy(update={"arrives_at": max(visit.arrives_at, end)})
            for visit in self.ahead.visits
            if visit.leaves_at > end and not is_known(visit)
        ]
