"""The `forecast` of a site file, with every source replaced by its values."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

from pydantic import Field

from gridballast.formats.faults import fault, validated, within
from gridballast.formats.series.reading import Quantity
from gridballast.history.scenarios import Asset, ScenarioSettings, learn_forecast
from gridballast.site_files.sources import Sources, as_source
from gridballast_model.request import InputFault, InvalidInput
from gridballast_model.request.fields import Amount, Part, SignedSeries
from gridballast_model.request.forecast import RESERVE_FIELDS
from gridballast_model.rules.rounding import whole_vehicles

_POWERS: tuple[Literal["load_mw", "renewable_mw"], ...] = ("load_mw", "renewable_mw")
_IN_SERVICE: dict[str, Quantity | None] = {
    "units_available": None,
    "batteries_available": "fraction",
    "chargers_available": None,
}
_ARRIVALS: dict[str, Quantity] = {
    "vehicles": "count",
    "error_mean": "count",
    "arrival_soc": "fraction",
}


class _Outlook(ScenarioSettings):
    """`scenarios` as one mapping: a forecast for each asset, and any record of its errors."""

    load_mw: dict[str, Any] = Field(default={})
    renewable_mw: dict[str, Any] = Field(default={})


class Extras(Part):
    """What may stand beside a forecast's `path` where scenarios are learnt."""

    actual: str | dict[str, Any] | None = None
    past_forecast: str | dict[str, Any] | None = None
    max_mw: Amount | None = None


class _Typed(Part):
    values: SignedSeries


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InvalidInput as error:
        found = (InputFault(place, str(one)) for one in error.faults)
        raise InvalidInput(*found) from None


def _items(given: Any) -> list[tuple[Any, Any]]:
    """The entries of a mapping or a list. Whatever else it is, the request's check says so."""
    if isinstance(given, dict):
        return list(given.items())
    return list(enumerate(given)) if isinstance(given, list) else []


def _fill(holder: Any, key: str, quantity: Quantity, place: str, sources: Sources) -> None:
    if isinstance(holder, dict) and key in holder:
        with _at(f"{place}.{key}"):
            holder[key] = sources.values(holder[key], quantity, f"{place}.{key}")


def _fill_limit(
    holder: dict[str, Any], key: str, quantity: Quantity | None, place: str, sources: Sources
) -> None:
    if key in holder:
        with _at(f"{place}.{key}"):
            holder[key] = sources.lowest(holder[key], quantity, f"{place}.{key}")


def fill_forecast(forecast: dict[str, Any], sources: Sources) -> None:
    """Replace, in place, each source and constant by one value a slot."""
    for key in ("price_per_mwh", "export_price_per_mwh"):
        _fill(forecast, key, "price", "forecast", sources)
    for key in RESERVE_FIELDS:
        _fill(forecast, key, "power", "forecast", sources)
    for key in ("max_import_mw", "max_export_mw"):
        _fill_limit(forecast, key, "power", "forecast", sources)
    for name, quantity in _IN_SERVICE.items():
        for asset in forecast[name] if isinstance(forecast.get(name), dict) else ():
            _fill_limit(forecast[name], asset, quantity, f"forecast.{name}", sources)
    for station, arrivals in _items(forecast.get("arrivals")):
        if isinstance(arrivals, dict):
            _fill_arrivals(arrivals, str(station), sources)
    for index, flow in _items(forecast.get("road_flows")):
        _fill(flow, "vehicles_per_h", "flow", f"forecast.road_flows[{index}]", sources)
    if isinstance(forecast.get("scenarios"), dict):
        learnt = _learnt(forecast.pop("scenarios"), set(RESERVE_FIELDS) <= forecast.keys(), sources)
        forecast.update(learnt | forecast)
        return
    for index, scenario in _items(forecast.get("scenarios")):
        for field in _POWERS if isinstance(scenario, dict) else ():
            for asset, _ in _items(scenario.get(field)):
                place = f"forecast.scenarios[{index}].{field}"
                _fill(scenario[field], asset, "power", place, sources)


def _fill_arrivals(arrivals: dict[str, Any], station: str, sources: Sources) -> None:
    place = f"forecast.arrivals.{station}"
    is_counted = isinstance(arrivals.get("vehicles"), str | dict | float)
    for key, quantity in _ARRIVALS.items():
        _fill(arrivals, key, quantity, place, sources)
    with _at(f"{place}.error_std"):
        _fill_spread(arrivals, f"{place}.error_std", sources)
    if is_counted and all(0 <= value <= 1e9 for value in arrivals["vehicles"]):
        arrivals["vehicles"] = whole_vehicles(arrivals["vehicles"])
    _fill(arrivals.get("traffic"), "passing_vehicles", "count", f"{place}.traffic", sources)
    if "history" in arrivals:
        if arrivals.keys() & {"vehicles", "traffic"}:
            raise fault(place, "give only one of history, vehicles and traffic")
        with _at(f"{place}.history"):
            learnt = sources.arrivals(arrivals.pop("history"), station, place)
        arrivals.update(learnt | arrivals)


def _fill_spread(arrivals: dict[str, Any], place: str, sources: Sources) -> None:
    given = arrivals.get("error_std")
    if isinstance(given, str | dict):
        series, day = sources.series(given, "count", place)
        # A standard deviation neither adds nor averages, and too small a one is unsafe.
        if series.timeline.lengths().keys() - {60 * day.step_minutes}:
            raise fault("", f"needs one row for each slot of {day.step_minutes} minutes")
        arrivals["error_std"] = sources.take(series, day, place)
    elif given is not None:
        arrivals["error_std"] = sources.values(given, "count", place)


def _learnt(given: dict[str, Any], has_reserve: bool, sources: Sources) -> dict[str, Any]:
    place = "forecast.scenarios"
    with within(place, "."):
        outlook = validated(_Outlook, given)
    if has_reserve:
        outlook = outlook.model_copy(update={"reserve": False})
    assets = []
    for field in _POWERS:
        for name, source in getattr(outlook, field).items():
            with _at(f"{place}.{field}.{name}"):
                assets.append(_asset(field, name, as_source(source), sources))
    with _at(place):
        return learn_forecast(assets, sources.day, outlook, sources.notes(place))


def related_source(forecast: dict[str, Any], given: str | dict[str, Any]) -> dict[str, Any]:
    """Another column of a forecast's file shares its settings; another file only the scale."""
    own: dict[str, Any] = as_source(given)
    return {k: v for k, v in forecast.items() if "path" not in own or k == "scale"} | own


def _asset(
    field: Literal["load_mw", "renewable_mw"], name: str, given: Any, sources: Sources
) -> Asset:
    place, slots = f"forecast.scenarios.{field}.{name}", len(sources.day.slots)
    if not isinstance(given, dict):
        values = validated(_Typed, {"values": sources.values(given, "power", place)}).values
        if len(values) != slots:
            raise fault("", f"has {len(values)} values, but the day has {slots} slots")
        return Asset(field, name, values)
    extras = validated(Extras, {k: given.pop(k) for k in Extras.model_fields if k in given})
    series, day = sources.series(given, "power", place)
    forecast = sources.take(series, day, place)
    if extras.actual is None:
        if extras.past_forecast is not None:
            raise fault("past_forecast", "needs actual beside it")
        return Asset(field, name, forecast, max_mw=extras.max_mw)

    def related(key: str) -> Any:
        source = related_source(given, getattr(extras, key))
        with within(key, ": "):
            return sources.series(source, "power", f"{place}.{key}")[0]

    told = series if extras.past_forecast is None else related("past_forecast")
    return Asset(field, name, forecast, (told, related("actual")), extras.max_mw)
