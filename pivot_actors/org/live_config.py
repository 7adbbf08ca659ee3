"""A running process's view of its party.toml, which may change at any time."""

import threading
import time
from contextlib import suppress
from dataclasses import fields, replace
from typing import Literal, Self

import structlog

from pivot_actors.errors import InputError
from pivot_actors.models.base import Record
from pivot_actors.org.config import PartyConfig, load_config, read_party_text, text_digest
from pivot_actors.org.files import StorageError, read_record, write_record

STANDING_FILE = "config-in-force.json"
_FOLLOWED = ("policy", "datasets", "digest")
# As party.toml spells them.
_SPELLINGS = {"cluster": "dask"}
# A file may be invalid only because of the federation file, which can be mended without touching it.
_RETRY_SECONDS = 1.0

log = structlog.get_logger()


class ConfigStanding(Record):
    """What became of the text with this `digest`: why it was set aside, or which of its settings are not in force."""

    format: Literal[1] = 1
    digest: str
    problem: str | None = None
    needs_restart: tuple[str, ...] = ()

    @property
    def in_force(self) -> bool:
        return not (self.problem or self.needs_restart)

    def publish(self, config: PartyConfig) -> None:
        """For `pivot doctor`, which takes a file that could not be written for a fault."""
        with suppress(StorageError):
            write_record(config.state / STANDING_FILE, self, durable=False)

    @classmethod
    def published(cls, config: PartyConfig) -> Self | None:
        with suppress(InputError):
            return read_record(config.state / STANDING_FILE, cls, "client's configuration")
        return None


class LiveConfig:
    """The policy and the datasets follow the file. A configuration that came from no file never changes."""

    def __init__(self, config: PartyConfig) -> None:
        self.standing = ConfigStanding(digest=config.digest)
        self._config = config
        self._tried_at = time.monotonic()
        self._lock = threading.Lock()

    def current(self) -> PartyConfig:
        """The same object until the file changes. Its text is compared, since a quick edit may leave its time alone."""
        with self._lock:
            if self._config.digest:
                try:
                    digest = text_digest(read_party_text(self._config.path))
                except InputError:
                    digest = ""
                retry = self.standing.problem and time.monotonic() - self._tried_at > _RETRY_SECONDS
                if digest != self.standing.digest or retry:
                    self._reload(digest)
            return self._config

    def _reload(self, digest: str) -> None:
        self._tried_at, old = time.monotonic(), self._config
        try:
            new = load_config(old.path)
        except InputError as error:
            if (standing := ConfigStanding(digest=digest, problem=str(error))) != self.standing:
                log.error("policy_unreadable", cause=f"{error}; the last valid configuration stays in force")
            self.standing = standing
            return
        names = (field.name for field in fields(PartyConfig) if field.name not in _FOLLOWED)
        stale = tuple(_SPELLINGS.get(name, name) for name in names if getattr(new, name) != getattr(old, name))
        self._config = replace(old, policy=new.policy, datasets=new.datasets, digest=new.digest)
        self.standing = ConfigStanding(digest=new.digest, needs_restart=stale)
        log.info("config_reloaded")
        if stale:
            log.warning("restart_needed", settings=list(stale))
