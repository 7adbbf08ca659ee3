"""Keeps local work off the event loop, and in pieces of bounded size."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

# Below this many bytes, the hop to a thread costs more than the work.
_INLINE_BYTES = 1 << 21
# Making one end of an OT takes about as long as touching this many bytes.
OT_WORK = 32
# Where rounds can be traded for work, one is worth this many ANDs: about what it costs between machines in one room.
ANDS_A_ROUND = 1 << 13


async def compute(size: int, work: Callable[[], T]) -> T:
    """Run `work`, which touches about `size` bytes."""
    return work() if size < _INLINE_BYTES else await asyncio.to_thread(work)


def pieces(count: int, most: int) -> list[slice]:
    """Cut `count` items into the fewest even pieces of at most `most` items (and at least one)."""
    number = -(-count // max(most, 1))
    return [slice(count * index // number, count * (index + 1) // number) for index in range(number)]
