"""Measurements from uploaded files, each series read as a site file's is."""

import datetime as dt
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

from gridballast.formats.faults import (
    Caution,
    Note,
    fault,
    ignore,
    listed,
    quoted,
    validated,
    within,
)
from gridballast.formats.series.intervals import Day, Interval
from gridballast.formats.series.reading import Quantity
from gridballast.formats.tables.settings import SeriesSettings, zone_of
from gridballast.formats.tables.table import read_table, squeezed
from gridballast.operation.measurement import Measurement
from gridballast.operation.quantities import SiteAssets, nested
from gridballast.operation.stored_measurements import LONGEST_MEAN
from gridballast.site_files.sources import as_source
from gridballast_model.request import InvalidInput
from gridballast_model.request.fields import nearest
from gridballast_service.api.forms import Upload
from gridballast_service.api.uploaded_files import Uploads, document_in
from gridballast_service.site_types import SiteDefinition
from gridballast_service.store.measurements import Reading, time_fault

MAX_VALUES = 1_000_000
EXAMPLE = "load_mw: {town: {path: meter.csv, column: Demand, unit: kW}}"


def _readable(site: SiteDefinition) -> dict[str, Quantity]:
    """The quantities of a site that a file can give."""
    microgrid = site.microgrid
    powers = (
        (microgrid.loads, ("load_mw.{}", "shed_mw.{}", "armed_mw.{}")),
        (microgrid.renewables, ("renewable_mw.{}", "curtailed_mw.{}")),
        (microgrid.generators, ("state.generators.{}.output_mw",)),
        (microgrid.batteries, ("battery_mw.{}",)),
        (site.charging.stations, ("station_mw.{}",)),
    )
    names = (form.format(one.id) for assets, forms in powers for one in assets for form in forms)
    found: dict[str, Quantity] = dict.fromkeys(("import_mw", *names), "power")
    return found | {f"state.batteries.{one.id}.soc": "fraction" for one in microgrid.batteries}


def _sources(given: Any, known: Mapping[str, Quantity], at: str = "") -> Iterator[tuple[str, Any]]:
    """Each quantity with its source, whether its path is nested or written with dots."""
    if at in known:
        yield at, as_source(given)
    elif not any(name.startswith(f"{at}.") for name in known) and at:
        cause = f"is nothing that a file can give for this site{nearest(at, known)}"
        raise fault(f"measurements.{ascii(at)[1:-1]}", cause)
    elif not isinstance(given, dict) or not given:
        cause = f"must say which file holds each quantity, such as `{EXAMPLE}`"
        raise fault(f"measurements.{at}".rstrip("."), cause)
    else:
        for key, own in given.items():
            yield from _sources(own, known, f"{at}.{key}" if at else str(key))


def _by_headings(
    files: Mapping[str, bytes], known: Mapping[str, Quantity], note: Note
) -> Iterator[tuple[str, Any]]:
    """The columns that are named as in a download."""
    if not files:
        raise fault("files", "give at least one; with curl, -F files=@meter.csv")
    alike = Counter(map(squeezed, known))
    by_heading = {squeezed(name): name for name in known if alike[squeezed(name)] == 1}
    for path, content in files.items():
        with within(path):
            names = read_table(content, SeriesSettings(), ignore).names
        own = [(n if n in known else by_heading.get(squeezed(n)), n) for n in names]
        if not any(quantity for quantity, _ in own):
            raise fault(
                "measurements",
                f"is needed, since no column of {quoted(path)} is named after a quantity, such as "
                f"{listed(known, 2)}. Its columns are {listed(names)}. An example is `{EXAMPLE}`",
            )
        if unread := [n for name, n in own[1:] if not name and n not in ("until", "start")]:
            note(Caution(f"{path}: these columns are not read: {listed(unread)}"))
        yield from ((name, {"path": path, "column": column}) for name, column in own if name)


def read_measurements(
    site: SiteDefinition, upload: Upload, moment: dt.datetime, note: Note
) -> list[Reading]:
    """All that the files say, checked against the site, or `InvalidInput`."""
    known, assets, zone = _readable(site), SiteAssets(site), zone_of(site.timezone)
    uploads = Uploads(upload.files, Day(moment.astimezone(zone).date(), zone, 15), note, site)
    if upload.text is None:
        sources = _by_headings(upload.files, known, note)
    else:
        with within("measurements"):
            document = document_in(upload.text)
        sources = _sources(document, known)
    readings: list[Reading] = []
    time, present = cache(_time), moment.timestamp()  # Columns share their times.
    for name, source in sources:
        with within(name, ": "):
            series, _ = uploads.series(source, known[name], name)
            with within(series.name):
                own_note = uploads.notes(name)
                intervals = _short(series.timeline.whole(zone, own_note), own_note)
                _check(name, intervals, assets, moment)
        for one in intervals:
            # A log's newest row may have only just begun.
            until = time(one.end) if one.end <= present else None
            readings.append(Reading(name, time(one.start), until, _rounded(one.rate)))
        if len(readings) > MAX_VALUES:
            raise fault("files", f"hold more than {MAX_VALUES:,} values. Send them in parts")
    if unused := [name for name in upload.files if name not in uploads.folders]:
        raise fault("files", f"no quantity is read from {listed(unused)}")
    if not readings:
        raise fault("files", "hold no values in the columns that are read")
    return readings


def _time(instant: int) -> dt.datetime:
    return dt.datetime.fromtimestamp(instant, dt.UTC)


def _rounded(rate: float) -> float:
    """Without the noise of a change of unit."""
    return float(f"{rate:.12g}")


def _short(intervals: list[Interval], note: Note) -> list[Interval]:
    """A mean over hours would pass for a flat load, and so teach errors that there never were."""
    if not intervals:
        note(Caution("has no values in that column"))
        return []
    longest_s = LONGEST_MEAN.total_seconds()
    kept = [one for one in intervals if one.end - one.start <= longest_s]
    if not kept:
        raise fault("", "each row lasts more than an hour. Send hourly values, or finer ones")
    if lost := len(intervals) - len(kept):
        note(Caution(f"left out {lost} values that each last more than an hour"))
    return kept


def _check(name: str, intervals: list[Interval], assets: SiteAssets, moment: dt.datetime) -> None:
    for one in intervals:
        if cause := time_fault(_time(one.start), moment):
            raise fault(one.place, cause)
    for one in (
        extreme(intervals, key=lambda each: each.rate) for extreme in (min, max) if intervals
    ):
        rate = _rounded(one.rate)
        causes = [cause for _, cause in assets.faults(name, rate)]
        try:
            validated(Measurement, nested({name: rate}) | {"at": moment})
        except InvalidInput as error:
            causes += [f"{rate:g}: {found.cause}" for found in error.faults]
        if causes:
            raise fault(one.place, causes[0])
