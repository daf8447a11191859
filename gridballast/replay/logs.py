"""Session logs, as a plan may know them and as they turned out."""

import datetime as dt
from typing import Any

from gridballast.formats.faults import Note, fault, validated
from gridballast.formats.series.sessions import Session, SessionLog, StaySettings
from gridballast.history.arrivals import covered_days
from gridballast.site_files.sources import HistorySource, Sources, as_source
from gridballast_model.request import InvalidInput


class _StaySource(HistorySource, StaySettings):
    pass


class EarlierSources(Sources):
    """Sources whose logs end where their day begins."""

    def log(self, source: HistorySource, note: Note) -> SessionLog:
        """Without the day's own sessions, or any later."""
        whole, day = super().log(source, note), self.day
        if not (days := [date for date in whole.days if date < day.date]):
            raise fault(
                "", f"the log begins on {whole.days[0]}, so nothing is known of earlier days"
            )
        start = day.start
        return SessionLog([session for session in whole.sessions if session.start < start], days)

    def arrivals(self, given: Any, station: str, place: str) -> dict[str, Any]:
        """From days of any kind, while too few are like the planned one."""
        source = {key: one for key, one in as_source(given).items() if key != "end_column"}
        try:
            return super().arrivals(source, station, place)
        except InvalidInput:
            if "like" in source:
                raise
        found = super().arrivals(source | {"like": "any"}, station, place)
        self.notes(place)(f"too few earlier days are like {self.day.date}, so all of them count")
        return found


def sessions_of(
    given: Any, station: str, sources: Sources, place: str, *, with_ends: bool
) -> tuple[list[Session], list[dt.date]]:
    """A station's sessions, and the days that the log covers."""
    source, note = validated(_StaySource, as_source(given)), sources.notes(place)
    log = None
    if with_ends:
        try:
            log = sources.log(source, note)
        except InvalidInput as error:
            if source.end_column:
                raise
            note(f"drivers stay as their profiles ask, since no stay can be read: {error}")
    if log is None:
        plain = source.model_dump(exclude_unset=True, exclude={"end_column"})
        log = sources.log(validated(HistorySource, plain), note)
    names = sorted({log.named(name) for name in source.station or [station]})
    return [session for name in names for session in log.by_station[name]], covered_days(log)
