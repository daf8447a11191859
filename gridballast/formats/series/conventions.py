"""What some formats define in their documentation, and so do not repeat in each file."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from gridballast.formats.faults import Note
from gridballast.formats.tables.settings import TableSettings
from gridballast.formats.tables.table import Table

_Settings = TypeVar("_Settings", bound=TableSettings)


class _Convention(NamedTuple):
    name: str
    fits: Callable[[set[str], str], object]
    """Given the names of the columns in lower case, and the titles."""
    settings: dict[str, str]


_AEMO_NAMES = {"rrp", "regionid", "totaldemand", "periodtype", "duid"}
_CONVENTIONS = (
    _Convention(
        "AEMO",
        lambda names, titles: (
            "NEMP.WORLD" in titles
            or (names & {"settlementdate", "interval_datetime"} and names & _AEMO_NAMES)
        ),
        {"timezone": "+10:00", "stamps": "end"},
    ),
    _Convention(
        "OMIE",
        lambda _, titles: titles.startswith(("OMIE - ", "MARGINALPDBC")),
        {"timezone": "Europe/Madrid", "date_order": "dmy"},
    ),
    _Convention(
        "Forecast.Solar",
        lambda names, _: "watt_hours_period" in names,
        {"column": "watt_hours_period", "stamps": "end", "gaps": "zero"},
    ),
    _Convention(
        "a Solcast rooftop site",
        lambda names, _: "period_end" in names and names & {"pv_estimate", "pv_power_rooftop"},
        {"unit": "kW"},
    ),
    _Convention("Fronius", lambda _, titles: ".EnergyReal_W" in titles, {"stamps": "end"}),
    _Convention(
        "IESO", lambda names, _: {"hour", "ontario demand"} <= names, {"timezone": "-05:00"}
    ),
    _Convention("Octopus Energy", lambda names, _: "value_exc_vat" in names, {"unit": "p/kWh"}),
    _Convention(
        "OCPI",
        lambda names, _: "start_date_time" in names and names & {"total_energy", "kwh"},
        {"timezone": "UTC", "unit": "kWh"},
    ),
)


def with_conventions(table: Table, settings: _Settings, note: Note) -> _Settings:
    """The settings, with the format's own for those that the user has not given."""
    unset = type(settings).model_fields.keys() - settings.model_fields_set
    for name, fits, own in _CONVENTIONS:
        if fits({own.lower() for own in table.names}, table.remarks):
            own = {key: value for key, value in own.items() if key in unset}
            if own:
                said = ", ".join(f"{key} {value}" for key, value in own.items())
                note(f"the layout is that of {name}, so it is read with {said}")
            return settings.model_copy(update=own)
    return settings
