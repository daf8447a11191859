"""What a site should do, with the verifier's verdict on it."""

from collections.abc import Iterator

from gridballast.operation.now.answer import Action, Advice, CheckedSetpoints
from gridballast.operation.now.margins import margins
from gridballast.operation.now.search import Search
from gridballast.operation.now.site import Point, Site
from gridballast_model.rules.swing import Floats
from gridballast_model.verification.setpoints import verify_advice

_TRIES = 6
_NOISE_MW = 1e-6


def advise(site: Site) -> Advice:
    """With the running units if they can serve everybody securely, and otherwise with others."""
    search, horizon = Search(site), site.plan.request.horizon
    search.settle()
    advised, meanwhile = _checked(search), None
    if (search.harm > _NOISE_MW or not advised.secure) and search.switch():
        switched = _checked(search, may_switch=True)
        if switched.secure or not advised.secure:
            starting = any(action.kind == "start" for action in switched.actions)
            advised, meanwhile = switched, advised if starting else None
    until = horizon.slot_start(site.when.slot + 1).astimezone(site.when.at.tzinfo)
    return Advice(**dict(advised), until=until, meanwhile=meanwhile)


def _checked(search: Search, *, may_switch: bool = False) -> CheckedSetpoints:
    site, model = search.site, search.model
    for left in reversed(range(_TRIES)):
        point = model.point()
        setpoints = site.setpoints(point)
        verdict = verify_advice(site.situation(model.at_stake), setpoints)
        if verdict.passed or not left or not search.tighten(verdict):
            break
        search.settle()
        if may_switch and search.harm > _NOISE_MW:
            search.switch()
    cut = site.vehicles.by_station((model.need - point.vehicles.power).clip(0))
    return CheckedSetpoints(
        **dict(setpoints),
        secure=verdict.passed,
        margins=margins(model.request, verdict),
        actions=list(_actions(site, point, cut)),
        shortfall_mw=search.shortfall_mw,
        verification=verdict,
    )


def _actions(site: Site, point: Point, cut: Floats) -> Iterator[Action]:
    request = site.plan.request
    changes = list(zip(request.microgrid.generators, point.on - site.measured.on, strict=True))
    for group, change in sorted(changes, key=lambda pair: (pair[1] < 0, not pair[0].fast_start)):
        count = abs(round(change))
        units = f"{count} {'unit' if count == 1 else 'units'} of {group.id!r}"
        if change > 0:
            message = f"Start {units}. A start takes time: until it is done, follow `meanwhile`."
            yield Action(kind="start", asset=group.id, units=count, message=message)
        elif change < 0:
            yield Action(kind="stop", asset=group.id, units=count, message=f"Stop {units}.")
    for station, mw in zip(request.charging.stations, cut, strict=True):
        if mw > _NOISE_MW:
            message = f"Charge {mw:.4g} MW less at {station.id!r} than its vehicles' targets need."
            yield Action(kind="cut", asset=station.id, mw=mw, message=message)
    for load, mw in zip(request.microgrid.loads, site.demand - point.served, strict=True):
        if mw > _NOISE_MW:
            message = f"Shed {mw:.4g} MW of {load.id!r}."
            yield Action(kind="shed", asset=load.id, mw=mw, message=message)
