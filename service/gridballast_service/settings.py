"""Configuration. The field `data_dir` is the variable GRIDBALLAST_DATA_DIR, and so on."""

import base64
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, field_validator
from pydantic.fields import FieldInfo
from pydantic_settings import (
    BaseSettings,
    EnvSettingsSource,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
)

from gridballast_model.request import InputFault, InvalidInput

_PREFIX = "GRIDBALLAST_"
_HOST = re.compile(r"([a-z0-9_.-]+|\[[0-9a-f:]+\])(:\d{1,5})?")


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share") / "gridballast"


def _variable(field: str) -> str:
    return _PREFIX + field.upper()


class _Variables(EnvSettingsSource):
    """A variable is plain text, never JSON. Its ends are trimmed, and a blank one is not set."""

    def prepare_field_value(
        self, field_name: str, field: FieldInfo, value: Any, value_is_complex: bool
    ) -> str | None:
        return (value or "").strip() or None


class Settings(BaseSettings):
    """Each field is described in docs/operations.md."""

    model_config = SettingsConfigDict(
        env_prefix=_PREFIX, frozen=True, allow_inf_nan=False, validate_default=False
    )

    database_url: str | None = Field(default=None, repr=False)
    data_dir: Path = Field(default_factory=_default_data_dir)
    concurrency: Annotated[int, Field(ge=1, le=64)] = 1
    max_body_bytes: Annotated[int, Field(ge=1024)] = 16 * 2**20
    max_queued: Annotated[int, Field(ge=1)] = 1000
    measurement_days: Annotated[int, Field(ge=1, le=36_500)] = 90
    worker_timeout_s: Annotated[float, Field(ge=2, le=3600)] = 30
    webhook_hosts: tuple[str, ...] = ()
    webhook_secret: str | None = Field(default=None, repr=False)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("data_dir")
    @classmethod
    def _make_absolute(cls, path: Path) -> Path:
        return path.expanduser().absolute()

    @field_validator("log_level", mode="before")
    @classmethod
    def _ignore_case(cls, level: str) -> str:
        return level.lower()

    @field_validator("webhook_hosts", mode="before")
    @classmethod
    def _split_hosts(cls, listed: Any) -> Any:
        hosts = listed.lower().replace(",", " ").split() if isinstance(listed, str) else listed
        for host in hosts:
            if not _HOST.fullmatch(host):
                raise ValueError(f"{host!r} is not a host or host:port, such as hooks.example.com")
        return hosts

    @field_validator("webhook_secret")
    @classmethod
    def _check_secret(cls, secret: str) -> str:
        try:
            key = base64.b64decode(secret.removeprefix("whsec_"), validate=True)
        except ValueError:
            key = b""
        if len(key) < 24:
            raise ValueError("must be whsec_ followed by at least 24 random bytes in base64")
        return secret

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return init_settings, _Variables(settings_cls)

    @classmethod
    def load(cls, **flags: Any) -> Self:
        """From the environment, under any flags that were given. A fault names its variable."""
        try:
            settings = cls(**{name: value for name, value in flags.items() if value is not None})
        except ValidationError as error:
            raise InvalidInput.from_errors(
                {**fault, "loc": (_variable(str(fault["loc"][0])),)} for fault in error.errors()
            ) from None
        if settings.webhook_hosts and not settings.webhook_secret:
            cause = f"is needed to sign webhooks to {_variable('webhook_hosts')}"
            raise InvalidInput(InputFault(_variable("webhook_secret"), cause))
        return settings
