"""Opening authenticated bits, and the MAC check that follows in one batch (Damgard et al., ESORICS 2013).

1. Every party announces its share, and keeps its share of the MAC less the opened bit times its global key.
2. The check is that all kept blocks are shares of zero.
"""

import numpy as np

from pivot_actors.crypto.ot import blocks
from pivot_actors.crypto.ot.blocks import Blocks, Flags
from pivot_actors.mpc.authenticated.checked_channel import CheckedChannel, Decommitment, Safeguard, Statement
from pivot_actors.mpc.authenticated.products import BlockProducts
from pivot_actors.runtime import Purpose

_MOST_UNCHECKED = 1 << 21


class PaddedShares(Statement):
    """Shares of bits that a triple pads."""


class OpenedShares(Statement):
    """Shares of bits that the ledger lists."""


class MacSum(Decommitment):
    """The sender's share of a blinded sum that is zero if every opened bit matches its MAC."""


class Opener:
    """Both ways of opening take flat shares, and use them up."""

    def __init__(self, channel: CheckedChannel, products: BlockProducts, delta: Blocks) -> None:
        self._channel, self._products, self._delta = channel, products, delta
        self._unchecked: list[Blocks] = []
        self._count = 0

    async def open_padded(self, shares: Blocks) -> Flags:
        """The result may be false until the next `check`. That is harmless while all that is opened is padded."""
        if self._count >= _MOST_UNCHECKED:
            await self.check()
        return self._keep(shares, await self._channel.open_padded(PaddedShares, _packed(shares), len(shares)))

    async def open(self, shares: Blocks, purpose: Purpose | None, count: int) -> Flags:
        """Checks before, so that the bits are those that the circuit defines, and after, so that they are true.

        Without a purpose, the bits are padded by one party's.
        """
        await self.check()
        if purpose is None:
            opened = await self.open_padded(shares)
        else:
            opened = self._keep(shares, await self._channel.open(purpose, OpenedShares, _packed(shares), count))
        await self.check()
        return opened

    async def check(self) -> None:
        if not self._unchecked:
            return
        kept, self._unchecked, self._count = np.concatenate(self._unchecked), [], 0
        self._channel.require(Safeguard.MAC, await self._products.are_zero(kept, MacSum))

    def _keep(self, shares: Blocks, announced: list[bytes]) -> Flags:
        opened = blocks.sum_of_flags(announced, len(shares))
        blocks.add_where(shares, self._delta, opened)
        self._unchecked.append(shares)
        self._count += len(shares)
        return opened


def _packed(shares: Blocks) -> bytes:
    return blocks.pack_flags(blocks.lowest_bits(shares))
