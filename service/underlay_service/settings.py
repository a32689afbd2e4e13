"""Every setting of the service. Each is also a variable: UNDERLAY_PORT, and so on."""

import os
import re
from difflib import get_close_matches
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import parse_qsl, unquote, urlsplit

from pydantic import (
    BeforeValidator,
    ByteSize,
    Field,
    PositiveInt,
    SecretStr,
    ValidationError,
    field_validator,
)
from pydantic_settings import BaseSettings, SettingsConfigDict

from underlay_service import cores
from underlay_service.redis_url import RedisAddress, parse_redis_url

PREFIX = "UNDERLAY_"
ANONYMOUS = "anonymous"
_COMMAND_VARIABLES = ("UNDERLAY_DEMO", "UNDERLAY_KEY", "UNDERLAY_URL")

ROOT_PATH = r"^(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)*/?$"
Bytes = Annotated[ByteSize, Field(gt=0)]
LogLevel = Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)]


class StartError(Exception):
    """The service cannot start; the message says why, and what to do."""


def _default_workers() -> int:
    return min(cores.usable(), 8)


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share") / "underlay"


def _split(text: str) -> list[str]:
    return list(dict.fromkeys(filter(None, map(str.strip, text.split(",")))))


def _named(given: SecretStr) -> list[tuple[str, str]]:
    pairs = (entry.partition("=") for entry in _split(given.get_secret_value()))
    return [(name.strip(), key.strip()) for name, _, key in pairs]


def unnamed_owner(key: str) -> str:
    """Who owns the jobs of an API key that has no name: a hash of it."""
    return sha256(key.encode()).hexdigest()[:32]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    workers: int = Field(default_factory=_default_workers, ge=0)
    direct_solvers: int | None = Field(None, ge=0)
    trackers: int | None = Field(None, ge=0)
    tracker_idle_s: float = Field(30, gt=0, le=1e9)
    kernels: Literal["auto", "compiled", "numpy"] = "auto"
    threads: PositiveInt = 8
    data_dir: Path = Field(default_factory=_default_data_dir)
    redis_url: SecretStr | None = None
    min_replicas: int | None = Field(None, ge=0)
    log_level: LogLevel = "info"
    drain_s: float = Field(70, ge=0)
    health_file: Path | None = None
    root_path: str = Field("", pattern=ROOT_PATH)
    client_timeout_s: float = Field(10, gt=0)

    api_keys: SecretStr = SecretStr("")
    named_keys: SecretStr = SecretStr("")
    allow_anonymous: bool = False
    allowed_hosts: str = ""

    result_ttl_s: float = Field(3600, gt=0, le=1e9)
    max_time_limit_s: float = Field(600, gt=0, le=1e9)
    overrun_s: float = Field(30, gt=0, le=1e9)
    max_queued_jobs: PositiveInt = 10_000
    max_stored_bytes: Bytes = ByteSize(2 * 2**30)

    max_body_bytes: Bytes = ByteSize(128 * 2**20)
    max_transmit_antennas: PositiveInt = 256
    max_network_antennas: PositiveInt = 4096
    max_receive_antennas: PositiveInt = 16
    max_users: PositiveInt = 1000
    max_primary_users: PositiveInt = 256
    max_power_groups: PositiveInt = 256
    max_subcarriers: PositiveInt = 4096
    max_working_bytes: Bytes = ByteSize(4 * 2**30)

    @field_validator("redis_url")
    @classmethod
    def _check_redis_url(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None:
            parse_redis_url(url.get_secret_value())
        return url

    @field_validator("named_keys")
    @classmethod
    def _check_named_keys(cls, given: SecretStr) -> SecretStr:
        pairs = _named(given)
        if not all(re.fullmatch(r"[A-Za-z0-9_.-]{1,64}", name) and key for name, key in pairs):
            raise ValueError("expected NAME=KEY,NAME=KEY with names of letters, digits and _.-")
        if len(set(pairs)) != len({key for _, key in pairs}):
            raise ValueError("one key has two names: give each owner a key of its own")
        return given

    @cached_property
    def owners_by_key(self) -> dict[str, str]:
        """Under which name each key's jobs are stored."""
        unnamed = {key: unnamed_owner(key) for key in _split(self.api_keys.get_secret_value())}
        return unnamed | {key: f"named-{name}" for name, key in _named(self.named_keys)}

    @cached_property
    def owners(self) -> list[str]:
        """Each has an equal share of everything."""
        return list(dict.fromkeys(self.owners_by_key.values())) or [ANONYMOUS]

    @property
    def keys(self) -> list[str]:
        return list(self.owners_by_key)

    @property
    def direct_solver_count(self) -> int:
        usual = min(max(cores.usable(), len(self.owners)), 8)
        return usual if self.direct_solvers is None else self.direct_solvers

    @property
    def tracker_count(self) -> int:
        usual = min(max(2 * cores.usable(), len(self.owners)), 16)
        return usual if self.trackers is None else self.trackers

    @property
    def extra_hosts(self) -> list[str]:
        return _split(self.allowed_hosts.lower())

    @property
    def redis(self) -> RedisAddress:
        if self.redis_url is None:
            raise StartError(
                "This role needs a Redis server: give --redis-url or UNDERLAY_REDIS_URL. "
                "`underlay serve` brings its own."
            )
        return parse_redis_url(self.redis_url.get_secret_value())

    @cached_property
    def awaits_replicas(self) -> bool:
        """Whether a job is accepted only once replicas have it."""
        return bool(self.redis.sentinels if self.min_replicas is None else self.min_replicas)

    def secrets(self) -> list[str]:
        """What must never reach a log."""
        url = urlsplit(self.redis_url.get_secret_value() if self.redis_url else "")
        passwords = [
            url.password or "",
            *(x for name, x in parse_qsl(url.query) if "password" in name),
        ]
        return [secret for secret in (*self.keys, *passwords, *map(unquote, passwords)) if secret]

    def as_environment(self) -> dict[str, str]:
        """For a child process: unlike its arguments, other users cannot read these."""
        return {
            PREFIX + name.upper(): value.get_secret_value()
            if isinstance(value, SecretStr)
            else str(value)
            for name in type(self).model_fields
            if (value := getattr(self, name)) is not None
        }


def load(**flags: Any) -> Settings:
    """Flags that were given win over variables. Errors never repeat a value: it may be secret."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as invalid:
        lines = [
            f"{PREFIX}{str(error['loc'][0]).upper()}: {error['msg'].removeprefix('Value error, ')}"
            for error in invalid.errors()
        ]
        raise StartError("\n".join(lines)) from None


def misspelt_variables() -> list[str]:
    """A warning for each UNDERLAY_ variable that is no setting."""
    known = [PREFIX + name.upper() for name in Settings.model_fields]
    return [
        f"{name} is not a setting; did you mean {get_close_matches(name, known, 1, 0)[0]}?"
        for name in os.environ
        if name.startswith(PREFIX) and name not in (*known, *_COMMAND_VARIABLES)
    ]
