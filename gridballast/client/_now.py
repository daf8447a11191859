"""The calls about what is secure now."""

from uuid import UUID

from gridballast.client._connection import Connection, Document, schedule_path, site_path
from gridballast.operation.measurement import Measurement
from gridballast.operation.now.answer import NowAnswer
from gridballast.operation.overview import SiteSecurity


class NowCalls(Connection):
    def now(self, schedule_id: UUID | str, measurement: Measurement | Document) -> NowAnswer:
        """Whether the site is secure as measured at a moment of a plan, and what it should do."""
        return self._now(schedule_path(schedule_id), measurement)

    def site_now(self, site: str, measurement: Measurement | Document) -> NowAnswer:
        """The same for a site's present. The measurement is stored, if the key may send one."""
        return self._now(site_path(site), measurement)

    def site_security(self, site: str) -> SiteSecurity:
        """Whether a site is secure by its stored measurements, and how old they are."""
        return self._call(SiteSecurity, "GET", f"{site_path(site)}/security")

    def _now(self, path: str, measurement: Measurement | Document) -> NowAnswer:
        body = measurement if isinstance(measurement, Measurement) else dict(measurement)
        return self._call(NowAnswer, "POST", f"{path}/now", body=body)
