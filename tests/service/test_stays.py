"""Visits from plan to plan, against plans written out and followed by hand."""

import datetime as dt
import random
from collections import Counter

import pytest

from gridballast import InvalidInput, ScheduleRequest, ScheduleResult
from gridballast.operation.measured_visits import as_measured
from gridballast.operation.state import State
from gridballast.operation.stays import continued, relisted, reports_of, stays_at
from gridballast_model.request.visits import Visit
from gridballast_model.result.parts import Cohort, StationPlan
from tests.support import small_request

START = dt.datetime(2026, 2, 12, tzinfo=dt.UTC)


def at(hour):
    return START + dt.timedelta(hours=hour)


def visit(arrives, leaves, vehicles=4, soc=0.3, **fields):
    times = {"arrives_at": at(arrives), "leaves_at": at(leaves)}
    return Visit(station="depot", vehicles=vehicles, soc=soc, **times, **fields)


def request_with(visits):
    request = small_request()
    request["forecast"]["visits"] = visits
    return ScheduleRequest.model_validate(request)


CHARGING = request_with([]).charging


def planned(visits, socs, reports=None):
    """At 02:00. `socs` has, for each cohort, its visit's index, its vehicles and its SoC then."""
    cohorts = [
        Cohort.model_construct(visit=index, vehicles=vehicles, slot=1, soc=[soc, 0.99])
        for index, vehicles, soc in socs
    ]
    plan = {"depot": StationPlan.model_construct(cohorts=cohorts)}
    result = ScheduleResult.model_construct(stations=plan)
    return stays_at(request_with(visits), result, 2, reports or {})


def measured(stays, *entries):
    return as_measured(stays, State(visits=entries).visits, at(2))


def then_listed(stays, *visits):
    own, rest = continued(visits, stays, at(2), CHARGING)
    return own + rest


def shown(stays, *fields):
    fields = fields or ("vehicles", "soc")
    return [tuple(getattr(stay.visit, name) for name in fields) for stay in stays]


def test_every_visit_keeps_its_index_and_those_that_took_turns_are_split_at_the_end():
    visits = [visit(-5, -1), visit(1.2, 9), visit(3, 9)]
    stays = planned(visits, [(1, 1, 0.5), (1, 2, 0.4), (1, 1, 0.4 + 1e-12)])
    assert shown(stays) == [(4, 0.3), (3, 0.4), (4, 0.3), (1, 0.5)]
    assert stays[3].visit.arrives_at == at(1.2)


def test_vehicles_that_came_full_and_have_fed_back_still_leave_full():
    stays = planned([visit(1, 9, soc=0.9)], [(0, 4, 0.6)])
    assert shown(stays, "soc", "target_soc") == [(0.6, 0.9)]


@pytest.mark.parametrize(
    ("again", "expected"),
    [
        (visit(1, 9, id="a"), [(4, 0.5, at(9))]),
        (visit(1, 7), [(4, 0.5, at(7))]),
        (visit(1.3, 8, id="a"), [(4, 0.5, at(8))]),
        (visit(2, 9, id="a"), [(4, 0.5, at(9))]),
        (visit(1, 9, 3, id="a"), [(3, 0.5, at(9))]),
        (visit(1, 9, 6, id="a"), [(4, 0.5, at(9)), (2, 0.3, at(9))]),
        (visit(1, 9, id="b"), [(4, 0.3, at(9)), (4, 0.5, at(9))]),
        (visit(1.5, 9), [(4, 0.3, at(9)), (4, 0.5, at(9))]),
        (visit(5, 12, id="a"), [(4, 0.3, at(12)), (4, 0.5, at(9))]),
    ],
)
def test_a_list_says_who_is_there_and_the_plan_how_full_they_are(again, expected):
    stays = then_listed(planned([visit(1, 9, id="a")], [(0, 4, 0.5)]), again)
    assert shown(stays, "vehicles", "soc", "leaves_at") == expected


def test_a_new_list_drops_the_days_own_visits_but_not_last_nights():
    stays = planned([visit(-3, 6), visit(1, 9), visit(3, 9)], [(0, 4, 0.6), (1, 4, 0.5)])
    stays, notes = relisted([visit(2.5, 9)], stays, at(2), at(0), CHARGING)
    assert shown(stays, "arrives_at", "soc") == [(at(2.5), 0.3), (at(-3), 0.6)]
    assert len(notes) == 1 and "01:00 was under way" in notes[0]


BOOKED = visit(1, 9, id="a", no_show_probability=0.1)


@pytest.mark.parametrize(
    ("entries", "expected"),
    [
        ([], [(4, 0.5, 0.1, at(1))]),
        ([{"status": "came"}], [(4, 0.5, 0, at(1))]),
        ([{"soc": 0.05}], [(4, 0.05, 0, at(1))]),
        ([{"vehicles": 3}], [(3, 0.5, 0, at(1))]),
        ([{"status": "no_show"}], [(0, 0.5, 0.1, at(1))]),
        ([{"status": "left"}], [(0, 0.5, 0.1, at(1))]),
        ([{"arrives_at": at(3)}], [(4, 0.3, 0.1, at(3))]),
        (
            [{"vehicles": 1, "soc": 0.7}, {"vehicles": 2, "arrives_at": at(3)}],
            [(1, 0.7, 0, at(1)), (2, 0.3, 0.1, at(3))],
        ),
    ],
)
def test_a_report_outranks_the_plan_and_any_later_list(entries, expected):
    stays = measured(planned([BOOKED], [(0, 4, 0.5)]), *({"id": "a"} | e for e in entries))
    for version in (stays, then_listed(stays, BOOKED), then_listed(stays, BOOKED)):
        assert shown(version, "vehicles", "soc", "no_show_probability", "arrives_at") == expected


def test_vehicles_come_early_come_after_all_or_stay_on():
    visits = [visit(3, 9), visit(1, 9), visit(1, 1.8)]
    stays = measured(planned(visits, [(1, 4, 0.5), (2, 4, 0.7)]), {"index": 1, "status": "no_show"})
    stays = measured(
        stays,
        {"index": 0, "status": "came"},
        {"index": 1, "soc": 0.2},
        {"index": 2, "status": "came", "leaves_at": at(4)},
    )
    expected = [(4, 0.3, at(2), at(9)), (4, 0.2, at(1), at(9)), (4, 0.7, at(1), at(4))]
    assert shown(stays, "vehicles", "soc", "arrives_at", "leaves_at") == expected


def test_a_shifts_name_never_reaches_its_next_visit_by_mistake():
    stays = planned([visit(1, 1.8, id="a"), visit(3, 9, id="a")], [(0, 4, 0.7)])
    assert shown(measured(stays, {"id": "a", "status": "left"}), "vehicles") == [(0,), (4,)]
    assert shown(measured(stays, {"id": "a", "status": "no_show"}), "vehicles") == [(4,), (0,)]
    with pytest.raises(InvalidInput, match="Give the index"):
        measured(stays, {"id": "a", "soc": 0.9})


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([{"id": "nigt", "soc": 1}], r"visits\[0\].id: no visit.*'night'"),
        ([{"index": 2, "soc": 1}], r"visits\[0\].index: there is no visit 2"),
        ([{"index": 1, "status": "came"}], r"leaves_at: is needed"),
        ([{"index": 0, "arrives_at": at(10)}], r"leaves_at: must be"),
        ([{"index": 0, "vehicles": 1}, {"id": "night", "soc": 1}], r"visits\[1\].vehicles"),
    ],
)
def test_a_report_that_makes_no_sense_is_refused(entries, message):
    with pytest.raises(InvalidInput, match=message):
        measured(planned([visit(1, 9, id="night"), visit(0, 1)], []), *entries)


@pytest.mark.parametrize("seed", range(60))
def test_no_vehicle_is_lost_or_counted_twice_whichever_are_listed_again(seed):
    draw = random.Random(seed)
    visits = [
        visit(
            draw.choice([1, 1.5]),
            draw.choice([6, 9]),
            draw.randint(1, 4),
            id=draw.choice([None, "a", "b"]),
        )
        for _ in range(6)
    ]
    socs = [
        (n, 1, draw.choice([0.4, 0.6])) for n, v in enumerate(visits) for _ in range(v.vehicles)
    ]
    absent = draw.sample(range(6), 2)
    stays = measured(planned(visits, socs), *({"index": n, "status": "no_show"} for n in absent))
    # Through a request and its memo, as to the next day.
    now = [stay.visit for stay in stays]
    stays = planned(
        now, [(n, each.vehicles, each.soc) for n, each in enumerate(now)], reports_of(stays)
    )
    times = [(1, 6), (1, 9), (1.5, 6), (1.5, 9)]
    chosen = {(at(arrives), at(leaves)) for arrives, leaves in draw.sample(times, seed % 5)}
    again = [each for each in visits if (each.arrives_at, each.leaves_at) in chosen]
    draw.shuffle(again)
    found = Counter()
    for each in (stay.visit for stay in then_listed(stays, *again)):
        found[each.id, each.leaves_at, each.soc] += each.vehicles
    there = ((visits[n].id, visits[n].leaves_at, soc) for n, _, soc in socs if n not in absent)
    assert +found == Counter(there)
