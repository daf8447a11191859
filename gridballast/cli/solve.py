"""`solve`, `verify` and `example`: planning with no service."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import get_args

import click

import gridballast
from gridballast.cli.notes import is_quiet, note_options
from gridballast.cli.plans import EXIT_STATUS, date_option, read_request, read_result
from gridballast.cli.summary import summarise
from gridballast.examples import example_document, example_names
from gridballast.operation.dates import LocalDay
from gridballast_model.request import InputFault, InvalidInput, parse_request
from gridballast_model.request.options import SolverName
from gridballast_model.result import Progress, ScheduleResult


@click.command()
@click.argument("file")
@date_option
@click.option("--json", "as_json", is_flag=True, help="Print the whole result, not a summary.")
@click.option(
    "--report", type=click.Path(dir_okay=False, path_type=Path), help="Write an HTML page."
)
@click.option("--solver", type=click.Choice(get_args(SolverName)), help="Replaces the file's.")
@click.option("--gap", type=float, help="Replaces the file's.")
@click.option("--time-limit", type=float, help="In seconds. Replaces the file's.")
@click.option(
    "--stall-limit", type=float, help="Seconds to wait for the gap to narrow. Replaces the file's."
)
@note_options
def solve(
    file: str,
    date: LocalDay | None,
    as_json: bool,
    report: Path | None,
    solver: str | None,
    gap: float | None,
    time_limit: float | None,
    stall_limit: float | None,
) -> None:
    """Plan a request or a site file. FILE may be - for standard input."""
    document = read_request(file, date).model_dump()
    given = {"name": solver, "gap": gap, "time_limit_s": time_limit, "stall_limit_s": stall_limit}
    document["options"]["solver"] |= {
        key: value for key, value in given.items() if value is not None
    }
    request = parse_request(document)
    if report and not report.parent.is_dir():
        raise InvalidInput(InputFault("--report", f"there is no folder {report.parent}"))
    from gridballast_model.solving import Interrupted

    def show(result: ScheduleResult) -> None:
        click.echo(result.model_dump_json() if as_json else summarise(request, result))

    try:
        with show_progress() as on_progress:
            result = gridballast.solve(request, on_progress=on_progress)
    except Interrupted as stop:
        show(stop.result)
        found = "This is the best plan so far" if stop.result.cost else "There is no plan yet"
        unwritten = f" {report} was not written." if report else ""
        raise click.ClickException(f"interrupted before the end. {found}.{unwritten}") from None
    show(result)
    if report:
        from gridballast.report import render_report

        try:
            report.write_text(render_report(request, result), encoding="utf-8")
        except OSError as error:
            raise click.ClickException(f"cannot write {report}: {error.strerror}") from None
    sys.exit(EXIT_STATUS[result.status])


@contextmanager
def show_progress() -> Iterator[Callable[[Progress], None]]:
    """On standard error: one live line on a terminal, otherwise a line for each change."""
    from rich.console import Console

    console, last = Console(stderr=True, quiet=is_quiet()), ""

    with console.status("starting") as status:

        def show(progress: Progress) -> None:
            nonlocal last
            text = progress.phase
            if progress.best_cost is not None:
                text += f", best cost {progress.best_cost:,.2f}"
            if progress.gap is not None:
                text += f", gap {progress.gap:.2%}"
            status.update(line := f"{progress.seconds:5.1f} s  {text}")
            if text != last and not (console.is_terminal or console.quiet):
                click.echo(line, err=True)
            last = text

        yield show


@click.command()
@click.argument("file")
@click.argument("result_file", metavar="RESULT")
@date_option
@click.option("--json", "as_json", is_flag=True, help="Print every check as JSON.")
@note_options
def verify(file: str, result_file: str, date: LocalDay | None, as_json: bool) -> None:
    """Check a saved RESULT against the request in FILE. Exits with 1 if it fails."""
    request = read_request(file, date)
    verdict = gridballast.verify(request, read_result(result_file))
    if as_json:
        click.echo(verdict.model_dump_json())
    else:
        for name, check in verdict.checks.items():
            line = f"{name}: worst margin {check.worst_margin:.3g} {check.unit}"
            place = check.model_dump(
                include={"asset", "slot", "scenario", "detail"}, exclude_none=True
            )
            click.echo(f"ok      {line}" if check.passed else f"FAILED  {line} {place}")
    sys.exit(0 if verdict.passed else 1)


@click.command()
@click.argument("name", required=False)
def example(name: str | None) -> None:
    """Print a bundled request, or with no NAME list them."""
    click.echo("\n".join(example_names()) if name is None else json.dumps(example_document(name)))
