"""Planning the rest of a day again from measurements. Pure functions; see docs/replanning.md."""

from typing import Annotated

from pydantic import Field

from gridballast_model.request.fields import Amount, Number, Part


class AutoReplan(Part):
    """When a site re-plans by itself."""

    min_interval_minutes: Annotated[Number, Field(ge=1, le=1440)] = 30
    """The least time from any re-plan of the site to the next automatic one."""
    tolerance_mw: Amount = 0
    """How far beyond the reserve net load may be before the site is re-planned."""
