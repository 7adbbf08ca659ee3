"""MPC programs that rank a level's candidates exactly, by Gini impurity or variance."""

from pivot_actors.mpc import Bits, Engine, Shared
from pivot_actors.mpc.arithmetic.adder import is_negative, resize
from pivot_actors.mpc.arithmetic.equality import all_of
from pivot_actors.mpc.arithmetic.fractions import Fractions
from pivot_actors.mpc.arithmetic.selection import first_best
from pivot_actors.mpc.arithmetic.short_factor import ShortFactor
from pivot_actors.mpc.lockstep import in_step
from pivot_actors.mpc.products.by_bit import to_ring
from pivot_actors.mpc.products.multiply import square
from pivot_actors.mpc.ring import Array, ring_for
from pivot_actors.phases.compare.decoys import draw_decoys
from pivot_actors.phases.compare.monotone import Directions, means_keep_direction
from pivot_actors.phases.compare.pruning import Pruning, valid_cuts
from pivot_actors.phases.compare.ranking import Ranking
from pivot_actors.phases.splits.tallies import Tallies


def largest_fraction(tallies: Tallies) -> tuple[int, int]:
    weight = tallies.total_weight
    denominator = max(weight * weight // 4, weight)
    return tallies.max_target**2 * weight * denominator, denominator


async def scores(engine: Engine, left: Shared, totals: Shared, tallies: Tallies) -> Fractions:
    """(nodes, 1 + candidates) fractions. The first is the unsplit node's, sum(G^2) / W.

    A candidate's is sum(g_l^2) / w_l + sum(g_r^2) / w_r, which orders splits as Gini and variance do. With
    g_r = G - g_l, that is W * sum(g_l^2) + w_l * (sum(G^2) - 2 * sum(G * g_l)) over w_l * (W - w_l).
    """
    used, weight_bits = max(tallies.targets.stop, tallies.weight.stop), ring_for(tallies.total_weight)
    sums = Shared.concatenate([totals[:, None], left], axis=1)[..., :used]
    short_weights = sums[..., tallies.weight].sum(2).narrow(weight_bits)
    wide, node_targets, (node_weight, left_weight) = await in_step(
        engine,
        resize(engine, sums, ring_for(largest_fraction(tallies)[0])),
        ShortFactor.of(engine, totals[:, tallies.targets]),
        in_step(engine, ShortFactor.of(engine, short_weights[:, 0]), ShortFactor.of(engine, short_weights[:, 1:])),
    )
    targets, weights = wide[..., tallies.targets], wide[..., tallies.weight].sum(2)
    each_square, overlaps = await in_step(
        engine, square(engine, targets), node_targets.times(engine, targets[:, 1:].arrange(lambda g: g.swapaxes(1, 2)))
    )
    squares = each_square.sum(2)
    factors = Shared.stack([squares[:, :1] - 2 * overlaps.sum(1), weights[:, :1] - weights[:, 1:]], axis=2)
    first, second = await in_step(engine, node_weight.times(engine, squares[:, 1:]), left_weight.times(engine, factors))
    unsplit, split = Fractions(squares[:, :1], weights[:, :1]), Fractions(first + second[..., 0], second[..., 1])
    return Fractions.concatenate([unsplit, split], axis=1)


async def _is_pure(engine: Engine, totals: Shared, tallies: Tallies) -> Bits:
    """(nodes, 1): whether a class weighs as much as the whole."""
    classes = totals[:, tallies.targets].arrange(lambda share: share.T[..., None])
    return ~await all_of(engine, await is_negative(engine, classes - classes.sum(0)))


async def rank_exactly(
    engine: Engine,
    left: Shared,
    totals: Shared,
    eligible: Bits | None,
    directions: Directions | None = None,
    lots: Array | None = None,
    *,
    tallies: Tallies,
    pruning: Pruning,
) -> Ranking:
    """A `RankingProgram`. As in scikit-learn, an impure classification node splits even for no gain.

    1. Score each candidate, and beside that find the valid ones.
    2. Make the others' scores negative, and those of any that go against their direction.
    3. "Leaf" scores what the unsplit node does; for classes 0, or the highest score there is if the node is pure.
    4. The first of the highest scores wins.
    """
    numerator, denominator = largest_fraction(tallies)
    bits = ring_for((numerator + 1) * denominator)

    async def wide_scores() -> Fractions:
        return await (await scores(engine, left, totals, tallies)).resized(engine, bits)

    async def validity() -> tuple[Bits, Shared]:
        checks = [valid_cuts(engine, left, totals, eligible, tallies, pruning)]
        if directions is not None and directions.any():
            checks.append(means_keep_direction(engine, left, totals, directions, tallies))
        passed = Bits.stack(await in_step(engine, *checks))
        return passed[0], await to_ring(engine, ~await all_of(engine, passed), bits)

    async def class_leaf() -> Fractions | None:
        if not tallies.classes:
            return None
        pure = await to_ring(engine, await _is_pure(engine, totals, tallies), bits)
        return Fractions(pure * tallies.total_weight, pure * 0 + 1)

    fractions, (valid, invalid), leaf = await in_step(engine, wide_scores(), validity(), class_leaf())
    cuts = Fractions(fractions.numerators[:, 1:] - invalid * (numerator + 1), fractions.denominators[:, 1:])
    entries = Fractions.concatenate([fractions[:, :1] if leaf is None else leaf, cuts], axis=1)
    winners, decoys = await in_step(engine, first_best(engine, entries), draw_decoys(engine, valid, lots))
    return Ranking(winners, decoys)
