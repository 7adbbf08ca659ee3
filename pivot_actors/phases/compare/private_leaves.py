"""MPC programs that add noise to the leaves' totals, and then make them totals that rows could have."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from pivot_actors.mpc import Engine, Shared
from pivot_actors.mpc.arithmetic.adder import is_negative, resize
from pivot_actors.mpc.functions.noise import Coins, laplace, laplace_bound
from pivot_actors.mpc.products.by_bit import select
from pivot_actors.mpc.ring import ring_for
from pivot_actors.phases.splits.tallies import Tallies


@dataclass(frozen=True)
class LeafNoise:
    """Laplace scales for counts, and for the sum of a numeric label, which runs from `low` to `high`.

    A leaf whose noisy count is below `least_rows` is mostly noise, or empty.
    """

    count_scale: Fraction
    least_rows: int
    sum_scale: Fraction = Fraction(0)
    low: int = 0
    high: int = 0

    @property
    def middle(self) -> int:
        return (self.low + self.high) // 2


async def noisy_totals(engine: Engine, totals: Shared, tallies: Tallies, noise: LeafNoise, coins: Coins) -> Shared:
    """(leaves, classes) counts; or for each leaf, the sum of its labels less their range's middle, and its count."""
    leaves = len(totals)
    most_rows = tallies.rows + leaves * tallies.number * laplace_bound(noise.count_scale) + noise.least_rows
    bits = ring_for(2 * most_rows * tallies.max_target + leaves * laplace_bound(noise.sum_scale))
    wide = await resize(engine, totals, bits)
    counts = wide[:, tallies.count]
    noisy_counts = counts + await laplace(engine, counts.shape, noise.count_scale, bits, coins)
    if tallies.classes:
        return noisy_counts
    sums = wide[:, tallies.targets] - counts * noise.middle
    noisy_sums = sums + await laplace(engine, sums.shape, noise.sum_scale, bits, coins)
    return Shared.concatenate([noisy_sums, noisy_counts], axis=1)


def _of_parents(totals: Shared, places: Sequence[tuple[int, int]]) -> Shared:
    """For each leaf, the sum over all the leaves below its parent."""
    below: dict[tuple[int, int], Shared] = {}
    for leaf, (tree, path) in enumerate(places):
        for steps_up in range(1, path.bit_length()):
            ancestor = tree, path >> steps_up
            below[ancestor] = below[ancestor] + totals[leaf] if ancestor in below else totals[leaf]
    return Shared.stack([below[tree, path >> 1] for tree, path in places])


async def _positive_part(engine: Engine, values: Shared) -> Shared:
    return await select(engine, ~await is_negative(engine, values), values)


async def plausible_totals(
    engine: Engine, noisy: Shared, tallies: Tallies, noise: LeafNoise, places: Sequence[tuple[int, int]]
) -> Shared:
    """Totals with a positive count, no negative class and a mean within bounds, from `noisy_totals` alone.

    `places` gives each leaf's tree and path, none of them a root. A leaf with too few rows takes its parent's totals.
    """
    doubtful = await is_negative(engine, noisy[:, tallies.count].sum(1) - noise.least_rows)
    noisy += await select(engine, doubtful, _of_parents(noisy, places) - noisy)
    if tallies.classes:
        counts = await _positive_part(engine, noisy)
        return counts + await _positive_part(engine, 1 - counts.sum(1, keepdims=True))
    # Raising a small count draws the mean to the middle, where noise alone would push it to an end.
    counts = await _positive_part(engine, noisy[:, 1] - noise.least_rows) + noise.least_rows
    sums = noisy[:, 0] + counts * noise.middle
    beyond = await _positive_part(engine, Shared.stack([counts * noise.low - sums, sums - counts * noise.high]))
    return Shared.stack([sums + beyond[0] - beyond[1], counts], axis=1)
