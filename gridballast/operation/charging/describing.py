"""A session as OCPP payloads, and in words."""

import datetime as dt
from collections.abc import Iterator
from typing import Any
from uuid import UUID

import numpy as np

from gridballast.formats.ocpp import payloads
from gridballast.formats.ocpp.cohorts import connection_w, least_charge_w
from gridballast.operation.charging import timeline
from gridballast.operation.charging.answers import ChargingPeriod, ChargingSession, SessionNote
from gridballast.operation.charging.calls import PlugIn
from gridballast.operation.charging.chargers import Chargers
from gridballast.operation.charging.room import Room, seconds_into
from gridballast.operation.charging.session import Session, moment_of
from gridballast_model.request import limits
from gridballast_model.request.charging import Station
from gridballast_model.request.stays import Pairing

# A charger whose profile has ended may draw all that it can.
_HELD_S = 3600 * limits.MAX_STAY_H


def describe(
    chargers: Chargers, session: Session, identity: UUID, schedule_id: UUID
) -> ChargingSession:
    """One of these chargers' sessions."""
    room, asked, course = chargers.room, session.asked, session.course
    vehicle = room.request.charging.vehicle_of(session.vehicle_type)
    lacking_kwh = (session.target_soc - course.soc[-1]) * vehicle.battery_kwh
    shortfall_kwh = 0 if session.reaches_target else round(lacking_kwh, 3)
    times = [moment_of(time) for time in course.times_s]
    return ChargingSession(
        **asked.model_dump(include={"station", "connector", "transaction_id", "version"}),
        **{name: getattr(session, name) for name in _SHOWN},
        id=identity,
        schedule_id=schedule_id,
        secure=session.insecure_from is None,
        shortfall_kwh=shortfall_kwh,
        notes=[SessionNote(kind=k, message=m) for k, m in _notes(room, session, shortfall_kwh)],
        periods=[
            ChargingPeriod(starts_at=start, ends_at=end, soc=soc, **setting._asdict())
            for start, end, soc, setting in zip(
                times, times[1:], course.soc, course.settings, strict=False
            )
        ],
        profile=_profile(room, session),
        station_limit=_limit(chargers, asked) if _passes_limit(chargers, session) else None,
    )


_SHOWN = (
    *("plugged_at", "leaves_at", "vehicle_type", "target_soc", "cohort", "visit"),
    *("as_planned", "reaches_target", "continues"),
)


def station_limits(chargers: Chargers, at: dt.datetime) -> dict[str, dict[str, Any]]:
    """For each station that has a session, in the version and numbering of its latest."""
    chargers.review(seconds_into(chargers.room.request.horizon, at))
    in_order = sorted(chargers.sessions.values(), key=lambda session: session.plugged_at)
    latest = {session.asked.station: session.asked for session in in_order}
    return {
        name: _limit(chargers, latest[name]) for name in chargers.room.stations if name in latest
    }


def _profile(room: Room, session: Session) -> dict[str, Any]:
    asked, course, request = session.asked, session.course, room.request
    gone = Station(id=asked.station, chargers=0, max_charge_kw=1)
    station = room.stations.get(asked.station, gone)
    pairing = Pairing(station, request.charging.vehicle_of(session.vehicle_type))
    powers = [
        payloads.Power(*(round(1000 * kw) for kw in (power, power - less, power + more)))
        for power, _, _, less, more in course.settings
    ]
    held = payloads.Power(0, 0, 0)
    settings = payloads.vehicle_settings(
        asked.version, pairing, request.microgrid.frequency, [*powers, held]
    )
    starts_s = [time - course.times_s[0] for time in course.times_s]
    return payloads.transaction_profile(
        asked.version,
        asked.numbering,
        payloads.Address(asked.connector, asked.transaction_id),
        moment_of(course.times_s[0]),
        starts_s[-1] + _HELD_S,
        list(zip(starts_s, settings, strict=True)),
        least_charge_w(station),
    )


def _watts(chargers: Chargers, asked: PlugIn) -> tuple[np.ndarray, np.ndarray]:
    """By minute, what the station's vehicles may draw, and what the plan's limit allows."""
    room = chargers.room
    amount = timeline.HIGHEST if payloads.can_follow_frequency(asked.version) else timeline.DRAWN
    planned = room.planned[room.row[asked.station], amount]
    most = connection_w(room.stations[asked.station])
    needed = chargers.occupancy.drawn_kw(asked.station, amount)
    return (1000 * needed).round().clip(0, most), (1000 * planned).round().clip(0, most)


def _passes_limit(chargers: Chargers, session: Session) -> bool:
    if not session.counted:
        return False
    first, *_, last = timeline.minutes([t - chargers.room.start_s for t in session.course.times_s])
    needed, planned = _watts(chargers, session.asked)
    return bool((needed[first:last] > planned[first:last]).any())


def _limit(chargers: Chargers, asked: PlugIn) -> dict[str, Any]:
    """By slot, since chargers hold few periods."""
    horizon = chargers.room.request.horizon
    watts = np.maximum(*_watts(chargers, asked)).reshape(horizon.steps, -1).max(axis=1)
    return payloads.station_limit(
        asked.version, asked.numbering, horizon, watts.astype(int).tolist()
    )


def _notes(room: Room, session: Session, shortfall_kwh: float) -> Iterator[tuple[str, str]]:
    """The gravest first."""
    asked, course, zone = session.asked, session.course, room.request.horizon.start.tzinfo

    def clock(moment: dt.datetime) -> str:
        return moment.astimezone(zone).isoformat(timespec="minutes")

    if not session.counted:
        yield "held", "It was to have left, or this plan lacks its station or type. It gets 0 W."
        return
    if session.insecure_from is not None:
        yield (
            "insecure",
            f"From {clock(session.insecure_from)}, no secure dispatch was found for the vehicles "
            "that are there or expected, even with this one held back. Re-plan.",
        )
    reached = f"It reaches {course.soc[-1]:.1%}, {shortfall_kwh:,.1f} kWh short of its target"
    if session.held_back:
        yield (
            "shortfall",
            f"{reached}. The plan has no secure room for more, within the limits of the station "
            "and the grid. A re-plan may make some, as by starting a unit.",
        )
    elif shortfall_kwh and not session.continues:
        yield (
            "shortfall",
            f"{reached}. Its charger can give no more in time, or the plan gives less.",
        )
    if session.continues:
        yield (
            "continues",
            f"It stays past the plan's end at {clock(moment_of(course.times_s[-1]))}, and is then "
            "held at 0 W. List the sessions at that time for its profile under the next plan.",
        )
    if session.needs_redispatch:
        yield (
            "redispatch",
            "The vehicles draw more than planned, or give less support. The units that run can "
            "make up for that, but not at the plan's setpoints, and it may take from the reserve. "
            "Follow the advice of `now`.",
        )
    if session.cohort is None:
        yield "unexpected", "The plan has no free place for this vehicle."
    if asked.vehicle_type is None and session.vehicle_type is not None:
        yield "assumed_type", f"It is taken to be of the type {session.vehicle_type!r}."
    if session.missed_unplug:
        yield "missed_unplug", "The connector's last session had not ended, and has been ended."
    if room.scenario is not None:
        yield "per_scenario", f"It is checked in the scenario {room.scenario!r} alone."
    if asked.transaction_id is None and asked.version != "1.6":
        yield "no_transaction_id", "Add transactionId to the profile, or the charger rejects it."
    unsent = {
        "inertia": course.inertia_kws_per_hz + course.over_frequency_inertia_kws_per_hz,
        "fast response": (course.fast_response_kw + course.over_frequency_fast_response_kw)
        * (not payloads.can_follow_frequency(asked.version)),
    }
    if names := " and ".join(name for name, values in unsent.items() if any(values)):
        yield (
            "other_means",
            f"OCPP {asked.version} cannot carry its {names}, which the site counts on. Give the "
            "charger the settings in periods by other means.",
        )
