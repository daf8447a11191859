"""What the service takes and says about a site's measurements, and the same as CSV."""

import datetime as dt
import json
from collections.abc import Sequence
from typing import Any, Self

from pydantic import Field, model_validator

from gridballast.formats.spreadsheets import to_csv
from gridballast.operation.measurement import Measurement
from gridballast.operation.quantities import quantities
from gridballast_model.request.fields import Moment, Part, refuse
from gridballast_model.request.horizon import Horizon
from gridballast_model.result.parts import Record

MAX_BATCH = 10_000
LONGEST_MEAN = dt.timedelta(hours=1)


class SiteMeasurement(Measurement):
    """What was measured at a site, at one moment or as means over a short time."""

    until: Moment | None = None
    """With it, the values are means from `at` until this time, which is at most an hour later."""

    @model_validator(mode="after")
    def _check_until(self) -> Self:
        if self.until is not None and not dt.timedelta() < self.until - self.at <= LONGEST_MEAN:
            refuse([(("until",), "must be after at, by at most an hour")])
        return self

    @model_validator(mode="after")
    def _check_targets(self) -> Self:
        # Otherwise a key for measurements could have a re-plan empty a battery.
        cause = "is a target, and not a measurement. Give it to a re-plan"
        names = self.state.battery_targets
        refuse((("state", "batteries", name, "min_soc_at_end"), cause) for name in names)
        return self


class MeasurementBatch(Part):
    """Measurements that are stored together, or not at all."""

    items: list[SiteMeasurement] = Field(min_length=1, max_length=MAX_BATCH)
    """In any order. Of two values for one quantity and time, the later in the list counts."""


class StoredMeasurements(Record):
    """What a call stored."""

    values: int
    """The number of values that were sent, counting each quantity at each time."""
    changed: int
    """How many of them were new, or replaced a different value. A repeated call changes none."""
    first: dt.datetime
    """The earliest `at` among them."""
    last: dt.datetime
    """The latest `at` among them."""


class UploadedMeasurements(StoredMeasurements):
    """What an upload stored, and how the files were read."""

    notes: list[str]
    """What was understood of each file, or left out."""
    assumptions: list[str]
    """The notes on what a file left open, so that the reading could be wrong."""
    warnings: list[str]
    """The notes on values that are probably wrong."""


class DeletedMeasurements(Record):
    """What a call deleted."""

    values: int
    """The number of values, counting each quantity at each time."""


class MeasurementPage(Record):
    """Measurements, oldest first."""

    items: list[SiteMeasurement]
    next_start: dt.datetime | None = None
    """If there are more, the `start` that gives the next page."""


class LatestMeasurement(Record):
    """The latest value of each quantity."""

    measurement: Measurement | None = None
    """The values as one measurement, whose `at` is the newest of their times. Null if none."""
    times: dict[str, dt.datetime]
    """When each quantity was measured, by its path, such as `load_mw.town`."""


class MeasuredDay(Record):
    """A local day's measurements as means by slot."""

    site: str
    date: dt.date
    horizon: Horizon
    means: dict[str, list[float | None]]
    """Each numeric quantity, by its path, such as `load_mw.town`. Null where a slot has none."""


def measurements_csv(items: Sequence[SiteMeasurement], zone: dt.tzinfo) -> str:
    """A row for each measurement and a column for each quantity. What is no number is JSON."""

    def row(one: SiteMeasurement) -> dict[str, Any]:
        times = {"at": one.at, "until": one.until}
        return {name: at.astimezone(zone).isoformat() for name, at in times.items() if at} | {
            name: value if isinstance(value, int | float) else json.dumps(value)
            for name, value in quantities(one).items()
        }

    rows = [row(one) for one in items]
    names = sorted({name for each in rows for name in each}, key=lambda n: (n != "until", n))
    return to_csv(rows, ["at", *names])


def day_csv(day: MeasuredDay, zone: dt.tzinfo) -> str:
    """A row for each slot and a column for each quantity."""
    return to_csv(
        {"slot": slot, "start": day.horizon.slot_start(slot).astimezone(zone).isoformat()}
        | {name: values[slot] for name, values in day.means.items()}
        for slot in range(day.horizon.steps)
    )
