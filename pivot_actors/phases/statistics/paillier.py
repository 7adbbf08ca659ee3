"""Statistics of shared vectors, from those of random vectors that were put through Paillier beforehand."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.paillier.packing import Slots
from pivot_actors.crypto.paillier.threshold import Ciphertexts
from pivot_actors.mpc import Engine, Shared, ring
from pivot_actors.mpc.arithmetic.adder import truncate
from pivot_actors.mpc.arithmetic.noisy_sums import cut_shares
from pivot_actors.mpc.work import pieces
from pivot_actors.phases.conversion.paillier import Packing, to_shares
from pivot_actors.phases.label_broadcast.paillier import stream_vectors
from pivot_actors.phases.local_stats.paillier import left_of_each_cut
from pivot_actors.phases.party import Party
from pivot_actors.phases.splits.candidates import Candidates

_VALUES_AN_OPENING = 1 << 24


@dataclass(frozen=True)
class PadFields:
    """Pads lie close together in one long value, which one mask hides whole. That fits twice as many as a mask each.

    A field holds the sum of every party's share of every row. Below it lie a few zeros, for the carry between shares.
    """

    bits: int
    sum_bits: int
    gap: int
    count: int

    @classmethod
    def of(cls, party: Party, rows: int, bits: int) -> "PadFields":
        parties = party.session.size
        sum_bits, gap = bits + (rows * parties).bit_length(), (parties - 1).bit_length()
        room = party.key.public.plaintext_bits - Packing.of(party, 0).slot_bits
        return cls(bits, sum_bits, gap, room // (sum_bits + gap))

    @property
    def total_bits(self) -> int:
        return self.count * (self.gap + self.sum_bits)

    def pack(self, pads: ring.Array) -> NDArray[np.uint8]:
        gaps = np.zeros(pads.shape[1], np.uint64)
        return Slots([self.gap, self.sum_bits] * self.count).pack_rows([c for pad in pads for c in (gaps, pad)])


async def _unpack(engine: Engine, packed: Shared, fields: PadFields) -> Shared:
    """(values,) to (fields, values) modulo 2**bits.

    Cutting each share loses a carry of less than the number of parties. The gap takes it, and is truncated away.
    """
    short = cut_shares(packed, range(0, fields.total_bits, fields.gap + fields.sum_bits), fields.gap + fields.bits)
    return await truncate(engine, short + ((1 << fields.gap) - 1), fields.gap)


class PreparedStats:
    """A stock of uniform shared vectors (pads) with shares of their statistics. Each pad is spent once."""

    def __init__(self, party: Party, candidates: Candidates, bits: int) -> None:
        self._party, self._candidates, self._bits = party, candidates, bits
        self._pads = self._shared(np.zeros((0, candidates.rows), np.uint32))
        self._pad_stats = self._shared(np.zeros((0, candidates.layout.total), np.uint32))

    def _shared(self, share: ring.Array) -> Shared:
        return self._party.shared(share, self._bits)

    async def left_sums(self, vectors: Shared, wanted: NDArray[np.intp]) -> Shared:
        groups = pieces(len(vectors), _VALUES_AN_OPENING // self._candidates.rows)
        return Shared.concatenate([await self._spend_pads(vectors[group]) for group in groups])[:, wanted]

    async def _spend_pads(self, vectors: Shared) -> Shared:
        session, count = self._party.session, len(vectors)
        while len(self._pads) < count:
            await self._prepare()
        pads, self._pads = self._pads[:count], self._pads[count:]
        pad_stats, self._pad_stats = self._pad_stats[:count], self._pad_stats[count:]
        with session.phase("local_stats"):
            difference = await self._party.mpc.ask(Engine.open_padded, vectors, pads.narrow(vectors.bits))
            rest = np.zeros(pad_stats.shape, np.uint64)
            own = self._candidates.layout.span(session.me)
            rest[:, own] = await asyncio.to_thread(self._candidates.ranges().sums, difference)
        return (pad_stats + self._shared(rest)).narrow(vectors.bits)

    async def _prepare(self) -> None:
        """As many pads as fit a plaintext. The product of the parties' encrypted shares is the label broadcast."""
        party, candidates = self._party, self._candidates
        session, public = party.session, party.key.public
        fields = PadFields.of(party, candidates.rows, self._bits)
        pads = ring.uniform((fields.count, candidates.rows), self._bits)

        def sum_by_bin(run: slice, shares: Sequence[Ciphertexts]) -> Ciphertexts:
            return sum(shares[1:], shares[0]).bin_sums(candidates.bins[:, run], candidates.bin_count)

        sums = public.zeros(len(candidates.bins) * candidates.bin_count)
        with session.phase("label_broadcast"):
            async for run, shares in stream_vectors(
                party, candidates.rows, [1] * session.size, lambda run: public.encrypt(fields.pack(pads[:, run]))
            ):
                with session.phase("local_stats"):
                    sums += await asyncio.to_thread(sum_by_bin, run, shares)
        with session.phase("local_stats"):
            mine = await asyncio.to_thread(left_of_each_cut, candidates, sums)
        counts = np.diff(candidates.layout.party_edges).tolist()
        packed = await to_shares(party, mine, counts, Packing.of(party, fields.total_bits), 1, fields.total_bits)
        with session.phase("conversion"):
            stats = await party.mpc.ask(_unpack, packed[:, 0], fields)
        self._pads = Shared.concatenate([self._pads, self._shared(pads)])
        self._pad_stats = Shared.concatenate([self._pad_stats, stats])
