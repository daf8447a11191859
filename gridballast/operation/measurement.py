"""What is measured at a site at one moment."""

from typing import Any

from pydantic import Field

from gridballast.operation.state import State
from gridballast_model.request import limits
from gridballast_model.request.fields import Amount, Moment, Part, SignedAmount, Text


def _by_id(most: int = limits.MAX_ASSETS) -> Any:
    return Field(default={}, max_length=most)


class ReportedSupport(Part):
    """What a battery, or a whole station, is set to give when frequency moves one way."""

    inertia_mws_per_hz: Amount = 0
    """The synthetic inertia, in MW·s/Hz."""
    fast_response_mw: Amount = 0
    """The fast response when it is in full, in MW."""


class ReportedSettings(Part):
    """The settings that are in force at a battery or a station."""

    under_frequency: ReportedSupport = ReportedSupport()
    """Against falling frequency."""
    over_frequency: ReportedSupport = ReportedSupport()
    """Against rising frequency."""


class Measurement(Part):
    """A site at one moment. What is left out is taken from the plan."""

    at: Moment
    """When it was measured, as an ISO 8601 time with its UTC offset."""
    import_mw: SignedAmount | None = None
    """The power drawn from the main grid, in MW. It is negative for export."""
    load_mw: dict[Text, SignedAmount] = _by_id()
    """The power that each load draws, in MW, by its id. Charging stations are not loads."""
    renewable_mw: dict[Text, SignedAmount] = _by_id()
    """The power that each source has, in MW, by its id. It includes any that is curtailed."""
    state: State = State()
    """The units, the batteries' charge and the vehicles, as for a re-plan, but at `at`."""
    battery_mw: dict[Text, SignedAmount] = _by_id()
    """The power that each battery draws, in MW, by its id. Negative discharges."""
    station_mw: dict[Text, SignedAmount] = _by_id(limits.MAX_STATIONS)
    """The power that each station draws, in MW, by its id. Negative discharges."""
    curtailed_mw: dict[Text, Amount] = _by_id()
    """The part of each source's `renewable_mw` that is held back, in MW."""
    shed_mw: dict[Text, Amount] = _by_id()
    """The demand of each load that is switched off, in MW. It comes on top of `load_mw`."""
    armed_mw: dict[Text, Amount] = _by_id()
    """The part of each load that is armed for shedding, in MW."""
    reactive_mvar: dict[Text, SignedAmount] = _by_id()
    """The reactive power that each generator group supplies, in Mvar. It counts on a network."""
    battery_settings: dict[Text, ReportedSettings] = _by_id()
    """Each battery's settings, where they are not the plan's."""
    station_settings: dict[Text, ReportedSettings] = _by_id(limits.MAX_STATIONS)
    """The sum of the settings of each station's chargers, where they are not the plan's."""
