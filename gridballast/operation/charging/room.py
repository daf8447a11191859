"""What a plan has room for. One `Room` serves any number of calls, from any thread."""

import datetime as dt
from functools import cached_property

import numpy as np

from gridballast.formats.ocpp.profiles import followed_scenario
from gridballast.operation.charging import timeline
from gridballast.operation.charging.places import Place, places_at
from gridballast.operation.charging.trials import Judge
from gridballast.operation.charging.verdicts import Services, Verdicts
from gridballast_model.request import InputFault, InvalidInput, ScheduleRequest
from gridballast_model.request.hints import nearest
from gridballast_model.request.horizon import Horizon
from gridballast_model.result import ScheduleResult
from gridballast_model.rules.governors import service_stability
from gridballast_model.rules.headroom import mw_per_inertia
from gridballast_model.rules.services import Service
from gridballast_model.verification.credit import service_offers
from gridballast_model.verification.islanding import has_real_dynamics
from gridballast_model.verification.ledger import Floats
from gridballast_model.verification.plan import Plan, read_plan


def seconds_into(horizon: Horizon, at: dt.datetime) -> int:
    """Whole seconds from the start of a horizon, or `InvalidInput` if it lacks that moment."""
    seconds = int(at.timestamp()) - int(horizon.start.timestamp())
    if not 0 <= seconds < 60 * horizon.step_minutes * horizon.steps:
        first, last = (horizon.slot_start(slot).isoformat() for slot in (0, horizon.steps))
        cause = f"{at.isoformat(timespec='seconds')} is outside the plan, from {first} to {last}"
        raise InvalidInput(InputFault("at", cause))
    return seconds


def check_names(request: ScheduleRequest, station: str, vehicle_type: str | None = None) -> None:
    """Raise `InvalidInput` unless the request has this station and this type."""
    for field, name, assets in (
        ("station", station, request.charging.stations),
        ("vehicle_type", vehicle_type, request.charging.vehicle_types),
    ):
        if name is not None and name not in (known := [asset.id for asset in assets]):
            cause = f"unknown {field.replace('_', ' ')} {name!r}{nearest(name, known)}"
            raise InvalidInput(InputFault(field, cause))


class Room:
    """A verified plan, prepared for vehicles that plug in."""

    def __init__(self, request: ScheduleRequest, result: ScheduleResult) -> None:
        if result.stations is None or result.dispatch is None:
            cause = f"holds no plan; its status is {result.status}"
            raise InvalidInput(InputFault("result", cause))
        self.request, self.result, self.scenario = request, result, followed_scenario(request)
        self.stations = {station.id: station for station in request.charging.stations}
        self.row = {name: row for row, name in enumerate(self.stations)}
        self.start_s = int(request.horizon.start.timestamp())
        self.slot_s = 60 * request.horizon.step_minutes
        self.end_s = self.slot_s * request.horizon.steps
        self.kw_per_inertia = mw_per_inertia(request.microgrid.frequency)
        self.places = {
            name: list(places_at(request, station, result.stations[name].cohorts, self.scenario))
            for name, station in self.stations.items()
        }

    def place(self, station: str, cohort: int | None) -> Place | None:
        """By its cohort's index."""
        return self._by_index.get((station, cohort))

    @cached_property
    def _by_index(self) -> dict[tuple[str, int | None], Place]:
        return {(p.station, p.index): p for places in self.places.values() for p in places}

    def empty_timeline(self) -> Floats:
        """With no vehicle."""
        return np.zeros((len(self.stations), timeline.AMOUNTS, self.end_s // 60))

    @cached_property
    def planned(self) -> Floats:
        """The timeline of the plan's own vehicles."""
        total = self.empty_timeline()
        for place in self._by_index.values():
            each = timeline.amounts(place.settings, self.kw_per_inertia)
            minutes, amounts = timeline.by_minute(place.times_s, each)
            total[self.row[place.station], :, minutes] += place.cohort.vehicles * amounts
        return total

    @cached_property
    def _plan(self) -> Plan:
        return read_plan(self.request, self.result)

    @cached_property
    def verdicts(self) -> Verdicts:
        """For what goes beyond the plan."""
        chargers = sum(station.chargers for station in self.stations.values())
        return Verdicts(Judge(self._plan, self.scenario), self.services, self.nodes, chargers)

    @cached_property
    def nodes(self) -> Floats:
        """Node x station."""
        count = len(self.stations)
        return np.ones((1, count)) if self.request.microgrid.network is None else np.eye(count)

    @cached_property
    def services(self) -> Services:
        """Those against a fall, and then those against a rise."""
        members, doubted, harmful, stations = [], [], [], self.request.charging.stations
        row = list(self._plan.scenarios).index(self.scenario) if self.scenario else 0
        for rising in (False, True):
            for offer in service_offers(self._plan, rising=rising):
                member = np.zeros((len(stations), 2, 2))
                member[:, int(rising), int(not offer.inertia)] = [
                    station.fast_response_s == offer.fast_s
                    and (station.inertia_lag_s == offer.lag_s or not offer.inertia)
                    for station in stations
                ]
                members.append(member.ravel())
                doubted.append(1000 * (offer.offered - offer.creditable)[row])
                service = Service(offer.inertia, offer.lag_s, offer.fast_s)
                harmful.append(service_stability(service, self.request.microgrid.frequency) < 0)
        return Services(
            np.array(members),
            np.array(doubted).repeat(self.slot_s // 60, axis=1),
            np.array(harmful) & has_real_dynamics(self.request),
        )

    def takes_any_support(self, station: str) -> bool:
        """Whether more inertia and response from a station's chargers can only help."""
        row, (members, _, harmful) = self.row[station], self.services
        return not members[harmful, 4 * row : 4 * row + 4].any()

    @cached_property
    def planned_demand(self) -> tuple[Floats, Floats, Floats]:
        """Each node's power, and each service's credit and offer, by minute."""
        members, doubted, _ = self.services
        offered = members @ self.planned[:, timeline.OFFERS].reshape(members.shape[1], -1)
        return self.nodes @ self.planned[:, timeline.POWER], offered - doubted, offered

    @cached_property
    def below_peak_kw(self) -> Floats | None:
        """By slot, the import that adds nothing to the charge on the peak, if there is one."""
        grid, imported = self.request.microgrid.grid, self._plan.dispatched("import_mw")
        peaks = np.maximum(imported.max(axis=1, keepdims=True), grid.peak_so_far_mw)
        return 1000 * (peaks - imported).min(axis=0) if grid.peak_cost_per_mw else None
