"""The value of every node of a model, in shares: the mean of the leaves below it, weighted by their covers."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from pivot_actors.mpc import Engine, Shared
from pivot_actors.mpc.arithmetic.adder import is_negative, resize
from pivot_actors.mpc.arithmetic.division import divide
from pivot_actors.mpc.products.by_bit import select
from pivot_actors.mpc.products.multiply import multiply
from pivot_actors.mpc.work import pieces
from pivot_actors.phases.splits.trees import Covers, HeldTree

_DIVISIONS_AT_ONCE = 1 << 13


def _leaves_below(trees: Sequence[HeldTree]) -> list[list[int]]:
    """For each split of all trees, its leaves from left to right, numbered among those of all trees."""
    runs: list[list[int]] = []
    first = 0
    for tree in trees:
        below: dict[int, list[int]] = {}
        for node, place in reversed(list(enumerate(tree.places))):
            below[node] = below[place] + below[place + 1] if tree.nodes[node] else [first + place]
        runs += [below[node] for node, choice in enumerate(tree.nodes) if choice]
        first += len(tree.leaves)
    return runs


async def _in_one_ring(engine: Engine, covers: Sequence[Covers], bits: int) -> Shared:
    """Trees that were grown on different numbers of rows keep their covers in different rings."""
    parts = [
        await resize(engine, engine.shared([share for each in run for share in each.shares], own_bits), bits)
        for own_bits, run in groupby(covers, key=lambda each: each.bits)
    ]
    return Shared.concatenate(parts)


async def split_values(engine: Engine, trees: Sequence[HeldTree], leaves: Shared, bits: int) -> Shared:
    """(splits,) values to the nearest unit in a ring of `bits`, from (leaves,) values whose sum over the trees fits.

    A split that covers nothing takes its last leaf's value. That is also the leaf which a stopped node's rows reach.
    """
    covers = [tree.covers for tree in trees if tree.covers]
    wide = leaves.bits + max(each.bits for each in covers)
    weights, values = await _in_one_ring(engine, covers, wide), await resize(engine, leaves, wide)
    by_leaf = Shared.stack([await multiply(engine, weights, values), weights], axis=1)
    runs = _leaves_below(trees)
    sums = by_leaf[np.concatenate(runs)].sum_runs(np.cumsum([0, *map(len, runs[:-1])]))
    lasts = values[[run[-1] for run in runs]]
    sums += await select(engine, await is_negative(engine, sums[:, 1] - 1), Shared.stack([lasts, lasts * 0 + 1], 1))
    leaf_bits = leaves.bits - 1 - len(trees).bit_length()
    means = [
        await divide(engine, sums[piece, 0] * 2 + sums[piece, 1], sums[piece, 1] * 2, leaf_bits)
        for piece in pieces(len(sums), _DIVISIONS_AT_ONCE)
    ]
    return await resize(engine, Shared.concatenate(means), bits)
