"""What the commands that take a request, and perhaps its plan, have in common."""

from collections.abc import Callable

import click
from pydantic import ValidationError

import gridballast
from gridballast.cli.files import site_date_option
from gridballast.cli.notes import note_options, say, stderr_notes
from gridballast.operation.dates import LocalDay
from gridballast.site_files.loading import load_request, read_document
from gridballast_model.request import InputFault, InvalidInput, ScheduleRequest
from gridballast_model.result import ScheduleResult

EXIT_STATUS = {"succeeded": 0, "failed": 1, "infeasible": 3}

date_option = site_date_option("The day to plan, if FILE is a site.")


def takes_a_plan(command: Callable[..., None]) -> Callable[..., None]:
    """Add FILE, --result, --date, --json, --verbose and --quiet."""
    for parameter in (
        note_options,
        click.option("--json", "as_json", is_flag=True, help="Print the whole answer as JSON."),
        date_option,
        click.option(
            "--result",
            "result_file",
            metavar="RESULT.json",
            help="A plan from `gridballast solve --json`. Without it, FILE is solved first.",
        ),
        click.argument("file"),
    ):
        command = parameter(command)
    return command


def read_request(file: str, date: LocalDay | None) -> ScheduleRequest:
    """From a request or a site file, saying on standard error what was assumed."""
    return load_request(file, date=date, note=stderr_notes())


def read_result(file: str) -> ScheduleResult:
    """As `solve --json` printed it."""
    try:
        return ScheduleResult.model_validate(read_document(file))
    except ValidationError as error:
        faults = InvalidInput.from_errors(error.errors()).faults
        raise InvalidInput(*(InputFault(file, f"is not a result: {f}") for f in faults)) from None


def find_plan(request: ScheduleRequest, result_file: str | None) -> ScheduleResult:
    """The saved result, or else a new plan; exits if there is none."""
    if result_file is not None:
        return read_result(result_file)
    say("Solving first; give --result to use a plan that you have.")
    result = gridballast.solve(request)
    if result.status != "succeeded":
        reason = result.diagnosis.summary if result.diagnosis else result.error
        click.echo(f"No plan ({result.status}): {reason}", err=True)
        click.get_current_context().exit(EXIT_STATUS[result.status])
    return result
