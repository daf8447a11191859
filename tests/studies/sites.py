"""A site whose savings can be worked out by hand.

One unit runs throughout and only RoCoF binds, so each MW of EV headroom lets one more MW be
imported at 20 in place of being generated at 50.
"""

import json

from click.testing import CliRunner

from gridballast.cli import main
from tests.support import small_request

PER_MW = 50 - 20
CHARGING_MW = 100 * 50 / 0.95 / 1000
HEADROOM_MW = CHARGING_MW + 100 * 10 / 1000


def site(time_value=0.1, chargers=100):
    """100 vehicles come in the first of two hours, and each needs one hour of charging."""
    request = small_request(steps=2)
    microgrid, forecast = request["microgrid"], request["forecast"]
    microgrid["frequency"] |= {"response_time_s": 0.1, "max_nadir_deviation_hz": 5}
    microgrid["generators"][0]["units"] = 1
    request["charging"]["stations"][0]["chargers"] = chargers
    forecast["price_per_mwh"] = [20, 20]
    forecast["arrivals"]["depot"] = {"vehicles": [100, 0], "error_std": [2, 0]}
    request["options"] = {"time_value_per_h": time_value, "risk": {"method": "none"}}
    return request


def save(folder, request, name="day.json"):
    (folder / name).write_text(json.dumps(request))
    return str(folder / name)


def invoke(*arguments, **settings):
    return CliRunner().invoke(
        main, ["study", *map(str, arguments)], catch_exceptions=False, **settings
    )


def study(*arguments, status=0):
    """The JSON of a study that is solved exactly."""
    result = invoke(*arguments, "--gap", 0, "--solver", "highs", "--json")
    assert result.exit_code == status, result.output
    return json.loads(result.stdout)


def find(rows, **wanted):
    [row] = [row for row in rows if wanted.items() <= row.items()]
    return row
