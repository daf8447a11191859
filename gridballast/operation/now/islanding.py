"""The limits on frequency after an islanding in one direction, as rows of the model.

The first instant and the steady state are linear. The transient is held by tangents, which are
added where a solution breaks it.
"""

import numpy as np
from scipy.optimize import brentq

from gridballast.operation.now.model import BREACH, Model
from gridballast.operation.now.program import Indices, Linear, constant, stacked
from gridballast.operation.now.stores import DIRECTIONS, values
from gridballast_model.rules import dynamics, governors
from gridballast_model.rules.headroom import mw_per_inertia
from gridballast_model.rules.services import Service, is_ideal, station_services
from gridballast_model.rules.swing import Floats, Swing

_NOISE_MW = 2e-7
_SPARE, _SPARE_WORTH = 1e-3, 2.3  # of the trade; enough to move generators, but no setting
_INSIDE_IDEAL, _INSIDE_REAL = 0.9999, 0.996  # of the true limit, so that few tangents are needed


class Islanding:
    """A lost import for `way` 0, and a lost export for 1."""

    def __init__(self, model: Model, way: int) -> None:
        self.model, self.way, self.limits = model, way, model.microgrid.frequency
        self.ideal, program, vehicles = is_ideal(model.request), model.program, model.site.vehicles
        falling, groups = DIRECTIONS[way].falling, model.microgrid.generators
        sign = 1 if falling else -1
        at_stake = model.at_stake & (model.feeding == falling)
        self.margin = program.named(
            (model.vehicles.power * vehicles.mw_per_kw)[at_stake].sum() * -sign
        )
        self.breach = model.harm(np.inf, BREACH)
        self._spare, self._extra = program.variables(0, 0, -_SPARE_WORTH), program.variables(0, 0)
        self.traded = model.trade * sign + self.margin
        self.lost = self.traded + self._spare + self._extra - self.breach

        running = model.on * values(groups, "rated_mw")
        response = program.variables(np.zeros(len(groups)), np.inf)
        room = (
            running - model.output
            if falling
            else model.output - model.on * values(groups, "min_mw")
        )
        program.at_most(response, room)
        program.at_most(response, model.on * values(groups, "max_response_mw"))
        self._room = room
        armed, batteries = model.armed * falling, model.site.batteries
        self._doubted: list[tuple[Linear, Indices]] = []
        self.services, credited = self._credited()
        self.parts = {
            "running": running,
            "response": response,
            "curtailable": model.renewable.sum() * (not falling),
            "damping": (model.sure_load - armed).sum() * self._damping_per_mw(),
            "swing": model.batteries.swing[way],
            "fast": model.batteries.fast[way],
            "headroom": DIRECTIONS[way].headroom(
                model.batteries.power, batteries.charge, batteries.discharge
            ),
            "credited": credited,
            "armed": armed,
        }
        self.amounts = stacked(list(self.parts.values()))
        self._add_linear_limits()

    def _damping_per_mw(self) -> float:
        site = self.model.site
        return self.limits.load_damping_per_hz * bool((site.demand - site.unsure_load).sum() > 0)

    def _credited(self) -> tuple[list[Service], Linear]:
        model, program, vehicles = self.model, self.model.program, self.model.site.vehicles
        members: dict[Service, list[int]] = {}
        for index, station in enumerate(model.request.charging.stations):
            for service in station_services(station, model.request.options.ev_inertia):
                members.setdefault(service, []).append(index)
        swing, fast = model.vehicles.swing[self.way], model.vehicles.fast[self.way]
        credited, self._offered = [constant([])], [constant([])]
        for service, stations in members.items():
            offer = (swing if service.inertia else fast - swing) * vehicles.mw_per_kw
            here = np.isin(vehicles.station, stations)
            sure, doubted = (
                program.named(offer[here & (vehicles.doubtful == doubt)].sum())
                for doubt in (False, True)
            )
            kind = service.inertia, service.lag_s, service.fast_s
            discount = model.site.discounts.get((bool(self.way), kind), 0)
            # It stands for the greater of 0 and what is doubted less the discount.
            counted = program.variables(-np.inf, np.inf)
            self._doubted.append((counted, program.equal(counted, doubted - discount)))
            credited.append(sure + counted)
            self._offered.append(sure + doubted)
        return list(members), stacked(credited)

    def _add_linear_limits(self) -> None:
        model, program, limits, parts = self.model, self.model.program, self.limits, self.parts
        groups, batteries = model.microgrid.generators, model.microgrid.batteries
        per_inertia, credited = mw_per_inertia(limits), parts["credited"]
        gives, quick = values(self.services, "inertia"), values(self.services, "fast")
        constants = values(groups, "inertia_constant_s")
        machines = (parts["running"] * constants).sum() * (per_inertia / limits.nominal_hz)
        swing = stacked([parts["swing"], credited * gives])
        lags = np.append(values(batteries, "inertia_lag_s"), values(self.services, "lag_s"))
        self._swing = machines + swing.sum()

        held = program.variables(np.zeros(len(groups)), np.inf)
        gain = np.array([governors.gain_per_mw(group, limits) for group in groups]) * (
            not self.ideal
        )
        program.at_most(held, parts["response"])
        program.at_most((held - parts["running"] * gain * limits.settled_hz)[gain > 0])
        fast = (parts["fast"].sum() + (credited * quick).sum()) * dynamics.called_share(limits)
        steady = held.sum() + parts["curtailable"] + parts["armed"].sum() + fast
        ceilings = [steady + parts["damping"] * limits.settled_hz]
        if not self.ideal and not limits.load_damping_per_hz:
            ceilings.append(steady - fast * (1 - dynamics.USABLE) + machines)
        if limits.rocof_window_s:
            synthetic = values(batteries, "synthetic_inertia")
            headroom = (parts["headroom"] * synthetic).sum() + (credited * gives).sum()
            ceilings.append(self._swing * dynamics.INSTANT_ROCOFS)
            ceilings.append(machines * dynamics.INSTANT_ROCOFS + headroom * dynamics.USABLE)
        else:
            ceilings.append(machines + (swing * (lags == 0)).sum())
        program.at_most(self.lost, stacked(ceilings))
        if not self.ideal:
            self._add_stability()

    def _add_stability(self) -> None:
        model, limits, parts = self.model, self.limits, self.parts

        def steadying(services: list[Service]) -> Floats:
            return np.array([governors.service_stability(each, limits) for each in services])

        batteries, weights = model.microgrid.batteries, steadying(self.services)
        groups = [governors.group_stability(group, limits) for group in model.microgrid.generators]
        terms = [
            parts["running"] * groups,
            parts["swing"] * steadying([Service(True, each.inertia_lag_s) for each in batteries]),
            parts["fast"] * steadying([Service(False, fast_s=1)]),
            parts["credited"] * weights.clip(0),
            stacked(self._offered) * weights.clip(max=0),
        ]
        model.program.at_most(-stacked(terms).sum(), model.harm(np.inf, BREACH))

    def keep_spare(self) -> None:
        """From now on stay a little inside the limits, where the generators can see to that."""
        traded = self.model.program.value(self.traded).clip(0)
        self.model.program.bound(self._spare, 0, _SPARE * traded)

    def tighten(self, share: float) -> None:
        """Allow for a loss that is greater by this share of the latest."""
        value = self.model.program.value
        extra = value(self._extra) + share * value(self.traded).clip(0)
        self.model.program.bound(self._extra, extra, extra)

    def refine(self) -> bool:
        """Add what the latest solution shows to be missing. False if nothing is."""
        program = self.model.program
        overdrawn = [each for each in self._doubted if program.value(each[0]) < -_NOISE_MW]
        for counted, rows in overdrawn:
            program.drop(rows)
            program.bound(counted, 0, 0)
        lost = program.value(self.lost).item()
        if overdrawn or lost <= _NOISE_MW:
            return bool(overdrawn)
        amounts, groups = self._amounts(), len(self.parts["running"])
        if self._used(np.array([lost]), amounts[None]).item() <= 1:
            return False
        # A source that is absent has no slope of its own: a unit needs both rating and headroom.
        typical = lost * np.where(np.arange(len(amounts)) < groups, 10, 1)
        inside = np.maximum(amounts, (1e-6 if self.ideal else 1e-3) * typical)
        limit, steps = self._greatest(inside, lost), 1e-4 * typical
        nudged = inside + np.eye(len(steps) + 1, len(steps), -1) * steps
        used = self._used(np.full(len(nudged), limit), nudged)
        slopes = (used[0] - used[1:]) / steps
        slopes[np.abs(slopes * typical) < 1e-7] = 0
        tangent = slopes @ self.amounts if slopes @ inside > 1e-9 else self._swing
        height = slopes @ inside if slopes @ inside > 1e-9 else program.value(self._swing).item()
        share = _INSIDE_IDEAL if self.ideal else _INSIDE_REAL
        program.at_most(self.lost, tangent * (share * min(limit, lost) / max(height, 1e-9)))
        return True

    def _amounts(self) -> Floats:
        """With all the response that the groups have, where the solution counts on less."""
        model, value = self.model, self.model.program.value
        amounts, groups = value(self.amounts), model.microgrid.generators
        most = value(model.on) * values(groups, "max_response_mw")
        amounts[len(groups) : 2 * len(groups)] = np.minimum(value(self._room), most)
        return amounts.clip(0)

    def _sources(self, amounts: Floats) -> dynamics.Sources:
        microgrid, limits = self.model.microgrid, self.limits
        ends = np.cumsum([len(part) for part in self.parts.values()])[:-1]
        own = dict(zip(self.parts, np.split(amounts.T, ends), strict=True))
        inertia = own["swing"] / mw_per_inertia(limits)
        converters = [
            dynamics.Converters(
                setting, fast, headroom, battery.inertia_lag_s, battery.fast_response_s
            )
            for battery, setting, fast, headroom in zip(
                microgrid.batteries, inertia, own["fast"], own["headroom"], strict=True
            )
        ]
        converters += [
            dynamics.Converters.serving(service, mw, limits)
            for service, mw in zip(self.services, own["credited"], strict=True)
        ]
        relays = zip((load.armed_shedding for load in microgrid.loads), own["armed"], strict=True)
        return dynamics.Sources.of(
            limits,
            microgrid.generators,
            running_mw=own["running"].T,
            response_mw=own["response"].T,
            curtailable_mw=own["curtailable"][0],
            damping=own["damping"][0],
            converters=converters,
            armed=[(relay.delay_s, mw) for relay, mw in relays if relay],
        )

    def _used(self, lost: Floats, amounts: Floats) -> Floats:
        """For each row of amounts, how much of its limits the transient takes."""
        sources = self._sources(amounts)
        if self.ideal:
            return self._ideal_use(lost, sources) / (1 + 1e-7)
        return np.asarray(np.max(dynamics.usage(lost, sources), axis=0) * dynamics.USABLE / 0.999)

    def _ideal_use(self, lost: Floats, sources: dynamics.Sources) -> Floats:
        swing = Swing(lost, sources.instant_inertia, sources.ramp_mw, sources.damping, self.limits)
        return swing.deviation(swing.turning_time()) / self.limits.max_nadir_deviation_hz

    def _greatest(self, amounts: Floats, lost: float) -> float:
        """The greatest loss, up to `lost`, that these amounts secure."""
        sources = self._sources(amounts[None])
        if not self.ideal:
            return min(dynamics.secure_loss(sources).item(), lost)

        def excess(mw: float) -> float:
            return self._ideal_use(np.array([mw]), sources).item() - 1

        return float(brentq(excess, 0, lost, rtol=1e-7)) if excess(lost) > 0 else lost
