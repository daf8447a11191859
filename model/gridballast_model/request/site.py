"""What stays the same at a site from day to day, in a site file and in the service."""

import datetime as dt
from itertools import chain, islice
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from gridballast_model.request import limits
from gridballast_model.request.charging import ChargingNetwork
from gridballast_model.request.consistency import site_faults
from gridballast_model.request.fields import Amount, Part, Text, refuse
from gridballast_model.request.microgrid import Microgrid
from gridballast_model.request.options import Options
from gridballast_model.request.stand_in import LookAheadHours
from gridballast_model.request.weekly import WeeklyVisits, weekly_faults


class SiteSettings(Part):
    """Each kind of site says for itself how strictly it reads its time zone and run time."""

    name: Text | None = None
    timezone: str
    run_time: str | None
    step_minutes: Literal[15, 30, 60] = 60
    microgrid: Microgrid
    charging: ChargingNetwork = ChargingNetwork()
    weekly_visits: WeeklyVisits = Field(default=[])
    """The visits that recur each week. A day's forecast may add to them, or skip them."""
    look_ahead_h: LookAheadHours = 0
    """The hours of the next day that are planned with each day, and left out of its result."""
    billing_period: Literal["day", "week", "month", "quarter", "year"] = "month"
    """For how long the peak import is carried from day to day before it starts again."""
    billing_start: dt.date | None = None
    """The first day of any one billing period. Without it, periods follow the calendar."""
    expected_peak_mw: Amount = 0
    """The peak import that every billing period reaches anyway. No plan pays to stay below it."""
    options: Options = Options()

    @field_validator("options")
    @classmethod
    def _drop_start(cls, options: Options) -> Options:
        """A start belongs to one day's request."""
        return options.without_start()

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        weekly = weekly_faults(self.weekly_visits, self.charging)
        refuse(islice(chain(site_faults(self.microgrid, self.charging), weekly), limits.MAX_FAULTS))
        return self
