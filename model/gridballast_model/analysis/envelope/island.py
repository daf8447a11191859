"""The rules for an islanded network, away from the plan's own dispatch.

A power flow for each point that the search tries would take minutes. So the verifier's is run on a
grid of total output and trade, and interpolated. What it finds is nearly convex in both, so that
errs high, and it is padded as well.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridballast_model.analysis.envelope.setup import Setup
from gridballast_model.powerflow import Flows, PowerFlow
from gridballast_model.request.network import Network
from gridballast_model.rules.headroom import OVER, UNDER, Direction
from gridballast_model.verification.islanded import Stage, island_network
from gridballast_model.verification.ledger import Flags, Floats, Ints
from gridballast_model.verification.network import injected_mva
from gridballast_model.verification.plan import Plan, column
from gridballast_model.verification.supply import renewable_power

_LEVELS = 5
_OF_RISE, _OF_LOSS = 0.1, 0.002  # added to the rise in losses
_INSIDE = 0.003  # of the voltage step allowed, or of a tenth of the reactive range
_COLLAPSED = 1e3
_TINY = 1e-9
_REACTIVE = "generators", "reactive_mvar"


class Probes(Plan):
    """Other dispatches of one scenario's units, batteries and charging, as scenarios."""

    def __init__(self, plan: Plan, scenario: int, changed: dict[tuple[str, str], Floats]) -> None:
        """`changed` holds series by their kind of asset, or `grid`, and their field."""
        super().__init__(plan.request, plan.parts)
        self.planned, self._row, self.changed = plan, scenario * plan.per_scenario, changed
        self.scenarios = plan.scenarios[[scenario] * len(changed["grid", "import_mw"])]
        self.per_scenario, self.armed = False, changed["loads", "armed_mw"]
        self.shed = np.zeros_like(self.armed)

    def dispatched(self, field: str) -> Floats:
        return self.changed["grid", field]

    def forecast(self, kind: str, field: str) -> Floats:
        return self.changed[kind, field]

    def assets(self, kind: str, field: str) -> Floats:
        given = self.changed.get((kind, field))
        return super().assets(kind, field) if given is None else given

    def entries(self, field: str) -> Floats:
        return self.planned.entries(field)[[self._row]]


@dataclass(frozen=True)
class IslandTable:
    """Tables are slot x output x trade."""

    outputs: Floats
    trades: Floats
    """Each is slot x level, and rises."""
    rise_mw: dict[Direction, Floats]
    """What the rise in losses adds to the lost trade."""
    excess: Floats
    """Above 0 where a rule on voltage or reactive power is broken."""

    @classmethod
    def of(cls, setup: Setup, network: Network, least: Floats, most: Floats) -> Self:
        """For trades from `least` to `most`, by slot."""
        totals, own = setup.sharing.totals, setup.net_load + setup.fixed_mw - setup.trade
        outputs = _levels(totals[:, 0], totals[:, -1], own)
        trades = _levels(least, most, setup.trade, np.clip(0, least, most))
        output, trade = np.broadcast_arrays(outputs.T[:, None], trades.T)
        probes = _probes(setup, *(each.reshape(-1, len(own)) for each in (output, trade)))
        flow = PowerFlow(network, setup.microgrid.grid)
        connected = _connected(probes, network, flow, setup.plan.grid_reactive_mvar[setup.scenario])

        shape = probes.dispatched("import_mw").shape
        rise, excess = {way: np.zeros(shape) for way in (UNDER, OVER)}, np.full(shape, -np.inf)
        for event, applies, stages in island_network(probes, network, flow, connected):
            for stage in stages:
                more = np.nan_to_num(stage.picked_up_mw - stage.lost_mw.clip(min=0))
                more += _OF_RISE * np.abs(more) + _OF_LOSS * stage.lost_mw.clip(min=0)
                for way, held in rise.items():
                    np.maximum(held, more * (applies & (event.rising != way.falling)), out=held)
                found = _excess(network, stage).reshape(shape)
                excess = np.maximum(excess, np.where(applies, found, -np.inf))

        def table(values: Floats) -> Floats:
            return np.asarray(values.reshape(-1, *output.shape).max(axis=0).transpose(2, 0, 1))

        return cls(outputs, trades, {way: table(mw) for way, mw in rise.items()}, table(excess))

    def at(
        self, way: Direction, slots: Ints, output: Floats, trade: Floats
    ) -> tuple[Floats, Flags]:
        """The rise in losses, and whether the island's voltage holds. Off the grid it does not."""
        row, down, on_outputs = _place(self.outputs[slots], output)
        col, across, on_trades = _place(self.trades[slots], trade)
        rise, excess = (
            sum(
                table[slots, row + i, col + j] * of_row * of_col
                for i, of_row in enumerate((1 - down, down))
                for j, of_col in enumerate((1 - across, across))
            )
            for table in (self.rise_mw[way], self.excess)
        )
        return np.asarray(rise), (excess <= -_INSIDE) & on_outputs & on_trades


def _levels(low: Floats, high: Floats, *others: Floats) -> Floats:
    return np.sort(np.column_stack([*np.linspace(low, high, _LEVELS), *others]))


def _place(levels: Floats, value: Floats) -> tuple[Ints, Floats, Flags]:
    """For each row: the level under the value, its share of the way on, and if it is within."""
    index, rows = (levels[:, 1:-1] < value[:, None]).sum(axis=1), np.arange(len(value))
    low, high = levels[rows, index], levels[rows, index + 1]
    share = ((value - low) / (high - low).clip(min=_TINY)).clip(0, 1)
    return index, share, (low - 1e-6 <= value) & (value <= high + 1e-6)


def _shares(*choices: Floats) -> Floats:
    """Asset x slot: in proportion to the first of these that has any, or else alike."""
    weights = np.ones_like(choices[0])
    for choice in reversed(choices):
        weights = np.where(choice.sum(axis=0) > _TINY, choice, weights)
    return np.asarray(weights / weights.sum(axis=0).clip(min=_TINY))


def _probes(setup: Setup, output: Floats, trade: Floats) -> Probes:
    """Each point twice: with the least load that the curve counts on, and with the most wind."""
    plan, scenario = setup.plan, setup.scenario
    output, trade = np.tile(output, (2, 1)), np.tile(trade, (2, 1))
    slots, net_load = np.indices(trade.shape)[1], output + trade - setup.fixed_mw

    def by_asset(values: Floats) -> Floats:
        return values.reshape(*trade.shape, values.shape[1]).swapaxes(1, 2)

    available, load = renewable_power(plan).max(axis=0), setup.floor.at(slots, net_load)
    windy = np.arange(len(trade))[:, None] >= len(trade) / 2
    load = np.where(windy, np.maximum(load, net_load + available.sum(axis=0)), load)
    renewable = (load - net_load) * bool(len(available))
    served = (plan.forecast("loads", "load_mw") - plan.shed)[scenario]
    added = (net_load + renewable - served.sum(axis=0))[:, None] * _shares(served.clip(min=0))
    planned = plan.assets("renewables", "output_mw")[scenario]
    flat = slots.ravel(), net_load.ravel(), trade.ravel()
    changed = {
        ("grid", "import_mw"): trade.clip(min=0),
        ("grid", "export_mw"): (-trade).clip(min=0),
        ("generators", "output_mw"): by_asset(setup.sharing.output(flat[0], output.ravel())),
        ("renewables", "output_mw"): renewable[:, None] * _shares(planned, available),
        ("loads", "load_mw"): served + added,
        ("loads", "armed_mw"): by_asset(setup.armed(*flat)),
    }
    settings = (
        np.reshape([each.inertia for each in setup.converted[way].converters], (-1, plan.steps))
        for way in (OVER, UNDER)
    )
    inertia = np.where(trade[:, None] < 0, *settings)[:, : len(setup.microgrid.batteries)]
    return Probes(plan, scenario, changed | {("batteries", "inertia_mws_per_hz"): inertia})


def _connected(probes: Probes, network: Network, flow: PowerFlow, grid_mvar: Floats) -> Flows:
    """The units keep the reactive exchange at the plan's, as far as their ranges allow."""
    groups, on = probes.request.microgrid.generators, probes.assets("generators", "units_on")
    least, most = (on * column(groups, f"{end}_reactive_mvar") for end in ("min", "max"))

    def solved() -> Flows:
        points = injected_mva(probes, network).swapaxes(1, 2).reshape(-1, len(network.buses))
        return flow.solve(points.real, points.imag)

    for _ in range(3):
        drawn = solved().grid_mva.imag.reshape(len(on), 1, -1)
        lacking, reactive = np.nan_to_num(drawn - grid_mvar), probes.assets(*_REACTIVE)
        room = np.where(lacking > 0, most - reactive, least - reactive)
        share = np.abs(lacking) / np.abs(room).sum(axis=1, keepdims=True).clip(min=_TINY)
        probes.changed[_REACTIVE] = reactive + room * share.clip(max=1)
    return solved()


def _excess(network: Network, stage: Stage) -> Floats:
    """By operating point, as a share of what is allowed."""
    island, machines = stage.island, stage.machines
    excess = np.abs(island.step_pu[..., 0]).max(axis=1) / network.max_voltage_step_pu - 1
    if machines is not None and machines.room is not None:
        # One unit at its limit hands over to the others, so only their sum is short.
        down, up, change = (x.sum(axis=1) for x in (*machines.room, island.reactive_mvar[..., 0]))
        beyond = np.maximum(down - change, change - up)
        excess = np.maximum(excess, 10 * beyond / (up - down).clip(min=_TINY))
    return np.where(island.solved, excess, _COLLAPSED)
