"""What a study reports. Money is in the request's currency."""

from typing import Literal

from gridballast_model.result.parts import Record

Kind = Literal["cases", "time-value", "risk", "discharge", "fast-response", "security"]


def label(case: str, setting: float | None) -> str:
    """A run's name among those of its source."""
    return case if setting is None else f"{case} {setting:g}"


def title(source: str, variation: str | None) -> str:
    """A source, marked if it was varied."""
    return f"{source}, variation {variation}" if variation else source


class Slots(Record):
    """A plan's day: one value a slot, expected over the scenarios and summed over the stations."""

    ev_inertia_mws_per_hz: list[float]
    """Credited."""
    ev_inertia_share: list[float]
    units_on: list[float]
    plugged: list[int]
    queue: list[int]


class Outcome(Record):
    """One solve. The figures are present only when it succeeded."""

    status: Literal["succeeded", "infeasible", "failed"]
    reason: str | None = None
    """Why there is no plan."""
    currency: str
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    time_limit_reached: bool = False
    operating: float | None = None
    no_load_cost: float | None = None
    vehicle_hours: float | None = None
    plugged_hours: float | None = None
    queue_hours: float | None = None
    """As waited, without `queue_time_factor`."""
    rerouted_vehicles: int | None = None
    ev_inertia_share: float | None = None
    """Credited EV inertia over all inertia, each summed over the slots."""
    peak_ev_inertia_share: float | None = None
    reserve_shortfall_mw: float | None = None
    """The most reserve that is not held, in any slot and direction. Null if none is asked for."""
    linearised: bool = False
    """Whether `bound` holds only for a linearised model: of a network, or of real dynamics."""
    solver: str | None = None
    seconds: float | None = None
    step_minutes: int
    slots: Slots | None = None
    shortfall_kwh: float | None = None
    """What the vehicles lack of their targets in all, as they leave."""
    look_ahead_h: float = 0
    """The hours of look-ahead, which every figure includes."""
    stalled: bool = False


class Place(Record):
    """Where in a study a row belongs."""

    source: str
    """The file, with the date if one was asked for."""
    variation: str | None = None
    case: str
    setting: float | None = None
    """The value of the study's `setting`."""

    @property
    def title(self) -> str:
        """The source and its variation."""
        return title(self.source, self.variation)


class Run(Outcome, Place):
    """One way of planning one source."""


class Difference(Record):
    """How much cheaper one way of planning is than another. Negative where it is dearer."""

    against_case: str
    against_setting: float | None = None
    currency: str
    verdict: Literal["cheaper", "dearer", "within_gaps"]
    """What the bounds prove of the two optima."""
    objective_low: float | None
    """The optima differ by at least this. Null without the bound that proves it."""
    objective_high: float | None
    objective_share_low: float | None
    """Of the other's optimum. Null if that may be 0, or without both bounds."""
    objective_share_high: float | None
    operating: float
    """Between the plans found. No bound covers it."""
    operating_share: float | None


class Saving(Difference, Place):
    """A difference on one source."""


class Total(Difference):
    """A difference between costs summed over the sources on which both runs have a plan."""

    variation: str | None = None
    case: str
    setting: float | None = None
    sources: int
    sources_left_out: int
    """Those in this currency on which either run has no plan."""
    sources_cheaper: int
    sources_dearer: int


class Study(Record):
    """A whole study."""

    study: Kind
    setting: str | None
    """The field of the request that it sweeps."""
    runs: list[Run]
    savings: list[Saving]
    summary: list[Total]
    """Empty unless there are several sources."""
