"""Where each asset's power enters the network."""

import numpy as np

from gridballast_model.powerflow import Flows, PowerFlow
from gridballast_model.request import ScheduleRequest
from gridballast_model.request.microgrid import LoadShare
from gridballast_model.request.network import Network
from gridballast_model.rules.swing import Floats


class Wiring:
    """The power flow as a function of the assets' powers.

    These are the generators' MW and Mvar, and the MW of renewables, batteries, stations and loads.
    """

    def __init__(self, request: ScheduleRequest, network: Network) -> None:
        microgrid, buses = request.microgrid, np.array([bus.id for bus in network.buses])
        self.network, self.flow = network, PowerFlow(network, microgrid.grid)
        columns = [
            sign * (buses == asset.bus)
            for assets, sign in (
                (microgrid.generators, 1),
                (microgrid.generators, 1j),
                (microgrid.renewables, 1),
                (microgrid.batteries, -1),
                (request.charging.stations, -1),
            )
            for asset in assets
        ]
        for load in microgrid.loads:
            drawn = np.zeros(len(buses), complex)
            for part in load.spread or [LoadShare(bus=load.bus, share=1)]:
                ratio = load.mvar_per_mw if part.mvar_per_mw is None else part.mvar_per_mw
                drawn[buses == part.bus] += part.share * complex(1, ratio)
            columns.append(-drawn)
        self.injected = np.array(columns, complex).reshape(-1, len(buses)).T
        """Bus x power: the MVA that each unit of it injects."""

    def solve(self, powers: Floats) -> Flows:
        """One operating point."""
        mva = (self.injected * powers).sum(axis=1)[None]
        return self.flow.solve(mva.real, mva.imag)
