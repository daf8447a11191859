"""The verifier's checks as an operator reads them."""

from collections.abc import Iterator, Mapping

from gridballast.operation.now.answer import Cause, Margin
from gridballast_model.request import ScheduleRequest
from gridballast_model.result.schedule import Verification
from gridballast_model.verification.frequency import LIMITS

_UNBOUNDED = 1e29
_WORDS = {
    "rocof": "the rate of change of frequency",
    "nadir": "the greatest deviation of frequency",
    "steady_state": "the deviation at which frequency settles",
}
_SITE_LIMITS = (
    *_WORDS,
    "stability",
    "grid_forming",
    "grid_limits",
    "voltage_limits",
    "branch_ratings",
    "grid_reactive_limit",
)


def margins(request: ScheduleRequest, verdict: Verification) -> dict[str, Margin]:
    """The site's limits, and any other check that fails."""
    limits = {name: getattr(request.microgrid.frequency, f"max_{f}") for name, f, _ in LIMITS}
    found = {}
    for name, check in verdict.checks.items():
        limit = limits.get(name.removeprefix("islanded_"))
        applies = name in _SITE_LIMITS or name.startswith("islanded_")
        if not check.passed or (applies and check.detail != "Nothing is limited."):
            found[name] = Margin(
                kept=check.passed,
                margin=check.worst_margin,
                unit=check.unit,
                limit=limit,
                value=None if limit is None else limit - check.worst_margin,
                asset=check.asset,
            )
    return found


def broken_limits(found: Mapping[str, Margin]) -> Iterator[Cause]:
    """A cause for each limit that is not kept."""
    for name, margin in found.items():
        if margin.kept:
            continue
        if margin.value is not None:
            value = (
                f"{margin.value:.4g} {margin.unit}" if margin.value < _UNBOUNDED else "unbounded"
            )
            message = (
                f"If the main grid were lost, {_WORDS[name.removeprefix('islanded_')]} would be "
                f"{value}, against a limit of {margin.limit:g} {margin.unit}."
            )
        elif name == "grid_forming":
            message = "Nothing would form the grid after an islanding."
        else:
            place = f" at {margin.asset!r}" if margin.asset else ""
            message = f"The check {name} fails by {-margin.margin:.4g} {margin.unit}{place}."
        yield Cause(kind="limit", field=name, message=message)
