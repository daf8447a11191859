"""Small made-up sites with a history, and a way to replay them."""

import datetime as dt
import math
import random
from pathlib import Path

import gridballast
from gridballast.replay.history import read_history
from gridballast.replay.replaying import Replayer
from gridballast.site_files.site import read_site

FIRST = dt.date(2026, 2, 2)  # a Monday


def day(number):
    return FIRST + dt.timedelta(number)


def site(**changes):
    """One engine secures an import of 0.2 MW: 2 * (5 s * 1 MW / 50 Hz) * 1 Hz/s."""
    limits = {"max_rocof_hz_per_s": 1, "max_nadir_deviation_hz": 1, "max_steady_deviation_hz": 0.5}
    engines = {
        "id": "engines",
        "units": 3,
        "units_on_at_start": 1,
        "rated_mw": 1,
        "inertia_constant_s": 5,
        "max_response_mw": 1,
        "no_load_cost_per_h": 30,
        "energy_cost_per_mwh": 100,
        "start_cost": 10,
    }
    return {
        "timezone": "UTC",
        "microgrid": {
            "frequency": limits | {"response_time_s": 1},
            "grid": {"max_import_mw": 5},
            "generators": [engines],
            "loads": [{"id": "town"}],
        },
        "forecast": {"price_per_mwh": 50, "scenarios": {"load_mw": {"town": 0.6}}},
    } | changes


def station(**changes):
    return {"id": "yard", "chargers": 4, "max_charge_kw": 50} | changes


def write_meters(folder: Path, days=8, change=lambda number, mw: mw):
    """Forecast and measured load, wind and counts of cars. `change` gets each measurement."""
    lines = ["time,told (MW),load (MW),wind (MW),cars (vehicles)"]
    for number in range(days):
        for hour in range(24):
            chance = random.Random(f"{number} {hour}")
            told = 0.6 + 0.1 * math.sin(hour / 4)
            load, wind = (change(number, mw + chance.uniform(-0.05, 0.05)) for mw in (told, 0.1))
            cars = round(change(number, chance.randint(0, 2) * (8 <= hour < 11)))
            lines.append(f"{day(number)} {hour:02}:00Z,{told:.3f},{load:.3f},{wind:.3f},{cars}")
    (folder / "meters.csv").write_text("\n".join(lines))


def write_sessions(folder: Path, days=8, kwh=lambda number: 20):
    """Two stays a day, of which the second passes midnight."""
    lines = ["Site,Start,End,Energy (kWh)"]
    for n in range(days):
        lines.append(f"Yard,{day(n)} 09:20,{day(n)} 11:40,{kwh(n)}")
        lines.append(f"Yard,{day(n)} 23:31,{day(n + 1)} 02:00,{kwh(n) + 20}")
    (folder / "sessions.csv").write_text("\n".join(lines))


def history(document, folder=Path(), first=0, last=None, seed=0, note=lambda text: None):
    checked = read_site(document, folder, note)
    return read_history(checked, folder, day(first), day(last or first), seed, note)


def replay(document, folder=Path(), first=0, last=None, against=(), asked=None, **options):
    """`asked` collects the requests that are solved."""

    def solve(request):
        (asked if asked is not None else []).append(request)
        return gridballast.solve(request)

    checked = read_site(document, folder, print)
    replayer = Replayer(checked, history(document, folder, first, last), against, solve, **options)
    list(replayer.days())
    return replayer.outcome
