"""Whose feed looks broken, as one party of a serving session knows it."""

from collections.abc import Sequence

import structlog

from pivot_actors.org.broken_feed import BROKEN_FEED
from pivot_actors.runtime import Session

log = structlog.get_logger()


class FeedWatch:
    """`broken` has this party if its own feed is, and at the asker the partners that say theirs is."""

    def __init__(self, session: Session, asker: int) -> None:
        self.broken: list[str] = []
        self._session, self._asker = session, asker
        self._told: set[str] = set()

    def note(self, faults: Sequence[str], alarms: Sequence[str]) -> None:
        """`faults` are this party's, and `alarms` the parties whose alarm it has raised or heard in this batch."""
        session, me = self._session, self._session.names[self._session.me]
        for name in set(alarms) - self._told:
            session.ledger.record(BROKEN_FEED, [self._asker], detail=name)
        self._told = set(alarms)
        broken = [name for name in session.names if (faults if name == me else name in alarms)]
        for name in session.names:
            if name in broken and name not in self.broken:
                log.warning("broken_feed", feed=name, **{"faults": list(faults)} if name == me else {})
            elif name in self.broken and name not in broken:
                log.info("feed_mended", feed=name)
        self.broken = broken
