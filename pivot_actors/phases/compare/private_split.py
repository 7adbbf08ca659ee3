"""MPC programs that choose a level's splits with differential privacy."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from pivot_actors.mpc import Bits, Engine, Shared
from pivot_actors.mpc.arithmetic.adder import is_negative, resize
from pivot_actors.mpc.arithmetic.fractions import Fractions
from pivot_actors.mpc.arithmetic.planes import any_of
from pivot_actors.mpc.arithmetic.selection import first_best
from pivot_actors.mpc.functions.noise import GUMBEL_ERROR, Coins, gumbel, gumbel_bound, laplace, laplace_bound
from pivot_actors.mpc.lockstep import in_step
from pivot_actors.mpc.products.by_bit import both
from pivot_actors.mpc.products.multiply import multiply
from pivot_actors.mpc.ring import ring_for
from pivot_actors.phases.compare.best_split import largest_fraction, scores
from pivot_actors.phases.splits.tallies import Tallies

# The noise gets enough fraction bits for a node's epsilon to span this many units of the last place.
_LEAST_UNITS = 256


@dataclass(frozen=True)
class SplitNoise:
    """A row that joins a node lowers each score by 0 to `sensitivity`, give or take a term that all have in common.

    That changes the chance of any winner by a factor of at most exp(`epsilon`).
    """

    epsilon: Fraction
    sensitivity: int

    @property
    def fraction(self) -> int:
        return next(bits for bits in (16, 24, 32, 40) if self.epsilon * 2**bits >= _LEAST_UNITS)

    @property
    def weight(self) -> int:
        """Epsilon in units of the noise's last place, less what the noise's rounding can cost."""
        return math.floor(self.epsilon * (1 << self.fraction)) - GUMBEL_ERROR


@dataclass(frozen=True)
class Stopping:
    """A node splits if its row count plus Laplace noise of this `scale` is at least `least_rows`."""

    scale: Fraction
    least_rows: int


async def private_scores(engine: Engine, left: Shared, totals: Shared, tallies: Tallies) -> Fractions:
    """(nodes, candidates) fractions: exactly sum(g_l^2) / n_l + sum(g_r^2) / n_r, with 0 for an empty side."""
    fractions = await scores(engine, left, totals, tallies)
    # An empty side gives 0 / 0 there, in place of the unsplit node's score; so does an empty node, in place of 0.
    empty = await is_negative(engine, fractions.denominators.narrow(ring_for(largest_fraction(tallies)[1])) - 1)
    unsplit = await fractions[:, :1].unless(engine, empty[:, :1], fractions[:, :1].constant(0, 1))
    return await fractions[:, 1:].unless(engine, empty[:, 1:], unsplit)


async def _passed_over(engine: Engine, real: NDArray[np.bool_], eligible: Bits) -> Bits:
    """The entries that are not eligible; but none in a row where that would leave no real one.

    Such a row could only become a leaf, which would tell of the secret sample. No row of data has a say in this.
    """
    some = await any_of(engine, eligible.arrange(lambda share: (share & real).T))
    return await both(engine, some, ~eligible)


async def exponential_mechanism(
    engine: Engine,
    fractions: Fractions,
    largest: tuple[int, int],
    real: NDArray[np.bool_],
    noise: SplitNoise,
    coins: Coins,
    eligible: Bits | None = None,
) -> Bits:
    """One-hot winners among the `real` entries of each row, with chances as exp(epsilon * score / sensitivity).

    Scores are (rows, entries) fractions whose numerators and positive denominators are at most `largest`. The winner
    has the largest sum of that exponent and a Gumbel number. The sums stay fractions, so nothing is divided or rounded.
    """
    numerator, denominator = largest
    most_jitter = denominator * gumbel_bound(noise.fraction)
    bits = ring_for((numerator * noise.weight + most_jitter * noise.sensitivity) * denominator)
    wide, gumbels = await in_step(
        engine, fractions.resized(engine, bits), gumbel(engine, real.shape, noise.fraction, coins)
    )
    drawn = await resize(engine, gumbels, ring_for(most_jitter))
    jitter = await resize(engine, await multiply(engine, drawn, wide.denominators.narrow(drawn.bits)), bits)
    noisy = wide.numerators * noise.weight + jitter * noise.sensitivity
    # -1 / 0 loses to every score.
    entries = Fractions((noisy + 1) * real - 1, wide.denominators * real)
    if eligible is not None:
        entries = await entries.unless(engine, await _passed_over(engine, real, eligible), entries.constant(-1, 0))
    return await first_best(engine, entries)


async def too_small(engine: Engine, totals: Shared, tallies: Tallies, stopping: Stopping, coins: Coins) -> Bits:
    bits = ring_for(tallies.rows + laplace_bound(stopping.scale) + stopping.least_rows)
    counts = await resize(engine, totals[:, tallies.count].sum(1), bits)
    noisy = counts + await laplace(engine, counts.shape, stopping.scale, bits, coins)
    return await is_negative(engine, noisy - stopping.least_rows)


async def private_splits(
    engine: Engine,
    left: Shared,
    totals: Shared,
    tallies: Tallies,
    real: NDArray[np.bool_],
    noise: SplitNoise,
    stopping: Stopping | None,
    coins: Coins,
    eligible: Bits | None = None,
) -> Bits:
    """(nodes, 1 + candidates) one-hot winners, the first being "leaf". Without `stopping`, every node splits.

    A winner is real, and also `eligible` if any real candidate of its node is.
    """
    fractions = await private_scores(engine, left, totals, tallies)
    winners = await exponential_mechanism(engine, fractions, largest_fraction(tallies), real, noise, coins, eligible)
    if stopping is None:
        return winners.arrange(lambda share: np.pad(share, [(0, 0), (1, 0)]))
    stops = await too_small(engine, totals, tallies, stopping, coins)
    return Bits.concatenate([stops[:, None], await both(engine, ~stops, winners)], axis=1)
