"""Solving a built model, with the rows that stand in for its power flow and its transients."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product, repeat

import numpy as np

from gridballast_model.formulation.algebra import evaluate
from gridballast_model.formulation.frequency import Islanding
from gridballast_model.formulation.full import Formulation
from gridballast_model.formulation.relaxation import Relaxation
from gridballast_model.formulation.sparse import Floats
from gridballast_model.formulation.system import System
from gridballast_model.rules.services import is_ideal
from gridballast_model.solving.ac import AcNetwork, Purpose
from gridballast_model.solving.island import IslandedNetwork
from gridballast_model.solving.problem import Outcome, Problem, SolveOptions
from gridballast_model.solving.state import SearchState
from gridballast_model.solving.transients import Transients

_ROUNDS = 6
_SETTLED = 1e-4  # of the objective
_SMALL_RISE, _FIRST_PLAN_RISE = 0.002, 0.02  # of the objective
MANY_ROWS = 12_000
"""Past this, a model is large enough for short cuts to pay."""


def _is_large_plan(problem: Problem, purpose: Purpose) -> bool:
    return purpose == "plan" and len(problem.row_labels) > MANY_ROWS


@dataclass(frozen=True)
class LinearisedModel:
    """A model, the latest linearisations, and the search that solves it."""

    state: SearchState
    built: Formulation | Relaxation
    network: AcNetwork | None = None
    transients: tuple[Transients, ...] = ()
    """With real dynamics, one for each of the system's islandings."""
    island: IslandedNetwork | None = None
    """With both a network and real dynamics."""
    rough: bool = False
    """Whether the rows that are known so far will do, as they do for a first plan's vehicles."""

    @classmethod
    def of(cls, state: SearchState, built: Formulation | Relaxation) -> "LinearisedModel":
        """With its network, if it has one, linearised about typical injections."""
        system, request = built.system, built.system.case.request
        islandings = [] if is_ideal(request) else system.islandings
        network = island = None
        if request.microgrid.network is not None and system.ports is not None:
            network = AcNetwork(system.case, request.microgrid.network, system.ports)
            if islandings:
                island = IslandedNetwork(system, request.microgrid.network, network)
        transients = tuple(Transients(each.support) for each in islandings)
        return cls(state, built, network, transients, island)

    @property
    def is_exact(self) -> bool:
        """Whether the model needs no linearisation."""
        return self.network is None and not self.transients

    @property
    def system(self) -> System:
        """The microgrid's side of the model."""
        return self.built.system

    def complete(self, problem: Problem, purpose: Purpose) -> Problem:
        """With the latest rows: the network's, the island's, and then the transients'."""
        for_bound = purpose == "bound"
        if self.network is not None and self.system.ports is not None:
            problem = problem.extended(self.network.block(self.system.ports, purpose))
            if self.island:
                block = self.island.block(self.system, self.system.ports, for_bound=for_bound)
                problem = self._with_island_losses(problem).extended(block)
        for planes, each, extra_mw in self._directions():
            problem = problem.extended(planes.block(each.support, extra_mw, for_bound=for_bound))
        return problem

    def _directions(self) -> Iterator[tuple[Transients, Islanding, Floats]]:
        """With real dynamics: the planes, the limits, and what losses add to the lost trade."""
        none = np.zeros(np.prod(list(self.system.case.point_sizes.values())))
        extra_mw = self.island.extra_mw if self.island else repeat(none)
        return zip(self.transients, self.system.islandings, extra_mw, strict=False)

    def _with_island_losses(self, problem: Problem) -> Problem:
        upper = problem.row_upper.copy()
        for _, each, extra_mw in self._directions():
            for limit in filter(None, (each.rocof, each.first_instant, each.steady)):
                rows = limit.labels.copy(data=problem.rows_of(limit)).transpose("scenario", "time")
                upper[rows.values.ravel()] -= extra_mw
        return replace(problem, row_upper=upper)

    def penalty(self, values: Floats) -> float:
        """What a solution pays for reserve that it does not hold."""
        penalty = self.system.penalty
        return 0 if penalty is None else float(evaluate(penalty, values))

    def solve(
        self, problem: Problem, options: SolveOptions | None = None, purpose: Purpose = "plan"
    ) -> Outcome:
        """Solve once. Curved losses slow a large model tenfold, so there they come second."""
        purpose = "bound" if self.rough else purpose
        if self.network and _is_large_plan(problem, purpose):
            rough = self.state.solve(self.complete(problem, "bound"), options)
            if rough.values is None:
                return rough
            curved = self.with_vehicles_held(problem, rough.values)
            if curved.values is not None:
                return replace(curved, basis=rough.basis)
            options = replace(options or SolveOptions(), basis=None, interior=True)
        return self.state.solve(self.complete(problem, purpose), options)

    def with_vehicles_held(self, problem: Problem, values: Floats) -> Outcome:
        """Dispatch a solution's units again, keeping its vehicles and its whole numbers."""
        held = np.append(self.built.vehicle_columns, np.flatnonzero(problem.integer))
        problem = problem.held(held, values)
        return self.state.solve(self.complete(problem, "plan"))

    def solve_again(
        self,
        problem: Problem,
        last: Outcome,
        purpose: Purpose = "plan",
        options: SolveOptions | None = None,
    ) -> Outcome:
        """Solve a problem that is like the last."""
        if last.values is not None and not self.is_exact and _is_large_plan(problem, purpose):
            # Vehicles that move again take most of the time, and keep the rounds from settling.
            kept = self.with_vehicles_held(problem, last.values)
            rise = _SMALL_RISE if self.state.best else _FIRST_PLAN_RISE
            if kept.objective < last.objective + rise * abs(last.objective):
                return replace(kept, basis=last.basis)
        return self.solve(problem, replace(options or SolveOptions(), basis=last.basis), purpose)

    def relinearise(
        self, values: Floats, losses: float = 1.5e-3, limits: float = 1e-3, transients: float = 5e-3
    ) -> bool:
        """Linearise again about a solution; true if it was already this near the truth."""
        agreed, ports = [], self.system.ports
        if self.network is not None and ports is not None:
            agreed.append(self.network.relinearise(ports, values).within(losses, limits))
            if self.island:
                agreed.append(self.island.relinearise(self.system, ports, values, transients))
        for planes, each, extra_mw in self._directions():
            agreed.append(planes.relinearise(each.support, extra_mw, values, transients))
        return all(agreed)

    def tighten(self) -> bool:
        """Hold back the slots in which the last plan broke a transient limit; false if none did."""
        checks = self.state.rejected.checks if self.state.rejected else {}
        failed = [name for name, check in checks.items() if not check.passed]
        transient = ("rocof", "nadir", "reported_frequency")
        slots = {checks[name].slot for name in failed if name.endswith(transient)}
        for planes, slot in product(self.transients, slots):
            planes.tighten(slot or 0)
        islanded = ("islanded_rocof", "islanded_nadir", "islanded_steady_state")
        if self.island and any(name.endswith(islanded) for name in failed):
            self.island.tighten()
            return True
        return bool(self.transients and slots)

    def solve_and_relinearise(
        self, problem: Problem, options: SolveOptions | None = None
    ) -> Outcome:
        """Solve again until the solution is near the truth, or a few rounds have passed."""
        outcome = self.solve(problem, options)
        for _ in range(0 if self.rough else _ROUNDS):
            if outcome.values is None or self.relinearise(outcome.values):
                break
            last = outcome.objective
            outcome = self.solve_again(problem, outcome, options=options)
            if abs(outcome.objective - last) < _SETTLED * abs(last):
                break
        return outcome

    def find_tangent(self, problem: Problem) -> bool:
        """Keep the tangent at the LP's optimum, where it is tightest; false if there is none."""
        if self.is_exact:
            return True
        outcome = Outcome("stopped")
        for _ in range(_ROUNDS):
            outcome = self.solve_again(problem.relaxed(), outcome)
            if outcome.values is None:
                return False
            if self.relinearise(outcome.values, losses=5e-4):
                break
        self.keep_tangent()
        return True

    def learn_from(self, mean: "LinearisedModel") -> None:
        """Begin with the planes that the mean day has found, unless it has merged some groups."""
        if len(mean.system.case.members) == len(self.system.case.members):
            for own, known in zip(self.transients, mean.transients, strict=True):
                own.learn_from(known, self.system.case)

    def keep_tangent(self) -> None:
        """On a network, bound losses by the latest linearisation, from now on."""
        if self.network:
            self.network.keep_tangent()

    def on(self, built: Formulation | Relaxation) -> "LinearisedModel":
        """For another model of the same request, keeping what is linearised."""
        return replace(self, built=built)
