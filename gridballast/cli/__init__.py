"""The command line. Exit status: 0 succeeded, 2 bad input, 3 infeasible, 1 anything else."""

from importlib import import_module
from typing import Any

import click

from gridballast.cli.notes import note_options
from gridballast_model.request import InvalidInput

# Command -> module in this package that holds a click command of that name. Loaded on use.
_COMMANDS = {
    "solve": "solve",
    "example": "solve",
    "verify": "solve",
    "stress": "analysis",
    "trace": "analysis",
    "envelope": "analysis",
    "study": "study",
    "replay": "replay",
    "build": "files",
    "series": "files",
    "history": "history",
    "ocpp": "ocpp",
    "serve": "serve",
    "worker": "serve",
    "keys": "admin",
    "prune": "admin",
    "submit": "remote",
    "status": "remote",
    "fetch": "remote",
    "cancel": "remote",
    "replan": "remote_replans",
    "accept": "remote_replans",
    "now": "remote_now",
    "site": "remote",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(
            import_module(f"{__name__}.{_COMMANDS[cmd_name]}"), cmd_name
        )
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InvalidInput as error:
            for fault in error.faults:
                click.echo(f"Error: {fault}", err=True)
            ctx.exit(2)
        except MemoryError:
            # Reported outside this block, whose traceback still holds all that filled the memory.
            pass
        raise click.ClickException(
            "ran out of memory. Cut the files to the period that is needed, make the request "
            "smaller, or give the process more memory"
        )


@click.group(cls=_Commands)
@click.version_option(package_name="gridballast")
@note_options
def main() -> None:
    """Plan a microgrid's day so that frequency stays safe if the main grid is lost."""
