"""`gridballast keys` and `gridballast prune`. They work whether or not the service is running."""

import datetime as dt
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gridballast.cli.serve import data_dir_option, service_settings
from gridballast_model.request import InputFault, InvalidInput

if TYPE_CHECKING:
    from gridballast_service.store.database import Database


@contextmanager
def _database(data_dir: Path | None, *, create: bool = False) -> Iterator["Database"]:
    with service_settings(data_dir=data_dir) as settings:
        from gridballast_service.store.database import open_database

        if not (create or settings.database_url or (settings.data_dir / "postgres").exists()):
            raise InvalidInput(InputFault("--data-dir", f"{settings.data_dir} holds no database"))
        with open_database(settings, start=True, join=True) as database:
            yield database


@click.group()
def keys() -> None:
    """Create, list and revoke API keys."""


@keys.command("create")
@click.argument("name")
@click.option(
    "--access",
    type=click.Choice(["read", "forecasts", "measurements", "write"]),
    default="read",
    show_default=True,
    help="Every key may read. `forecasts` may also send forecasts, `measurements` may send "
    "measurements and charging sessions, and `write` may do everything.",
)
@click.option("--site", "sites", multiple=True, help="Only for this site. May be repeated.")
@data_dir_option
def create_key(name: str, access: str, sites: tuple[str, ...], data_dir: Path | None) -> None:
    """Make a key and print it, this once. From then on every request needs a key."""
    from gridballast_service.site_types import SITE_ID_PATTERN

    if not (name.isprintable() and 0 < len(name) <= 200):
        raise InvalidInput(InputFault("NAME", "must be 1 to 200 printable characters"))
    for site in sites:
        if not re.fullmatch(SITE_ID_PATTERN, site):
            raise InvalidInput(InputFault("--site", f"{site!r} cannot be a site's id"))
    with _database(data_dir, create=True) as database:
        from gridballast_service.store import keys as store

        key_id, token = store.create_key(database, name, access, sites)
    scope = ", ".join(sites) or "all sites"
    click.echo(
        f"Key {key_id} may {store.RIGHTS[access]}: {scope}. It is not shown again.", err=True
    )
    click.echo(token)


@keys.command("list")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@data_dir_option
def list_keys(as_json: bool, data_dir: Path | None) -> None:
    """Show every key's id, access and name."""
    with _database(data_dir) as database:
        from gridballast_service.store import keys as store

        rows = store.list_keys(database)
    if as_json:
        fields = ("id", "name", "access", "sites", "created_at", "revoked_at")
        listed = [{name: getattr(row, name) for name in fields} for row in rows]
        click.echo(json.dumps(listed, indent=2, default=dt.datetime.isoformat))
        return
    width = max([len("revoked"), *(len(row.access) for row in rows)])
    for row in rows:
        access, scope = "revoked" if row.revoked_at else row.access, ",".join(row.sites or ["*"])
        click.echo(f"{row.id}  {row.created_at:%Y-%m-%d}  {access:{width}}  {scope}  {row.name}")


@keys.command("revoke")
@click.argument("key")
@data_dir_option
def revoke_key(key: str, data_dir: Path | None) -> None:
    """Revoke the key with this id or name, at once."""
    with _database(data_dir) as database:
        from gridballast_service.store import keys as store

        click.echo(f"Key {store.revoke_key(database, key)} is revoked.")


@click.command()
@click.option(
    "--older-than-days", type=click.IntRange(0, 36_500), required=True, help="What to keep."
)
@click.option("--dry-run", is_flag=True, help="Count, and delete nothing.")
@data_dir_option
def prune(older_than_days: int, dry_run: bool, data_dir: Path | None) -> None:
    """Delete old schedules, forecasts, measurements and charging sessions.

    Each site keeps its last plan, its current days and what it still learns from.
    """
    with _database(data_dir) as database:
        from gridballast_service.store import prune as store

        pruned = store.prune(database, dt.timedelta(days=older_than_days), dry_run=dry_run)
    verb = "Would delete" if dry_run else "Deleted"
    click.echo(f"{verb} {pruned.schedules} schedules and {pruned.forecast_parts} forecast parts.")
    if pruned.measured_values:
        click.echo(f"{verb} {pruned.measured_values} measured values.")
    if pruned.charging_sessions:
        click.echo(f"{verb} {pruned.charging_sessions} charging sessions.")
