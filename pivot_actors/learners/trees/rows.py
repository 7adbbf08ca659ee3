"""Where a level's rows live while a tree grows: under encryption, or in shares. Nobody knows which rows they are."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.paillier.threshold import Ciphertexts
from pivot_actors.errors import public_input_error
from pivot_actors.models.limits import MAX_LEVEL_VALUES
from pivot_actors.mpc import Bits, Engine, Shared, ring
from pivot_actors.phases.conversion.paillier import Packing, to_shares
from pivot_actors.phases.label_broadcast.paillier import broadcast_labels
from pivot_actors.phases.local_stats.paillier import local_stats
from pivot_actors.phases.mask_update.encrypted import update_masks
from pivot_actors.phases.mask_update.shared import HiddenRoutes, Router
from pivot_actors.phases.party import Party
from pivot_actors.phases.splits.candidates import CandidateLayout, Candidates
from pivot_actors.phases.splits.choices import Choice
from pivot_actors.phases.splits.tallies import Tallies
from pivot_actors.phases.statistics.choice import Statistics
from pivot_actors.phases.statistics.paillier import PadFields

# Rough costs, in encryptions, of the steps that tell the two routes apart.
_PARTIAL_DECRYPTION = 60
_SUMMING_A_COLUMN = 0.01
_RECEIVING_A_CIPHERTEXT = 0.1
_MASKING_FOR_A_PEER = 0.02
_MOST_ENCRYPTED_BYTES = 1 << 30


class Rows(Protocol):
    """Statistics are (nodes, all candidates, tallies): sums over a node's rows that a candidate sends left.

    Those of candidates that are not `wanted` may be zero.
    """

    candidates: Candidates

    async def roots(self, wanted: NDArray[np.intp]) -> Shared:
        """The statistics of the roots, which are the first level."""

    async def split(self, nodes: Sequence[int], choices: Sequence[Choice], wanted: NDArray[np.intp]) -> Shared:
        """Make these nodes' children the next level, each left one before its right one; the left ones' statistics."""


def _check_level(nodes: int, candidates: Candidates, words_a_row: int, advice: str = "") -> None:
    """Each node holds its rows, and its two children's statistics."""
    rows, cuts = candidates.rows, candidates.layout.total
    if nodes * (rows + 2 * cuts) * words_a_row > MAX_LEVEL_VALUES:
        raise public_input_error(
            f"a level of {nodes:,} nodes over {rows:,} rows and {cuts:,} cuts is too large; lower --max-depth{advice}"
        )


@dataclass(frozen=True)
class PublicCounts:
    """What the roots' `tallies` add up to in each row, as (trees, all rows), where everyone knows that."""

    tallies: slice
    values: NDArray[np.int64]


class SharedRows:
    def __init__(
        self,
        party: Party,
        candidates: Candidates,
        statistics: Statistics,
        labels: Shared,
        counts: PublicCounts | None = None,
        sample: NDArray[np.intp] | slice = slice(None),
    ) -> None:
        """`labels` is (trees, rows, tallies). It and `statistics` are for the `sample` of the candidates' rows."""
        self._party, self.candidates, self._sums = party, candidates, statistics
        self._counts, self._sample = counts, sample
        self._parents = labels
        self._lefts: Shared | None = None
        self.hidden_routes: list[Bits] = []  # (splits, rows) for each level so far, if its splits are hidden

    async def roots(self, wanted: NDArray[np.intp]) -> Shared:
        if self._counts is None:
            return await self._statistics(self._parents, wanted)
        # Each owner counts its candidates' rows alone, so the last tally of the count need not be sent.
        counted, last = self._counts.tallies, self._counts.tallies.stop - 1
        sent = await self._statistics(self._parents.arrange(lambda share: np.delete(share, last, axis=2)), wanted)
        counts, own = np.zeros(sent.shape[:2], np.uint64), self.candidates.layout.span(self._party.session.me)
        with self._party.session.phase("local_stats"):
            counts[:, own] = await asyncio.to_thread(self.candidates.ranges().sums, self._counts.values)
        rest = self._party.shared(counts, sent.bits) - sent[..., counted.start : last].sum(2)
        return Shared.concatenate([sent[..., :last], rest[..., None], sent[..., last:]], axis=2)

    async def split(self, nodes: Sequence[int], choices: Sequence[Choice], wanted: NDArray[np.intp]) -> Shared:
        _check_level(len(nodes), self.candidates, self._parents.shape[2])
        with self._party.session.phase("mask_update"):
            self._parents = await asyncio.to_thread(lambda: Shared.stack([self._node(node) for node in nodes]))
            self._lefts = await self._party.mpc.ask(self._keep_left, choices)
        return await self._statistics(self._lefts, wanted)

    async def _keep_left(self, engine: Engine, choices: Sequence[Choice]) -> Shared:
        routes = await Router(self.candidates.layout, engine.me, choices).route(engine, self.candidates)
        if isinstance(routes, HiddenRoutes):
            self.hidden_routes.append(routes.shared)
        return await routes.of_rows(self._sample).keep_left(engine, self._parents)

    def _node(self, node: int) -> Shared:
        if self._lefts is None:
            return self._parents[node]
        return self._parents[node // 2] - self._lefts[node // 2] if node % 2 else self._lefts[node // 2]

    async def _statistics(self, values: Shared, wanted: NDArray[np.intp]) -> Shared:
        nodes, rows, tallies = values.shape
        sums = await self._sums.left_sums(values.arrange(_swap_last_axes).reshape(nodes * tallies, rows), wanted)

        def among_all(share: ring.Array) -> ring.Array:
            stats = np.zeros((nodes, self.candidates.layout.total, tallies), share.dtype)
            stats[:, wanted] = _swap_last_axes(share)
            return stats

        return sums.reshape(nodes, tallies, -1).arrange(among_all)


def _swap_last_axes(share: ring.Array) -> ring.Array:
    return share.swapaxes(1, 2)


def _label_packing(party: Party, tallies: Tallies) -> Packing:
    # A negative number travels as its ring element, and sums of those outgrow the ring.
    return Packing.of(party, tallies.bits + (0 if tallies.classes else tallies.rows.bit_length()))


class EncryptedRows:
    def __init__(self, party: Party, candidates: Candidates, tallies: Tallies, holder: int, labels: ring.Array) -> None:
        """`labels` is the holder's (trees, rows, tallies) ring elements. Others give the shape only."""
        self._party, self.candidates, self._tallies = party, candidates, tallies
        self._holder, self._labels = holder, labels
        self._packing = _label_packing(party, tallies)
        self._stripes, self._slots = self._packing.stripes(tallies.number)
        # One vector for each node and stripe.
        self._parents: list[Ciphertexts] = []
        self._lefts: list[Ciphertexts] = []

    async def roots(self, wanted: NDArray[np.intp]) -> Shared:
        self._check_level(len(self._labels))
        self._parents = await broadcast_labels(self._party, self._holder, self._labels, self._packing)
        return await self._statistics(self._parents)

    async def split(self, nodes: Sequence[int], choices: Sequence[Choice], wanted: NDArray[np.intp]) -> Shared:
        self._check_level(len(nodes))
        stripes = range(self._stripes)
        self._parents = await asyncio.to_thread(
            lambda: [self._vector(node, stripe) for node in nodes for stripe in stripes]
        )
        self._lefts = []
        repeated = [choice for choice in choices for _ in stripes]
        self._lefts = await update_masks(self._party, self.candidates, repeated, self._parents)
        return await self._statistics(self._lefts)

    def _check_level(self, nodes: int) -> None:
        words = self._stripes * self._party.key.public.ciphertext_bytes // 8
        _check_level(nodes, self.candidates, words, ", or leave --row-mask out")

    def _vector(self, node: int, stripe: int) -> Ciphertexts:
        if not self._lefts:
            return self._parents[node * self._stripes + stripe]
        place = node // 2 * self._stripes + stripe
        return self._parents[place] - self._lefts[place] if node % 2 else self._lefts[place]

    async def _statistics(self, vectors: Sequence[Ciphertexts]) -> Shared:
        layout = self.candidates.layout
        mine = await local_stats(self._party, self.candidates, vectors)
        counts = (np.diff(layout.party_edges) * len(vectors)).tolist()
        shares = await to_shares(self._party, mine, counts, self._packing, self._slots, self._tallies.bits)
        by_node = shares.reshape(layout.total, len(vectors) // self._stripes, -1)[..., : self._tallies.number]
        return by_node.arrange(lambda share: share.swapaxes(0, 1))


def encrypted_is_cheaper(party: Party, layout: CandidateLayout, tallies: Tallies, trees: int, depth: int) -> bool:
    """From public sizes alone. Shares win unless there are many parties or classes, or the tree is shallow."""
    parties, rows = party.session.size, tallies.rows
    nodes = trees * min(1 << (depth - 1), rows)
    summing, decrypting = _SUMMING_A_COLUMN * sum(layout.columns), _PARTIAL_DECRYPTION * parties * layout.total
    encrypting = 1 + _RECEIVING_A_CIPHERTEXT * (parties - 1)
    packing = _label_packing(party, tallies)
    stripes, slots = packing.stripes(tallies.number)
    if nodes * stripes * rows * party.key.public.ciphertext_bytes > _MOST_ENCRYPTED_BYTES // 2:
        return False
    encrypted = nodes * stripes * (rows * (encrypting + summing) + decrypting / (packing.capacity // slots))
    batches = -(-nodes * tallies.number // PadFields.of(party, rows, tallies.bits).count)
    shared = batches * (rows * (parties * encrypting + summing) + decrypting)
    return encrypted < shared + nodes * rows * _MASKING_FOR_A_PEER * (parties - 1)
