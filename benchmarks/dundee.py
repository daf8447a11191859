"""How often Dundee's real arrivals break the inertia promise of plans learnt from earlier weeks.

python -m benchmarks.dundee 'LOGS/dundee_*.csv' [--tolerance 0.05 0.2]

With --stays, the same week is planned with its real stays as visits.
"""

import argparse
import datetime
import glob
import json
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

import gridballast
from benchmarks.dundee_stays import Week, compare
from gridballast.formats.series.intervals import Day
from gridballast.formats.series.sessions import (
    SessionLog,
    SessionSettings,
    StaySettings,
    read_sessions,
)
from gridballast.formats.text import read_files
from gridballast.site_files.loading import load_request
from gridballast_model.request import ScheduleRequest
from gridballast_model.result import ScheduleResult

ZONE = "Europe/London"
LEARN_UNTIL = datetime.date(2018, 7, 29)
# The four busiest public sites with rapid chargers; a charger for each connector in the log.
CHARGERS = {"Lochee": 18, "Princes Street": 24, "Queen Street": 4, "Greenmarket": 4}


def site(logs: str, risk: dict[str, Any], ev_inertia: bool = True) -> dict[str, Any]:
    """An assumed microgrid around the real stations, in which inertia limits cheap import."""
    engines = {
        "id": "engines",
        "units": 4,
        "units_on_at_start": 3,
        "rated_mw": 1,
        "min_mw": 0.1,
        "inertia_constant_s": 2,
        "max_response_mw": 0.9,
        "no_load_cost_per_h": 20,
        "energy_cost_per_mwh": 250,
        "start_cost": 20,
    }
    limits = {"max_rocof_hz_per_s": 1, "max_nadir_deviation_hz": 1, "max_steady_deviation_hz": 0.5}
    history = {"path": str(Path(logs).absolute()), "until": LEARN_UNTIL.isoformat()}
    powers = {"max_charge_kw": 50, "max_discharge_kw": 50}
    return {
        "timezone": ZONE,
        "microgrid": {
            "currency": "GBP",
            "frequency": limits | {"response_time_s": 2},
            "grid": {"max_import_mw": 2},
            "generators": [engines],
            "loads": [{"id": "district"}],
        },
        "charging": {
            "vehicle": {"battery_kwh": 40, "max_stay_h": 4},
            "stations": [{"id": name, "chargers": n} | powers for name, n in CHARGERS.items()],
        },
        "forecast": {
            "price_per_mwh": 60,
            "arrivals": {name: {"history": history} for name in CHARGERS},
            "scenarios": {"load_mw": {"district": 1.5}},
        },
        "options": {"risk": risk, "ev_inertia": ev_inertia, "solver": {"gap": 0.02}},
    }


def real_inertia(
    request: ScheduleRequest, result: ScheduleResult, log: SessionLog, day: Day
) -> np.ndarray:
    """The EVs' inertia in each slot, had the day's real arrivals followed the plan.

    A slot's real arrivals share out over its cohorts as planned, as far as chargers are free.
    Vehicles that come in a slot for which none was planned give nothing.
    """
    assert result.stations is not None
    steps = request.horizon.steps
    total = np.zeros(steps)
    for station in request.charging.stations:
        plan, name = result.stations[station.id], log.named(station.id)
        came = Counter(
            (session.start - day.start) // 3600
            for session in log.sessions
            if session.station == name
        )
        plugged = np.zeros(steps)
        for slot in range(steps):
            admitted = min(came[slot], station.chargers - plugged[slot])
            for cohort in (cohort for cohort in plan.cohorts if cohort.slot == slot):
                vehicles = cohort.vehicles * admitted / plan.arrivals[slot]
                stay = slice(slot, slot + len(cohort.inertia_kws_per_hz))
                plugged[stay] += vehicles
                total[stay] += vehicles * np.array(cohort.inertia_kws_per_hz) / 1000
    return total


def _read(logs: str, settings: SessionSettings) -> SessionLog:
    files = read_files(sorted(glob.glob(logs)))  # noqa: PTH207
    return read_sessions(files, settings, ZoneInfo(ZONE))


def _week(days: int = 7) -> list[datetime.date]:
    return [LEARN_UNTIL + datetime.timedelta(n + 1) for n in range(days)]


def learnt_days(document: dict[str, Any], days: int = 7) -> dict[datetime.date, ScheduleRequest]:
    """A site's request for each day after `LEARN_UNTIL`."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "site.json")
        path.write_text(json.dumps(document))
        return {date: load_request(path, date=date) for date in _week(days)}


def real_days(logs: str, document: dict[str, Any]) -> dict[datetime.date, ScheduleRequest]:
    """The same days with their real stays as visits. None starts from the day before's plan."""
    week = Week.of(document, _read(logs, StaySettings()), _week())
    no_more_mw = np.zeros_like(week.on_arrival_mw())
    return {date: week.request(n, week.visits, no_more_mw) for n, date in enumerate(_week())}


def measure(logs: str, document: dict[str, Any], days: int = 7) -> Counter[str]:
    """Plan each day after `LEARN_UNTIL`, and add up what its real arrivals would have done."""
    log, totals = _read(logs, SessionSettings()), Counter[str]()
    for date, request in learnt_days(document, days).items():
        result = gridballast.solve(request)
        assert result.status == "succeeded" and result.inertia and result.cost, result.status
        if result.solver and result.solver.time_limit_reached:
            print(f"{date}: stopped at the time limit, with a gap of {result.solver.gap}")
        [plan] = result.inertia.scenarios.values()
        credited, whole = np.array(plan.ev_inertia_mws_per_hz), np.array(plan.inertia_mws_per_hz)
        real = real_inertia(request, result, log, Day(date, ZoneInfo(ZONE)))
        held = 2 * request.microgrid.frequency.max_rocof_hz_per_s * (whole - credited + real)
        totals.update(
            {
                "slots": len(real),
                "promised": int((credited > 1e-6).sum()),
                "broken": int((real < credited - 1e-6).sum()),
                "over_rocof": int((np.array(plan.lost_import_mw) > held + 1e-5).sum()),
                "credited": credited.sum(),
                "inertia": whole.sum(),
                "cost": result.cost.objective,
            }
        )
    return totals


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", help="the log's files, as a quoted pattern")
    parser.add_argument("--tolerance", type=float, nargs="+", default=[0.05, 0.2])
    parser.add_argument("--stays", action="store_true", help="plan the real stays as visits")
    parser.add_argument(
        "--time-limit", type=float, default=30, help="for a day of real stays, in s"
    )
    arguments = parser.parse_args()
    logs = arguments.logs
    if arguments.stays:
        document = site(logs, {})
        document["options"]["solver"] = {"gap": 0.005, "time_limit_s": arguments.time_limit}
        compare(document, _read(logs, StaySettings()), _week())
        return
    cases = {"no EV inertia": site(logs, {"method": "none"}, ev_inertia=False)}
    cases["none"] = site(logs, {"method": "none"})
    for tolerance in arguments.tolerance:
        cases[f"pooled, {tolerance:g}"] = site(logs, {"method": "pooled", "tolerance": tolerance})
    print("| Risk | Slots | With a promise | Broken | Over RoCoF | EV share of inertia | Cost |")
    for name, document in cases.items():
        t = measure(logs, document)
        counts = " | ".join(str(t[key]) for key in ("slots", "promised", "broken", "over_rocof"))
        share = t["credited"] / t["inertia"]
        print(f"| {name} | {counts} | {share:.1%} | {t['cost']:,.0f} |", flush=True)


if __name__ == "__main__":
    main()
