"""Products of shared values with a matrix whose columns each belong to one party.

The owner chooses in one OT for each bit of each entry and each peer, so the cost follows the entries' width and not
the ring's. One set of OTs serves several products, each with its own part of the pads.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Self

import numpy as np

from pivot_actors.crypto import bitstream
from pivot_actors.crypto.bitstream import Bytes
from pivot_actors.crypto.ot.ot_products import OtProducts
from pivot_actors.mpc.blame import blame
from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.products.cross_terms import CrossTerms, most_ots
from pivot_actors.mpc.ring import Array
from pivot_actors.mpc.shares import Shared
from pivot_actors.mpc.work import OT_WORK, compute

_WORD_BITS = 64


@dataclass(frozen=True)
class MatrixShape:
    """The public facts: each party's number of columns, the entries' signed width, and the products to come."""

    columns: Sequence[int]
    width: int
    depth: int
    products: int

    def of(self, party: int) -> slice:
        edges = [0, *accumulate(self.columns)]
        return slice(edges[party], edges[party + 1])

    @property
    def pad_bits(self) -> int:
        return self.products * self.depth * _WORD_BITS

    @property
    def most_rows(self) -> int:
        """How many rows fit the memory of one step, at the busiest party."""
        return max(most_ots(len(self.columns) - 1, self.pad_bits) // max(max(self.columns) * self.width, 1), 1)


class PrivateMatrix:
    def __init__(self, engine: Engine, mine: Array, layout: MatrixShape) -> None:
        if layout.width < 64 and ((mine >> (layout.width - 1)) + 1 >> 1).any():
            raise ValueError(f"an entry does not fit {layout.width} bits")
        self._engine, self._layout, self._rows = engine, layout, len(mine)
        # The OTs see entries raised clear of their sign.
        self._raise = np.uint64(1 << (layout.width - 1))
        self._mine = mine.reshape(-1, 1).astype(np.uint64) + self._raise
        self._factors = bitstream.pack(self._mine, layout.width)
        self._done = 0
        # By peer: both pads of the OTs for its entries, its flips, and the choices and pads for this party's entries.
        self._offered: dict[int, tuple[Bytes, Bytes]] = {}
        self._flips: dict[int, Bytes] = {}
        self._picked: dict[int, tuple[Bytes, Bytes]] = {}

    @classmethod
    async def prepare(cls, engine: Engine, mine: Array, layout: MatrixShape) -> Self:
        """`mine` is this party's (rows, columns) of int64. No round: the flips travel with the first product."""
        matrix = cls(engine, mine, layout)
        sent, received = await engine.ots.take(
            send={peer: matrix._ots(peer) for peer in engine.peers},
            receive=dict.fromkeys(engine.peers, matrix._ots(engine.me)),
        )
        for peer in engine.peers:
            for kept, ots in ((matrix._offered, sent[peer]), (matrix._picked, received[peer])):
                kept[peer] = await compute(ots.count * OT_WORK, partial(ots.pads, layout.pad_bits))
        engine.session.ledger.count_padded(len(mine) * sum(layout.columns) * len(engine.peers))
        return matrix

    def _ots(self, owner: int) -> int:
        return self._rows * self._layout.columns[owner] * self._layout.width

    async def times(self, values: Shared) -> Shared:
        """Each entry times its `depth` values, which broadcast to (rows, all columns, depth). One round.

        Exact in a ring of `width` to 64 bits. Sum along an axis for a matrix product.
        """
        engine, layout, me = self._engine, self._layout, self._engine.me
        if self._done == layout.products or not layout.width <= values.bits <= _WORD_BITS:
            raise ValueError(f"a product needs unused pads and a ring of {layout.width} to 64 bits")
        is_first, offset = not self._done, self._done * layout.depth * _WORD_BITS
        self._done += 1
        shares = np.broadcast_to(values.share.astype(np.uint64), (self._rows, sum(layout.columns), layout.depth))
        owners = range(engine.size)
        operands = [np.ascontiguousarray(shares[:, layout.of(owner)]).reshape(-1, layout.depth, 1) for owner in owners]
        products = [
            OtProducts(len(each), layout.width, layout.depth, values.bits, layout.pad_bits, offset) for each in operands
        ]
        totals = [-(each * self._raise) for each in operands]
        totals[me] += self._mine[:, None] * operands[me]

        def compose(peer: int) -> CrossTerms:
            flips = (self._factors ^ self._picked[peer][0]).tobytes() if is_first else b""
            return CrossTerms(
                offsets=flips, corrections=products[peer].corrections(*self._offered[peer], operands[peer])
            )

        def absorb(messages: Mapping[int, CrossTerms]) -> None:
            for peer, message in messages.items():
                choices, pads = self._picked[peer]
                with blame(engine.session, peer):
                    if is_first:
                        self._flips[peer] = bitstream.read(message.offsets, self._ots(peer))
                    products[me].add_as_chooser(totals[me], pads, message.corrections, choices, self._factors ^ choices)
                products[peer].add_as_sender(totals[peer], self._offered[peer][0], operands[peer], self._flips[peer])

        size = shares.nbytes * layout.width
        outgoing = await compute(size, lambda: {peer: compose(peer) for peer in engine.peers})
        await compute(size, partial(absorb, await engine.session.exchange(outgoing, CrossTerms)))
        engine.session.ledger.count_padded(shares.size * len(engine.peers))
        parts = [totals[owner].reshape(self._rows, layout.columns[owner], layout.depth) for owner in owners]
        return values.holding(np.concatenate(parts, axis=1))
