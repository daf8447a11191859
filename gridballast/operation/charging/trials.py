"""Whether a plan's units can carry other vehicles than the plan's. The verifier is the judge.

Each *case* is a slot with what every station draws and offers. It is secure if, in each scenario,
one of a few dispatches passes. Those keep the units that run, the batteries' power and the shed
load, and differ in how much of the vehicles' power is imported.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridballast_model.powerflow import PowerFlow
from gridballast_model.request import ScheduleRequest
from gridballast_model.result.parts import Cohort, Routing, StationPlan
from gridballast_model.verification import generators
from gridballast_model.verification.frequency import LIMITS, check_stability
from gridballast_model.verification.islanding import beyond_noise, has_real_dynamics, read_islanding
from gridballast_model.verification.ledger import Flags, Floats, Ints, Ledger, Where, tolerance
from gridballast_model.verification.margins import is_connected, mid_slot_margins, trade_margins
from gridballast_model.verification.network import check_power_flow, injected_mva
from gridballast_model.verification.plan import Plan, column
from gridballast_model.verification.supply import renewable_power, trade_limits

_IMPORTED = np.array([1, 0.5, 0])  # from the most that may be imported to the least
_MOST_AT_ONCE = 4000  # dispatches, since real dynamics keep each one's whole course
_LOSS_ROUNDS = 6
_FIELDS = {
    "generators": ("units_on", "output_mw"),
    "renewables": ("output_mw",),
    "batteries": ("power_mw", "inertia_mws_per_hz"),
}
_SETTINGS = [
    (f"{way}_frequency", field)
    for way in ("under", "over")
    for field in ("inertia_mws_per_hz", "fast_response_mw")
]


class _Margins(Ledger):
    """Keeps the margin at every point of each check, with its tolerance."""

    def __init__(self) -> None:
        super().__init__()
        self.found: list[tuple[str, str | None, Floats]] = []

    def at_most(
        self,
        name: str,
        value: ArrayLike,
        limit: ArrayLike,
        unit: str,
        where: Where = Where(),  # noqa: B008
        *,
        size: ArrayLike | None = None,
        only: Flags | None = None,
        detail: str | None = None,
        failure: str | None = None,
    ) -> None:
        margin = np.subtract(limit, value, dtype=float) + (0 if size is None else tolerance(size))
        self.found.append((name, detail, np.where(only is None or only, margin, np.inf)))


def _spare_output(plan: Plan) -> Floats:
    """What each group can add within its rating and its ramps, scenario x group x slot."""
    groups, output = plan.request.microgrid.generators, plan.assets("generators", "output_mw")
    spare = column(groups, "rated_mw") * plan.assets("generators", "units_on") - output
    ramps = _Margins()
    generators.check_commitment(ramps, plan)
    for detail, margin in (found[1:] for found in ramps.found if found[0] == "ramps"):
        if detail != "fall":
            spare = np.minimum(spare, margin)
        else:  # into the next slot
            spare[..., :-1] = np.minimum(spare[..., :-1], margin[..., 1:])
    return np.asarray(spare.clip(min=0))


def _figures(plan: Plan) -> dict[Any, Floats]:
    """What the checks read of a dispatch, each by scenario first and by slot last."""
    (more_import, more_export), (surge, _) = trade_margins(plan), mid_slot_margins(plan)
    trade = plan.dispatched("import_mw") - plan.dispatched("export_mw")
    surge = surge * is_connected(plan)
    charging = plan.charging("power_kw").sum(axis=1)
    reactive = ("generators", "reactive_mvar")
    return {
        **({reactive: plan.assets(*reactive)} if plan.request.microgrid.network else {}),
        **{(k, f): plan.assets(k, f) for k, fields in _FIELDS.items() for f in fields},
        **{setting: plan.battery_settings(*setting) for setting in _SETTINGS},
        **{name: getattr(plan, name) for name in ("shed", "armed", "sure_load", "unplaced_load")},
        "load": plan.forecast("loads", "load_mw"),
        "curtailed": (renewable_power(plan) - plan.assets("renewables", "output_mw")).clip(min=0),
        "spare": _spare_output(plan),
        "trade": trade,
        "trade_without_vehicles": trade - charging,
        # A case has the vehicles at their busiest minute, which the plan's margin is there for.
        "more_import": more_import - surge + 0 * trade,
        "more_export": more_export + surge + 0 * trade,
    }


@dataclass(frozen=True)
class Cases:
    """By case first. Powers are in kW."""

    slot: Ints
    power: Floats
    """Case x station."""
    offers: Floats
    """Case x station x the `OFFERS` of a timeline."""

    def __getitem__(self, chosen: Any) -> "Cases":
        return Cases(self.slot[chosen], self.power[chosen], self.offers[chosen])


class Judge:
    """Tries cases on one plan."""

    def __init__(self, plan: Plan, scenario: str | None) -> None:
        self._plan = plan
        self._figures = _figures(plan)
        if scenario is not None:  # the others have charging plans of their own
            own = plan.scenarios == scenario
            self._figures = {name: values[own] for name, values in self._figures.items()}

    def secure(self, cases: Cases) -> Flags:
        """By case."""
        each = len(_IMPORTED) * len(self._figures["trade"])
        size = max(_MOST_AT_ONCE // each, 1)
        starts = range(0, len(cases.slot), size)
        with np.errstate(all="ignore"):
            return np.concatenate([self._try(cases[at : at + size]) for at in starts])

    def _try(self, cases: Cases) -> Flags:
        trial, margins = _Trial(self._plan, self._figures, cases), _Margins()
        _check_frequency(margins, trial)
        network = trial.request.microgrid.network
        if network is not None and check_power_flow(margins, trial, network) is None:
            return np.zeros(len(cases.slot), dtype=bool)
        for trade, limit in zip((trial.trade, -trial.trade), trade_limits(trial), strict=True):
            margins.at_most("grid_limits", trade, limit, "MW", size=limit)
        passed = np.ones(trial.trade.shape, dtype=bool)
        for _, _, margin in margins.found:
            passed &= (margin >= 0).all(axis=1) if margin.ndim == 3 else margin >= 0
        by_dispatch = passed.reshape(len(_IMPORTED), -1, len(cases.slot))
        return np.asarray(by_dispatch.any(axis=0).all(axis=0))


def _check_frequency(ledger: Ledger, trial: Plan) -> None:
    """The verifier's limits alone, since a trial has no reported figures to compare."""
    request = trial.request
    for reversed_trade in (False, True):
        event = read_islanding(trial, reversed_trade=reversed_trade)
        most = beyond_noise(event.lost + event.margin)
        if most.any():
            deviations = event.deviations(request, most)
            for name, field, unit in LIMITS:
                limit = getattr(request.microgrid.frequency, f"max_{field}")
                ledger.at_most(name, getattr(deviations, field), limit, unit, size=0)
            if has_real_dynamics(request):
                check_stability(ledger, trial, event, most)


class _Trial(Plan):
    """Cases as the slots of a plan, whose scenarios are dispatch x the plan's own."""

    def __init__(self, plan: Plan, figures: dict[Any, Floats], cases: Cases) -> None:
        request = _request_for(plan.request, cases.slot)
        stations = _stations_for(request, cases)
        parts = plan.parts.model_copy(update={"stations": stations, "routing": Routing(moves=[])})
        super().__init__(request, parts)
        self._given = given = {
            name: np.concatenate([values[..., cases.slot]] * len(_IMPORTED))
            for name, values in figures.items()
        }
        self.scenarios, self.per_scenario = np.full(len(given["trade"]), None), False
        self.shed, self.sure_load = given["shed"], given["sure_load"]
        self.given_margins = given["more_import"], given["more_export"]
        share = _IMPORTED.repeat(len(figures["trade"]))[:, None]
        self._dispatch(cases.power.sum(axis=1) / 1000, share)
        self._arm()
        self._turn_batteries()

    def _dispatch(self, charging_mw: Floats, share: Floats) -> None:
        """Curtailed power is used first, and then each group in proportion to what it can add."""
        given, network = self._given, self.request.microgrid.network
        curtailed, spare = given["curtailed"].sum(axis=1), given["spare"].sum(axis=1)
        floor = np.minimum(given["trade"], 0)
        needed = given["trade_without_vehicles"] + charging_mw
        # What missing cars leave over is no fault of those that came, so it is taken as used.
        surplus = (floor - needed).clip(min=0)
        self.unplaced_load, needed = given["unplaced_load"] + surplus, needed + surplus
        least = np.maximum(needed - curtailed - spare, floor)
        wanted = least + share * (np.minimum(needed, trade_limits(self)[0]) - least).clip(min=0)
        planned = {kind: given[kind, "output_mw"] for kind in ("renewables", "generators")}
        added, self.trade = needed - wanted, wanted
        for _ in range(_LOSS_ROUNDS):
            for kind, name, part in (
                ("renewables", "curtailed", added / curtailed),
                ("generators", "spare", (added - curtailed) / spare),
            ):
                part = np.nan_to_num(part).clip(0, 1)[:, None]
                given[kind, "output_mw"] = planned[kind] + part * given[name]
            if network is None:
                return
            self.armed = given["armed"]
            points = injected_mva(self, network).swapaxes(1, 2).reshape(-1, len(network.buses))
            flows = PowerFlow(network, self.request.microgrid.grid).solve(points.real, points.imag)
            self.trade = np.nan_to_num(flows.grid_mva.real).reshape(wanted.shape)
            if is_connected(self):  # so the main grid takes the change in losses
                return
            added = added + self.trade - wanted

    def _arm(self) -> None:
        """No more is armed than is sure to be imported."""
        armed = self._given["armed"]
        sure = (self.trade - self._given["more_export"]).clip(min=0)
        self.armed = armed * np.nan_to_num(sure / armed.sum(axis=1)).clip(0, 1)[:, None]

    def _turn_batteries(self) -> None:
        """A battery's inertia is the one for the direction of the trade."""
        given, field, rising = self._given, "inertia_mws_per_hz", (self.trade < 0)[:, None]
        turned = np.where(rising, given["over_frequency", field], given["under_frequency", field])
        same = rising == (given["trade"] < 0)[:, None]
        given["batteries", field] = np.where(same, given["batteries", field], turned)

    def dispatched(self, field: str) -> Floats:
        sign = {"import_mw": 1, "export_mw": -1}.get(field, 0)
        return np.asarray((sign * self.trade).clip(min=0))

    def reported(self, field: str) -> Floats:
        """A trial reports nothing, but claims all that its vehicles offer."""
        return np.full(np.shape(self.trade), np.inf if field == "ev_inertia_mws_per_hz" else 0.0)

    def assets(self, kind: str, field: str) -> Floats:
        return np.asarray(self._given[kind, field])

    def battery_settings(self, direction: str, field: str) -> Floats:
        return np.asarray(self._given[direction, field])

    def forecast(self, kind: str, field: str) -> Floats:
        return np.asarray(self._given["load"])


def _request_for(request: ScheduleRequest, slots: Ints) -> ScheduleRequest:
    """With these slots as its horizon, and no vehicle in doubt."""

    def picked(series: list[float] | None) -> list[float] | None:
        return series and [series[slot] for slot in slots]

    forecast, options = request.forecast, request.options
    series = {
        "arrivals": {},
        "visits": [],
        "max_import_mw": picked(forecast.max_import_mw),
        "max_export_mw": picked(forecast.max_export_mw),
        "batteries_available": {n: picked(s) for n, s in forecast.batteries_available.items()},
    }
    risk = options.risk.model_copy(update={"method": "none"})
    return request.model_copy(
        update={
            "horizon": request.horizon.model_copy(update={"steps": len(slots)}),
            "forecast": forecast.model_copy(update=series),
            "options": options.model_copy(update={"risk": risk}),
        }
    )


def _stations_for(request: ScheduleRequest, cases: Cases) -> dict[str, StationPlan]:
    """Each with one vehicle that does what all of its vehicles do."""
    kw_per_inertia, plans = 2 * request.microgrid.frequency.max_rocof_hz_per_s, {}
    for index, station in enumerate(request.charging.stations):
        down, less, up, more = cases.offers[:, index].T
        fast = station.fast_response_s is not None
        whole = Cohort(
            slot=0,
            stay_slots=len(down),
            vehicles=1,
            start_group=0,
            arrival_soc=0,
            soc=[0.0] * len(down),
            power_kw=cases.power[:, index].tolist(),
            inertia_kws_per_hz=(down / kw_per_inertia).tolist(),
            over_frequency_inertia_kws_per_hz=(up / kw_per_inertia).tolist(),
            fast_response_kw=((down + less) * fast).tolist(),
            over_frequency_fast_response_kw=((up + more) * fast).tolist(),
        )
        counts: dict[str, Any] = {
            n: [] for n, f in StationPlan.model_fields.items() if f.is_required()
        }
        plans[station.id] = StationPlan(**counts | {"cohorts": [whole]})
    return plans
