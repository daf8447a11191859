"""The commands for what is secure now."""

import click

SITE_COMMANDS: list[click.Command] = []
