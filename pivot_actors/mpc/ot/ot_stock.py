"""One end of the OTs of one ordered pair.

OTs come in *lots*, one message each. Both ends of a pair see the same demand, so they agree on the lots without a word.
The end that makes a lot sends it ahead of need, and the other reads it when it gets there, so a refill costs no round.
"""

from abc import ABC, abstractmethod
from collections import deque
from functools import partial

from pivot_actors.crypto.ot.iknp import GRANULE, OtReceiver, OtSender
from pivot_actors.crypto.ot.pads import ReceivedOts, RowRun, SentOts
from pivot_actors.crypto.ot.permutation import Blocks, public_key
from pivot_actors.crypto.ot.silent_ot import BATCH_ROWS, SEED_ROWS, SilentBatch, receive_batch, send_batch
from pivot_actors.mpc.blame import blame
from pivot_actors.mpc.work import OT_WORK, compute
from pivot_actors.runtime import Message, Session

# Silent OT starts from a seed of about this many extended OTs, so a pair that needs fewer is better off without it.
SILENT_FROM = 1 << 16
_LEAST_EXTENSION = 1 << 13
# The stock is kept as large as the largest demand so far, up to this.
_MOST_AHEAD = 1 << 22
# To bring a batch's secret back into the cache costs as much as this many rows, so smaller demands share that.
_SMALL_DEMAND = 1 << 13
_GROWN_AT_ONCE = 1 << 16


class OtExtension(Message):
    """The receiver's padded choice bits, 127 bits for each new OT."""

    columns: bytes


class OtTrees(Message):
    """For a batch of silent OTs, the sum of each level of each of the sender's trees, padded by an earlier OT."""

    sums: bytes


def pair_context(session: Session, sender: int, receiver: int) -> bytes:
    return session.attempt + bytes([sender, receiver])


class _Stock(ABC):
    """What both ends of an ordered pair keep alike: the lots that are agreed on, and the rows that are at hand."""

    def __init__(self, session: Session, peer: int, context: bytes) -> None:
        self._session, self._trees, self._peer, self._context = session, session.scope("trees"), peer, context
        self._key = public_key("pads", context)
        self._runs: deque[RowRun] = deque()
        self._used = self._at_hand = self._agreed = self._ahead = 0
        # Lots that are agreed on and not yet at hand. The seed is the last extension.
        self._extensions: deque[int] = deque()
        self._seed_is_due = False
        self._batches_agreed = self._batches = 0
        self._seed: Blocks | SilentBatch | None = None

    def agree(self, count: int) -> None:
        """Settle on the lots that `count` more OTs call for."""
        self._ahead = min(max(self._ahead, count), _MOST_AHEAD)
        wanted = self._used + count + self._ahead
        if wanted > self._agreed and wanted <= SILENT_FROM:
            size = max(wanted - self._agreed, self._agreed // 2, _LEAST_EXTENSION)
            self._extensions.append(size + -size % GRANULE)
            self._agreed += self._extensions[-1]
        while wanted > self._agreed:
            self._seed_is_due |= not self._batches_agreed
            self._batches_agreed += 1
            self._agreed += BATCH_ROWS - SEED_ROWS

    @abstractmethod
    async def _extend(self, count: int) -> Blocks:
        """This end of the next extension."""

    async def _run_extensions(self, until: int | None = None) -> None:
        """Run the agreed extensions: all, the seed's included, or only until that many OTs are at hand."""
        while self._extensions and (until is None or self._at_hand < until):
            rows = await self._extend(self._extensions.popleft())
            self._add(RowRun(rows, 0, len(rows)))
        if self._seed_is_due and until is None:
            self._seed_is_due = False
            self._seed = (await self._extend(SEED_ROWS + -SEED_ROWS % GRANULE))[:SEED_ROWS]

    def _next_seed(self) -> Blocks:
        assert self._seed is not None
        return self._seed.next_seed() if isinstance(self._seed, SilentBatch) else self._seed

    def _add_batch(self, batch: SilentBatch) -> None:
        self._seed = batch
        self._batches += 1
        self._add(RowRun(batch, SEED_ROWS, BATCH_ROWS - SEED_ROWS))

    def _add(self, run: RowRun) -> None:
        self._runs.append(run)
        self._at_hand += run.size

    def _take(self, count: int) -> tuple[bytes, int, list[RowRun]]:
        index, taken = self._used, []
        self._used += count
        self._at_hand -= count
        while count:
            source, start, size = self._runs.popleft()
            if isinstance(source, SilentBatch) and count < _SMALL_DEMAND and size > _GROWN_AT_ONCE:
                self._runs.appendleft(RowRun(source, start + _GROWN_AT_ONCE, size - _GROWN_AT_ONCE))
                source, start, size = source.rows(start, _GROWN_AT_ONCE), 0, _GROWN_AT_ONCE
            if size > count:
                self._runs.appendleft(RowRun(source, start + count, size - count))
            taken.append(RowRun(source, start, min(size, count)))
            count -= taken[-1].size
        return self._key, index, taken


class SenderStock(_Stock):
    def __init__(self, session: Session, peer: int, end: OtSender) -> None:
        super().__init__(session, peer, pair_context(session, session.me, peer))
        self._end = end

    async def take(self, count: int) -> SentOts:
        self.agree(count)
        await self._run_extensions(None if self._batches_agreed else count)
        while self._batches < self._batches_agreed:
            batch, sums = await compute(SEED_ROWS * OT_WORK, self._make_batch)
            self._add_batch(batch)
            await self._trees.send(self._peer, OtTrees(sums=sums))
        return SentOts(*self._take(count), self._end.delta.tobytes())

    def _make_batch(self) -> tuple[SilentBatch, bytes]:
        return send_batch(self._context, self._batches, self._next_seed(), self._end.delta)

    async def _extend(self, count: int) -> Blocks:
        columns = (await self._session.receive(self._peer, OtExtension)).columns
        with blame(self._session, self._peer):
            return await compute(count * OT_WORK, partial(self._end.extend, count, columns))


class ReceiverStock(_Stock):
    def __init__(self, session: Session, peer: int, end: OtReceiver) -> None:
        super().__init__(session, peer, pair_context(session, peer, session.me))
        self._end = end

    async def order(self, count: int) -> None:
        self.agree(count)
        await self._run_extensions()

    async def take(self, count: int) -> ReceivedOts:
        while self._at_hand < count:
            sums = (await self._trees.receive(self._peer, OtTrees)).sums
            with blame(self._session, self._peer):
                self._add_batch(await compute(SEED_ROWS * OT_WORK, partial(self._read_batch, sums)))
        return ReceivedOts(*self._take(count))

    def _read_batch(self, sums: bytes) -> SilentBatch:
        return receive_batch(self._context, self._batches, self._next_seed(), sums)

    async def _extend(self, count: int) -> Blocks:
        rows, columns = await compute(count * OT_WORK, partial(self._end.extend, count))
        await self._session.send(self._peer, OtExtension(columns=columns))
        return rows
