"""The places in a site file that point at other files."""

import datetime
import glob
import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from gridballast.formats.faults import Caution, Detail, Note, about, fault, validated
from gridballast.formats.series.intervals import Day
from gridballast.formats.series.reading import Quantity, Series, SeriesSettings, open_series
from gridballast.formats.series.sessions import SessionLog, StaySettings, read_sessions
from gridballast.formats.tables.settings import Label, OneOrMore
from gridballast.formats.tables.table import squeezed
from gridballast.formats.text import read_files
from gridballast.history.arrivals import ArrivalSettings, expected_arrivals
from gridballast_model.request.charging import ChargingNetwork, Vehicle
from gridballast_model.request.microgrid import Microgrid

Paths = Annotated[list[Annotated[str, Field(min_length=1)]], Field(min_length=1), OneOrMore]
# Against the site's supply. A wrong prefix is a factor of 1,000, and a small roof is no mistake.
_FAR_ABOVE, _FAR_BELOW = 5, 1 / 2000


class _SeriesSource(SeriesSettings):
    path: Paths
    date: datetime.date | None = None


class HistorySource(ArrivalSettings):
    """A session log, and the names that it has for one of the site's stations."""

    path: Paths
    station: Annotated[list[Label], Field(min_length=1), OneOrMore] | None = None


def as_source(given: Any) -> Any:
    """A path alone stands for a source with no settings."""
    return {"path": given} if isinstance(given, str) else given


def resolve(folder: Path, name: str) -> Path:
    """A path as a site file gives it, which may have been typed on Windows."""
    path = folder / name
    try:
        return path if path.exists() else folder / Path(name.replace("\\", "/")).expanduser()
    except (OSError, RuntimeError):
        return path


def _check_size(peak_mw: float, microgrid: Microgrid, note: Note) -> None:
    """Warn if a power that was only taken to be in MW does not fit the site."""
    size_mw = (
        max(microgrid.grid.max_import_mw, microgrid.grid.max_export_mw)
        + sum(group.units * group.rated_mw for group in microgrid.generators)
        + sum(battery.max_discharge_mw for battery in microgrid.batteries)
    )
    if peak_mw and size_mw and not _FAR_BELOW <= peak_mw / size_mw <= _FAR_ABOVE:
        side, example = ("above", "kW") if peak_mw > size_mw else ("below", "GW")
        note(
            Caution(
                f"the file states no unit, and as MW its peak of {peak_mw:,.6g} is far {side} the "
                f"site's size, {size_mw:,.6g} MW of grid link, generators and batteries. "
                f"Set unit, such as {example}, or MW if that is right"
            )
        )


@dataclass
class Sources:
    """Reads what a site file points at, for one day."""

    folder: Path
    day: Day
    note: Note
    microgrid: Microgrid
    charging: ChargingNetwork
    _logs: dict[str, SessionLog] = field(default_factory=dict)
    _series: dict[str, Series] = field(default_factory=dict)

    def notes(self, place: str) -> Note:
        """Notes that say which field they are about."""
        return about(place, self.note)

    def files(self, names: list[str], date: datetime.date) -> dict[str, bytes]:
        """The contents of the files that some paths name for a date."""
        paths = []
        for name in names:
            dated = name.replace("{date}", date.isoformat())
            if "*" not in dated:
                paths.append(resolve(self.folder, dated))
                continue
            pattern = glob.escape(str(resolve(self.folder, dated))).replace("[*]", "*")
            found = sorted(glob.glob(pattern)) if "\0" not in pattern else []  # noqa: PTH207
            if not found:
                raise fault(str(self.folder / dated), "no file matches")
            paths += map(Path, found)
        return read_files(path.absolute() if str(path) == "-" else path for path in paths)

    def series(self, given: Any, quantity: Quantity, place: str) -> tuple[Series, Day]:
        """The series that a source names, and the day to take from it."""
        source = validated(_SeriesSource, as_source(given))
        day = replace(self.day, date=source.date or self.day.date)
        # The look-ahead reads the same files again.
        key = place + source.model_dump_json().replace("{date}", day.date.isoformat())
        if key not in self._series:
            files = self.files(source.path, day.date)
            self._series[key] = open_series(files, source, day.zone, quantity, self.notes(place))
        return self._series[key], day

    def values(self, given: Any, quantity: Quantity, place: str) -> Any:
        """One value a slot from a source or a constant. Anything else is the request's to judge."""
        if isinstance(given, int | float):
            return [given] * len(self.day.slots)
        if not isinstance(given, str | dict):
            return given
        return self.take(*self.series(given, quantity, place), place)

    def lowest(self, given: Any, quantity: Quantity | None, place: str) -> Any:
        """As `values`, for a limit, which must hold all through a slot. None counts assets."""
        if not isinstance(given, str | dict):
            return self.values(given, "count", place)
        source = {"readings": "interval"} | as_source(given)
        # Assets in service do not add up over time, whatever their column is called.
        source |= {} if quantity else {"unit": "vehicles/h"}
        series, day = self.series(source, quantity or "flow", place)
        self._check_slots(day)
        minutes, step = series.on(replace(day, step_minutes=1), self.notes(place)), day.step_minutes
        least = [min(minutes[first : first + step]) for first in range(0, len(minutes), step)]
        if series.guessed_unit == "power":
            _check_size(max(least), self.microgrid, self.notes(place))
        return least if quantity else [math.floor(count + 1e-9) for count in least]

    def _check_slots(self, day: Day) -> None:
        if len(day.slots) != len(self.day.slots):
            cause = f"{day.date} has {len(day.slots)} slots, and the planned day has"
            raise fault("date", f"{cause} {len(self.day.slots)}")

    def take(self, series: Series, day: Day, place: str) -> list[float]:
        """A series' values on a day, which may stand in for the planned one."""
        self._check_slots(day)
        values = series.on(day, self.notes(place))
        if series.guessed_unit == "power":
            _check_size(max(map(abs, values)), self.microgrid, self.notes(place))
        return values

    def log(self, source: HistorySource, note: Note) -> SessionLog:
        """A session log, which is read once for all stations."""
        key = source.model_dump_json(include={"path", *StaySettings.model_fields})
        key = type(source).__name__ + key.replace("{date}", self.day.date.isoformat())
        if key not in self._logs:
            files = self.files(source.path, self.day.date)
            self._logs[key] = read_sessions(files, source, self.day.zone, note)
        return self._logs[key]

    def arrivals(self, given: Any, station: str, place: str) -> dict[str, Any]:
        """A station's arrivals from a session log."""
        source, note = validated(HistorySource, as_source(given)), self.notes(place)
        log, names = self.log(source, note), source.station or [station]
        own = [log.named(name) for name in names]
        said = f"the log's station is {' and '.join(map(repr, own))}"
        note(Detail(said) if [*map(squeezed, own)] == [*map(squeezed, names)] else said)
        found = expected_arrivals(log, names, self.day, self._usual_vehicle(station), source, note)
        return found.model_dump(exclude_none=True)

    def _usual_vehicle(self, station: str) -> Vehicle:
        """One that turns a session's energy into an arrival SoC for all of a station's types."""
        mix = next((one.vehicle_mix for one in self.charging.stations if one.id == station), None)
        if not mix:
            return self.charging.vehicle
        kinds = [(self.charging.vehicle_of(name), share) for name, share in mix.items() if share]
        usual = {
            "battery_kwh": sum(s * kind.battery_kwh / kind.charge_efficiency for kind, s in kinds),
            "charge_efficiency": 1,
            "departure_soc": min(kind.departure_soc for kind, _ in kinds),
        }
        return self.charging.vehicle.model_copy(update=usual)
