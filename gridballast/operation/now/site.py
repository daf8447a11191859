"""A site at one moment: what it has to work with, and one way of running it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridballast.operation.now.prepared import PreparedPlan, When
from gridballast.operation.now.stores import Duty, Stores
from gridballast.operation.now.vehicles import Vehicles
from gridballast_model.request.microgrid import Load
from gridballast_model.result import setpoints as given
from gridballast_model.rules.headroom import mw_per_inertia
from gridballast_model.rules.swing import Floats
from gridballast_model.verification.instant import Situation
from gridballast_model.verification.plan import ServiceKind


def relay_shares(loads: Sequence[Load]) -> Floats:
    """The most of each load that may be armed."""
    return np.array([each.armed_shedding.max_share if each.armed_shedding else 0 for each in loads])


@dataclass(frozen=True)
class Point:
    """A dispatch, in MW. Arrays have a value for each asset of their kind."""

    trade: float
    losses: float
    on: Floats
    output: Floats
    reactive: Floats
    renewable: Floats
    served: Floats
    armed: Floats
    batteries: Duty
    vehicles: Duty

    def powers(self, vehicles: Vehicles) -> Floats:
        """In the order that `Wiring` takes them."""
        supply = (self.output, self.reactive, self.renewable)
        drawn = (self.batteries.power, vehicles.by_station(self.vehicles.power), self.served)
        return np.concatenate([*supply, *drawn])


@dataclass(frozen=True)
class Site:
    """What is there, whatever the dispatch."""

    plan: PreparedPlan
    when: When
    demand: Floats
    unsure_load: Floats
    available: Floats
    units: tuple[Floats, Floats]
    """The fewest and the most of each group that may run."""
    battery_soc: Floats
    batteries: Stores
    vehicles: Vehicles
    discounts: dict[tuple[bool, ServiceKind], float]
    planned: Point
    measured: Point

    def situation(self, at_stake: NDArray[np.bool_]) -> Situation:
        """For the verifier."""
        vehicles = self.vehicles
        return Situation(
            request=self.plan.request,
            slot=self.when.slot,
            hours=self.when.hours,
            demand_mw=self.demand,
            unsure_load_mw=self.unsure_load,
            available_mw=self.available,
            units=self.units,
            output_mw=self.measured.output,
            units_on=self.measured.on,
            leaves_h=vehicles.leaves_h,
            doubtful=vehicles.doubtful,
            discounts=self.discounts,
            at_stake=at_stake,
            forming=~(vehicles.visiting & vehicles.doubtful),
            fleet=vehicles.fleet,
        )

    def setpoints(self, point: Point) -> given.Setpoints:
        """A dispatch as the answer gives it."""
        microgrid = self.plan.request.microgrid
        return given.Setpoints(
            import_mw=point.trade + 0.0,
            losses_mw=point.losses,
            generators={
                group.id: given.GeneratorSetpoint(
                    units_on=round(point.on[n]),
                    output_mw=point.output[n],
                    reactive_mvar=point.reactive[n] if microgrid.network else None,
                )
                for n, group in enumerate(microgrid.generators)
            },
            renewables={
                source.id: given.RenewableSetpoint(output_mw=mw, curtailed_mw=max(most - mw, 0))
                for source, mw, most in zip(
                    microgrid.renewables, point.renewable, self.available, strict=True
                )
            },
            loads={
                load.id: given.LoadSetpoint(served_mw=mw, shed_mw=max(most - mw, 0), armed_mw=armed)
                for load, mw, most, armed in zip(
                    microgrid.loads, point.served, self.demand, point.armed, strict=True
                )
            },
            batteries={
                battery.id: given.BatterySetpoint(
                    soc=self.battery_soc[n], **self._converter(point.batteries, n)
                )
                for n, battery in enumerate(microgrid.batteries)
            },
            stations=self._stations(point.vehicles),
        )

    def _converter(self, duty: Duty, n: int) -> dict[str, Any]:
        per_inertia = mw_per_inertia(self.batteries.limits)
        under, over = (
            given.FrequencySupport(inertia_mws_per_hz=swing / per_inertia, fast_response_mw=fast)
            for swing, fast in zip(duty.swing[:, n], duty.fast[:, n], strict=True)
        )
        return {"power_mw": duty.power[n], "under_frequency": under, "over_frequency": over}

    def _stations(self, duty: Duty) -> dict[str, given.StationSetpoint]:
        vehicles, stations = self.vehicles, self.plan.request.charging.stations
        inertia = duty.swing / mw_per_inertia(self.batteries.limits)
        entries: list[list[given.VehicleSetpoint]] = [[] for _ in stations]
        rows = np.vstack([duty.power, inertia, duty.fast]).T.tolist()
        for group, (power, under, over, fast, over_fast) in zip(vehicles.groups, rows, strict=True):
            entry = given.VehicleSetpoint(
                vehicles=group.vehicles,
                soc=group.soc,
                target_soc=group.target_soc,
                vehicle_type=group.pairing.vehicle_type,
                plugged=group.plugged,
                visit=group.visit,
                power_kw=power,
                inertia_kws_per_hz=under,
                over_frequency_inertia_kws_per_hz=over,
                fast_response_kw=fast,
                over_frequency_fast_response_kw=over_fast,
            )
            entries[group.station].append(entry)
        swing, fast = (
            np.array([vehicles.by_station(kw) for kw in both]) for both in (duty.swing, duty.fast)
        )
        totals = Duty(vehicles.by_station(duty.power), swing, fast)
        return {
            station.id: given.StationSetpoint(vehicles=entries[n], **self._converter(totals, n))
            for n, station in enumerate(stations)
        }
