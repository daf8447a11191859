"""What a charging station management system reports and asks."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from gridballast.formats.ocpp.records import OcppNumbering, OcppVersion
from gridballast_model.request.fields import Fraction, Moment, Part, Text, WholeNumber, refuse

_MAX_OCPP_INTEGER = 2**31 - 1


def _as_text(value: Any) -> Any:
    """OCPP 1.6 numbers its transactions, and later versions name them."""
    return str(value) if type(value) is int else value


Connector = Annotated[int, Field(strict=True, ge=1, le=1_000_000), WholeNumber]
TransactionId = Annotated[
    str,
    Field(min_length=1, max_length=36, pattern=r"^[ -~]+$"),
    BeforeValidator(_as_text, json_schema_input_type=str | int),
]


class PlugIn(Part):
    """A vehicle that has plugged in."""

    station: Text
    """The station's id."""
    connector: Connector
    """The connector or EVSE, from 1 to the station's `chargers`."""
    soc: Fraction
    """The vehicle's state of charge, as a fraction."""
    version: OcppVersion
    """The charger's OCPP. Only with 2.1 is the vehicle asked to discharge."""
    transaction_id: TransactionId | None = None
    """OCPP's id of the transaction, for the profile. It tells a repeated call from a new one."""
    vehicle_type: Text | None = None
    """The id of its type. Without it, that of the vehicle that the plan expects."""
    target_soc: Fraction | None = None
    """The state of charge with which it is to leave. Without it, its visit's or its type's."""
    leaves_at: Moment | None = None
    """When the driver will leave. Without it, the visit's time, or else once it is charged."""
    visit_id: Text | None = None
    """The `id` of the visit that it is on. Without it, a visit is found by its times and type."""
    at: Moment | None = None
    """When it had this state of charge, and its profile starts. Without it, now."""
    numbering: OcppNumbering = OcppNumbering()
    """The ids and stack levels for its profile and for the station's limit."""

    @model_validator(mode="after")
    def _check_transaction(self) -> Self:
        given = self.transaction_id
        if self.version == "1.6" and given is not None:
            digits = given.removeprefix("-")
            if not digits.isdecimal() or int(digits) > _MAX_OCPP_INTEGER:
                refuse([(("transaction_id",), "must be a whole number of 32 bits in OCPP 1.6")])
        return self


class Unplug(Part):
    """A vehicle that has left its charger."""

    station: Text
    """The station's id."""
    connector: Connector
    """The connector or EVSE."""
    transaction_id: TransactionId | None = None
    """With it, a call that comes late cannot end the session of the next vehicle."""
    at: Moment | None = None
    """When it left. Without it, now."""


class Driver(Part):
    """A driver who is on the way to a station."""

    station: Text
    """The id of the station that they are heading for."""
    driver: Text | None = None
    """Any name for them. A driver who asks again gets the same answer, and is counted once."""
    vehicle_type: Text | None = None
    """The id of their vehicle's type, if it is known."""
    at: Moment | None = None
    """When they would arrive there. Without it, now."""
