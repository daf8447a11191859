"""A log of charging sessions: when each began and ended, where, and how much energy it took."""

import datetime
import gc
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle, repeat
from operator import itemgetter
from typing import NamedTuple
from unicodedata import normalize

from gridballast.formats.faults import Caution, Detail, Note, fault, ignore, listed, quoted, within
from gridballast.formats.series.conventions import with_conventions
from gridballast.formats.series.stays import read_stays, with_ends_marked
from gridballast.formats.series.times import Times, instants, read_times
from gridballast.formats.series.value_units import stated_units
from gridballast.formats.series.zones import day_length
from gridballast.formats.tables.cells import Row, cells_at
from gridballast.formats.tables.numerals import is_missing
from gridballast.formats.tables.settings import Label, TableSettings
from gridballast.formats.tables.table import Table, read_table, squeezed, words
from gridballast.formats.tables.units import parse_unit

# From the widest to the narrowest: a station of the request is a whole site.
_STATION_NAMES = (
    "sitename site locationname cdrlocationname location stationname station siteid stationid "
    "locationid cdrlocationid chargepointname chargepoint chargepointid cpid chargername charger "
    "chargerid evseid evseuid chargingstation chargingpoint"
)
_ENERGY_WORDS = {"energy", "consumption", "kwh", "energie", "énergie", "verbrauch", "verbruik"}
_NO_ENERGY_WORDS = {"cost", "price", "tariff", "rate", "unit", "requested", "capacity"}
_READING = re.compile(
    r"meter.*(start|stop|end|begin|reading)|(start|stop|end|begin).*(meter|reading)"
)
_MAX_SESSION_KWH = 2_000  # more than any road vehicle's battery


class SessionSettings(TableSettings):
    """How to read a log of charging sessions."""

    station_column: Label | None = None
    energy_column: Label | None = None


class StaySettings(SessionSettings):
    """How to read a log with the end of each stay too."""

    end_column: Label | None = None
    """The column of the time of leaving, or of the length of the stay."""


class Session(NamedTuple):
    """One vehicle's charge."""

    station: str
    start: int
    """As Unix time."""
    energy_kwh: float | None
    end: int | None = None
    """When it was unplugged. It is read only under `StaySettings`."""


@dataclass(frozen=True)
class SessionLog:
    """The sessions that delivered energy."""

    sessions: list[Session]
    days: list[datetime.date]
    """The local days on which any session at all began, in order."""

    @cached_property
    def by_station(self) -> dict[str, list[Session]]:
        """The sessions of each station."""
        found: dict[str, list[Session]] = {}
        for session in self.sessions:
            found.setdefault(session.station, []).append(session)
        return found

    @cached_property
    def stations(self) -> list[str]:
        """The busiest first."""
        return sorted(self.by_station, key=lambda name: (-len(self.by_station[name]), name))

    def named(self, name: str) -> str:
        """The station that a name, or a part of one, stands for."""
        stations = self.stations
        found = [own for own in stations if own == name]
        found = found or [own for own in stations if squeezed(own) == squeezed(name)]
        found = found or [own for own in stations if squeezed(name) in squeezed(own)]
        if len(found) != 1:
            fits = "is ambiguous: it fits" if found else "is not in the log, which has"
            raise fault("station", f"{quoted(name)} {fits} {listed(found or stations)}")
        return found[0]


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """A log becomes millions of small objects with no cycles, which each collection would visit."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_garbage_collection()
def read_sessions(
    files: Mapping[str, bytes],
    settings: SessionSettings,
    zone: datetime.tzinfo,
    note: Note = ignore,
) -> SessionLog:
    """One log from the contents of one or more files, which may overlap."""
    sessions, seen, quarters = list[Session](), set[object](), set[int]()
    rows, names, spellings = 0, dict[str, str](), dict[str, str]()
    for name, content in files.items():
        with within(name):
            alike = Counter[int]()
            has_energy, read = _rows(content, settings, zone, note)
            for station, start, kwh, end, cells in read:
                rows += 1
                # Two rows alike are one session, unless they say too little to tell.
                key: object = cells
                if kwh is None:
                    alike[cells] += 1
                    key = cells, alike[cells]
                if key in seen:
                    continue
                seen.add(key)
                quarters.add(start // 900)  # none spans two days
                if (own := names.get(station)) is None:
                    plain = normalize("NFKC", station).casefold()
                    own = names[station] = spellings.setdefault(plain, station)
                if station and (0 < (kwh or 0) <= _MAX_SESSION_KWH or not has_energy):
                    sessions.append(tuple.__new__(Session, (own, start, kwh, end)))
    left_out = Counter({"that are repeated": rows - len(seen)})
    left_out["with no station, or no plausible energy above 0"] = len(seen) - len(sessions)
    for cause, count in (+left_out).items():
        said = f"left out {count} rows {cause}"
        note(said if count > rows / 10 else Detail(said))
    if not sessions:
        cause = f"the log holds no session that delivered energy, of up to {_MAX_SESSION_KWH:,} kWh"
        raise fault("", f"{cause}. If it is in Wh, set unit (--unit Wh)")
    days = {datetime.datetime.fromtimestamp(900 * quarter, zone).date() for quarter in quarters}
    return SessionLog(sessions, sorted(days))


def station_column(table: Table, settings: SessionSettings) -> int:
    """The column that names each row's station."""
    if settings.station_column:
        return table.column(settings.station_column, "station_column")
    names = [squeezed(name) for name in table.names]
    for known in _STATION_NAMES.split():
        if known in names and table.filled(names.index(known)):
            return names.index(known)
    settle = f"Set station_column (--station-column) to one of {listed(table.names)}"
    raise fault("", f"no column is known to name the station. {settle}")


def energy_column(table: Table, settings: SessionSettings) -> int | None:
    """The column of each row's energy, if there is one."""
    if settings.energy_column:
        return table.column(settings.energy_column, "energy_column")
    found = [
        index
        for index, name in enumerate(table.names)
        if ((unit := table.unit(index)) and unit.kind == "energy")
        or (not unit and _ENERGY_WORDS & set(words(name)))
        if not _NO_ENERGY_WORDS & set(words(name)) and not _READING.search(squeezed(name))
        if not re.fullmatch(r"battery(size)?k?wh", squeezed(name))
    ]
    if len(found) > 1:
        names = listed(table.names[index] for index in found)
        raise fault(
            "", f"has several energies. Set energy_column (--energy-column) to one of {names}"
        )
    return found[0] if found else None


def _with_metered_energy(table: Table, settings: SessionSettings, note: Note) -> Table:
    """A log that has only the meter's readings at each start and stop, with their differences."""
    found = [n for n, name in enumerate(table.names) if _READING.search(squeezed(name))]
    if not found or energy_column(table, settings) is not None:
        return table
    stops = [n for n in found if re.search("stop|end", squeezed(table.names[n]))]
    names = listed(table.names[n] for n in found)
    if len(found) != 2 or len(stops) != 1:
        note(Caution(f"{names} is a meter's running total, and gives no session's energy"))
        return table
    start, stop = sorted(found, key=stops.__contains__)
    # OCPP defines meterStart and meterStop in Wh.
    is_ocpp = squeezed(table.names[stop]) == "meterstop"
    unit = table.unit(stop) or (parse_unit("Wh") if is_ocpp else None)
    note(f"energy is the difference of {names}{f', in {unit.name} (--unit)' if unit else ''}")
    first, last = (table.numbers(n, settings.decimal, note) for n in (start, stop))
    width, mark = len(table.names), "," if settings.decimal == "comma" else "."
    amounts = (
        "" if a is None or b is None else f"{b - a:.6f}".replace(".", mark)
        for a, b in zip(first, last, strict=True)
    )
    rows = [
        Row(row.number, [*map(row.at, range(width)), amount])
        for row, amount in zip(table.rows, amounts, strict=True)
    ]
    return replace(
        table, names=[*table.names, f"energy ({unit.name})" if unit else "energy"], rows=rows
    )


def read_energies(
    table: Table, column: int, settings: SessionSettings, note: Note
) -> list[float | None]:
    """A column's energies, in kWh."""
    name = quoted(table.names[column])
    given = parse_unit(settings.unit) if settings.unit else None
    units = [given] if given else stated_units(table, column, set(), "power", note)
    if not units or units[0].kind != "energy":
        raise fault("", f"{name} states no unit of energy. Set unit (--unit) to kWh or Wh")
    note(Detail(f"energy is from {name}, in {units[0].name}"))
    values = table.numbers(column, settings.decimal, note)
    for row, value in zip(table.rows, values, strict=True):
        if value is None and not is_missing(row.at(column)):
            raise fault(f"row {row.number}", f"{quoted(row.at(column))} in {name} is not a number")
    pairs = zip(values, cycle(units))
    return [None if value is None else value * unit.factor * 1000 for value, unit in pairs]


def _rows(
    content: bytes, settings: SessionSettings, zone: datetime.tzinfo, note: Note
) -> tuple[bool, Iterator[tuple[str, int, float | None, int | None, int]]]:
    """Whether energy is given; and each row's station, start, energy, end and hash."""
    table = read_table(content, settings, note, events=True)
    table = with_ends_marked(table) if isinstance(settings, StaySettings) else table
    settings = with_conventions(table, settings, note)
    table = _with_metered_energy(table, settings, note)
    times = read_times(table, settings, zone, note, events=True)
    if times.marks_end and not settings.time_column:
        raise fault("", "no column is known to hold the start. Set time_column (--time-column)")
    if len(table.rows) > 3 and all(start.wall.time() == datetime.time() for start in times.starts):
        raise fault("", "the sessions have no time of day. Set time_column (--time-column)")
    station, energy = station_column(table, settings), energy_column(table, settings)
    note(Detail(f"stations are from {quoted(table.names[station])}"))
    if energy is None:
        note("no column is known to hold energy (else set energy_column)")
    none: list[float | None] = [None] * len(table.rows)
    energies = none if energy is None else read_energies(table, energy, settings, note)
    starts: Iterable[int] = _unix_times(times)
    ends: Iterable[int | None] = repeat(None)
    if isinstance(settings, StaySettings):
        stays = read_stays(table, times, settings.end_column, note)
        starts, ends = (start for start, _ in stays), (end for _, end in stays)
    hashes = map(hash, map("\n".join, map(itemgetter(1), table.rows)))
    names = cells_at(table.rows, station)
    return energy is not None, zip(names, starts, energies, ends, hashes, strict=False)


def _unix_times(times: Times) -> Iterator[int]:
    """Either reading of a repeated hour falls in the same slot of the clock."""
    midnights: dict[object, int | None] = {}  # None on a day on which clocks change
    for start in times.starts:
        wall, offset = start
        if (key := (wall.date(), offset)) not in midnights:
            midnight = datetime.datetime.combine(key[0], datetime.time(), offset or times.zone)
            is_plain = day_length(key[0], offset or times.zone) == datetime.timedelta(days=1)
            midnights[key] = int(midnight.timestamp()) if is_plain else None
        if (first := midnights[key]) is None:
            yield instants(start, times.zone)[0]
        else:
            yield first + 3600 * wall.hour + 60 * wall.minute + wall.second
