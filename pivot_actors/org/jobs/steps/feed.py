"""The check of each party's feed, before a batch of predictions."""

import asyncio

import structlog

from pivot_actors import learners
from pivot_actors.data import Table
from pivot_actors.data.feed import feed_faults
from pivot_actors.models.model import Model
from pivot_actors.org.broken_feed import BROKEN_FEED, exchange_alarms, feed_warning
from pivot_actors.org.jobs.attempt import JobAttempt
from pivot_actors.org.policy.proposal import Holding

log = structlog.get_logger()


async def check_feeds(attempt: JobAttempt, model: Model, part: bytes, whole: Table, asker: int) -> None:
    """Before alignment: no partner has chosen any row yet, and a stop costs no quota."""
    session, me, choice = attempt.session, attempt.config.name, attempt.case.policy.broken_feed
    faults = await asyncio.to_thread(lambda: feed_faults(whole, learners.columns_read(model, part, me)))
    if faults:
        log.warning("broken_feed", feed=me, faults=faults)
        attempt.warn([f"{feed_warning(me)} ({'; '.join(faults)})"])
        if choice == "stop":
            session.ledger.record(BROKEN_FEED, detail=me)
        attempt.case.after_reading(Holding(whole.columns, broken_feed=True))
    for partner in await exchange_alarms(session, asker, bool(faults) and choice == "warn"):
        log.warning("broken_feed", feed=partner)
        attempt.warn([feed_warning(partner)])
