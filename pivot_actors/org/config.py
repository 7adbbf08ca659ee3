"""party.toml: one organisation's settings. Relative paths resolve beside the file."""

import hashlib
import os
import tomllib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from pivot_actors.data import DatasetSource
from pivot_actors.data.readers.database import url_beside
from pivot_actors.errors import InputError
from pivot_actors.models.base import Record
from pivot_actors.org.cluster import ClusterSettings
from pivot_actors.org.federation import Federation, check_broker_url, read_federation
from pivot_actors.org.files import read_file, validate
from pivot_actors.org.names import Name
from pivot_actors.org.policy.rules import Policy
from pivot_actors.runtime import AmqpTransport, TlsSettings


class BrokerSettings(Record):
    """This party's way to the broker. Each setting overrides its part of the federation file's URL."""

    url: str | None = Field(None, repr=False)
    url_env: str | None = None
    username: str | None = None
    password: str | None = Field(None, repr=False)
    password_env: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    server_name: str | None = None

    @field_validator("url")
    @classmethod
    def _broker_url(cls, url: str | None) -> str | None:
        return url if url is None else check_broker_url(url)

    @model_validator(mode="after")
    def _one_source_each(self) -> Self:
        _at_most_one(self, "url", "url_env")
        _at_most_one(self, "password", "password_env", "password_file")
        return self


class MetricsSettings(Record):
    """Port 0 picks a free one, which the log names."""

    port: int = Field(ge=0, le=65535)
    host: str = "127.0.0.1"


class PartyFile(Record):
    """party.toml as it is written, which needs no federation file yet."""

    format: Literal[1] = 1
    name: Name
    federation: Path = Path("federation.json")
    state: Path = Path("state")
    passphrase_env: str | None = None
    passphrase_file: Path | None = None
    broker: BrokerSettings = Field(default_factory=BrokerSettings)
    metrics: MetricsSettings | None = None
    dask: ClusterSettings | None = None
    datasets: dict[Name, DatasetSource] = Field(default_factory=dict)
    policy: Policy = Policy()

    @model_validator(mode="after")
    def _one_passphrase(self) -> Self:
        _at_most_one(self, "passphrase_env", "passphrase_file")
        return self

    def passphrase(self, path: Path) -> str | None:
        return read_secret("passphrase", self.passphrase_env, _beside(path, self.passphrase_file))


@dataclass(frozen=True)
class PartyConfig:
    """Secrets are read only when they are used, so a command that needs none runs without them.

    `digest` is of the file's text, and is empty for a configuration that came from no file.
    """

    name: str
    path: Path
    federation: Federation
    state: Path
    policy: Policy
    datasets: dict[str, DatasetSource] = field(default_factory=dict)
    broker: BrokerSettings = field(default_factory=BrokerSettings)
    metrics: MetricsSettings | None = None
    cluster: ClusterSettings | None = None
    passphrase_env: str | None = None
    passphrase_file: Path | None = None
    digest: str = field(default="", repr=False)

    def passphrase(self) -> str | None:
        return read_secret("passphrase", self.passphrase_env, _beside(self.path, self.passphrase_file))

    def broker_url(self) -> str:
        broker = self.broker
        url = read_secret("broker URL", broker.url_env, None) or broker.url or self.federation.broker
        if url is None:
            raise InputError(f"neither {self.path} nor the federation file names a broker")
        return url

    def transport(self) -> AmqpTransport:
        broker = self.broker
        password = read_secret("broker password", broker.password_env, _beside(self.path, broker.password_file))
        tls = TlsSettings(
            ca_file=_beside(self.path, broker.ca_file),
            cert_file=_beside(self.path, broker.cert_file),
            key_file=_beside(self.path, broker.key_file),
            server_name=broker.server_name,
        )
        return AmqpTransport(self.broker_url(), username=broker.username, password=password or broker.password, tls=tls)


def load_config(path: str | Path) -> PartyConfig:
    path = Path(path).absolute()
    text = read_party_text(path)
    return replace(resolve_config(parse_party_file(text, path), path), digest=text_digest(text))


def text_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def read_party_text(path: Path) -> str:
    try:
        return read_file(path, "configuration").decode("utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not TOML: {error}") from None


def parse_party_file(text: str, path: Path) -> PartyFile:
    try:
        return validate(PartyFile, tomllib.loads(text), str(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not TOML: {error}") from None


def resolve_config(file: PartyFile, path: Path) -> PartyConfig:
    federation_path = path.parent / file.federation.expanduser()
    if not federation_path.exists():
        raise InputError(
            f"{path} names the federation file {federation_path}, which does not exist; "
            "`pivot federate` makes it from every party's card, and `pivot join` puts it in place"
        )
    federation = read_federation(federation_path)
    for name in (file.name, *file.policy.submitters, *file.policy.predictions):
        if name not in federation.names:
            raise InputError(f"{path} names {name!r}, but the federation's parties are {', '.join(federation.names)}")
    if unknown := sorted(file.policy.datasets.keys() - file.datasets.keys()):
        raise InputError(f"{path} has [policy.datasets.{unknown[0]}] but no [datasets.{unknown[0]}]")
    return PartyConfig(
        name=file.name,
        path=path,
        federation=federation,
        state=path.parent / file.state.expanduser(),
        policy=file.policy,
        datasets={
            name: source.model_copy(
                update={"path": _beside(path, source.path), "url": url_beside(source.url, path.parent)}
            )
            for name, source in file.datasets.items()
        },
        broker=file.broker,
        metrics=file.metrics,
        cluster=file.dask and file.dask.relative_to(path.parent),
        passphrase_env=file.passphrase_env,
        passphrase_file=file.passphrase_file,
    )


def read_secret(what: str, variable: str | None, file: Path | None) -> str | None:
    """From an environment variable or a file. One that is named but empty is an error, never "no secret"."""
    if variable is not None:
        secret, source = os.environ.get(variable, ""), f"the environment variable {variable}"
    elif file is not None:
        secret, source = os.fsdecode(read_file(file, f"{what} file")).rstrip("\r\n"), str(file)
    else:
        return None
    if not secret:
        raise InputError(f"{source} should hold the {what}, but is empty or not set")
    return secret


def _beside(config: Path, path: Path | None) -> Path | None:
    return None if path is None else config.parent / path.expanduser()


def _at_most_one(settings: Record, *names: str) -> None:
    if sum(getattr(settings, name) is not None for name in names) > 1:
        raise ValueError(f"set only one of {', '.join(names)}")
