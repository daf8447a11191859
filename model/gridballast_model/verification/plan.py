"""A request and its plan as arrays. Axes run scenario, asset, slot."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gridballast_model.request import ScheduleRequest
from gridballast_model.result import ScheduleResult
from gridballast_model.result.parts import NetworkState
from gridballast_model.verification.ledger import Floats, Ints, Where
from gridballast_model.verification.occupancy import Cohorts, Moments, Visits
from gridballast_model.verification.streams import Streams
from gridballast_model.verification.structure import Parts, well_formed_parts
from gridballast_model.verification.tables import (
    ROUNDING,
    column,
    labels,
    previous,
    total_by_slot,
)

__all__ = ["ROUNDING", "Plan", "column", "labels", "previous", "read_plan"]

ServiceKind = tuple[bool, float, float | None]
"""Whether it gives inertia, the lag of that, and the time that its fast response takes."""


class Plan:
    """What the checks read. Nothing here judges the plan."""

    unsure_output: Floats | float = 0.0
    """What each group may give beyond its stated output, which a plan never does."""

    given_margins: tuple[Floats, Floats] | None = None
    """What vehicles may add to the import and take from it, where no forecast tells."""
    given_discounts: Mapping[tuple[bool, ServiceKind], float] | None = None
    """The MW of each service that do not count, by whether frequency rises, likewise."""

    def __init__(self, request: ScheduleRequest, parts: Parts) -> None:
        self.request, self.parts = request, parts
        self.steps, self.step_h = request.horizon.steps, request.horizon.step_h
        self.steps_ahead = request.look_ahead.steps if request.look_ahead else 0
        self.stations = request.charging.stations
        self.station_index = {station.id: index for index, station in enumerate(self.stations)}
        self.scenarios = labels(request.forecast.scenarios)
        self.probability = column(request.forecast.scenarios, "probability")[:, 0]
        self.per_scenario = request.options.charging_plan == "per_scenario"
        self.streams, self.visits = Streams(request, parts), Visits(request)
        self.cohorts = Cohorts(request, parts, self.streams, self.visits)
        self.moments = Moments(self.cohorts, self.steps)
        self._entries: dict[str, Floats] = {}

    def by_slot(self) -> Where:
        """Labels for scenario x slot."""
        return Where(scenario=self.scenarios[:, None], slot=np.arange(self.steps))

    def by_asset(self, assets: Iterable[object]) -> Where:
        """Labels for scenario x asset x slot."""
        return Where(self.scenarios[:, None, None], labels(assets)[:, None], np.arange(self.steps))

    def by_station(self) -> Where:
        """Labels for station x slot."""
        return Where(asset=labels(self.stations)[:, None], slot=np.arange(self.steps))

    def by_station_in_each_plan(self) -> Where:
        """Labels for charging plan x station x slot."""
        return self.by_asset(self.stations) if self.per_scenario else self.by_station()

    def by_charging_plan(self, station: Ints, slot: Ints) -> Where:
        """Labels for charging plan x anything that has a station and a slot."""
        scenario = self.scenarios[:, None] if self.per_scenario else None
        return Where(scenario, labels(self.stations)[station], slot)

    def dispatched(self, field: str) -> Floats:
        """A series of the dispatch, scenario x slot."""
        given = self.parts.dispatch.scenarios
        return np.array([getattr(given[name], field) for name in self.scenarios], dtype=float)

    def reported(self, field: str) -> Floats:
        """A frequency figure as the result gives it, scenario x slot."""
        given = self.parts.inertia.scenarios
        return np.array([self._series(given[name], field) for name in self.scenarios], dtype=float)

    def _series(self, record: object, field: str) -> Sequence[float]:
        """A series that is not given is 0."""
        return getattr(record, field, None) or [0.0] * self.steps

    def battery_settings(self, direction: str, field: str) -> Floats:
        """A series of each battery's `under_frequency` or `over_frequency`."""
        given, ids = self.parts.dispatch.scenarios, labels(self.request.microgrid.batteries)
        return self._cube(
            [
                [self._series(getattr(given[name].batteries[a], direction), field) for a in ids]
                for name in self.scenarios
            ]
        )

    def before(self, kind: str, field: str, first: Floats) -> Floats:
        """An asset's series as each slot sets out from it: one slot earlier."""
        return previous(self.assets(kind, field), first)

    def assets(self, kind: str, field: str) -> Floats:
        """A series of each generator group, renewable or battery."""
        given, ids = self.parts.dispatch.scenarios, labels(getattr(self.request.microgrid, kind))
        return self._cube(
            [
                [getattr(getattr(given[name], kind)[a], field) for a in ids]
                for name in self.scenarios
            ]
        )

    def forecast(self, kind: str, field: str) -> Floats:
        """The forecast of each load or renewable."""
        ids, scenarios = (
            labels(getattr(self.request.microgrid, kind)),
            self.request.forecast.scenarios,
        )
        return self._cube([[getattr(scenario, field)[a] for a in ids] for scenario in scenarios])

    def _by_load(self, field: str) -> Floats:
        given, none = self.parts.dispatch.scenarios, [0.0] * self.steps
        loads = labels(self.request.microgrid.loads)
        return self._cube(
            [[getattr(given[s], field).get(a, none) for a in loads] for s in self.scenarios]
        )

    @cached_property
    def shed(self) -> Floats:
        """What is shed of each load."""
        return self._by_load("shed_mw")

    @cached_property
    def armed(self) -> Floats:
        """What is armed of each load."""
        return self._by_load("armed_mw")

    @cached_property
    def sure_load(self) -> Floats:
        """What damping and relays may count on of each load."""
        return self.forecast("loads", "load_mw") - self.shed

    @cached_property
    def battery_energy(self) -> tuple[Floats, Floats]:
        """Each battery's energy at the start and at the end of each slot, in MWh."""
        batteries = self.request.microgrid.batteries
        first = column(batteries, "soc_at_start") * column(batteries, "capacity_mwh")
        return self.before("batteries", "energy_mwh", first), self.assets("batteries", "energy_mwh")

    @cached_property
    def unplaced_load(self) -> Floats:
        """Load that is none of the request's, scenario x slot. It is drawn at the grid's bus."""
        return np.zeros((len(self.scenarios), self.steps))

    @cached_property
    def served_load(self) -> Floats:
        """Scenario x slot."""
        return np.asarray(
            (self.forecast("loads", "load_mw") - self.shed).sum(axis=1) + self.unplaced_load
        )

    @cached_property
    def _network_states(self) -> list[NetworkState]:
        states = (self.parts.dispatch.scenarios[name].network for name in self.scenarios)
        return [state for state in states if state is not None]

    @cached_property
    def grid_reactive_mvar(self) -> Floats:
        """As the result gives it, scenario x slot."""
        return self._table([state.grid_reactive_mvar for state in self._network_states])

    def voltages(self, buses: Iterable[object]) -> Floats:
        """Each bus's voltage as the result gives it."""
        ids = labels(buses)
        return self._cube([[state.voltage_pu[a] for a in ids] for state in self._network_states])

    def branches(self, branches: Iterable[object], field: str) -> Floats:
        """A series of each line or transformer as the result gives it."""
        ids, states = labels(branches), self._network_states
        return self._cube([[getattr(state.branches[a], field) for a in ids] for state in states])

    def _cube(self, values: Sequence[Sequence[object]]) -> Floats:
        shape = (len(values), len(values[0]), self.steps)
        return np.array(values, dtype=float).reshape(shape)

    def _table(self, rows: Sequence[object]) -> Floats:
        return np.array(rows, dtype=float).reshape(len(rows), self.steps)

    def station_series(self, field: str) -> Floats:
        """A series as the result gives it, station x slot."""
        return self._table([getattr(self.parts.stations[s.id], field) for s in self.stations])

    def station_total(self, values: ArrayLike, station: Ints, slot: Ints) -> Floats:
        """Sum the last axis into station x slot."""
        return total_by_slot(values, station, slot, (len(self.stations), self.steps))

    def at_moments(self, values: Floats) -> Floats:
        """Sum the last axis, of entries, into station x moment."""
        return self.moments.total(values, self.cohorts.entry_station, len(self.stations))

    @cached_property
    def forming_vehicles(self) -> Floats:
        """Those that are booked or forecast to stay through the slot, station x slot.

        A visit that may not come does not count.
        """
        cohorts = self.cohorts
        sure = (cohorts.vehicles * (cohorts.no_show == 0))[cohorts.owner] * (cohorts.presence == 1)
        return self.station_total(sure, cohorts.entry_station, cohorts.entry_slot)

    def entries(self, field: str) -> Floats:
        """What one vehicle does, charging plan x entry. Shared charging has one plan."""
        if field not in self._entries:
            rows = []
            for name in self.scenarios if self.per_scenario else self.scenarios[:1]:
                plans = (c.scenarios[name] if c.scenarios else c for c in self.cohorts.records)
                rows.append([v for p in plans for v in getattr(p, field) or [0] * len(p.soc)])
            self._entries[field] = np.array(rows, dtype=float)
        return self._entries[field]

    def entries_in_mega(self, field: str) -> Floats:
        """For all of a cohort's vehicles together, and in MW rather than kW."""
        return self.entries(field) * self.cohorts.vehicles[self.cohorts.owner] / 1000

    def charging(self, field: str) -> Floats:
        """The sum over each station's vehicles, charging plan x station x slot, in MW units."""
        at = (self.cohorts.entry_station, self.cohorts.entry_slot)
        return self.station_total(self.entries_in_mega(field), *at)

    def expected(self, values: Floats) -> Floats:
        """The expectation over the first axis, which has one row or one for each scenario."""
        weights = self.probability / self.probability.sum() if len(values) > 1 else np.ones(1)
        return np.tensordot(weights, values, axes=1)

    @cached_property
    def expectation_spread(self) -> float:
        """Widens an expectation's tolerance, as probabilities need only sum to nearly 1."""
        return 1 + abs(float(self.probability.sum()) - 1) * 1e6


def read_plan(request: ScheduleRequest, result: ScheduleResult) -> Plan:
    """Raises `Malformed` unless the result is a whole plan for the request."""
    return Plan(request, well_formed_parts(request, result))
