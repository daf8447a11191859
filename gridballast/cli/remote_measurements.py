"""The commands for a site's measurements."""

import click

SITE_COMMANDS: list[click.Command] = []
