"""Requests and site files from disk."""

from datetime import UTC
from pathlib import Path
from typing import Any

from gridballast.formats.documents import parse_document
from gridballast.formats.faults import Note, fault, ignore, within
from gridballast.formats.text import decode, read_bytes
from gridballast.operation.dates import LocalDay, date_of
from gridballast_model.request import ScheduleRequest, parse_request


def _name(path: Path | str) -> str:
    return "standard input" if str(path) == "-" else str(path)


def read_document(path: Path | str) -> Any:
    """A JSON, YAML or TOML file as plain data; `-` is standard input."""
    with within(_name(path)):
        return parse_document(decode(read_bytes(path)), Path(path).suffix)


def read_mapping(path: Path | str) -> dict[str, Any]:
    """A request or a site file as plain data."""
    document = read_document(path)
    if not isinstance(document, dict):
        raise fault(_name(path), "must hold a request or a site: an object with named fields")
    return document


def load_request(
    path: Path | str, *, date: LocalDay | None = None, note: Note = ignore
) -> ScheduleRequest:
    """The request in a file, or the one that a site file gives for a date.

    `note` hears what was understood of each file that a site points at.
    """
    document = read_mapping(path)
    if "horizon" not in document and (date or document.keys() & {"timezone", "step_minutes"}):
        from gridballast.site_files.site import site_request

        return site_request(document, Path(path).parent, date, note)
    request = parse_request(document)
    start = request.horizon.start.date()
    if date and date_of(date, request.horizon.start.tzinfo or UTC) != start:
        raise fault("date", f"is {date}, but this is a whole request, which starts on {start}")
    return request


def load_site(path: Path | str, *, note: Note = ignore) -> dict[str, Any]:
    """A site file's fixed part, as the body of `PUT /v1/sites/{site}`. No series is read."""
    from gridballast.site_files.site import site_definition

    return site_definition(read_mapping(path), Path(path).parent, note)
