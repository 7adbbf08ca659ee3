"""Whether all parties hold the same bytes, and nothing else about them."""

import numpy as np

from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.products.by_bit import both
from pivot_actors.mpc.shares import Bits
from pivot_actors.runtime import Purpose


async def all_of(engine: Engine, bits: Bits) -> Bits:
    """The AND along the first axis."""
    while len(bits) > 1:
        half = len(bits) // 2
        bits = Bits.concatenate([await both(engine, bits[:half], bits[half : 2 * half]), bits[2 * half :]])
    return bits[0]


async def all_equal(engine: Engine, digest: bytes, purpose: Purpose) -> bool:
    """Open one bit. Every party passes a digest of the same length."""
    mine = np.unpackbits(np.frombuffer(digest, np.uint8))[:, None]
    agreements = [~(engine.private_bits(0, mine) ^ engine.private_bits(party, mine)) for party in range(1, engine.size)]
    return bool((await engine.open_bits(await all_of(engine, Bits.concatenate(agreements)), purpose))[0])
