"""The commands for re-planning, and the day as one plan."""

import click

SITE_COMMANDS: list[click.Command] = []
