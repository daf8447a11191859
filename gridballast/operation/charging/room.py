"""What a plan has room for. One `Room` serves any number of calls, from any thread."""

import datetime as dt
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridballast.formats.ocpp.profiles import followed_scenario
from gridballast.operation.charging import timeline
from gridballast.operation.charging.places import Place, places_at
from gridballast.operation.charging.trials import Cases, Judge
from gridballast_model.request import InputFault, InvalidInput, ScheduleRequest
from gridballast_model.request.hints import nearest
from gridballast_model.request.horizon import Horizon
from gridballast_model.result import ScheduleResult
from gridballast_model.rules.headroom import mw_per_inertia
from gridballast_model.verification.credit import service_offers
from gridballast_model.verification.islanding import has_real_dynamics
from gridballast_model.verification.ledger import Flags, Floats, Ints
from gridballast_model.verification.plan import Plan, read_plan

_SPARE_CARS = (256, 16, 0)  # with which a case is also tried, so that the next cars need no trial
_PROOFS_KEPT = 8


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


@dataclass(frozen=True)
class Demands:
    """What all vehicles draw and offer in some periods, at the worst minute of each, in kW."""

    slot: Ints
    power: Floats
    """Period x node. A node is a station on a network, and the whole site on one bus."""
    credited: Floats
    """Period x service: what may be counted on."""
    offered: Floats
    """Period x service: the most that may answer."""
    shares: Floats
    """Period x station and offer: where each service's offer is."""

    def __getitem__(self, chosen: Ints | Flags) -> "Demands":
        return Demands(*(values[chosen] for values in vars(self).values()))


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
        self.real_dynamics = has_real_dynamics(request)
        self.places = {
            name: list(places_at(request, station, result.stations[name].cohorts, self.scenario))
            for name, station in self.stations.items()
        }
        self._proofs = defaultdict[int, list[Floats]](list)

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
    def _judge(self) -> Judge:
        return Judge(self._plan, self.scenario)

    @cached_property
    def nodes(self) -> Floats:
        """Node x station."""
        count = len(self.stations)
        return np.ones((1, count)) if self.request.microgrid.network is None else np.eye(count)

    @cached_property
    def services(self) -> tuple[Floats, Floats]:
        """Service x station and offer; and service x minute, what is not credited of the plan's."""
        members, doubted, stations = [], [], self.request.charging.stations
        row = list(self._plan.scenarios).index(self.scenario) if self.scenario else 0
        for rising in (False, True):
            for service in service_offers(self._plan, rising=rising):
                member = np.zeros((len(stations), 2, 2))
                member[:, int(rising), int(not service.inertia)] = [
                    station.fast_response_s == service.fast_s
                    and (station.inertia_lag_s == service.lag_s or not service.inertia)
                    for station in stations
                ]
                members.append(member.ravel())
                doubted.append(1000 * (service.offered - service.creditable)[row])
        return np.array(members), np.array(doubted).repeat(self.slot_s // 60, axis=1)

    @cached_property
    def planned_demand(self) -> tuple[Floats, Floats, Floats]:
        """Each node's power, and each service's credit and offer, by minute."""
        members, doubted = self.services
        offered = members @ self.planned[:, timeline.OFFERS].reshape(members.shape[1], -1)
        return self.nodes @ self.planned[:, timeline.POWER], offered - doubted, offered

    @cached_property
    def below_peak_kw(self) -> Floats | None:
        """By slot, the import that adds nothing to the charge on the peak, if there is one."""
        grid, imported = self.request.microgrid.grid, self._plan.dispatched("import_mw")
        peaks = np.maximum(imported.max(axis=1, keepdims=True), grid.peak_so_far_mw)
        return 1000 * (peaks - imported).min(axis=0) if grid.peak_cost_per_mw else None

    def secure(self, demands: Demands, car_kw: float = 0) -> Flags:
        """By period. With a car's power, the trial also looks for room for more such cars."""
        secure = np.array(
            [
                any((point <= proof).all() for proof in self._proofs[slot])
                for slot, point in zip(demands.slot.tolist(), self._points(demands), strict=True)
            ]
        )
        if not secure.all():
            spare = np.array(_SPARE_CARS) * car_kw if car_kw else np.zeros(1)
            secure[~secure] = self._tried(demands[~secure], spare)
        return secure

    def _points(self, demands: Demands) -> Floats:
        """A demand is secure if each of these is at most what it is for one that passed."""
        # With real dynamics, a response that lags can make frequency oscillate.
        return np.hstack([demands.power, -demands.credited, demands.offered * self.real_dynamics])

    def _tried(self, demands: Demands, spare_kw: Floats) -> Flags:
        count, members = len(demands.slot), self.services[0]
        wider, more = demands[np.tile(np.arange(count), len(spare_kw))], spare_kw.repeat(count)
        wider = Demands(
            wider.slot,
            wider.power + more[:, None] / len(self.nodes),
            (wider.credited - more[:, None]).clip(min=0),
            wider.offered + more[:, None] * (wider.offered > 0),
            wider.shares,
        )
        offers = [wider.credited, wider.offered] if self.real_dynamics else [wider.credited]
        power = wider.power @ (self.nodes / self.nodes.sum(axis=1, keepdims=True))
        cases = Cases(
            np.tile(wider.slot, len(offers)),
            np.concatenate([power] * len(offers)),
            np.concatenate([kw @ members * wider.shares for kw in offers]).reshape(
                -1, len(self.stations), 4
            ),
        )
        passed = self._judge.secure(cases).reshape(len(offers), -1).all(axis=0)
        # The widest come last, and so are kept longest.
        for slot, point in zip(
            wider.slot[passed][::-1], self._points(wider)[passed][::-1], strict=True
        ):
            others = [proof for proof in self._proofs[slot] if (proof > point).any()]
            self._proofs[slot] = [point, *others][:_PROOFS_KEPT]
        return np.asarray(passed.reshape(-1, count).any(axis=0))
