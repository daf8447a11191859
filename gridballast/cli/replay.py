"""`replay`: what a site would have gained on past days."""

import datetime
import tempfile
from pathlib import Path
from typing import Any, get_args

import click

import gridballast
from gridballast.cli.notes import note_options, say, stderr_notes
from gridballast.formats.faults import fault, validated, within
from gridballast.replay.records import Policy, Replay
from gridballast.site_files.loading import read_mapping
from gridballast_model.request.options import SolverName, SolverOptions

_OTHERS = [policy for policy in get_args(Policy) if policy != "advised"]
_DATE: dict[str, Any] = {"type": click.DateTime(["%Y-%m-%d"]), "metavar": "YYYY-MM-DD"}


@click.command()
@click.argument("file", metavar="SITE")
@click.option("--from", "first", required=True, help="The first day.", **_DATE)
@click.option("--to", "last", help="The last day. Without it, only the first is run.", **_DATE)
@click.option(
    "--against",
    type=click.Choice([*_OTHERS, "none"]),
    multiple=True,
    help="Compare with this run only; repeatable. Without it, with all three.",
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    show_default=True,
    help="For the arrivals that no file gives.",
)
@click.option("--no-replan", is_flag=True, help="Keep to each day's first plan.")
@click.option("--solver", type=click.Choice(get_args(SolverName)), help="Replaces the file's.")
@click.option("--gap", type=float, help="Replaces the file's.")
@click.option("--time-limit", type=float, help="Seconds for each plan. Replaces the file's.")
@click.option("--json", "as_json", is_flag=True, help="Print every figure as JSON.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="A folder for CSV tables and the JSON.",
)
@note_options
def replay(
    file: str,
    first: datetime.datetime,
    last: datetime.datetime | None,
    against: tuple[str, ...],
    seed: int,
    no_replan: bool,
    solver: str | None,
    gap: float | None,
    time_limit: float | None,
    as_json: bool,
    out: Path | None,
) -> None:
    """Run a site through past days, and show its security and its cost beside yardsticks."""
    from gridballast.replay.history import read_history
    from gridballast.replay.replaying import Replayer
    from gridballast.replay.tables import describe, describe_day
    from gridballast.site_files.site import read_site

    document, folder, note = read_mapping(file), Path(file).parent, stderr_notes()
    if "horizon" in document:
        raise fault(file, "is the request for one day, and a replay needs a site file")
    site = read_site(document, folder, note)
    given = {"name": solver, "gap": gap, "time_limit_s": time_limit}
    given = site.options.solver.model_dump() | {k: v for k, v in given.items() if v is not None}
    with within("options.solver", "."):
        options = site.options.model_copy(update={"solver": validated(SolverOptions, given)})
    site = site.model_copy(update={"options": options})
    if out:
        _write(out, {})  # so that a mistyped folder costs no time
    history = read_history(site, folder, first.date(), (last or first).date(), seed, note)
    others = [policy for policy in _OTHERS if policy in against or not against]
    replayer = Replayer(site, history, others, gridballast.solve, replan=not no_replan)
    count, is_whole = len(history.days) * (1 + len(others)), True
    try:
        for number, (policy, day) in enumerate(replayer.days(), 1):
            say(f"[{number}/{count}] {describe_day(policy, day)}")
    except KeyboardInterrupt:
        is_whole = False
    if (found := replayer.outcome) is not None:
        click.echo(found.model_dump_json() if as_json else describe(found))
        if out:
            _write(out, _files(found))
    if not is_whole:
        done = f"Only the days to {found.last_day} are reported" if found else "No day was finished"
        raise click.ClickException(f"interrupted before the end. {done}.")


def _files(found: Replay) -> dict[str, str]:
    from gridballast.formats.spreadsheets import to_csv
    from gridballast.replay.tables import sheets

    tables = {f"{name}.csv": to_csv(rows) for name, rows in sheets(found).items()}
    return tables | {"replay.json": found.model_dump_json()}


def _write(out: Path, files: dict[str, str]) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
        for name, text in files.items():
            (out / name).write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise fault("--out", f"cannot write in {out}: {error.strerror}") from None
