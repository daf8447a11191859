"""API keys. Only a digest is kept: a key has 256 random bits, so a fast hash is enough."""

import hashlib
import secrets
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import func, select

from gridballast_model.request import InputFault, InvalidInput
from gridballast_service.store.database import Database
from gridballast_service.store.tables import KeyRow

# What each kind of key may do, in words.
RIGHTS = {
    "read": "read",
    "forecasts": "read and send forecasts",
    "measurements": "read and send measurements and charging sessions",
    "write": "write",
}


@dataclass(frozen=True)
class Caller:
    """What the sender of a request may do."""

    key_id: str
    access: str
    """`read`, `forecasts`, `measurements` or `write`. Each may read."""
    sites: frozenset[str] | None
    """None for all sites, and for the schedules that belong to none."""

    def sees(self, site: str | None) -> bool:
        return self.sites is None or site in self.sites

    def may(self, access: str) -> bool:
        """Whether it has this access, or the `write` that includes every other."""
        return self.access in (access, "write")


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


def create_key(database: Database, name: str, access: str, sites: Sequence[str]) -> tuple[str, str]:
    """A new key's id, and the key, which cannot be read again."""
    key_id = secrets.token_hex(6)
    token = f"gb_{key_id}_{secrets.token_hex(32)}"
    scope = sorted(set(sites)) or None
    with database.transaction() as session:
        session.add(KeyRow(id=key_id, name=name, digest=_digest(token), access=access, sites=scope))
    return key_id, token


def list_keys(database: Database) -> Sequence[KeyRow]:
    """All keys, revoked ones too, oldest first."""
    with database.transaction() as session:
        return session.scalars(select(KeyRow).order_by(KeyRow.created_at)).all()


def revoke_key(database: Database, reference: str) -> str:
    """Revoke a key by its id, or by its name if no other key in use has that. Gives the id."""
    keys = list_keys(database)
    found = [key for key in keys if key.id == reference]
    found = found or [key for key in keys if key.name == reference and not key.revoked_at]
    if not found:
        raise InvalidInput(InputFault("KEY", f"no key in use has the id or name {reference!r}"))
    if len(found) > 1:
        ids = ", ".join(key.id for key in found)
        raise InvalidInput(InputFault("KEY", f"several keys have that name; give one of {ids}"))
    with database.transaction() as session:
        row = session.get_one(KeyRow, found[0].id)
        row.revoked_at = row.revoked_at or func.now()
    return found[0].id


def find_caller(database: Database, token: str) -> Caller | None:
    """What a key allows, unless it is unknown or revoked."""
    with database.transaction() as session:
        key = session.scalar(select(KeyRow).filter_by(digest=_digest(token), revoked_at=None))
    if key is None:
        return None
    sites = None if key.sites is None else frozenset(key.sites)
    return Caller(key.id, key.access, sites)


def keys_are_set_up(database: Database) -> bool:
    """Whether a key was ever made. Revoking the last one must lock the door, not remove it."""
    with database.transaction() as session:
        return session.scalar(select(KeyRow.id).limit(1)) is not None
