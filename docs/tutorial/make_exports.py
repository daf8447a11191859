"""Write made-up price and load exports for a day, as a market and a control system would.

python make_exports.py YYYY-MM-DD
"""

import math
import random
import sys
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

ZONE = ZoneInfo("Europe/Amsterdam")
DAY = timedelta(days=1)


def starts(first, last, minutes):
    """Each interval's start in UTC, from one local day to the end of another."""
    start, end = (datetime.combine(d, time(), ZONE).astimezone(UTC) for d in (first, last + DAY))
    step = timedelta(minutes=minutes)
    return [start + n * step for n in range((end - start) // step)]


def peak(moment, at, width):
    local = moment.astimezone(ZONE)
    return math.exp(-(((local.hour + local.minute / 60 - at) / width) ** 2))


def prices(day):
    chance = random.Random(f"prices {day}")
    yield '"MTU (UTC)","Day-ahead Price [EUR/MWh]","Currency"'
    for start in starts(day, day, 15):
        price = 58 + 45 * peak(start, 8, 2) + 70 * peak(start, 18, 2.5) + chance.uniform(-4, 4)
        end = start + timedelta(minutes=15)
        yield f'"{start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}","{price:.2f}","EUR"'


def load(day):
    yield "Harbour substation - load report (made up)"
    yield ""
    yield "Time;Forecast (kW);Measured (kW)"
    for start in starts(day - 7 * DAY, day, 60):
        local = start.astimezone(ZONE)
        forecast = 1500 + 1100 * peak(start, 10, 4) + 900 * peak(start, 17, 3)
        drift = random.Random(f"load {local.date()}").uniform(-0.07, 0.07)
        measured = forecast * (1 + drift + random.Random(f"load {start}").uniform(-0.02, 0.02))
        known = f"{measured:.1f}" if local.date() < day - DAY else "-"
        yield f"{local:%Y-%m-%d %H:%M};{forecast:.1f};{known}".replace(".", ",")


if __name__ == "__main__":
    day = date.fromisoformat(sys.argv[1])
    for export in (prices, load):
        path = Path(__file__).with_name(f"{export.__name__}-{day}.csv")
        path.write_text("".join(f"{line}\n" for line in export(day)), encoding="utf-8")
        print(f"Wrote {path.name}")
