"""Whether all parties hold the same bytes, and nothing else about them."""

import numpy as np

from pivot_actors.mpc.arithmetic.spans import join_all, passes_of
from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.shares import Bits
from pivot_actors.runtime import Purpose


async def all_of(engine: Engine, bits: Bits) -> Bits:
    """The AND along the first axis."""
    return passes_of(await join_all(engine, bits.arrange(lambda share: share + share)))


async def all_equal(engine: Engine, digest: bytes, purpose: Purpose) -> bool:
    """Open one bit. Every party passes a digest of the same length."""
    mine = np.unpackbits(np.frombuffer(digest, np.uint8))[:, None]
    agreements = [~(engine.private_bits(0, mine) ^ engine.private_bits(party, mine)) for party in range(1, engine.size)]
    return bool((await engine.open_bits(await all_of(engine, Bits.concatenate(agreements)), purpose))[0])
