"""Prediction with a public model in one pass through the parties (the paper's Algorithm 4)."""

import asyncio

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.paillier.threshold import Ciphertexts
from pivot_actors.mpc import Shared
from pivot_actors.mpc.ring import Array, dtype_for
from pivot_actors.phases.conversion.paillier import Packing, load, to_shares
from pivot_actors.phases.party import Party
from pivot_actors.phases.splits.candidates import Candidates
from pivot_actors.phases.splits.choices import OwnSplits
from pivot_actors.phases.splits.trees import Ensemble
from pivot_actors.runtime import Message


class LeafVector(Message):
    """For each row and leaf, the leaf's value, or zero if a party so far has ruled it out."""

    ciphertexts: bytes


def _reachable(me: int, candidates: Candidates, ensemble: Ensemble) -> NDArray[np.bool_]:
    """(rows, leaves): whether this party's own splits let the row reach the leaf."""
    layout, leaves = candidates.layout, []
    for tree in ensemble.trees:
        reached = [np.ones(candidates.rows, bool)]
        goes_left = iter(OwnSplits(layout, me, [choice for choice in tree.nodes if choice]).goes_left(candidates))
        for node, choice in enumerate(tree.nodes):
            if choice is None:
                leaves.append(reached[node])
                continue
            left = next(goes_left).view(bool)
            reached += (
                [reached[node] & left, reached[node] & ~left] if choice.owner(layout) == me else [reached[node]] * 2
            )
    return np.stack(leaves, axis=1)


def _leaf_outputs(ensemble: Ensemble) -> Array:
    """(leaves, outputs)."""
    blocks = []
    for tree in ensemble.trees:
        blocks.append(np.zeros((len(tree.leaves), ensemble.outputs), dtype_for(ensemble.bits)))
        blocks[-1][:, tree.output : tree.output + tree.leaves.shape[1]] = tree.leaves
    return np.concatenate(blocks)


async def sum_round_robin(party: Party, candidates: Candidates, ensemble: Ensemble) -> Shared:
    """(rows, outputs): the sum of the leaves that each row reaches. The vector travels from the last party to 0."""
    session, public = party.session, party.key.public
    packing = Packing.of(party, ensemble.bits + len(ensemble.trees).bit_length())
    stripes, slots = packing.stripes(ensemble.outputs)
    reachable = _reachable(session.me, candidates, ensemble)
    rows, leaves = reachable.shape
    mine: Ciphertexts = public.zeros(0)
    with session.phase("round_robin"):
        if session.me == session.size - 1:
            plaintexts = packing.pack(reachable[:, :, None] * _leaf_outputs(ensemble))
            fresh = await asyncio.to_thread(public.encrypt, plaintexts)
        else:
            message = await session.receive(session.me + 1, LeafVector)
            vector = load(party, session.me + 1, message.ciphertexts, rows * stripes * leaves)
            vector = vector.keep(np.repeat(reachable, stripes, axis=0).reshape(-1))
            if session.me == 0:
                sums = np.repeat(np.arange(rows * stripes, dtype=np.uint16), leaves)
                mine = await asyncio.to_thread(vector.bin_sums, sums[None], rows * stripes)
            else:
                fresh = await asyncio.to_thread(vector.rerandomise)
        if session.me > 0:
            await session.send(session.me - 1, LeafVector(ciphertexts=fresh.to_bytes()))
    counts = [rows * stripes] + [0] * (session.size - 1)
    shares = await to_shares(party, mine, counts, packing, slots, ensemble.bits)
    return shares.reshape(rows, stripes * slots)[:, : ensemble.outputs]
