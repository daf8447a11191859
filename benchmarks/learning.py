"""How often net load passes the reserve that a site learns, and how much of that is chance.

python -m benchmarks.learning FOLDER   # the folder of SEMO's and EirGrid's files; nothing is solved
"""

import argparse
import datetime as dt
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from benchmarks.replay import LEARNING_DAYS
from benchmarks.reserve import DAYS, read_record
from gridballast.history.errors import AssetKey
from gridballast.operation.learning import Learning, PastDay, expected, learn
from gridballast_model.request.horizon import Horizon

TOWN, WIND = ("load_mw", "town"), ("renewable_mw", "wind")
FIRST = dt.datetime.fromisoformat(f"{DAYS[0].stem}T00:00Z")
ORDERS = 100


def passed(
    records: Mapping[AssetKey, tuple[np.ndarray, np.ndarray]], order: Iterable[int]
) -> np.ndarray:
    """Whether net load was above, and below, the reserve: as (day, end, hour)."""
    past: list[PastDay] = []
    found = []
    for day in order:
        start = FIRST + dt.timedelta(len(past))
        told, real = ({key: list(both[n][day]) for key, both in records.items()} for n in (0, 1))
        if len(past) >= LEARNING_DAYS:
            sent = {"id": "sent", "probability": 1}
            sent |= {field: {name: values} for (field, name), values in told.items()}
            horizon = Horizon(start=start, step_minutes=60, steps=24)
            parts = learn({"scenarios": [sent]}, horizon, dt.UTC, past, start, Learning()).parts
            mean = expected(parts["scenarios"])
            miss = np.subtract(real[TOWN], real[WIND]) - np.subtract(mean[TOWN], mean[WIND])
            found.append([miss > parts["reserve_up_mw"], -miss > parts["reserve_down_mw"]])
        past.append(PastDay(start.date(), told, real))
    return np.array(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, chance = parser.parse_args().folder, np.random.default_rng(0)
    records = {TOWN: read_record(folder, "demand"), WIND: read_record(folder, "wind")}
    real = passed(records, range(len(DAYS)))
    shuffled = np.array([passed(records, chance.permutation(len(DAYS))) for _ in range(ORDERS)])
    for end, name in enumerate(("Above", "Below")):
        own, shares = real[:, end], shuffled[:, :, end].mean(axis=(1, 2))
        low, high = np.quantile(shares, [0.05, 0.95])
        print(
            f"{name} the reserve: {own.sum()} of {own.size} hours, on {own.any(axis=1).sum()} "
            f"days. In {ORDERS} random orders of the days: {shares.mean():.1%} on average, and "
            f"from {low:.1%} to {high:.1%} in nine of ten."
        )


if __name__ == "__main__":
    main()
