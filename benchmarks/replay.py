"""February 2020 replayed after a first week of learning. Exits with 1 if the target is missed.

python -m benchmarks.replay DATA [--days 3] [--out FOLDER]

DATA holds SEMO's forecasts and EirGrid's actuals for the 28 days from 3 February, in any subfolder.
"""

import argparse
import csv
import datetime
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.reserve import DAYS, SCALE, scenario_mean
from gridballast.cli import main as gridballast
from gridballast.replay.records import Replay

LEARNING_DAYS = 7
MOST_INSECURE = 0.005


def write_site(data: Path, folder: Path, seed: int) -> Path:
    """The requests' microgrid, prices and expected arrivals, with the published load and wind.

    Nobody measured this site's sun, so each day has that of one of its request's scenarios.
    """
    days, draws = [json.loads(path.read_text()) for path in DAYS], np.random.default_rng(seed)
    rows = []
    for day in days:
        forecast = day["forecast"]
        sunshine = [scenario["renewable_mw"]["pv"] for scenario in forecast["scenarios"]]
        columns = {
            "price": forecast["price_per_mwh"],
            "pv_forecast": scenario_mean(forecast, "renewable_mw", "pv").round(3),
            "pv_actual": sunshine[draws.integers(len(sunshine))],
        }
        for station, arrivals in forecast["arrivals"].items():
            columns |= {f"{station}_{name}": values for name, values in arrivals.items()}
        for hour, values in enumerate(zip(*columns.values(), strict=True)):
            time = f"{day['horizon']['start'][:10]}T{hour:02}:00:00Z"
            rows.append({"time": time} | dict(zip(columns, values, strict=True)))
    with (folder / "days.csv").open("w", newline="") as stream:
        writer = csv.DictWriter(stream, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)

    def own(column: str, **settings: str) -> dict[str, Any]:
        return {"path": "days.csv", "column": column} | settings

    def published(pattern: str, **settings: str) -> dict[str, Any]:
        if (path := next(data.rglob(pattern), None)) is None:
            sys.exit(f"{data} has no file {pattern}")
        return {"path": str(path.absolute()), "unit": "MW", "scale": SCALE} | settings

    def record(kind: str) -> dict[str, Any]:
        told = published(f"semo_{kind}-forecast_2020-*.csv", column="AggregatedForecast")
        return told | {"actual": published(f"eirgrid_ALL_{kind}actual_2020-*.csv")}

    site = {name: days[0][name] for name in ("microgrid", "charging", "options")}
    site |= {"name": "February 2020", "timezone": "Europe/Dublin"}
    site["options"]["solver"] |= {"name": "highs", "gap": 0.01, "parallel": False}
    sun = own("pv_forecast", unit="MW") | {"actual": {"column": "pv_actual"}}
    site["forecast"] = {
        "price_per_mwh": own("price", unit="EUR/MWh"),
        "arrivals": {
            station: {name: own(f"{station}_{name}") for name in arrivals}
            for station, arrivals in days[0]["forecast"]["arrivals"].items()
        },
        "scenarios": {
            "load_mw": {"town": record("demand")},
            "renewable_mw": {"wind": record("wind"), "pv": sun},
        },
    }
    (folder / "site.json").write_text(json.dumps(site, indent=1))
    return folder / "site.json"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--days", type=int, default=len(DAYS) - LEARNING_DAYS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="Keep the site file and the tables here.")
    given = parser.parse_args()
    first = datetime.date.fromisoformat(DAYS[LEARNING_DAYS].stem)
    last = first + datetime.timedelta(given.days - 1)
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.out or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        flags = {"--from": first, "--to": last, "--seed": given.seed, "--out": folder}
        words = ["replay", write_site(given.data, folder, given.seed), *sum(flags.items(), ())]
        if status := gridballast([*map(str, words)], standalone_mode=False):
            sys.exit(status)
        found = Replay.model_validate_json((folder / "replay.json").read_text())
    share = found.runs["advised"].insecure_share
    is_met = share <= MOST_INSECURE
    print(f"\n{share:.2%} of slots are insecure, and the target is {MOST_INSECURE:.1%}:", end=" ")
    print("met." if is_met else "missed.")
    sys.exit(0 if is_met else 1)


if __name__ == "__main__":
    main()
