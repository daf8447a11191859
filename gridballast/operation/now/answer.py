"""The answer to what is secure now."""

import datetime as dt
from typing import Literal
from uuid import UUID

from pydantic import Field

from gridballast_model.result.parts import Record
from gridballast_model.result.schedule import Verification
from gridballast_model.result.setpoints import Setpoints


class Margin(Record):
    """How far the site is from one limit."""

    kept: bool
    """Whether the limit holds."""
    margin: float
    """What is left of the limit, in `unit`. It is negative beyond it, and -1e30 if unbounded."""
    unit: str
    """The unit of the figures."""
    limit: float | None = None
    """The limit, for those on frequency."""
    value: float | None = None
    """What an islanding would bring, for the limits on frequency. It is 1e30 if unbounded."""
    asset: str | None = None
    """The id of the bus, branch or generator that is nearest to the limit, if it has one."""


class Cause(Record):
    """One reason why the site is not called secure."""

    kind: str
    """`limit`, `contradictory`, `stale`, `future` or `unmeasured`. A release may add to these."""
    field: str
    """The name of the margin, or the field of the measurement, that it concerns."""
    message: str
    """The cause in plain words, which may change between releases."""


class Action(Record):
    """A step beyond moving the setpoints of what runs."""

    kind: Literal["start", "stop", "cut", "shed"]
    """Start or stop units, cut a station's charging below what its drivers need, or shed load."""
    asset: str
    """The id of the generator group, station or load."""
    units: int | None = None
    """The number of units to start or stop."""
    mw: float | None = None
    """The power to cut or shed, in MW."""
    message: str
    """The step in plain words."""


class CheckedSetpoints(Setpoints):
    """A dispatch, and the verifier's verdict on it."""

    secure: bool
    """Whether the verifier passes this dispatch. It holds once every setpoint is reached."""
    margins: dict[str, Margin]
    """The margin to each limit under this dispatch."""
    actions: list[Action]
    """What to start or stop, then what to cut, then what to shed."""
    shortfall_mw: float
    """The trade that still cannot be secured, in MW, when nothing more may be cut or shed."""
    verification: Verification
    """Each of the verifier's checks."""


class Advice(CheckedSetpoints):
    """The secure dispatch nearest to the plan, or else the least insecure."""

    until: dt.datetime
    """The end of the slot. Batteries and vehicles have the energy to keep it up until then."""
    meanwhile: CheckedSetpoints | None = None
    """What to do until the units that are to start are running. Null if none is to start."""


class NowAnswer(Record):
    """Whether a site is secure as measured, and what it should do."""

    at: dt.datetime
    """The moment that was asked about."""
    schedule_id: UUID | None = None
    """The schedule whose plan it is."""
    slot: int
    """The plan's slot at that moment, counted from 0."""
    scenario: str
    """The id of the scenario nearest to the measurement. It stands for the plan."""
    secure: bool
    """Whether the site as measured keeps every limit if the main grid is lost now."""
    causes: list[Cause]
    """Why it is not called secure. Empty if it is."""
    margins: dict[str, Margin]
    """By limit: `rocof`, `nadir`, `steady_state`, and each other that applies to the site."""
    from_stored: list[str] = Field(default=[])
    """For a site, the fields that were left out, and come from its measurements or sessions."""
    from_plan: list[str]
    """The fields of the measurement that were left out, and are taken from the plan."""
    inferred: list[str]
    """The fields that were left out, and differ from the plan so that the power balances."""
    measured: Setpoints
    """The site as it is taken to be, with the settings that its converters can really give."""
    advice: Advice
    """What the site should do."""
