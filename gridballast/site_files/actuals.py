"""The `actuals` of a site file: where to find what really happened. See docs/replay.md."""

from typing import Any, Literal

from pydantic import Field

from gridballast_model.request.fields import Part


class Actuals(Part):
    """Only a replay reads these files."""

    load_mw: dict[str, Any] = Field(default={})
    renewable_mw: dict[str, Any] = Field(default={})
    sessions: dict[str, Any] = Field(default={})
    """By station, a log of every vehicle that came."""
    arrivals: dict[str, Any] = Field(default={})
    """By station, a series that counts the passing vehicles that came."""
    visits: Any = None
    """The visits that took place, in any form that `forecast.visits` may have."""
    stays: Literal["logged", "planned"] = "logged"
    """Whether a log's passing vehicles leave when it says, or stay as their profile asks."""
