"""A site file's forecast, read against files that were uploaded with it and never the disk's."""

import datetime as dt
import posixpath
from collections.abc import Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, cast

from gridballast.formats.documents import parse_document
from gridballast.formats.faults import Note, fault, listed, quoted, validated, within
from gridballast.formats.series.intervals import Day
from gridballast.formats.series.reading import Quantity
from gridballast.formats.tables.settings import zone_of
from gridballast.formats.text import decode
from gridballast.site_files.forecast import fill_forecast
from gridballast.site_files.site import with_text_ids
from gridballast.site_files.sources import Sources
from gridballast.site_files.visits import fill_visits
from gridballast_service import days
from gridballast_service.api.forms import MAX_TEXT_BYTES
from gridballast_service.site_types import ForecastParts, SiteDefinition

# A file is read anew for each series that names it, so a short forecast could take hours.
MAX_READS = 1_000
MAX_READ_BYTES = 64 * 2**20
MAX_SERIES = 10_000
_MAX_PATH_LENGTH = 1_000


class Uploads(Sources):
    """Sources whose paths are only ever looked up among the uploaded files' names."""

    def __init__(
        self, files: Mapping[str, bytes], day: Day, note: Note, site: SiteDefinition
    ) -> None:
        # With no folder, any way to the disk that is not replaced here fails instead of opening.
        super().__init__(cast(Path, None), day, note, site.microgrid, site.charging)
        self._contents = files
        self.folders: dict[str, str] = {}  # for each file that was read, where the forecast has it
        self._reads = self._read_bytes = self._series_read = 0

    def _matches(self, path: str) -> list[str]:
        """By the whole path or else, as most clients send no more, by its last part."""
        if len(path) > _MAX_PATH_LENGTH:
            raise fault(quoted(path), f"is longer than {_MAX_PATH_LENGTH:,} characters")
        folder, last = posixpath.split(posixpath.normpath(path))
        for wanted in (path, last):
            # As in a site file, only * is special.
            pattern = wanted.replace("[", "[[]").replace("?", "[?]")
            if found := [name for name in sorted(self._contents) if fnmatchcase(name, pattern)]:
                break
        else:
            sent = listed(self._contents) or "none"
            raise fault(quoted(path), f"is not among the uploaded files, which are: {sent}")
        for name in found:
            if (other := self.folders.setdefault(name, folder)) != folder:
                cause = f"could be the one in {quoted(other)} or in {quoted(folder)}"
                raise fault(name, f"{cause}. Upload each file under its whole path")
        return found

    def files(self, names: list[str], date: dt.date) -> dict[str, bytes]:
        files = {}
        for path in names:
            for name in self._matches(path.replace("{date}", str(date)).replace("\\", "/")):
                files[name] = self._contents[name]
                self._reads += 1
                self._read_bytes += len(files[name])
                if self._reads > MAX_READS or self._read_bytes > MAX_READ_BYTES:
                    limit = f"{MAX_READS:,} files or {MAX_READ_BYTES // 2**20} MiB"
                    raise fault("", f"the series read more than {limit} in all. Send shorter files")
        return files

    def values(self, given: Any, quantity: Quantity, place: str) -> Any:
        self._series_read += 1
        if self._series_read > MAX_SERIES:
            raise fault("", f"the forecast has more than {MAX_SERIES:,} series")
        return super().values(given, quantity, place)


def document_in(text: bytes) -> Any:
    """What a form's text says, in YAML, TOML or JSON."""
    if len(text) > MAX_TEXT_BYTES:
        raise fault("", f"is larger than the limit of {MAX_TEXT_BYTES // 2**20} MiB")
    return parse_document(decode(text))


def _forecast_in(text: bytes) -> dict[str, Any]:
    with within("forecast"):
        document = document_in(text)
        # A whole site file will do.
        forecast = document.get("forecast", document) if isinstance(document, dict) else None
        if not isinstance(forecast, dict) or not (
            any(forecast.values()) or days.bookings(forecast)
        ):
            raise fault("", "must say what the files are, such as `price_per_mwh: prices.csv`")
    return dict(with_text_ids(forecast))


def read_uploads(
    site: SiteDefinition, date: dt.date, text: bytes, files: Mapping[str, bytes], note: Note
) -> ForecastParts:
    """The parts that a forecast in YAML, TOML or JSON makes of the files, or `InvalidInput`."""
    forecast = _forecast_in(text)
    day = Day(date, zone_of(site.timezone), site.step_minutes)
    uploads = Uploads(files, day, note, site)
    fill_forecast(forecast, uploads)
    fill_visits(forecast, [], uploads)  # the weekly ones are added when the day is planned
    with within("forecast", "."):
        parts = validated(ForecastParts, forecast)
    if unused := [name for name in files if name not in uploads.folders]:
        raise fault("files", f"the forecast has no series from {listed(unused)}")
    return parts
