"""The commands for vehicles that plug in."""

import click

SITE_COMMANDS: list[click.Command] = []
