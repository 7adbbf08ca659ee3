"""AND triples: the leaky triples of Yang, Wang and Zhang (CCS 2020), in the buckets of Wang, Ranellucci and Katz.

With D the sum of the global keys:

1. Draw authenticated shares of random bits x, y and r.
2. For each ordered pair, one party's share of y D is multiplied by the other's share of x, through the hashes of that
   share's key and MAC. That gives shares of (x y + r) D.
3. Their lowest bits are committed to and opened, as d = x y + r. The product is z = r + d.
4. The shares of (x y + r + d) D must add up to zero. A cheat passes only by guessing an honest share of x.
5. A tossed shuffle puts the triples into buckets. Each bucket becomes one triple, whose x is the sum of them all.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.ot import blocks
from pivot_actors.crypto.ot.blocks import BLOCK, BLOCK_BYTES, Blocks
from pivot_actors.crypto.random import Stream
from pivot_actors.mpc.authenticated.checked_channel import CheckedChannel, Decommitment, Safeguard, Whisper
from pivot_actors.mpc.authenticated.openings import Opener
from pivot_actors.mpc.authenticated.products import BlockProducts
from pivot_actors.mpc.authenticated.random_bits import BitSource
from pivot_actors.mpc.work import compute

# For an error of 2^-40, buckets of 4 need 3,100 triples a batch, and buckets of 3 need 280,000.
SMALLEST_BATCH, FULL_BATCH = 4096, 327_680
_PLACE_BITS = 20


class HalfProducts(Whisper):
    """For each leaky triple, the sender's share of y times the global key, under both hashes of a key."""


class ProductBits(Decommitment):
    """Shares of each leaky triple's product, padded by a random bit."""


class TripleSum(Decommitment):
    """The sender's share of a blinded sum that is zero if every leaky triple is right."""


@dataclass(frozen=True)
class AndTriples:
    """Shares of bits with z = x y."""

    x: Blocks = field(repr=False)
    y: Blocks = field(repr=False)
    z: Blocks = field(repr=False)

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, which: slice) -> "AndTriples":
        return AndTriples(self.x[which], self.y[which], self.z[which])


def bucket_size(batch: int) -> int:
    assert batch >= SMALLEST_BATCH
    return 3 if batch >= FULL_BATCH else 4


def shuffle(seed: bytes, count: int) -> NDArray[np.intp]:
    """Places sorted by 44 random bits each. Ties make no order more than 3% likelier than it should be."""
    assert count <= 1 << _PLACE_BITS
    keys = Stream(seed).read(8 * count).view(np.uint64) << np.uint64(_PLACE_BITS) | np.arange(count, dtype=np.uint64)
    keys.sort()
    return (keys & np.uint64((1 << _PLACE_BITS) - 1)).astype(np.intp)


class TripleStream:
    """Holds one batch at a time. Batches grow with use, so that a small job stays small."""

    def __init__(self, channel: CheckedChannel, source: BitSource, products: BlockProducts, opener: Opener) -> None:
        self._channel, self._source, self._products, self._opener = channel, source, products, opener
        self._stock = AndTriples(*np.empty((3, 0), BLOCK))
        self.taken = 0

    async def take(self, most: int) -> AndTriples:
        """At least one triple, and at most `most`."""
        if not len(self._stock):
            batch = max(most, self.taken // 2, SMALLEST_BATCH)
            # From here on, a full batch costs little more than a smaller one with its larger buckets.
            self._stock = await self._make(FULL_BATCH if 2 * batch > FULL_BATCH else batch)
        taken, self._stock = self._stock[:most], self._stock[most:]
        self.taken += len(taken)
        return taken

    async def _make(self, batch: int) -> AndTriples:
        bucket = bucket_size(batch)
        leaky = await self._leaky(bucket * batch)
        seed, work = await self._channel.toss(), len(leaky) * BLOCK_BYTES

        def bucketed() -> list[Blocks]:
            order = shuffle(seed, len(leaky)).reshape(bucket, batch)
            return [part.take(order) for part in (leaky.x, leaky.y, leaky.z)]

        x, y, z = await compute(work, bucketed)
        differences = await self._opener.open_padded(blocks.xor(y[1:], y[:1]).reshape(-1))
        blocks.add_where(z[1:].reshape(-1), x[1:].reshape(-1), differences)
        return AndTriples(blocks.xor_along(x, 0), y[0].copy(), blocks.xor_along(z, 0))

    async def _leaky(self, count: int) -> AndTriples:
        channel, source, work = self._channel, self._source, count * BLOCK_BYTES
        drawn = await source.draw([3 * count] * channel.session.size)
        terms = [*drawn.macs.values(), *drawn.keys.values()]
        x, y, r = (await compute(work, partial(source.shares, drawn.bits, terms))).reshape(3, count)
        products = await self._products.multiply(drawn[:count], y, HalfProducts)
        del drawn, terms
        blocks.xor_into(products, r)

        channel.session.ledger.count_padded(count)
        announced = await channel.at_once(ProductBits, blocks.pack_flags(blocks.lowest_bits(products)))
        padded = blocks.sum_of_flags(announced, count)
        blocks.add_where(products, source.delta, padded)
        channel.require(Safeguard.TRIPLE, await self._products.are_zero(products, TripleSum))
        blocks.add_where(r, source.delta, padded)
        return AndTriples(x, y, r)
