"""The search for the secure dispatch that is nearest to the plan."""

import numpy as np

from gridballast.operation.now.islanding import Islanding
from gridballast.operation.now.model import BREACH, Model
from gridballast.operation.now.network import Network
from gridballast.operation.now.program import stacked
from gridballast.operation.now.site import Site
from gridballast.operation.now.stores import values
from gridballast_model.result.schedule import Verification
from gridballast_model.rules.services import has_grid_former, is_connected

_ROUNDS, _COMMITMENTS = 80, 6
_NOISE = 1e-6
_FORMING_MW = 0.001
_TRANSIENT = ("rocof", "nadir", "steady_state")
_VOLTAGE = ("islanded_voltage_step", "islanded_reactive", "islanded_convergence")


class Search:
    """One model, which keeps what it learns from each solution. It begins with no switching."""

    def __init__(self, site: Site) -> None:
        self.site, self.model = site, Model(site)
        model, self.program, wiring = self.model, self.model.program, site.plan.wiring
        ways = is_connected(model.request) * (1 + (model.microgrid.grid.max_export_mw > 0))
        self.islandings = [Islanding(model, way) for way in range(ways)]
        self.network = wiring and Network(model, wiring)
        if wiring is None:
            self.program.equal(model.supplied)
        self._add_grid_forming()
        self._switches, self._tightened = stacked([model.starts, model.stops]), 0
        self._limits = np.zeros(0, np.int32)
        self.program.solve()
        if self.program.cost > _NOISE * (1 + np.abs(site.demand).sum()):
            for islanding in self.islandings:
                islanding.keep_spare()

    def _add_grid_forming(self) -> None:
        site, model = self.site, self.model
        situation = site.situation(model.at_stake)
        given = model.request.forecast.batteries_available
        batteries = any(
            battery.forms_grid and (battery.id not in given or given[battery.id][site.when.slot])
            for battery in model.microgrid.batteries
        )
        forms = values(model.request.charging.stations, "grid_forming")[site.vehicles.station] > 0
        stations = (forms & situation.forming & site.vehicles.staying).any()
        if has_grid_former(model.request) and not batteries and not stations:
            sources = (model.renewable * values(model.microgrid.renewables, "grid_forming")).sum()
            size = 1 + values(model.microgrid.generators, "rated_mw").max(initial=0)
            lacking = 1 - model.on.sum() - sources * (1 / _FORMING_MW)
            self.program.at_most(lacking, model.harm(np.inf, BREACH * size))

    def settle(self) -> None:
        """Solve, and add what the solution shows to be missing, until nothing is."""
        for _ in range(_ROUNDS):
            if not self.program.solve():
                return
            # A power flow is cheap beside an integration, so it is made true first.
            if self.network and self.network.refine():
                continue
            missing = [each.refine() for each in self.islandings]
            if not any(missing) and not self._limit_arming() and not self._leave_gaps():
                return
        self.program.solve()

    def _limit_arming(self) -> bool:
        """No more is armed than is surely imported, which is nothing where the site exports."""
        model, program, vehicles = self.model, self.program, self.site.vehicles
        drawn = (model.vehicles.power * vehicles.mw_per_kw)[model.at_stake & ~model.feeding].sum()
        sure, armed = model.trade - drawn, model.armed.sum()
        if program.value(armed) <= program.value(sure).clip(0) + 1e-7:
            return False
        rows = program.at_most(armed, sure if program.value(sure) > 0 else 0)
        self._limits = np.append(self._limits, rows)
        return True

    def _leave_gaps(self) -> bool:
        """A charger draws nothing, or at least its least power: the latter if that does no harm."""
        program, power, least = self.program, self.model.vehicles.power, self.site.vehicles.min_kw
        kw, harm = program.value(power), self.harm
        within = (kw > _NOISE) & (kw < least - _NOISE)
        if not within.any():
            return False
        # The others keep to their side of the gap, or each would fall into it in turn.
        idle, running = (least > 0) & (kw <= _NOISE), (least > 0) & (kw >= least - _NOISE)
        kept = program.at_most(stacked([power[idle], least[running] - power[running]]))
        rows = program.at_most(least[within] - power[within])
        if not program.solve() or self.harm > harm + _NOISE:
            program.drop(rows)
            rows = program.at_most(power[within])
        self._limits = np.concatenate([self._limits, kept, rows])
        return True

    @property
    def harm(self) -> float:
        """The MW that the latest solution cuts, sheds or leaves beyond a limit."""
        value = self.program.value
        return float(sum(value(each * mw).sum() for each, _, mw in self.model.harms))

    @property
    def shortfall_mw(self) -> float:
        """The trade that the latest solution leaves beyond what is secure."""
        breaches = stacked([self.model.beyond_grid, *(each.breach for each in self.islandings)])
        return round(float(self.program.value(breaches).max()), 7) + 0.0

    def switch(self) -> bool:
        """Start or stop the units that do the most to avoid harm. False if none would help."""
        program, site = self.program, self.site
        most = np.concatenate([site.units[1] - site.measured.on, site.measured.on - site.units[0]])
        if not most.any():
            return False
        chosen = np.zeros(len(most))
        for _ in range(_COMMITMENTS):
            program.drop(self._limits)
            # However little would be cut, a start comes first.
            for variables, _, _ in self.model.harms:
                program.bound(variables, 0, 0)
            best = program.best_whole(self._switches, most)
            for variables, allowed, _ in self.model.harms:
                program.bound(variables, 0, allowed)
            harmless = best is not None
            best = best if harmless else program.best_whole(self._switches, most)
            last, chosen = chosen, chosen if best is None else best
            program.bound(self._switches, chosen, chosen)
            expected = 0 if harmless or not program.solve() else self.harm
            self.settle()
            if self.harm <= expected + _NOISE or (chosen == last).all():
                break
        return bool(chosen.any())

    def tighten(self, verdict: Verification) -> bool:
        """Keep further inside the limits that the verifier finds broken. False if none can be."""
        failed = {name: check for name, check in verdict.checks.items() if not check.passed}
        if self.shortfall_mw > 0:
            return False
        transient = any(name.removeprefix("islanded_") in _TRANSIENT for name in failed)
        for islanding in self.islandings if transient else ():
            islanding.tighten(0.005 * 3**self._tightened)
        voltage = bool(self.network and failed.keys() & _VOLTAGE)
        if self.network and voltage:
            self.network.tighten(max(0.95 - 0.2 * self._tightened, 0))
        self._tightened += 1
        return transient or voltage
