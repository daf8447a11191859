"""How long each cohort stays, and the energy that it is due."""

import numpy as np

from gridballast_model.verification.ledger import Flags, Floats, Ledger, Where
from gridballast_model.verification.plan import Plan
from gridballast_model.verification.specs import whole_slots
from gridballast_model.verification.tables import ROUNDING, labels

_SOC_NOISE = 1e-8


def _by_cohort(plan: Plan) -> Where:
    return Where(asset=labels(plan.stations)[plan.cohorts.station], slot=plan.cohorts.slot)


def left_to_look_ahead(plan: Plan) -> Flags:
    """For each cohort, whether the look-ahead's plan settles what it leaves with."""
    cohorts = plan.cohorts
    return np.asarray((cohorts.slot + cohorts.stay > plan.steps) & (plan.steps_ahead > 0))


def check_stays(ledger: Ledger, plan: Plan, gained_kwh: Floats) -> None:
    """`gained_kwh` is what a vehicle has gained at its last entry, charging plan x cohort."""
    cohorts = plan.cohorts
    _check_visit_times(ledger, plan)
    chosen, usable = _check_chosen_stays(ledger, plan)
    booked = cohorts.leaves - cohorts.arrives
    there = np.where(cohorts.visiting, booked, chosen)
    _check_due(ledger, plan, gained_kwh, there, np.where(cohorts.visiting, booked, usable))


def _check_visit_times(ledger: Ledger, plan: Plan) -> None:
    cohorts, where = plan.cohorts, _by_cohort(plan)
    first, end, only = np.floor(cohorts.arrives), np.ceil(cohorts.leaves), cohorts.visiting
    for field, expected in (
        ("slot", first),
        ("stay_slots", end - first),
        ("first_slot_share", 1 - (cohorts.arrives - first)),
        ("last_slot_share", cohorts.leaves - (end - 1)),
    ):
        given = cohorts.reported(field)
        ledger.equal("visits", given, expected, "slots", where, size=0, only=only, detail=field)


def _check_chosen_stays(ledger: Ledger, plan: Plan) -> tuple[Floats, Floats]:
    """Returns the slots for which vehicles on no visit are there, and those they could use."""
    cohorts, where, only = plan.cohorts, _by_cohort(plan), ~plan.cohorts.visiting
    hours = cohorts.stated("leaves_within_h", cohorts.specs.max_stay_h)
    longest = whole_slots(hours, plan.step_h)
    needed = cohorts.specs.shortest_stay(cohorts.soc, plan.step_h)
    shortest = np.minimum(needed, longest)
    within = np.maximum(np.minimum(longest, plan.steps + plan.steps_ahead - cohorts.slot), shortest)
    allowed = within if plan.request.options.extra_dwell else shortest
    # Vehicles that need it may also use the slot in which they leave, while they are there.
    slots = hours / plan.step_h
    allowed = np.where(needed > longest, np.maximum(allowed, np.ceil(slots - ROUNDING)), allowed)
    there = np.where(cohorts.stay > slots + ROUNDING, slots, cohorts.stay)
    for field, share in (("first_slot_share", 1), ("last_slot_share", there - cohorts.stay + 1)):
        given = cohorts.reported(field)
        ledger.equal("stays", given, share, "slots", where, size=0, only=only, detail=field)
    unpriced = plan.request.charging.shortfall_cost_per_mwh is None
    for detail, low, high, applies in (
        ("the shortest stay", shortest, cohorts.stay, only),
        ("the longest stay", cohorts.stay, allowed, only),
        ("the target is within reach", needed, longest, cohorts.passing & unpriced),
    ):
        ledger.at_most("stays", low, high, "slots", where, only=applies, detail=detail)
    return there, np.where(cohorts.stay < longest, longest, there)


def _check_due(ledger: Ledger, plan: Plan, gained: Floats, there: Floats, usable: Floats) -> None:
    cohorts, specs, where = plan.cohorts, plan.cohorts.specs, _by_cohort(plan)
    size, shortfall = specs.battery_kwh, cohorts.reported("shortfall_kwh")
    given, detail = cohorts.reported("arrival_soc") * size, "arrival_soc"
    ledger.equal(
        "reported_cohorts", given, cohorts.soc * size, "kWh", where, size=size, detail=detail
    )

    need = (cohorts.target - cohorts.soc) * size
    least, most = (
        kw * plan.step_h * specs.charge_efficiency
        for kw in (specs.min_charge_kw, specs.max_charge_kw)
    )
    beyond = np.maximum(need - most * _slots_at_full_power(plan, there, usable, least), 0)
    # Where the site cannot carry the step as they leave, vehicles get nothing in their only slot.
    idle = ~cohorts.visiting & (there < 1) & (np.abs(shortfall - need) < 1e-9)
    beyond = np.where(idle, need, beyond)
    due = (need - beyond) * np.minimum((plan.steps - cohorts.arrives) / there, 1)
    optional = due * (plan.request.charging.shortfall_cost_per_mwh is not None)
    later = left_to_look_ahead(plan)
    for low, high in (
        (np.where(later, 0, beyond), shortfall),
        (shortfall, np.where(later, need, beyond + optional)),
    ):
        ledger.at_most(
            "reported_cohorts", low, high, "kWh", where, size=size, detail="shortfall_kwh"
        )

    due = due - (shortfall - beyond).clip(0, optional)
    still_to_get = need - shortfall - (cohorts.leaves - plan.steps) * most
    seen_to_leave = later & (cohorts.leaves <= plan.steps + plan.steps_ahead + ROUNDING)
    where = plan.by_charging_plan(cohorts.station, cohorts.slot + cohorts.length - 1)
    for detail, low, high, only in (
        ("at least what is due", due, gained, ~later),
        ("at most what is due", gained, due + least, ~later),
        ("the look-ahead can give the rest", still_to_get, gained, seen_to_leave),
    ):
        ledger.at_most(
            "departure_soc", low, high, "kWh", where, size=size, only=only, detail=detail
        )


def _slots_at_full_power(plan: Plan, there: Floats, usable: Floats, least_kwh: Floats) -> Floats:
    """A battery has room for only so many slots at the charger's minimum."""
    cohorts, specs = plan.cohorts, plan.cohorts.specs
    room_kwh = (cohorts.soc_band[1] - cohorts.soc) * specs.battery_kwh
    room_kwh += _SOC_NOISE * specs.battery_kwh
    fitting = np.where(least_kwh > 0, room_kwh / least_kwh, np.inf)
    whole = (np.floor(cohorts.arrives + there + ROUNDING) - np.ceil(cohorts.arrives)).clip(0)
    first = np.minimum(np.ceil(cohorts.arrives) - cohorts.arrives, there)
    longest = np.minimum(np.floor(fitting), whole)
    for part in (first, there - whole - first, there - whole):
        fits = (part <= fitting) & (cohorts.slot + cohorts.stay <= plan.steps)
        longest = np.maximum(longest, fits * (part + np.minimum(np.floor(fitting - part), whole)))
    slots = np.where(there > fitting, longest, usable)
    return np.asarray(slots * (specs.min_charge_kw <= specs.max_charge_kw))
