"""What really flowed while nothing changed: a slot, or the part of one between two vehicles."""

from dataclasses import dataclass

from gridballast.replay.stores import Support


@dataclass(frozen=True)
class Flows:
    """Powers are in MW."""

    slot: int
    hours: float
    import_mw: float
    """Negative for export."""
    over_limit_mw: float
    """The part of the trade that the link may not carry."""
    units_on: dict[str, int]
    output_mw: dict[str, float]
    renewable_mw: float
    curtailed_mw: float
    load_mw: float
    damped_mw: float
    """The load that falls away with frequency."""
    shed_mw: dict[str, float]
    armed_mw: dict[str, float]
    battery_mw: dict[str, float]
    charging_mw: float
    cut_mw: float
    """The charging that drivers needed and the advice held back."""
    vehicle_wear_per_h: float
    plugged: int
    queue: int
    support: list[Support]
    """Of each battery and then each station, against the loss of this trade."""
    forms_grid: bool
