"""Requests and site files from disk."""

import datetime
from pathlib import Path
from typing import Any

from gridballast.formats.documents import parse_document
from gridballast.formats.faults import fault, within
from gridballast.formats.text import decode, read_bytes
from gridballast.model.case import ScheduleRequest, parse_request


def read_document(path: Path | str) -> Any:
    """A JSON, YAML or TOML file as plain data; `-` is standard input."""
    with within("standard input" if str(path) == "-" else str(path)):
        return parse_document(decode(read_bytes(path)), Path(path).suffix)


def load_request(path: Path | str, *, date: datetime.date | None = None) -> ScheduleRequest:
    """The request in a file."""
    document = read_document(path)
    if not isinstance(document, dict):
        raise fault(str(path), "must hold a request or a site: an object with named fields")
    return parse_request(document)
