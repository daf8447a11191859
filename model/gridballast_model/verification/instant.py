"""One moment of a site, as a plan of one slot and one scenario that the usual checks can read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter

import numpy as np
from numpy.typing import ArrayLike

from gridballast_model.request import ScheduleRequest
from gridballast_model.result.setpoints import Setpoints
from gridballast_model.verification.ledger import Flags, Floats, Ints
from gridballast_model.verification.margins import is_connected
from gridballast_model.verification.occupancy import Cohorts, Moments
from gridballast_model.verification.plan import Plan, ServiceKind, column, labels
from gridballast_model.verification.specs import read_specs
from gridballast_model.verification.supply import stored_mw
from gridballast_model.verification.tables import ROUNDING, runs


@dataclass(frozen=True)
class Situation:
    """What setpoints are judged against. Assets, and entries of vehicles, are in their order."""

    request: ScheduleRequest
    slot: int
    hours: float
    """Until the slot ends."""
    demand_mw: Floats
    unsure_load_mw: Floats
    """The part of each load that is only inferred, so that damping and relays do not count it."""
    available_mw: Floats
    units: tuple[Floats, Floats]
    """The fewest and the most of each group that may run."""
    output_mw: Floats
    """What each group gives now, with `units_on` running."""
    units_on: Floats
    leaves_h: Floats
    doubtful: Flags
    """Vehicles that are only expected. `discounts` is taken from what they offer."""
    discounts: Mapping[tuple[bool, ServiceKind], float]
    at_stake: Flags
    """Vehicles without whose power the trade must be secure too."""
    forming: Flags
    """Vehicles that count for a station that forms the grid."""
    fleet: Ints
    """Vehicles of one station and number are there, or missing, together."""
    unsure_output_mw: Floats | float = 0.0
    """What each group may give beyond an output that is only inferred."""


class _Present(Cohorts):
    """The vehicles that are plugged in. Each entry of the setpoints is a cohort of one slot."""

    def __init__(self, situation: Situation, setpoints: Setpoints) -> None:
        charging = situation.request.charging
        groups = [setpoints.stations[station.id].vehicles for station in charging.stations]
        self.given = given = [entry for group in groups for entry in group]
        self.station, _ = runs(np.array([len(group) for group in groups], dtype=np.int64))
        self.entry_station, self.owner = self.station, np.arange(len(given))
        self.entry_slot = self.age = np.zeros_like(self.owner)
        self.vehicles, self.soc = column(given, "vehicles")[:, 0], column(given, "soc")[:, 0]
        self.target = np.maximum(column(given, "target_soc")[:, 0], self.soc)
        self.specs = read_specs(charging, self.station, [entry.vehicle_type for entry in given])
        self.arrives, self.no_show = np.zeros(len(given)), situation.doubtful.astype(float)
        self.leaves = self.presence = np.ones(len(given))


class Instant(Plan):
    """Setpoints that are kept up for `hours`, which is 0 for a site as it is measured."""

    cohorts: _Present

    def __init__(self, situation: Situation, setpoints: Setpoints, hours: float) -> None:
        self.situation, self.setpoints = situation, setpoints
        self.request = _one_slot(situation.request, situation.slot)
        self.steps, self.step_h, self.per_scenario = 1, hours, False
        self.stations, self.scenarios = self.request.charging.stations, np.array([None])
        self.cohorts = _Present(situation, setpoints)
        self.moments, self._entries = Moments(self.cohorts, 1), {}
        self.staying = situation.leaves_h >= situation.hours - ROUNDING
        """For each entry, whether its vehicles are there until the slot ends."""
        at_stake = self.entries_in_mega("power_kw") * situation.at_stake * is_connected(self)
        fed, drawn = (np.maximum(mw, 0).sum(axis=1, keepdims=True) for mw in (-at_stake, at_stake))
        self.given_margins, self.given_discounts = (fed, drawn), situation.discounts

        self.shed, self.armed = self.assets("loads", "shed_mw"), self.assets("loads", "armed_mw")
        self.sure_load = _cube(situation.demand_mw - situation.unsure_load_mw) - self.shed
        self.unsure_output = _cube(situation.unsure_output_mw)
        self.forming_vehicles = self.station_total(
            self.cohorts.vehicles * self.staying * situation.forming,
            self.cohorts.station,
            self.cohorts.entry_slot,
        )
        capacity = column(self.request.microgrid.batteries, "capacity_mwh")
        energy = self.assets("batteries", "soc") * capacity
        self.battery_energy = energy, energy + hours * stored_mw(self)

    def dispatched(self, field: str) -> Floats:
        trade = self.setpoints.import_mw
        totals = {
            "import_mw": max(trade, 0),
            "export_mw": max(-trade, 0),
            "losses_mw": self.setpoints.losses_mw,
            "load_mw": sum(load.served_mw for load in self.setpoints.loads.values()),
            "charging_mw": sum(station.power_mw for station in self.setpoints.stations.values()),
        }
        return np.full((1, 1), totals[field], dtype=float)

    def reported(self, field: str) -> Floats:
        """Setpoints report no figure but their trade, and claim all the credit that is allowed."""
        if field.startswith("lost_"):
            return self.dispatched(field.removeprefix("lost_"))
        return np.full((1, 1), np.inf)

    def battery_settings(self, direction: str, field: str) -> Floats:
        return self.assets("batteries", f"{direction}.{field}")

    def assets(self, kind: str, field: str) -> Floats:
        if field == "inertia_mws_per_hz":
            field = f"{'over' if self.setpoints.import_mw < 0 else 'under'}_frequency.{field}"
        given, ids = getattr(self.setpoints, kind), labels(getattr(self.request.microgrid, kind))
        return _cube([attrgetter(field)(given[name]) for name in ids])

    def forecast(self, kind: str, field: str) -> Floats:
        return _cube(self.situation.demand_mw if kind == "loads" else self.situation.available_mw)

    def entries(self, field: str) -> Floats:
        if field not in self._entries:
            given = column(self.cohorts.given, field).T
            self._entries[field] = given + self._gain() if field == "soc" else given
        return self._entries[field]

    def _gain(self) -> Floats:
        specs, power = self.cohorts.specs, self.entries("power_kw")
        kw = np.where(
            power > 0, power * specs.charge_efficiency, power / specs.discharge_efficiency
        )
        return np.asarray(kw * np.minimum(self.step_h, self.situation.leaves_h) / specs.battery_kwh)


def _cube(values: ArrayLike) -> Floats:
    return np.array(values, dtype=float).reshape(1, -1, 1)


def _one_slot(request: ScheduleRequest, slot: int) -> ScheduleRequest:
    """With the limits of that slot. The checks of an instant read no other series."""

    def cut(series: Sequence[float] | None) -> Sequence[float] | None:
        return series and series[slot : slot + 1]

    forecast = request.forecast
    limits = {
        "max_import_mw": cut(forecast.max_import_mw),
        "max_export_mw": cut(forecast.max_export_mw),
        "batteries_available": {name: cut(s) for name, s in forecast.batteries_available.items()},
    }
    return request.model_copy(update={"forecast": forecast.model_copy(update=limits)})
