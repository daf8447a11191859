"""The AC power flow as rows of the model, linearised again about each solution."""

import numpy as np

from gridballast.operation.now.model import BREACH, Model
from gridballast.operation.now.program import Linear
from gridballast.operation.now.stores import values
from gridballast.operation.now.wiring import Wiring
from gridballast_model.powerflow import Flows, Sensitivities
from gridballast_model.powerflow.circuit import Phasors
from gridballast_model.rules.swing import Floats
from gridballast_model.rules.voltage import plans_island_voltage

_EXACT = 2e-7  # of the power that is exchanged, of a rating, or in per unit
_HALVINGS = 6


class Network:
    """The balance with its losses, and the limits on voltages, flows and reactive exchange."""

    def __init__(self, model: Model, wiring: Wiring) -> None:
        self.model, self.wiring, network = model, wiring, wiring.network
        self.powers = model.program.named(model.powers)
        ratings = values([*network.lines, *network.transformers], "rating_mva")
        self._rated = ~np.isnan(ratings)
        self._ratings = np.tile(ratings[self._rated], 2)
        self._band = [values(network.buses, f"{end}_voltage_pu") for end in ("min", "max")]
        limit = model.microgrid.grid.max_reactive_mvar
        self._mvar = model.program.variables(
            *((-np.inf, np.inf) if limit is None else (-limit, limit))
        )
        # One share for all the limits, so that the worst of them is as small as it can be.
        self._size = max(np.abs(model.site.demand).sum(), 1e-3)
        self._breach = model.harm(np.inf, BREACH)
        self._rows, self._about = np.zeros(0, np.int32), np.zeros(len(self.powers))
        self._expected: tuple[Linear, ...] = ()
        self._reach, self._beyond = (model.program.variables(0, np.inf, cost) for cost in (0, 1))
        self._error = np.inf
        if plans_island_voltage(model.request):
            running = (model.on * values(model.microgrid.generators, "rated_mw")).sum()
            least = network.synchronous_reactance_pu * wiring.flow.charging_mvar
            model.program.at_most(least - running, model.harm(np.inf, BREACH))
        self._move_to(model.site.measured.powers(model.site.vehicles))

    def _move_to(self, powers: Floats, flows: Flows | None = None) -> None:
        """Linearise there, or on the way there if the power flow has no solution."""
        for _ in range(_HALVINGS):
            flows = flows or self.wiring.solve(powers)
            if flows.converged.all():
                self._linearise(powers, flows)
                return
            powers, flows = (powers + self._about) / 2, None
        if not len(self._rows):
            self._rows = self.model.program.equal(self.model.supplied)

    def _linearise(self, powers: Floats, flows: Flows) -> None:
        program, injected = self.model.program, self.wiring.injected
        buses = np.flatnonzero(injected.any(axis=1))
        slopes = self.wiring.flow.sensitivities(flows, buses)
        per_power = np.stack([injected[buses].real, injected[buses].imag], axis=1)

        def tangent(now: Floats, slope: Floats) -> Linear:
            by_power = np.einsum("rbk,bkp->rp", slope, per_power)
            line: Linear = by_power @ self.powers + (now - by_power @ powers)
            return line

        ends, changes = self._ends(flows), self._ends(slopes)
        along = np.exp(-1j * np.angle(ends))[:, None, None]
        loading = tangent(np.abs(ends), (changes * along).real) * (1 / self._ratings)
        voltage = tangent(np.abs(flows.voltage[0]), slopes.voltage_pu[0])
        mvar, share = (
            tangent(flows.grid_mva.imag, slopes.grid_mva.imag),
            self._breach * (1 / self._size),
        )
        program.drop(self._rows)
        rows = [
            program.equal(self.model.trade, tangent(flows.grid_mva.real, slopes.grid_mva.real)),
            program.at_most(mvar - self._mvar, self._breach),
            program.at_most(self._mvar - mvar, self._breach),
            program.at_most(self._band[0] - voltage, share * 0.1),
            program.at_most(voltage - self._band[1], share * 0.1),
            program.at_most(loading - 1, share),
            program.at_most(self.powers - powers, self._reach + self._beyond),
            program.at_most(powers - self.powers, self._reach + self._beyond),
        ]
        self._rows, self._about = np.concatenate(rows), powers
        self._expected = self.model.trade, mvar, voltage, loading

    def refine(self) -> bool:
        """Linearise about the latest solution. False if it was true already."""
        program = self.model.program
        powers = program.value(self.powers)
        flows = self.wiring.solve(powers)
        last, self._error = self._error, self._error_at(powers, flows)
        if self._error <= _EXACT:
            program.bound(self._reach, 0, np.inf)
            self._error = np.inf
            return False
        # Losses are curved, so their tangents can send the solution to and fro for ever.
        if self._error > last / 4:
            reach = np.abs(powers - self._about).max() / 6
            program.bound(self._reach, reach, reach)
            program.reprice(self._beyond, max(abs(program.price(self._rows[0])) / 4, 1))
        self._move_to(powers, flows)
        return True

    def _error_at(self, powers: Floats, flows: Flows) -> float:
        if not flows.converged.all() or not self._expected:
            return np.inf
        trade, mvar, voltage, loading = map(self.model.program.value, self._expected)
        errors = [
            np.abs(flows.grid_mva - trade - 1j * mvar) / (1 + np.abs(powers).sum() / 2),
            np.abs(np.abs(flows.voltage[0]) - voltage),
            np.abs(self._ends(flows)) / self._ratings - np.maximum(loading, 1),
        ]
        return float(np.concatenate(errors).max())

    def _ends(self, flows: Flows | Sensitivities) -> Phasors:
        return np.concatenate([flows.from_mva[0, self._rated], flows.to_mva[0, self._rated]])

    def tighten(self, share: float) -> None:
        """Keep both kinds of exchange with the main grid to this share of the latest."""
        model, program = self.model, self.model.program
        mw, mvar = (
            share * abs(program.value(model.trade).item()),
            share * abs(program.value(self._mvar)),
        )
        program.bound(self._mvar, -mvar, mvar)
        for sign in (1, -1):
            program.at_most(model.trade * sign - mw, self._breach)
