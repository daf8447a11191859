"""A site's figures at one moment: as measured, or else from the plan's nearest scenario."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridballast.operation.measurement import Measurement
from gridballast.operation.now.balance import Lever
from gridballast.operation.now.prepared import PreparedPlan
from gridballast.operation.now.site import Point
from gridballast.operation.now.stores import Duty
from gridballast_model.request.forecast import Scenario
from gridballast_model.rules.headroom import mw_per_inertia
from gridballast_model.rules.swing import Floats

NOISE_MW = 1e-6
WAYS = ("under_frequency", "over_frequency")


class Figures:
    """Keeps the names of the fields that it had to take from the plan."""

    def __init__(self, plan: PreparedPlan, measurement: Measurement) -> None:
        self.plan, self.given, self.when = plan, measurement, plan.when(measurement.at)
        self.request, self.microgrid = plan.request, plan.request.microgrid
        self.scenario = min(plan.scenarios, key=self._distance)
        self.dispatch = plan.dispatch[self.scenario.id]
        self.left_out = [] if measurement.import_mw is not None else ["import_mw"]

    def _distance(self, scenario: Scenario) -> float:
        given, dispatch, slot = self.given, self.plan.dispatch[scenario.id], self.when.slot
        pairs = [(mw, scenario.load_mw[name]) for name, mw in given.load_mw.items()]
        pairs += [(mw, scenario.renewable_mw[name]) for name, mw in given.renewable_mw.items()]
        pairs += [(mw, dispatch.batteries[name].power_mw) for name, mw in given.battery_mw.items()]
        return round(sum(abs(mw - series[slot]) for mw, series in pairs), 6)

    def take(
        self,
        field: str,
        assets: Sequence[Any],
        given: Mapping[str, Any],
        planned: Floats,
        only: Any = True,
    ) -> Lever:
        """Each asset's figure. One that is left out is noted, if `only` says that it matters."""
        taken, names = np.array(planned, dtype=float), list[str | None]()
        matters = np.broadcast_to(only, len(assets))
        for n, asset in enumerate(assets):
            if (value := given.get(asset.id)) is not None:
                taken[n] = value
            names.append(field.format(asset.id) if value is None and matters[n] else None)
        self.left_out += filter(None, names)
        return Lever(taken, names)

    def in_slot(self, assets: Sequence[Any], by_id: Mapping[str, Any], *path: str) -> Floats:
        """A series of each asset in this slot. One that the plan does not have is 0."""
        found = [by_id.get(asset.id) for asset in assets]
        for step in path:
            found = [each and getattr(each, step) for each in found]
        return np.array([series[self.when.slot] if series else 0 for series in found], dtype=float)

    def planned(self, vehicles: Duty) -> Point:
        """The scenario's dispatch, with these vehicles."""
        dispatch, slot, microgrid = self.dispatch, self.when.slot, self.microgrid
        groups, loads, read = microgrid.generators, microgrid.loads, self.in_slot

        def batteries(*path: str) -> Floats:
            return read(microgrid.batteries, dispatch.batteries, *path)

        inertia, fast = (
            np.array([batteries(way, field) for way in WAYS])
            for field in ("inertia_mws_per_hz", "fast_response_mw")
        )
        trade = dispatch.import_mw[slot] - dispatch.export_mw[slot]
        # Results from earlier releases give only the setting for the direction of the trade.
        if not inertia.any():
            inertia[int(trade < 0)] = batteries("inertia_mws_per_hz")
        swing = inertia * mw_per_inertia(microgrid.frequency)
        return Point(
            trade=trade,
            losses=dispatch.losses_mw[slot],
            on=read(groups, dispatch.generators, "units_on"),
            output=read(groups, dispatch.generators, "output_mw"),
            reactive=read(groups, dispatch.generators, "reactive_mvar"),
            renewable=read(microgrid.renewables, dispatch.renewables, "output_mw"),
            served=read(loads, self.scenario.load_mw) - read(loads, dispatch.shed_mw),
            armed=read(loads, dispatch.armed_mw),
            batteries=Duty(batteries("power_mw"), swing, fast),
            vehicles=vehicles,
        )

    def settings(self, field: str, assets: Sequence[Any], gives: Sequence[bool]) -> Floats:
        """The swing, and then the fast response, that are reported each way, or else NaN."""
        given, found = getattr(self.given, field), np.full((2, 2, len(assets)), np.nan)
        self.take(f"{field}.{{}}", assets, dict.fromkeys(given, 0), np.zeros(len(assets)), gives)
        per_inertia = mw_per_inertia(self.microgrid.frequency)
        for n, asset in enumerate(assets):
            for row, way in enumerate(WAYS if asset.id in given else ()):
                own = getattr(given[asset.id], way)
                found[:, row, n] = own.inertia_mws_per_hz * per_inertia, own.fast_response_mw
        return found
