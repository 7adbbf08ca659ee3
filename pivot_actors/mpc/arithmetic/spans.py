"""Joins many spans, as products/chains.py defines them, along their first axis. The lowest comes first."""

import numpy as np

from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.products import chains
from pivot_actors.mpc.products.by_bit import and_
from pivot_actors.mpc.shares import Bits

_PASSING = 2


def passes_of(spans: Bits) -> Bits:
    return spans.arrange(lambda span: span >> 1)


def carries_of(spans: Bits) -> Bits:
    return spans.arrange(lambda span: span & 1)


async def join(engine: Engine, low: Bits, high: Bits) -> Bits:
    """The span of `high` on top of `low`: `low` if `high` passes it on, else `high`."""
    return high ^ await chains.restocking(engine, and_(engine, passes_of(high), low ^ high, 2))


def in_blocks(spans: Bits, size: int) -> Bits:
    """(size, blocks, ...), filled up with spans that pass everything on."""
    if missing := -len(spans) % size:
        filling = spans.arrange(lambda share: np.zeros((missing, *share.shape[1:]), np.uint8)) ^ _PASSING
        spans = Bits.concatenate([spans, filling])
    return spans.arrange(lambda share: share.reshape(len(share) // size, size, *share.shape[1:]).swapaxes(0, 1))


async def join_all(engine: Engine, spans: Bits) -> Bits:
    """Each round joins fours while chains are to be had, and else pairs."""
    while len(spans) > 1:
        fours = (len(spans) + 2) // 4
        stock = chains.take(engine, fours * spans[0].size) if len(spans) > 2 else None
        if stock is None:
            used = len(spans) // 2 * 2
            joined = await join(engine, spans[0:used:2], spans[1:used:2])
        else:
            used = 4 * fours
            step = chains.join_fours(engine, in_blocks(spans[:used], 4), stock, slice(2, 3))
            joined = (await chains.restocking(engine, step))[0]
        spans = Bits.concatenate([joined, spans[used:]]) if used < len(spans) else joined
    return spans[0]
