"""What answers cost their asker: rows of its quota, and one count for each id."""

import asyncio
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

from pivot_actors.data import Table
from pivot_actors.org.admission import Case
from pivot_actors.org.storage.id_counts import HashedIds, IdCounts
from pivot_actors.org.storage.store import Store


@dataclass(frozen=True)
class Bill:
    case: Case
    rows: int
    counted: tuple[IdCounts, HashedIds] | None

    async def pay(self) -> None:
        """Durably, and both accounts at once, since each waits for the disk.

        Each checks again: another job or server may have been quicker.
        """
        await asyncio.gather(asyncio.to_thread(self.case.charge_predictions, self.rows), self._count())

    async def _count(self) -> None:
        if self.counted:
            counts, ids = self.counted
            await asyncio.to_thread(counts.add, ids, self.case.charged_as, partial(self.case.after_alignment, 0))


class AnswerMeter:
    """For one asker's job or serving session. Ids are counted only where the policy limits them."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._counts: IdCounts | None = None

    def bill(self, case: Case, rows: int, ids: Iterable[str]) -> Bill:
        """Raises unless the policy allows these answers. It charges nothing, so a refusal elsewhere costs nothing."""
        if case.policy.predictions_a_row is None or case.proposal.own:
            case.after_alignment(rows)
            return Bill(case, rows, None)
        counts = self._counts = self._counts or self._store.id_counts(case.order.submitter)
        hashed = counts.hashed(ids)
        case.after_alignment(rows, counts.highest(hashed, case.charged_as))
        return Bill(case, rows, (counts, hashed))


def countable_ids(table: Table, dataset: str, rows: Iterable[int]) -> Iterator[str]:
    """As parties compare them, so that no other spelling is a new id. Without ids, a row is known by its place."""

    keys = table.keys if table.id_columns else None
    for row in rows:
        yield f"\0{dataset}\0{row}" if keys is None else keys[row]
