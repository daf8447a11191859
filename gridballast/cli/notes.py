"""How much a command says of the files that it reads."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from gridballast.formats.faults import Caution, Detail, Note

_Command = TypeVar("_Command", bound=Callable[..., Any])
_KEY = "gridballast.verbosity"


def _remember(context: click.Context, option: click.Parameter, given: bool) -> None:
    if given and context.meta.setdefault(_KEY, option.name) != option.name:
        raise click.UsageError("give only one of --verbose and --quiet")


def note_options(command: _Command) -> _Command:
    """Add --verbose and --quiet, which `stderr_notes` obeys."""
    for name, text in (
        ("quiet", "Print no notes, warnings or progress."),
        ("verbose", "Print all that was understood of each file, not only the assumptions."),
    ):
        flags = f"-{name[0]}", f"--{name}"
        option = click.option(
            *flags, is_flag=True, expose_value=False, callback=_remember, help=text
        )
        command = option(command)
    return command


def _verbosity() -> str | None:
    context = click.get_current_context(silent=True)
    return context.meta.get(_KEY) if context else None


def is_quiet() -> bool:
    """Whether standard error is for errors alone."""
    return _verbosity() == "quiet"


def say(text: str) -> None:
    """Print a line of progress on standard error, unless that is for errors alone."""
    if not is_quiet():
        click.echo(text, err=True)


def stderr_notes() -> Note:
    """Prints what a reader assumed or warns of, each thing once."""
    seen, verbosity = set(), _verbosity()

    def note(text: str) -> None:
        hidden = verbosity == "quiet" or (isinstance(text, Detail) and verbosity != "verbose")
        if not hidden and text not in seen:
            seen.add(text)
            click.echo(f"{'Warning' if isinstance(text, Caution) else 'Note'}: {text}", err=True)

    return note
