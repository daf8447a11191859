"""Made-up sites in which every unit and station differs, and variants of any site.

They are of the five kinds in tests/cases/sites, with sizes and ranges like those files'.
"""

import copy
import random
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from gridballast.examples import example_document
from tests.support import CASES, case

Document = dict[str, Any]


@dataclass(frozen=True)
class Kind:
    """The size of a kind of site."""

    peak_mw: float
    units: int
    stations: int
    steps: int
    scenarios: int
    chargers: tuple[int, int]
    charger_kw: tuple[int, ...]
    network: bool = False


KINDS = {
    "campus": Kind(1.2, 3, 3, 96, 3, (6, 24), (11, 22, 50)),
    "feeder": Kind(3, 4, 4, 48, 3, (6, 20), (22, 50), network=True),
    "town": Kind(12, 6, 8, 48, 5, (4, 30), (22, 50, 150)),
    "island": Kind(45, 14, 12, 24, 10, (8, 60), (22, 50, 150)),
    "motorway": Kind(160, 8, 20, 48, 5, (20, 120), (50, 150, 350)),
}
_FEBRUARY_PEAK_MW = 160
_CHARGE_KWH = 24


def made_site(kind: str, seed: int) -> Document:
    """A request for one day at a site of this kind. The same seed gives the same site."""
    size, rng = KINDS[kind], random.Random(f"{kind}-{seed}")
    days = sorted(path.stem for path in (CASES / "february").iterdir())
    day, other = (case(f"february/{name}") for name in rng.sample(days, 2))
    stations = [_station(f"cs{n + 1}", size, rng) for n in range(size.stations)]
    traffic = _in_slots(day["forecast"]["arrivals"]["cs1"]["vehicles"], size)
    document = {
        "name": f"{kind}-seed-{seed}",
        "horizon": day["horizon"] | {"step_minutes": 24 * 60 // size.steps, "steps": size.steps},
        "microgrid": _microgrid(size, rng),
        "charging": {
            "vehicle": {"battery_kwh": 60, "arrival_soc": 0.4},
            "stations": stations,
            "roads": _roads(stations, rng),
        },
        "forecast": {
            "price_per_mwh": _listed(1.6 * _in_slots(other["forecast"]["price_per_mwh"], size)),
            "arrivals": {each["id"]: _arrivals(each, traffic, rng) for each in stations},
            "scenarios": _scenarios(day["forecast"]["scenarios"], size, rng),
        },
    }
    if size.network:
        _put_on_feeder(document, rng)
    return document


def off_grid(seed: int) -> Document:
    """14 unequal units and a battery, with no main grid and no stations."""
    document = without_stations(made_site("island", seed))
    document["name"] = f"off-grid-seed-{seed}"
    document["microgrid"]["grid"] = {"max_import_mw": 0, "max_export_mw": 0}
    return document


def without_options(document: Document) -> Document:
    """The site with `ev_inertia`, `extra_dwell` and `rerouting` off."""
    changed = copy.deepcopy(document)
    off = dict.fromkeys(("ev_inertia", "extra_dwell", "rerouting"), False)
    return changed | {"options": changed.get("options", {}) | off}


def without_stations(document: Document) -> Document:
    """The site with no vehicles at all."""
    changed = copy.deepcopy(document)
    changed.pop("charging", None)
    for name in ("arrivals", "visits", "road_flows", "chargers_available"):
        changed["forecast"].pop(name, None)
    return changed


def on_the_real_day(document: Document) -> Document:
    """The site with reserve, real dynamics and fast response, set as in the `real-day` example."""
    changed = copy.deepcopy(document)
    microgrid, forecast = changed["microgrid"], changed["forecast"]
    microgrid["frequency"] |= {"response_delay_s": 0.2, "rocof_window_s": 0.5}
    for generator in microgrid["generators"]:
        generator["droop"] = 0.05  # its lag is then a third of the site's response time
    for battery in microgrid.get("batteries", []):
        battery |= {"inertia_lag_s": 0.05, "max_inertia_constant_s": 10, "fast_response_s": 0.2}
    for station in changed.get("charging", {}).get("stations", []):
        station |= {"inertia_lag_s": 0.2, "fast_response_s": 0.5}
    load = sum(
        scenario["probability"] * np.sum(list(scenario["load_mw"].values()), axis=0)
        for scenario in forecast["scenarios"]
    )
    forecast |= {"reserve_up_mw": _listed(0.18 * load), "reserve_down_mw": _listed(0.09 * load)}
    return changed


def _listed(values: Any) -> Any:
    return np.round(values, 4).tolist()


def _in_slots(hourly: list[float], size: Kind) -> np.ndarray:
    return np.asarray(np.interp(np.arange(size.steps) * 24 / size.steps, range(24), hourly))


def _microgrid(size: Kind, rng: random.Random) -> Document:
    peak = size.peak_mw
    shares = [rng.uniform(0.5, 2) for _ in range(size.units)]
    battery = {
        "id": "store",
        "capacity_mwh": _listed(0.4 * peak),
        "max_charge_mw": _listed(0.2 * peak),
        "max_discharge_mw": _listed(0.2 * peak),
        "min_soc": 0.1,
        "synthetic_inertia": True,
    }
    return {
        "frequency": {
            "max_rocof_hz_per_s": 1,
            "max_nadir_deviation_hz": 1,
            "max_steady_deviation_hz": 0.5,
            "response_time_s": round(rng.uniform(2, 6), 1),
            "load_damping_per_hz": 0.01,
        },
        "grid": {
            "max_import_mw": _listed(1.2 * peak),
            "max_export_mw": _listed(rng.choice((0, 0.3, 0.3)) * peak),
        },
        "generators": [
            _generator(f"g{n + 1}", 1.7 * peak * share / sum(shares), rng)
            | {"units_on_at_start": int(n < size.units / 2)}
            for n, share in enumerate(shares)
        ],
        "renewables": [{"id": "wind"}, {"id": "pv"}],
        "loads": [{"id": "town"}],
        "batteries": [battery],
    }


def _generator(name: str, rated_mw: float, rng: random.Random) -> Document:
    return {
        "id": name,
        "rated_mw": round(rated_mw, 3),
        "min_mw": round(rated_mw * rng.uniform(0.2, 0.35), 3),
        "inertia_constant_s": round(rng.uniform(1.5, 5), 1),
        "max_response_mw": round(rated_mw * rng.uniform(0.4, 0.7), 3),
        "energy_cost_per_mwh": rng.randint(75, 150),
        "no_load_cost_per_h": round(rated_mw * rng.uniform(8, 25), 1),
        "start_cost": round(rated_mw * rng.uniform(10, 60)),
        "min_up_h": rng.choice((0, 1, 2, 4)),
        "min_down_h": rng.choice((0, 1, 2)),
    }


def _station(name: str, size: Kind, rng: random.Random) -> Document:
    chargers, power_kw = rng.randint(*size.chargers), rng.choice(size.charger_kw)
    return {
        "id": name,
        "chargers": chargers,
        "max_charge_kw": power_kw,
        "max_discharge_kw": rng.choice((0, 10, 11)),
        "max_queue": chargers,
        "max_stay_h": 8 if power_kw < 50 else 2,
        "turn_away_cost": 30,
    }


def _roads(stations: list[Document], rng: random.Random) -> list[Document]:
    """Each way between neighbours in a row."""
    return [
        {
            "origin": origin["id"],
            "destination": destination["id"],
            "length_km": round(rng.uniform(1, 6), 1),
            "speed_limit_km_per_h": 50,
        }
        for pair in pairwise(stations)
        for origin, destination in (pair, pair[::-1])
    ]


def _arrivals(station: Document, traffic: np.ndarray, rng: random.Random) -> Document:
    """At the busiest hour, charging at full power would fill 50% to 95% of the chargers."""
    stay_slots = np.ceil(_CHARGE_KWH / 0.95 / station["max_charge_kw"] * len(traffic) / 24)
    mean = traffic / traffic.max() * rng.uniform(0.5, 0.95) * station["chargers"] / stay_slots
    vehicles = np.diff(np.round(np.cumsum(mean)), prepend=0).astype(int)
    return {"vehicles": vehicles.tolist(), "error_std": _listed(np.sqrt(mean))}


def _scenarios(february: list[Document], size: Kind, rng: random.Random) -> list[Document]:
    scale = size.peak_mw / _FEBRUARY_PEAK_MW
    wind, pv = scale * rng.uniform(0.25, 0.8), scale * rng.uniform(0.5, 1.5)
    scenarios = []
    for n in range(size.scenarios):
        source = february[n % len(february)]
        load, renewable = source["load_mw"], source["renewable_mw"]
        gust = 1 if n < len(february) else rng.uniform(0.75, 1.25)
        scenarios.append(
            {
                "id": f"s{n + 1}",
                "probability": 1 / size.scenarios,
                "load_mw": {"town": _listed(scale * _in_slots(load["town"], size))},
                "renewable_mw": {
                    "wind": _listed(gust * wind * _in_slots(renewable["wind"], size)),
                    "pv": _listed(pv * _in_slots(renewable["pv"], size)),
                },
            }
        )
    return scenarios


def _put_on_feeder(document: Document, rng: random.Random) -> None:
    """Spread the load over the 33-bus network, and put each other asset on a bus of its own."""
    feeder, microgrid = example_document("feeder33")["microgrid"], document["microgrid"]
    microgrid |= {"network": feeder["network"], "loads": feeder["loads"]}
    microgrid["grid"] |= {name: feeder["grid"][name] for name in ("bus", "voltage_pu")}
    for generator in microgrid["generators"]:
        generator["min_reactive_mvar"] = round(-0.3 * generator["rated_mw"], 3)
        generator["max_reactive_mvar"] = round(0.6 * generator["rated_mw"], 3)
    assets = [
        each for kind in ("generators", "renewables", "batteries") for each in microgrid[kind]
    ]
    assets += document["charging"]["stations"]
    buses = [bus["id"] for bus in feeder["network"]["buses"] if bus["id"] != feeder["grid"]["bus"]]
    for asset, bus in zip(assets, rng.sample(buses, len(assets)), strict=True):
        asset["bus"] = bus
