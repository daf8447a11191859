"""What a replay reports. docs/replay.md explains each figure."""

import datetime as dt
from typing import Literal

from gridballast_model.result.parts import Record

Policy = Literal["advised", "followed", "foresight", "on_arrival"]


class Figures(Record):
    """Sums over a slot, a day or the whole replay."""

    slots: int = 0
    insecure_slots: int = 0
    """Those in which an islanding at any moment would have broken a limit."""
    insecure_h: float = 0
    unplanned_slots: int = 0
    """Those of days for which no plan was found."""
    shed_mwh: float = 0
    cut_mwh: float = 0
    """Charging that drivers needed and the advice held back. They may have had it later."""
    missed_mwh: float = 0
    """What batteries lacked of their targets when vehicles left, or were turned away."""
    vehicles: int = 0
    vehicles_short: int = 0
    turned_away: int = 0
    vehicle_hours: float = 0
    operating_cost: float = 0
    missed_cost: float = 0
    starts: int = 0
    advised_starts: int = 0
    """The units that the advice asked for beyond the plan's."""
    replans: int = 0
    load_mwh: float = 0
    charged_mwh: float = 0
    import_mwh: float = 0
    export_mwh: float = 0
    generated_mwh: float = 0
    renewable_mwh: float = 0
    curtailed_mwh: float = 0


class SlotFigures(Figures):
    """The figures of frequency are the slot's worst, and null if nothing arrests it."""

    start: dt.datetime
    broken: list[str]
    rocof_hz_per_s: float | None
    nadir_deviation_hz: float | None
    steady_deviation_hz: float | None
    units_on: int
    plugged: int
    queue: int


class DayFigures(Figures):
    """One day."""

    date: dt.date
    plan: Literal["secure", "relaxed", "none"]
    """`relaxed` lets drivers go short and batteries end low, since no other plan was found."""
    gap: float | None
    """The solver's, for the day's first plan."""
    notes: list[str]


class Run(Record):
    """The site, run in one way."""

    total: Figures
    insecure_share: float
    left_over_cost: float
    """The energy that batteries and vehicles still lack at the end, at the mean price."""
    cost: float
    """`operating_cost`, `missed_cost` and `left_over_cost`."""
    objective: float
    """`cost`, and drivers' hours at `time_value_per_h`."""
    days: list[DayFigures]
    slots: list[SlotFigures]


class Saving(Record):
    """How much less `advised` cost than another run. Negative where it cost more."""

    cost: float
    cost_share: float | None
    objective: float
    objective_share: float | None


class Replay(Record):
    """A site's past days, run in several ways on the same actuals."""

    name: str | None
    first_day: dt.date
    last_day: dt.date
    seed: int
    currency: str
    missed_price_per_mwh: float
    origins: dict[str, dict[str, int]]
    """By series, the days on which it was `measured`, `random` or `as_forecast`."""
    runs: dict[Policy, Run]
    savings: dict[Policy, Saving]
