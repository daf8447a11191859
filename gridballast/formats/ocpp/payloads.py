"""`SetChargingProfile` in the words of each OCPP version. Powers are whole watts.

OCPP allows one decimal, but many validators wrongly refuse a value such as 21.4.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from gridballast.formats.ocpp.cohorts import least_charge_w
from gridballast.formats.ocpp.records import OcppNumbering, OcppVersion
from gridballast_model.request.horizon import Horizon
from gridballast_model.request.microgrid import FrequencyLimits
from gridballast_model.request.stays import Pairing

Payload = dict[str, Any]


class Power(NamedTuple):
    """A vehicle's watts in one slot, and how far its fast response takes them either way."""

    planned: int
    lowest: int
    highest: int


class Address(NamedTuple):
    """Whom a vehicle's profile is for."""

    connector: int
    transaction: str | None


def can_follow_frequency(version: OcppVersion) -> bool:
    """Whether a profile can ask a vehicle for fast response."""
    return version == "2.1"


def can_discharge(version: OcppVersion) -> bool:
    """Whether a profile can ask a vehicle for power."""
    return version == "2.1"


def placeholders(version: OcppVersion) -> list[str]:
    """The connector, the transaction and the profile's id in a vehicle's payload."""
    if version == "1.6":
        profile = "/csChargingProfiles"
        return ["/connectorId", f"{profile}/transactionId", f"{profile}/chargingProfileId"]
    return ["/evseId", "/chargingProfile/transactionId", "/chargingProfile/id"]


def station_limit(
    version: OcppVersion,
    numbering: OcppNumbering,
    horizon: Horizon,
    watts: Sequence[int],
    starts_s: Sequence[int] | None = None,
) -> Payload:
    """The most that the whole station may draw in each slot, or else from each of `starts_s`."""
    # A profile replaces any with its id, and in 1.6 any at its stack level. Tomorrow's is sent
    # while today's still runs, so days take turns. A re-plan ends when its day does, and so
    # replaces that day's.
    end = horizon.start + timedelta(minutes=horizon.steps * horizon.step_minutes)
    turn = (end - timedelta(hours=12)).toordinal() % 2
    profile = {
        "stackLevel": numbering.limit_stack_level + turn,
        "chargingProfilePurpose": (
            "ChargePointMaxProfile" if version == "1.6" else "ChargingStationMaxProfile"
        ),
        "validFrom": _stamp(horizon.slot_start(0)),
        "validTo": _stamp(horizon.slot_start(horizon.steps)),
    }
    slot_s = 60 * horizon.step_minutes
    starts_s = starts_s or range(0, slot_s * horizon.steps, slot_s)
    periods = [(start, {"limit": limit}) for start, limit in zip(starts_s, watts, strict=True)]
    schedule = _schedule(horizon.slot_start(0), slot_s * horizon.steps, periods)
    return _payload(version, 0, numbering.limit_id + turn, profile, schedule)


def vehicle_settings(
    version: OcppVersion, pairing: Pairing, limits: FrequencyLimits, powers: Sequence[Power]
) -> list[Payload]:
    """What to ask of one vehicle in each slot. The caveats report what a version leaves out."""
    watts = [power.planned for power in powers]
    if not can_discharge(version):
        return [{"limit": max(power, 0)} for power in watts]
    # The charger's whole range stays open, since giving inertia means leaving the setpoint.
    bounds = {
        "limit": max(round(1000 * pairing.charge_kw), least_charge_w(pairing.station), *watts),
        "dischargeLimit": min(-round(1000 * pairing.discharge_kw), *watts),
    }
    return [
        {"operationMode": "CentralSetpoint", "setpoint": power.planned, **bounds}
        if power.lowest == power.highest
        else _following_frequency(power, limits)
        for power in powers
    ]


def _following_frequency(power: Power, limits: FrequencyLimits) -> Payload:
    """This mode takes no limit or setpoint. The curve's power is added to the baseline."""
    less, more = power.lowest - power.planned, power.highest - power.planned
    # The flat ends leave nothing to how a charger extends a curve.
    full = limits.full_response_hz
    far = 2 * max(full, limits.max_nadir_deviation_hz)
    points = ((-far, less), (-full, less), (0, 0), (full, more), (far, more))
    return {
        "operationMode": "LocalFrequency",
        "v2xBaseline": power.planned,
        "v2xFreqWattCurve": [
            {"frequency": round(limits.nominal_hz + hz, 6), "power": watts} for hz, watts in points
        ],
    }


def vehicle_profile(
    version: OcppVersion,
    numbering: OcppNumbering,
    horizon: Horizon,
    stay_s: tuple[int, int],
    settings: Mapping[int, Payload],
    least_w: int,
) -> Payload:
    """One vehicle's profile from when it plugs in until it leaves or the horizon ends.

    `settings` are by slot.
    """
    slot_s = 60 * horizon.step_minutes
    start_s, end_s = stay_s[0], min(stay_s[1], slot_s * horizon.steps)
    periods = [
        (max(slot_s * slot - start_s, 0), settings[slot])
        for slot in range(start_s // slot_s, (end_s - 1) // slot_s + 1)
    ]
    start = horizon.slot_start(0) + timedelta(seconds=start_s)
    unknown = Address(1, "0" if version == "1.6" else "TRANSACTION")
    return transaction_profile(
        version, numbering, unknown, start, end_s - start_s, periods, least_w
    )


def transaction_profile(
    version: OcppVersion,
    numbering: OcppNumbering,
    address: Address,
    start: datetime,
    duration_s: int,
    periods: Sequence[tuple[int, Payload]],
    least_w: int,
) -> Payload:
    """The profile for one connector. Each period has the second at which it starts."""
    connector, transaction = address
    profile: Payload = {}
    if transaction is not None:
        profile["transactionId"] = int(transaction) if version == "1.6" else transaction
    profile |= {"stackLevel": numbering.vehicle_stack_level, "chargingProfilePurpose": "TxProfile"}
    schedule = _schedule(start, duration_s, periods)
    if least_w:
        schedule["minChargingRate"] = least_w
    profile_id = numbering.first_vehicle_id + connector - 1
    return _payload(version, connector, profile_id, profile, schedule)


def _stamp(moment: datetime) -> str:
    return f"{moment:%Y-%m-%dT%H:%M:%SZ}"


def _schedule(start: datetime, duration_s: int, periods: Sequence[tuple[int, Payload]]) -> Payload:
    return {
        "startSchedule": _stamp(start),
        "duration": duration_s,
        "chargingRateUnit": "W",
        # Chargers hold few periods, so a run of equal slots is one.
        "chargingSchedulePeriod": [
            {"startPeriod": seconds, **setting}
            for index, (seconds, setting) in enumerate(periods)
            if index == 0 or setting != periods[index - 1][1]
        ],
    }


def _payload(
    version: OcppVersion, connector: int, profile_id: int, profile: Payload, schedule: Payload
) -> Payload:
    profile = profile | {"chargingProfileKind": "Absolute"}
    if version == "1.6":
        profile = {"chargingProfileId": profile_id, **profile, "chargingSchedule": schedule}
        return {"connectorId": connector, "csChargingProfiles": profile}
    profile = {"id": profile_id, **profile, "chargingSchedule": [{"id": 1, **schedule}]}
    return {"evseId": connector, "chargingProfile": profile}
