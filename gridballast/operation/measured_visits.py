"""What a measured state says of visits, put into them."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from gridballast.operation.memo import Report
from gridballast.operation.state import VisitState
from gridballast.operation.stays import Stay, in_order
from gridballast_model.request import InputFault, InvalidInput
from gridballast_model.request.fields import nearest
from gridballast_model.request.visits import Visit

_Entries = list[tuple[int, VisitState]]


def as_measured(
    stays: Sequence[Stay], measured: Sequence[VisitState], start: dt.datetime
) -> list[Stay]:
    """The stays as they are reported at `start`, or `InvalidInput`."""
    by_name = defaultdict[str | int | None, list[int]](list)
    for number, stay in enumerate(stays):
        for name in {stay.index, stay.visit.id} - {None}:
            by_name[name].append(number)
    families = defaultdict[tuple[int, ...], _Entries](list)
    for at, state in enumerate(measured):
        families[tuple(_named(stays, by_name, at, state, start))].append((at, state))
    replaced: dict[int, list[Stay]] = {}
    for numbers, entries in families.items():
        if replaced.keys() & numbers:
            raise _fault(entries[0][0], "", "names a visit that another entry names in another way")
        family = [stays[number] for number in numbers]
        replaced |= zip(numbers, _family(family, entries, start), strict=True)
    return in_order(part for n, stay in enumerate(stays) for part in replaced.get(n, [stay]))


def _fault(at: int, field: str, cause: str) -> InvalidInput:
    return InvalidInput(InputFault(f"state.visits[{at}].{field}".removesuffix("."), cause))


def _named(
    stays: Sequence[Stay],
    by_name: dict[str | int | None, list[int]],
    at: int,
    state: VisitState,
    start: dt.datetime,
) -> list[int]:
    if state.id is None:
        if state.index not in by_name:
            raise _fault(at, "index", f"there is no visit {state.index}")
        return by_name[state.index]
    if state.id not in by_name:
        ids = [name for name in by_name if isinstance(name, str)]
        raise _fault(at, "id", f"no visit has the id {state.id!r}{nearest(state.id, ids)}")
    visits = {number: stays[number].visit for number in by_name[state.id]}
    past = [n for n, visit in visits.items() if visit.leaves_at <= start]
    due = [n for n in visits if min(visits[n].arrives_at, stays[n].booking.arrives_at) <= start]
    if under_way := [n for n in due if n not in past]:
        return under_way
    coming = [n for n in visits if n not in due]
    if past and (state.status == "left" or not coming):
        last = max(visits[n].leaves_at for n in past)
        return [n for n in past if visits[n].leaves_at == last]
    if past and state.status != "no_show" and state.arrives_at is None:
        cause = f"could be the visit that has ended, index {stays[past[-1]].index}, or the next"
        raise _fault(at, "id", f"{cause}. Give the index")
    first = min(visits[n].arrives_at for n in coming)
    return [n for n in coming if visits[n].arrives_at == first]


def _family(family: list[Stay], entries: _Entries, start: dt.datetime) -> list[list[Stay]]:
    """What takes the place of each of the stays that these entries name."""
    uncounted = [at for at, state in entries if state.vehicles is None]
    if uncounted and len(entries) > 1:
        raise _fault(uncounted[0], "vehicles", "is needed, as another entry names the same visit")
    if uncounted:
        return [[_reported(stay, *entries[0], start)] for stay in family]
    kinds = {(s.visit.station, s.visit.vehicle_type, s.booking.leaves_at) for s in family}
    if len(kinds) > 1:
        indices = ", ".join(str(stay.index) for stay in family[:10])
        raise _fault(entries[0][0], "id", f"names unlike visits, {indices}. Give the index")
    first, *others = family
    # Which vehicles are meant is not known, so they are taken to be the emptiest.
    first = first.changed(soc=min(stay.visit.soc for stay in family))
    parts = [_reported(first, at, state, start) for at, state in entries]
    gone = VisitState(index=0, status="left")
    return [
        [parts[0], *(part.sibling() for part in parts[1:])],
        *([_reported(stay, 0, gone, start)] for stay in others),
    ]


def _reported(stay: Stay, at: int, state: VisitState, start: dt.datetime) -> Stay:
    given = state.model_dump(exclude={"id", "index", "status"}, exclude_none=True)
    visit, fields = stay.visit, dict[str, Any]()
    arrives_at, leaves_at = state.arrives_at or visit.arrives_at, state.leaves_at or visit.leaves_at
    seen = arrives_at <= start < leaves_at and (state.soc is not None or state.vehicles)
    if state.status in ("no_show", "left"):
        fields["vehicles"] = 0
    elif state.status == "came" or seen:
        if leaves_at <= start:
            cause = f"is needed, since they were to leave at {leaves_at.isoformat()}"
            raise _fault(at, "leaves_at", "has passed" if state.leaves_at else cause)
        if state.arrives_at and arrives_at > start:
            raise _fault(at, "arrives_at", "is still to come, but the status is came")
        early = start.astimezone(visit.arrives_at.tzinfo)
        fields = {"no_show_probability": 0, "arrives_at": min(arrives_at, early)}
    elif arrives_at >= start and stay.soc_before is not None:  # late, so not charged as planned
        stay = replace(stay.changed(soc=stay.soc_before), soc_before=None)
    if not visit.vehicles and (state.arrives_at or "arrives_at" in fields):  # after all
        fields["vehicles"] = stay.booked
    fields |= given
    try:
        changed = Visit.model_validate(stay.visit.model_dump() | fields)
    except ValidationError as error:
        first = InvalidInput.from_errors(error.errors()).faults[0]
        raise _fault(at, first.field, first.cause) from None
    booking = stay.booking.model_copy(update={"vehicles": stay.booked})
    report = Report(fields=sorted({*stay.reported, *fields}), booking=booking)
    return replace(stay, visit=changed, report=report)
