"""`gridballast study`: the paper's studies, and others, on any request."""

from __future__ import annotations

import datetime
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click

from gridballast.cli.notes import note_options, say, stderr_notes
from gridballast.studies import designs
from gridballast.studies.assumptions import Assumptions
from gridballast.studies.variations import QUANTITIES, Variation
from gridballast_model.request import InputFault, InvalidInput, ScheduleRequest
from gridballast_model.request.options import RiskMethod, SolverName

if TYPE_CHECKING:
    from gridballast.studies.records import Run, Study
    from gridballast.studies.trials import Trial

Command = Callable[..., None]

_GUARDS = tuple(method for method in get_args(RiskMethod) if method != "none")


@click.group()
@note_options
def study() -> None:
    """Plan the same day in several ways, and show what each is proven to save."""


def _takes_sources(command: Command) -> Command:
    for parameter in (
        note_options,
        click.option(
            "--out",
            type=click.Path(file_okay=False, path_type=Path),
            help="A folder for CSV tables, plots and the JSON.",
        ),
        click.option("--json", "as_json", is_flag=True, help="Print the study as JSON."),
        click.option(
            "--solver", type=click.Choice(get_args(SolverName)), help="Replaces the file's."
        ),
        click.option("--time-limit", type=float, help="Seconds for each run. Replaces the file's."),
        click.option("--gap", default=0.001, show_default=True, help="Replaces the file's."),
        click.option(
            "--vary",
            multiple=True,
            metavar="NAME=FACTOR[,...]",
            help=f"Study a variation in place of the request; repeatable. {', '.join(QUANTITIES)}.",
        ),
        click.option(
            "--days", type=click.IntRange(1, 366), help="Study this many days from each --date."
        ),
        click.option(
            "--date",
            "dates",
            multiple=True,
            type=click.DateTime(["%Y-%m-%d"]),
            metavar="YYYY-MM-DD",
            help="The day to plan, if FILE is a site; repeatable.",
        ),
        click.argument("files", metavar="FILE...", nargs=-1, required=True),
    ):
        command = parameter(command)
    return command


def _sweeps(flag: str, *defaults: float, about: str) -> Callable[[Command], Command]:
    return click.option(
        flag,
        "values",
        type=float,
        multiple=True,
        default=defaults,
        show_default=True,
        help=f"{about}; repeatable.",
    )


@study.command()
@_takes_sources
def cases(**given: Any) -> None:
    """No EV inertia, the baseline, extra dwell, and rerouting too."""
    _conduct(designs.cases(), **given)


@study.command("time-value")
@_takes_sources
@_sweeps("--value", 0.5, 1, 4, 6, about="The cost of a vehicle hour")
def time_value(values: Sequence[float], **given: Any) -> None:
    """Operating cost against drivers' time, as its value changes."""
    _conduct(designs.time_value(values), **given)


@study.command()
@_takes_sources
@_sweeps("--tolerance", 0.02, 0.05, 0.1, 0.2, about="The chance that a promise may break")
@click.option(
    "--method",
    "methods",
    type=click.Choice(_GUARDS),
    multiple=True,
    default=_GUARDS,
    help="Repeatable. Without it, all. `none` always runs, as the reference.",
)
def risk(values: Sequence[float], methods: Sequence[str], **given: Any) -> None:
    """Cost against tolerance, for each risk method."""
    _conduct(designs.risk(methods, values), **given)


@study.command()
@_takes_sources
@_sweeps("--limit-kw", 5, 10, 15, 20, about="Every charger's discharge limit")
def discharge(values: Sequence[float], **given: Any) -> None:
    """Cost and inertia against the chargers' discharge limit."""
    _conduct(designs.discharge(values), **given)


_assumes_dynamics = click.option(
    "--typical-dynamics",
    is_flag=True,
    help="Where the file has none: 5% droop, delay and lags of 0.2 s, a RoCoF window of 0.5 s.",
)


@study.command("fast-response")
@_takes_sources
@_sweeps("--response-s", 0.5, about="Every charger's time to full fast response")
@_assumes_dynamics
def fast_response(values: Sequence[float], typical_dynamics: bool, **given: Any) -> None:
    """No help from EVs, their inertia, and their fast response too."""
    _conduct(designs.fast_response(values, Assumptions(typical_dynamics)), **given)


@study.command()
@_takes_sources
@click.option("--reserve-up-mw", type=float, help="In every slot. Replaces the file's.")
@click.option("--reserve-down-mw", type=float, help="In every slot. Replaces the file's.")
@_assumes_dynamics
def security(
    reserve_up_mw: float | None, reserve_down_mw: float | None, typical_dynamics: bool, **given: Any
) -> None:
    """What reserve for forecast error and real dynamics cost."""
    assumptions = Assumptions(typical_dynamics, reserve_up_mw, reserve_down_mw)
    _conduct(designs.security(assumptions), **given)


def _conduct(
    design: designs.Design,
    *,
    files: Sequence[str],
    dates: Sequence[datetime.datetime],
    days: int | None,
    vary: Sequence[str],
    gap: float,
    time_limit: float | None,
    solver: str | None,
    as_json: bool,
    out: Path | None,
) -> None:
    from gridballast.studies.savings import compare
    from gridballast.studies.tables import describe
    from gridballast.studies.trials import prepare

    given = {"name": solver, "gap": gap, "time_limit_s": time_limit}
    trials = prepare(
        design,
        _sources(files, _days(dates, days)),
        [Variation.parse(text) for text in vary],
        {name: value for name, value in given.items() if value is not None},
    )
    if out:
        _prepare_folder(out)
    runs = _run(trials)
    found = compare(design, runs)
    click.echo(found.model_dump_json() if as_json else describe(found))
    if out:
        _write(found, out)
    statuses = {run.status for run in runs}
    if len(runs) < len(trials):
        sys.exit(1)
    sys.exit(0 if "succeeded" in statuses else 3 if statuses == {"infeasible"} else 1)


def _days(dates: Sequence[datetime.datetime], days: int | None) -> list[datetime.date]:
    if days and not dates:
        raise InvalidInput(InputFault("--days", "needs --date, the first day"))
    try:
        return [d.date() + datetime.timedelta(n) for d in dates for n in range(days or 1)]
    except OverflowError:
        raise InvalidInput(InputFault("--days", "runs past the last date")) from None


def _sources(files: Sequence[str], days: Sequence[datetime.date]) -> dict[str, ScheduleRequest]:
    from gridballast.site_files.loading import load_request

    sources, note = {}, stderr_notes()
    wanted: Sequence[datetime.date | None] = [*days] or [None]
    for file in dict.fromkeys(files):
        shown = "standard input" if file == "-" else click.format_filename(file)
        for day in wanted:
            name = f"{shown} {day}" if day else shown
            try:
                sources[name] = load_request(file, date=day, note=note)
            except InvalidInput as error:
                faults = (
                    fault if fault.field.startswith(name) else InputFault(name, str(fault))
                    for fault in error.faults
                )
                raise InvalidInput(*faults) from None
    return sources


def _run(trials: Sequence[Trial]) -> list[Run]:
    from gridballast.studies.tables import describe_run

    runs: list[Run] = []
    try:
        for trial in trials:
            runs.append(trial.run())
            say(f"[{len(runs)}/{len(trials)}] {describe_run(runs[-1])}")
    except KeyboardInterrupt:
        if not runs:
            raise
        click.echo(f"Interrupted: only {len(runs)} of {len(trials)} runs are reported.", err=True)
    return runs


def _prepare_folder(out: Path) -> None:
    """Before solving, so that a mistyped folder costs no time."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise InvalidInput(
            InputFault("--out", f"cannot write in {out}: {error.strerror}")
        ) from None


def _write(found: Study, out: Path) -> None:
    from gridballast.formats.spreadsheets import to_csv
    from gridballast.studies.plots import write_plots
    from gridballast.studies.tables import sheets

    try:
        (out / "study.json").write_text(found.model_dump_json(), encoding="utf-8")
        for name, (headings, rows) in sheets(found).items():
            (out / f"{name}.csv").write_text(to_csv(rows, headings), encoding="utf-8", newline="")
        write_plots(found, out)
    except OSError as error:
        raise click.ClickException(f"cannot write in {out}: {error.strerror}") from None
