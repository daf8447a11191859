"""Site files: a request's own fields, with a time zone in place of the horizon."""

import copy
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from gridballast.formats.faults import Note, about, fault, validated, within
from gridballast.formats.networks.reading import read_network
from gridballast.formats.series.intervals import Day
from gridballast.formats.tables.settings import Label, ZoneName, zone_of
from gridballast.formats.text import read_bytes
from gridballast.operation.dates import LocalDay, date_of
from gridballast.operation.learning import Learning
from gridballast.operation.replanning import AutoReplan
from gridballast.site_files.actuals import Actuals
from gridballast.site_files.forecast import fill_forecast
from gridballast.site_files.next_day import next_day_parts
from gridballast.site_files.sources import Sources, as_source, resolve
from gridballast.site_files.visits import fill_visits
from gridballast_model.request import ScheduleRequest, parse_request
from gridballast_model.request.fields import Part
from gridballast_model.request.site import SiteSettings
from gridballast_model.request.stand_in import look_ahead_for, look_ahead_steps
from gridballast_model.request.weekly import ClockTime

_NAMING_FIELDS = {"id", "name", "bus", "from_bus", "to_bus", "origin", "destination"}
_NAMING_FIELDS |= {"station", "vehicle_type"}


class SiteFile(SiteSettings):
    """A site file."""

    timezone: ZoneName
    run_time: ClockTime | None = None
    webhook_url: str | None = None
    auto_replan: AutoReplan | None = None
    learning: Learning = Learning()
    forecast: dict[str, Any] | None = None
    actuals: Actuals = Actuals()


class _NetworkSource(Part):
    path: Annotated[str, Field(min_length=1)]
    infeed: Label | None = None


def with_text_ids(value: Any, key: str = "") -> Any:
    """A copy in which `bus: 7` names the bus "7"."""
    if isinstance(value, dict):
        return {name: with_text_ids(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [with_text_ids(item) for item in value]
    return str(value) if key in _NAMING_FIELDS and type(value) is int else value


def _insert_network(microgrid: dict[str, Any], folder: Path, note: Note) -> None:
    """Read the network's file, which also places the grid and any load that has no bus."""
    with within("microgrid.network", "."):
        source = validated(_NetworkSource, as_source(microgrid["network"]))
    path = resolve(folder, source.path)
    with within(f"microgrid.network: {path}"):
        case = read_network(read_bytes(path), about("microgrid.network", note), source.infeed)
    microgrid["network"] = case.network.model_dump(exclude_unset=True)
    grid, loads = microgrid.get("grid"), microgrid.get("loads")
    if isinstance(grid, dict) and grid.setdefault("bus", case.slack_bus) == case.slack_bus:
        grid.setdefault("voltage_pu", case.slack_voltage_pu)
    for load in loads if isinstance(loads, list) and case.spread else ():
        if isinstance(load, dict) and not load.keys() & {"bus", "spread"}:
            own_ratio = {"mvar_per_mw"} & load.keys()
            load["spread"] = [share.model_dump(exclude=own_ratio) for share in case.spread]


def read_site(document: dict[str, Any], folder: Path, note: Note) -> SiteFile:
    """With its network read, and none of its series."""
    document = with_text_ids(document)
    microgrid = document.get("microgrid")
    network = as_source(microgrid.get("network")) if isinstance(microgrid, dict) else None
    if isinstance(network, dict) and "path" in network:
        _insert_network(document["microgrid"], folder, note)
    return validated(SiteFile, document)


def site_definition(document: dict[str, Any], folder: Path, note: Note) -> dict[str, Any]:
    """The site as the service stores it. Its network is read, and none of its series."""
    site = read_site(document, folder, note)
    fixed = site.model_dump(mode="json", exclude_unset=True, exclude={"forecast", "actuals"})
    return fixed | {"run_time": site.run_time}


def day_horizon(day: Day) -> dict[str, Any]:
    """A request's `horizon` for a local day."""
    start = day.local(day.start).isoformat()
    return {"start": start, "step_minutes": day.step_minutes, "steps": len(day.slots)}


def site_request(
    document: dict[str, Any], folder: Path, date: LocalDay | None, note: Note
) -> ScheduleRequest:
    """The request for one local day."""
    site = read_site(document, folder, note)
    if date is None:
        raise fault("date", "a site file needs the day to plan: give --date YYYY-MM-DD")
    if site.forecast is None:
        raise fault("forecast", "is required to plan a day from this file")
    zone = zone_of(site.timezone)
    day = Day(date_of(date, zone), zone, site.step_minutes)
    forecast = copy.deepcopy(site.forecast)
    sources = Sources(folder, day, note, site.microgrid, site.charging)
    fill_forecast(forecast, sources)
    later = fill_visits(forecast, site.weekly_visits, sources)
    parts = site.model_dump(
        exclude_unset=True, include={"name", "microgrid", "charging", "options"}
    )
    parts |= {"horizon": day_horizon(day), "forecast": forecast}
    if site.expected_peak_mw > site.microgrid.grid.peak_so_far_mw:
        parts["microgrid"]["grid"]["peak_so_far_mw"] = site.expected_peak_mw
    request = parse_request(parts)
    steps = look_ahead_steps(request.horizon, day.zone, site.look_ahead_h)
    if not steps:
        return request
    following = next_day_parts(site.forecast, sources, steps)
    if later is not None:
        end = request.horizon.slot_start(request.horizon.steps + steps)
        following["visits"] = [visit for visit in later if visit.arrives_at < end]
    ahead = look_ahead_for(
        request.horizon,
        day.zone,
        site.look_ahead_h,
        request.forecast,
        following,
        site.weekly_visits,
    )
    return parse_request(parts | {"look_ahead": ahead})
