"""Which faults end a service for good. Any other ends only a session, and names the party that had it."""

from collections.abc import Iterator
from contextlib import contextmanager

import structlog

from pivot_actors.errors import PivotError
from pivot_actors.org.files import StorageError
from pivot_actors.runtime import PeerRestarted
from pivot_actors.runtime.aborts import first_cause

log = structlog.get_logger()


def is_setback(error: BaseException) -> bool:
    """A refusal, a deletion or a mismatch between the parties has a public text. A fault of the machine has none."""
    return not isinstance(error, PivotError) or isinstance(error, StorageError) or error.public == error.default_public


class Setbacks:
    """One party's, within one service."""

    def __init__(self, party: str) -> None:
        self._party = party
        self._logged = ""

    @contextmanager
    def survived(self) -> Iterator[None]:
        """Turns a setback into the error after which every party opens a new session."""
        try:
            yield
        except Exception as raised:
            if not is_setback(error := first_cause(raised)):
                raise
            known = isinstance(error, PivotError)
            if (cause := str(error) if known else f"unexpected {type(error).__name__}") != self._logged:
                log.error("serving_setback", cause=cause, exc_info=not known)
            self._logged = cause
            public = error.public if isinstance(error, PivotError) else PivotError.default_public
            raise PeerRestarted(f"{self._party} is not ready: {public}", self._party) from None

    def over(self) -> None:
        self._logged = ""
