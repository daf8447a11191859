"""A measurement as separate quantities, each named by its path, such as `load_mw.town`."""

from collections.abc import Iterator, Mapping
from typing import Any

from gridballast.operation.measurement import Measurement
from gridballast_model.request.fields import Fault, Location
from gridballast_model.request.names import unknown
from gridballast_model.request.site import SiteSettings

VISITS = "state.visits"
"""The one quantity that is a list: a measurement's reports of visits."""

# The kind of asset whose ids are the keys of each field.
_KINDS = {
    "load": ("load_mw", "shed_mw", "armed_mw"),
    "renewable source": ("renewable_mw", "curtailed_mw"),
    "generator": ("reactive_mvar", "state.generators"),
    "battery": ("battery_mw", "battery_settings", "state.batteries"),
    "station": ("station_mw", "station_settings", "state.stations"),
}
_KIND_OF = {field: kind for kind, fields in _KINDS.items() for field in fields}
_FAR_ABOVE = 20  # times the site's supply. A wrong prefix is a factor of 1,000.


def quantities(measurement: Measurement) -> dict[str, Any]:
    """What a measurement gives, as plain data by name."""
    given = measurement.model_dump(
        mode="json", include=Measurement.model_fields.keys() - {"at"}, exclude_none=True
    )
    found: dict[str, Any] = {}
    for field, value in _fields(given):
        if not isinstance(value, dict):
            found |= {field: value} if value != [] else {}
        elif field.startswith("state.") and field in _KIND_OF:
            found |= {f"{field}.{a}.{k}": v for a, own in value.items() for k, v in own.items()}
        else:
            found |= {f"{field}.{key}": own for key, own in value.items()}
    return found


def _fields(given: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    yield from ((name, value) for name, value in given.items() if name != "state")
    yield from ((f"state.{name}", value) for name, value in given["state"].items())


def path_of(quantity: str) -> tuple[str, ...]:
    """The keys that lead to a quantity in a measurement. An id may itself hold dots."""
    if not quantity.startswith("state."):
        return tuple(quantity.split(".", 1))
    state, kind, *rest = quantity.split(".", 2)
    return (state, kind, *(rest[0].rsplit(".", 1) if rest else ()))


def nested(values: Mapping[str, Any]) -> dict[str, Any]:
    """A measurement's fields from its quantities."""
    fields: dict[str, Any] = {}
    for quantity, value in values.items():
        *keys, last = path_of(quantity)
        holder = fields
        for key in keys:
            holder = holder.setdefault(key, {})
        holder[last] = value
    return fields


class SiteAssets:
    """What a site has that can be measured."""

    def __init__(self, site: SiteSettings) -> None:
        microgrid, grid = site.microgrid, site.microgrid.grid
        self._charging = site.charging
        self._assets: dict[str, dict[str, Any]] = {
            "load": {one.id: one for one in microgrid.loads},
            "renewable source": {one.id: one for one in microgrid.renewables},
            "generator": {one.id: one for one in microgrid.generators},
            "battery": {one.id: one for one in microgrid.batteries},
            "station": {one.id: one for one in site.charging.stations},
        }
        self._size_mw = (
            max(grid.max_import_mw, grid.max_export_mw)
            + sum(group.units * group.rated_mw for group in microgrid.generators)
            + sum(battery.max_discharge_mw for battery in microgrid.batteries)
        )

    def faults(self, quantity: str, value: Any) -> Iterator[Fault]:
        """Why a value cannot be of this site."""
        path = path_of(quantity)
        depth = 2 if path[0] == "state" else 1
        if kind := _KIND_OF.get(".".join(path[:depth])):
            name, known = path[depth], self._assets[kind]
            yield from unknown(path[: depth + 1], name, known, kind)
            if name in known and depth == 2:
                yield from self._state_faults(path, value, known[name])
        is_power = path[0].endswith("_mw") or (depth == 2 and path[-1].endswith("_mw"))
        if is_power and self._size_mw and abs(value) > _FAR_ABOVE * self._size_mw:
            size = f"{self._size_mw:,.6g} MW of grid link, generators and batteries"
            yield path, f"{value:,.6g} MW is far beyond the site's {size}. Check the unit"

    def _state_faults(self, path: Location, value: Any, asset: Any) -> Iterator[Fault]:
        if path[-1] in ("units_on", "units_tripped") and value > asset.units:
            yield path, f"is {value:g}, but the group has {asset.units} units"
        if path[-1] == "plugged":
            if (vehicles := sum(group["vehicles"] for group in value)) > asset.chargers:
                yield path, f"has {vehicles} vehicles, but there are {asset.chargers} chargers"
            types = [kind.id for kind in self._charging.vehicle_types]
            for n, group in enumerate(value):
                if name := group.get("vehicle_type"):
                    yield from unknown((*path, n, "vehicle_type"), name, types, "vehicle type")
