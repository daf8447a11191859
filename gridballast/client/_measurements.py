"""The calls about a site's measurements."""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping

from pydantic_core import to_json

from gridballast.client._connection import Connection, Document, day_path, site_path
from gridballast.operation.dates import LocalDay
from gridballast.operation.measurement import Measurement
from gridballast.operation.stored_measurements import (
    DeletedMeasurements,
    LatestMeasurement,
    MeasuredDay,
    MeasurementPage,
    SiteMeasurement,
    StoredMeasurements,
    UploadedMeasurements,
)

_Time = dt.datetime | str


def _path(site: str, rest: str = "") -> str:
    return f"{site_path(site)}/measurements{rest}"


def _text(time: _Time | None) -> str | None:
    return time.isoformat() if isinstance(time, dt.datetime) else time


def _body(measurement: Document | Measurement) -> object:
    return measurement if isinstance(measurement, Measurement) else dict(measurement)


class MeasurementCalls(Connection):
    def add_measurement(self, site: str, measurement: Document | Measurement) -> StoredMeasurements:
        """Store one measurement. It is safe to send again."""
        return self._call(StoredMeasurements, "POST", _path(site), body=_body(measurement))

    def add_measurements(
        self, site: str, measurements: Iterable[Document | Measurement]
    ) -> StoredMeasurements:
        """Store up to 10,000 measurements in any order: all or none. It is safe to send again."""
        body = {"items": [_body(one) for one in measurements]}
        return self._call(StoredMeasurements, "POST", _path(site, "/batch"), body=body)

    def upload_measurements(
        self, site: str, files: Mapping[str, bytes], measurements: Document | None = None
    ) -> UploadedMeasurements:
        """Store what files hold, given their contents by name.

        `measurements` gives each quantity's source. Without it, columns are read by their names.
        """
        form: list[tuple[str, tuple[str | None, bytes]]] = [
            ("files", (name, content)) for name, content in files.items()
        ]
        if measurements is not None:
            form.append(("measurements", (None, to_json(dict(measurements)))))
        return self._call(UploadedMeasurements, "POST", _path(site, "/files"), form=form)

    def list_measurements(
        self, site: str, *, start: _Time | None = None, end: _Time | None = None
    ) -> Iterator[SiteMeasurement]:
        """Every measurement from `start` until before `end`, oldest first."""
        while True:
            query = {"start": _text(start), "end": _text(end)}
            page = self._call(MeasurementPage, "GET", _path(site), query)
            yield from page.items
            if (start := page.next_start) is None:
                return

    def get_latest_measurement(self, site: str) -> LatestMeasurement:
        """The newest value of each quantity, and when it was measured."""
        return self._call(LatestMeasurement, "GET", _path(site, "/latest"))

    def get_measured_day(self, site: str, date: LocalDay) -> MeasuredDay:
        """A local day's measurements, as means by slot."""
        return self._call(MeasuredDay, "GET", day_path(site, "measurements/days", date))

    def delete_measurements(
        self, site: str, start: _Time, end: _Time, *, quantity: str | None = None
    ) -> int:
        """Delete the values from `start` until before `end`, and count them."""
        query = {"start": _text(start), "end": _text(end), "quantity": quantity}
        return self._call(DeletedMeasurements, "DELETE", _path(site), query).values
