"""Selection in one round among many parties, from triples that the slow selection makes in bulk.

A triple is a random bit r, shared both by XOR and in the ring, a random ring element a, and r * a. To select v by b:

1. Everyone learns e = b XOR r and d = v - a.
2. r * v is d * r + r * a, and b * v is that if e is 0, else v minus that.
"""

from collections.abc import Awaitable, Callable

import numpy as np

from pivot_actors.crypto import bitstream
from pivot_actors.crypto.random import random_bytes
from pivot_actors.mpc import ring
from pivot_actors.mpc.blame import blame
from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.ring import Array
from pivot_actors.mpc.shares import Bits, Shared
from pivot_actors.runtime import Message

# Triples cost about three times the traffic, so they serve selections that would send at most this, among all parties.
_MOST_BYTES = 1 << 20
# A refill makes triples for this many selections like the one that needs it.
_SELECTIONS_A_REFILL = 8

Select = Callable[[Engine, Bits, Shared], Awaitable[Shared]]


class PaddedSelection(Message):
    """The sender's shares of bits and of values, each padded by its share of a triple that is used once."""

    bits: bytes
    values: bytes


def _ring_of_triples(bits: int) -> int:
    return 8 * ring.bytes_for(bits)


def are_cheaper(engine: Engine, values: Shared) -> bool:
    return 0 < values.size * ring.bytes_for(values.bits) * engine.size * len(engine.peers) <= _MOST_BYTES


async def _take(engine: Engine, count: int, bits: int, slow_select: Select) -> Array:
    """Shares shaped (count, 4): r by XOR, then r, r * a and a in a ring of `bits`."""
    empty = np.empty((0, 4), ring.dtype_for(bits))
    if len(engine.triples.get(bits, empty)) < count:
        size = count * _SELECTIONS_A_REFILL
        r, a = random_bytes(size) & 1, engine.shared(ring.uniform((size, 1), bits), bits)
        made = await slow_select(engine, engine.shared_bits(r), Shared.concatenate([a * 0 + 1, a], axis=1))
        fresh = np.hstack([ring.wrap(r[:, None], bits), made.share, a.share])
        # Programs that run in lockstep may have changed the stock meanwhile.
        engine.triples[bits] = np.vstack([engine.triples.get(bits, empty), fresh])
    taken, engine.triples[bits] = np.split(engine.triples[bits], [count])
    return taken


async def select(engine: Engine, bits: Array, values: Shared, slow_select: Select) -> Shared:
    """(count,) `values` where the bit, of which `bits` is this party's XOR share, is 1."""
    count, session = len(bits), engine.session
    triples = await _take(engine, count, _ring_of_triples(values.bits), slow_select)
    r, product, a = (values.holding(triples[:, column]) for column in (1, 2, 3))
    e, d = bitstream.from_flags(bits ^ triples[:, 0].astype(np.uint8)), (values - a).share
    mine = PaddedSelection(bits=e.tobytes(), values=ring.pack(d, values.bits))
    session.ledger.count_padded(2 * count)
    for peer, message in (await session.exchange(dict.fromkeys(engine.peers, mine), PaddedSelection)).items():
        with blame(session, peer):
            e ^= bitstream.read(message.bits, count)
            d = d + ring.unpack(message.values, (count,), values.bits)
    by_r = r * d + product
    return by_r + (values - by_r * 2) * bitstream.to_flags(e, count)
