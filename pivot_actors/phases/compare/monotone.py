"""MPC programs that keep a tree monotone in some columns. See protocol_specs/monotone.md.

A *direction* is 1 if the score may only rise with a split's column, -1 if it may only fall, and otherwise 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pivot_actors.mpc import Bits, Engine, Shared
from pivot_actors.mpc.arithmetic.adder import is_negative, resize, truncate
from pivot_actors.mpc.products.bit_matrix import spread
from pivot_actors.mpc.products.by_bit import select
from pivot_actors.mpc.products.multiply import multiply
from pivot_actors.mpc.ring import ring_for
from pivot_actors.phases.splits.tallies import Tallies

Directions = NDArray[np.int8]


@dataclass(frozen=True)
class Forks:
    """The nodes of one level that split, and (splits, 2) bits: whether each split must rise, and whether fall."""

    nodes: list[int]
    slopes: Bits


def slopes_of(won: Bits, directions: Directions) -> Bits:
    """`Forks.slopes` from (nodes, candidates) one-hot winners. It costs nothing."""
    masks = np.stack([directions > 0, directions < 0], axis=2).astype(np.uint8)
    return won.arrange(lambda share: share[:, :, None] & masks).parity(1)


def keeps_direction(rises: Bits, directions: Directions) -> Bits:
    """Whether each candidate may win, from whether its right side has the higher value. It costs nothing."""
    directed = (directions != 0).astype(np.uint8)
    return ~(rises ^ (directions > 0)).arrange(lambda share: share & directed)


async def means_keep_direction(
    engine: Engine, left: Shared, totals: Shared, directions: Directions, tallies: Tallies
) -> Bits:
    """(nodes, candidates): whether the means of the last target on the two sides are in an order that is allowed."""
    directed = np.flatnonzero(directions.any(0))
    sums = Shared.concatenate([totals[:, None], left[:, directed]], axis=1)
    pairs = Shared.stack([sums[..., tallies.targets.stop - 1], sums[..., tallies.weight].sum(2)], axis=1)
    wide = await resize(engine, pairs, ring_for(2 * tallies.total_weight**2 * tallies.max_target))
    products = await multiply(engine, wide[:, ::-1, 0], wide[:, :, 1:])
    rises = await is_negative(engine, products[:, 0] - products[:, 1])
    everywhere = spread(rises.arrange(np.transpose), directed, directions.shape[1]).arrange(np.transpose)
    return keeps_direction(everywhere, directions)


async def _clamped(engine: Engine, values: Shared, intervals: Shared) -> Shared:
    """(splits, 2) children's values within their parents' (splits, 2) intervals."""
    room = Shared.stack([values - intervals[:, :1], intervals[:, 1:] - values])
    overshoot = await select(engine, await is_negative(engine, room), room)
    return values - overshoot[0] + overshoot[1]


async def _parted(engine: Engine, intervals: Shared, middles: Shared, slopes: Bits) -> Shared:
    """(2 * splits, 2): the children's intervals, which meet at the middle if their split has a direction."""
    gaps = (middles[:, None] - intervals)[:, None].broadcast_to(len(slopes), 2, 2)
    moves = await select(engine, slopes, gaps)
    # Rising moves the left child's upper end and the right one's lower end; falling moves the other two.
    return (intervals[:, None] + moves[:, [[1, 0], [0, 1]], [0, 1]]).reshape(-1, 2)


async def clamp_leaves(engine: Engine, values: Shared, roots: int, levels: Sequence[Forks]) -> Shared:
    """The leaves' values, from those of all nodes. Both come level by level, and fit their ring.

    From the roots down, both children are clamped to their parent's interval, which is only then parted at their
    midpoint. Each level counts in halves of the last one's unit, so only the leaves are rounded, downwards.
    """
    halvings, edge = max(len(levels) - 1, 0), 1 << (values.bits - 2)
    rest = await resize(engine, values, values.bits + halvings)
    level, rest, leaves = rest[:roots], rest[roots:], []
    intervals = engine.constant(np.tile([-edge, edge], (roots, 1)), rest.bits)
    level *= 1 << halvings
    for depth, forks in enumerate(levels):
        leaves.append(level[np.delete(np.arange(len(level)), forks.nodes)])
        count, intervals = 2 * len(forks.nodes), intervals[forks.nodes]
        children, rest = rest[:count].reshape(-1, 2) * (1 << depth), rest[count:]
        if depth:
            children = await _clamped(engine, children, intervals)
        if depth < halvings:
            intervals = await _parted(engine, intervals * 2, children.sum(1), forks.slopes)
        level = children.reshape(-1) * (1 << (halvings - depth))
    scaled = Shared.concatenate([*leaves, level])
    return await truncate(engine, scaled, halvings) if halvings else scaled
