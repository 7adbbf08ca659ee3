"""Multi-party private set intersection, safe against all parties but one. See protocol_specs/align.md.

Every party but the leader holds one oblivious PRF key towards each other party. It tags each of its items with the
XOR of every PRF value that it knows for the item, as holder or as asker. Each value is known at exactly two parties,
so an item's tags cancel when everybody has it, and look random to any coalition when anybody lacks it.
"""

import asyncio
import math
from collections.abc import AsyncIterator, Sequence
from functools import reduce
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.sets import oprf
from pivot_actors.crypto.sets.okvs import Words, table_cells
from pivot_actors.errors import public_job_error
from pivot_actors.mpc.engine import Engine
from pivot_actors.runtime import Message, Purpose, Session

NAME_BYTES = 16
# Sets are cut by hash into buckets of at most about this size, which keeps cost linear and messages small.
BUCKET_ITEMS = 1 << 15
NAMES_PER_MESSAGE = 1 << 19
_OVERFLOW_BITS = 60

Names = NDArray[np.bytes_]


class IntersectionQuestion(Message):
    """An asker's padded table of codewords, for one bucket."""

    columns: bytes


class IntersectionTags(Message):
    """A table from a party's items to their tags, for one bucket. The leader's own is empty."""

    table: bytes


class IntersectionNames(Message):
    """The next of the common names, in ascending order. Only the leader's is filled in."""

    names: bytes


class IntersectionSize(Message):
    """How many names are common. Only the leader's is filled in."""

    count: int


async def intersect(engine: Engine, names: Names, sizes: Sequence[int], purpose: Purpose) -> NDArray[np.intp]:
    """Where in `names` those are that every party has.

    `names` are distinct salted hashes of NAME_BYTES, in ascending order; `sizes` says how many each party has.
    """
    # The leader asks everybody, so it is cheapest for the smallest set to lead.
    leader = sizes.index(min(sizes))
    common = [
        names[bucket][await _match(engine, leader, items, cells)]
        async for bucket, items, cells in buckets_of(engine.session, names, sizes)
    ]
    announced = await _announce(engine.session, leader, np.concatenate(common), purpose)
    return await asyncio.to_thread(np.searchsorted, names, announced)


async def buckets_of(
    session: Session, names: Names, sizes: Sequence[int]
) -> AsyncIterator[tuple[slice, oprf.Items, int]]:
    """Each bucket's run of `names`, its items, and the cells of a table for them, which only `sizes` decide."""
    buckets = max(1, math.ceil(max(sizes) / BUCKET_ITEMS))
    capacity = bucket_capacity(len(names), buckets)
    starts = np.array([(bucket * 2**64 // buckets).to_bytes(8, "big") for bucket in range(1, buckets)], names.dtype)
    for done, (start, stop) in enumerate(pairwise([0, *np.searchsorted(names, starts).tolist(), len(names)])):
        session.progress(done, buckets, "matching ids")
        if stop - start > capacity:
            raise public_job_error("the ids hashed badly, against odds of 2**60 to 1; run the job again")
        items = await asyncio.to_thread(oprf.Items, names[start:stop].view(np.uint8).reshape(-1, NAME_BYTES))
        yield slice(start, stop), items, table_cells(capacity)
    session.progress(buckets, buckets, "matched ids")


def bucket_capacity(size: int, buckets: int) -> int:
    """A load that a bucket exceeds with probability below 2**-60, by Bernstein's inequality."""
    mean, exponent = size / buckets, _OVERFLOW_BITS * math.log(2)
    return min(size, math.ceil(mean + math.sqrt(2 * mean * exponent) + 2 * exponent / 3))


async def _match(engine: Engine, leader: int, items: oprf.Items, cells: int) -> NDArray[np.bool_]:
    """At the leader, which of the bucket's names everybody has. Nothing matches at the others."""
    tags = await _tags(engine, leader, items, cells)
    if engine.me != leader:
        table = await asyncio.to_thread(items.placement(cells).encode, tags)
        await engine.session.reveal_padded(IntersectionTags(table=table.tobytes()), [leader])
        return np.zeros(len(items.names), bool)
    messages = await engine.session.reveal_padded(IntersectionTags(table=b""), [leader])
    assert messages is not None

    def cancel() -> NDArray[np.bool_]:
        tables = [
            np.frombuffer(messages[peer].table, np.uint64).reshape(-1, oprf.OUTPUT_WORDS) for peer in engine.peers
        ]
        total = reduce(np.bitwise_xor, (items.placement(len(table)).decode(table) for table in tables), tags)
        return np.asarray(~total.any(axis=1))

    return await asyncio.to_thread(cancel)


async def _tags(engine: Engine, leader: int, items: oprf.Items, cells: int) -> Words:
    """For each item, the XOR of its PRF values under the keys that this party asks and those that it holds."""
    holders = [peer for peer in engine.peers if peer != leader]
    askers = [] if engine.me == leader else list(engine.peers)
    sent, received = await engine.ots.take(
        send=dict.fromkeys(holders, oprf.TRANSFERS), receive=dict.fromkeys(askers, oprf.TRANSFERS)
    )

    def ask() -> dict[int, tuple[bytes, Words]]:
        asker = oprf.Asker(items, cells)
        return {peer: asker.ask(sent[peer]) for peer in holders}

    asked = await asyncio.to_thread(ask) if holders else {}
    outgoing = {peer: IntersectionQuestion(columns=question) for peer, (question, _) in asked.items()}
    questions = await engine.session.exchange(outgoing, IntersectionQuestion, senders=askers)
    values = [outputs for _, outputs in asked.values()]
    for peer, question in questions.items():
        values.append(await asyncio.to_thread(oprf.evaluate, items, question.columns, received[peer]))
    return reduce(np.bitwise_xor, values)


async def _announce(session: Session, leader: int, common: Names, purpose: Purpose) -> Names:
    """The leader's list, at everybody. Names in their own order say nothing of the leader's other items."""
    counts = await session.reveal(purpose, IntersectionSize(count=len(common)), count=0)
    assert counts is not None
    total, parts = counts[leader].count, []
    for start in range(0, total, NAMES_PER_MESSAGE):
        mine = IntersectionNames(names=common[start : start + NAMES_PER_MESSAGE].tobytes())
        opened = await session.reveal(purpose, mine, count=min(NAMES_PER_MESSAGE, total - start))
        assert opened is not None
        parts.append(opened[leader].names)
    return np.frombuffer(b"".join(parts), common.dtype)
