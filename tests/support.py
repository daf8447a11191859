"""Requests and files that tests share."""

import json
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
DATA = ROOT.parent / "shared" / "data"

needs_data = pytest.mark.skipif(
    not DATA.is_dir(), reason="the publishers' files are not in ../shared/data"
)


def case(name):
    """A request in tests/cases, as decoded JSON."""
    return json.loads((CASES / f"{name}.json").read_text())


def small_request(steps=4, step_minutes=60):
    """One generator group, one station and one scenario: solves in about a second."""
    return {
        "name": "small",
        "horizon": {"start": "2026-02-12T00:00:00Z", "step_minutes": step_minutes, "steps": steps},
        "microgrid": {
            "frequency": {
                "max_rocof_hz_per_s": 0.5,
                "max_nadir_deviation_hz": 0.8,
                "max_steady_deviation_hz": 0.5,
                "response_time_s": 10,
                "load_damping_per_hz": 0.005,
            },
            "grid": {"max_import_mw": 100},
            "generators": [
                {
                    "id": "gas",
                    "units": 3,
                    "units_on_at_start": 1,
                    "rated_mw": 50,
                    "min_mw": 5,
                    "inertia_constant_s": 5,
                    "max_response_mw": 50,
                    "no_load_cost_per_h": 300,
                    "energy_cost_per_mwh": 50,
                    "start_cost": 600,
                }
            ],
            "loads": [{"id": "town"}],
        },
        "charging": {
            "vehicle": {"max_stay_h": 2},
            "stations": [
                {
                    "id": "depot",
                    "chargers": 200,
                    "max_charge_kw": 60,
                    "max_discharge_kw": 10,
                    "max_queue": 100,
                }
            ],
        },
        "forecast": {
            "price_per_mwh": [20 + 5 * (slot % 4) for slot in range(steps)],
            "arrivals": {
                "depot": {"vehicles": [100 * step_minutes // 60] * steps, "error_std": [2] * steps}
            },
            "scenarios": [{"id": "only", "probability": 1, "load_mw": {"town": [30] * steps}}],
        },
    }
