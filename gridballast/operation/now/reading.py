"""The site as it is taken to be: what is measured, and the plan for the rest."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gridballast.operation.measurement import Measurement
from gridballast.operation.memo import Trip
from gridballast.operation.now.answer import Cause
from gridballast.operation.now.balance import Balance, Lever
from gridballast.operation.now.converters import MeasuredBatteries, MeasuredStations
from gridballast.operation.now.faults import METER_ERROR, contradiction, contradictions
from gridballast.operation.now.figures import NOISE_MW, Figures
from gridballast.operation.now.prepared import PreparedPlan
from gridballast.operation.now.site import Point, Site, relay_shares
from gridballast.operation.now.stores import values
from gridballast.operation.now.units import commitment
from gridballast.operation.state import GeneratorState
from gridballast_model.rules.services import is_connected
from gridballast_model.rules.swing import Floats


@dataclass(frozen=True)
class Reading:
    """A site, and how far it rests on the measurement."""

    site: Site
    scenario: str
    from_plan: list[str]
    inferred: list[str]
    contradictions: list[Cause]
    unsure_output: Floats


def read_site(plan: PreparedPlan, given: Measurement, trips: Mapping[str, Trip]) -> Reading:
    """`trips` are those that the plan already allows for."""
    figures = Figures(plan, given)
    stations = MeasuredStations(figures)
    vehicles, planned = stations.vehicles, figures.planned(stations.vehicles.planned)
    load = figures.take("load_mw.{}", figures.microgrid.loads, given.load_mw, planned.served)
    load.allow(np.minimum(planned.served, 0), planned.served + np.abs(planned.served).sum())
    source, curtailed, capped = _renewables(figures, planned)
    (on, *units), output, reactive = _generators(figures, planned, trips)
    batteries = MeasuredBatteries(figures, planned.batteries)
    balance = Balance(
        load, source, curtailed, output, batteries.lever, stations.lever, stations.unplanned
    )

    def point() -> Point:
        return replace(
            planned,
            on=on,
            output=output.mw,
            reactive=reactive,
            renewable=(source.mw - curtailed.mw).clip(0),
            served=load.mw,
            batteries=batteries.duty(),
            vehicles=stations.duty(),
        )

    def losses() -> float:
        mw = plan.wiring.solve(point().powers(vehicles)).losses_mw[0] if plan.wiring else 0
        return float(mw) if math.isfinite(mw) else planned.losses

    metered = given.import_mw if is_connected(plan.request) else 0
    trade, lost, surplus = balance.close(metered, losses, planned.losses)
    trade, faults = _trade(figures, trade, surplus, METER_ERROR * balance.size)
    unsure = (load.mw - load.first).clip(0)
    shed, planned_shed, armed = _switched(figures, planned, load.mw, unsure)
    wanted = replace(
        planned,
        renewable=np.where(capped, planned.renewable, source.mw),
        served=load.mw + shed - planned_shed,
        vehicles=stations.planned(),
    )
    site = Site(
        plan,
        figures.when,
        demand=load.mw + shed,
        unsure_load=unsure,
        available=source.mw,
        units=(units[0], units[1]),
        battery_soc=batteries.soc,
        batteries=batteries.stores,
        vehicles=vehicles,
        discounts=plan.discounts(figures.scenario.id, figures.when.slot),
        planned=wanted,
        measured=replace(point(), trade=trade, losses=lost, armed=armed),
    )
    moved = given.import_mw is None and abs(trade - planned.trade) > NOISE_MW * (1 + balance.size)
    inferred = ["import_mw"] * moved + balance.moved()
    from_plan = [name for name in figures.left_out if name not in inferred]
    faults += contradictions(site, given)
    # A higher import may have gone to vehicles that nobody reported, and eased no generator.
    higher = (trade - planned.trade) * (trade > 0)
    unsure_output = balance.unsure_output(min(higher, stations.unseen_mw))
    return Reading(site, figures.scenario.id, from_plan, inferred, faults, unsure_output)


def _trade(
    figures: Figures, trade: float, surplus: float, error: float
) -> tuple[float, list[Cause]]:
    """The trade, and whether it is more than the meters' error from what the rest adds up to."""
    metered = figures.given.import_mw
    if abs((metered or trade) - trade) > error:
        return trade, [contradiction("import_mw", "is not 0, but the site has no main grid")]
    if abs(surplus) <= error:
        return trade, []
    if metered is None:  # With no main grid, what the site cannot balance is beyond its limits.
        return -surplus, []
    more = "supply than demand" if surplus > 0 else "demand than supply"
    cause = f"does not close the balance: there is {abs(surplus):.4g} MW more {more}"
    return trade, [contradiction("import_mw", cause)]


def _renewables(figures: Figures, planned: Point) -> tuple[Lever, Lever, NDArray[np.bool_]]:
    """What each has, what is held back of that, and whether the plan caps it."""
    sources, given, scenarios = figures.microgrid.renewables, figures.given, figures.plan.scenarios
    forecast = figures.in_slot(sources, figures.scenario.renewable_mw)
    positive = {name: max(mw, 0) for name, mw in given.renewable_mw.items()}
    source = figures.take("renewable_mw.{}", sources, positive, forecast.clip(0))
    capped = forecast - planned.renewable > NOISE_MW
    above = (source.mw - planned.renewable).clip(0) * capped
    may_be = capped | (not is_connected(figures.request))
    curtailed = figures.take("curtailed_mw.{}", sources, given.curtailed_mw, above, may_be)
    curtailed.allow(0, np.where([name is None for name in source.names], source.mw, above))
    most = np.max([figures.in_slot(sources, each.renewable_mw) for each in scenarios], axis=0)
    source.allow(curtailed.mw, most)
    return source, curtailed, capped


def _generators(
    figures: Figures, planned: Point, trips: Mapping[str, Trip]
) -> tuple[Floats, Lever, Floats]:
    """The units that are on, the fewest and the most that may be; and their MW and Mvar."""
    groups, given, scenario = figures.microgrid.generators, figures.given, figures.scenario.id
    states = {g.id: given.state.generators.get(g.id, GeneratorState()) for g in groups}
    switched = [
        commitment(figures.plan, scenario, figures.when, g, states[g.id], trips.get(g.id))
        for g in groups
    ]
    units = np.array([values(switched, field) for field in ("on", "fewest", "most")])
    on, counts = units[0], {name: state.units_on for name, state in states.items()}
    figures.take("state.generators.{}.units_on", groups, counts, on)

    low, high = on * values(groups, "min_mw"), on * values(groups, "rated_mw")
    # A unit that has gone has taken its share of the output with it.
    expected = (np.minimum(on / np.maximum(planned.on, 1), 1) * planned.output).clip(low, high)
    outputs = {name: state.output_mw for name, state in states.items()}
    output = figures.take("state.generators.{}.output_mw", groups, outputs, expected)
    output.allow(low, high)

    least, most = (on * values(groups, f"{end}_reactive_mvar") for end in ("min", "max"))
    wired, expected = figures.microgrid.network is not None, planned.reactive.clip(least, most)
    reactive = figures.take("reactive_mvar.{}", groups, given.reactive_mvar, expected, wired)
    return units, output, reactive.mw


def _switched(
    figures: Figures, planned: Point, drawn: Floats, unsure: Floats
) -> tuple[Floats, Floats, Floats]:
    """Of each load: what is shed, what the plan sheds, and what is armed."""
    loads, given = figures.microgrid.loads, figures.given
    meant = figures.in_slot(loads, figures.dispatch.shed_mw).clip(0)
    still_off, shares = (planned.served + meant - drawn).clip(0, meant), relay_shares(loads)
    shed = figures.take("shed_mw.{}", loads, given.shed_mw, still_off, meant > NOISE_MW)
    armed = figures.take("armed_mw.{}", loads, given.armed_mw, planned.armed, shares > 0)
    return shed.mw, meant, armed.mw.clip(0, shares * (drawn - unsure).clip(0))
