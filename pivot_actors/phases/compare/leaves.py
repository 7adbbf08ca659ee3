"""MPC programs that turn (leaves, tallies) totals into (leaves, outputs) values in a ring of `bits`."""

from pivot_actors.mpc import Engine, Shared
from pivot_actors.mpc.arithmetic.adder import is_negative, resize
from pivot_actors.mpc.arithmetic.division import divide
from pivot_actors.mpc.arithmetic.selection import argmax, place_of
from pivot_actors.mpc.products.by_bit import to_ring
from pivot_actors.phases.splits.tallies import Tallies

PROBABILITY_BITS = 24


async def rounded_ratio(engine: Engine, sums: Shared, scale: tuple[int, int], quotient_bits: int, bits: int) -> Shared:
    """The last of `sums` (axis 1) divides the others: round(a * scale[0] / (b * scale[1])), halves up, clipped."""
    above, below = scale
    room = max(above.bit_length(), below.bit_length() + quotient_bits + 1) + 2
    wide = await resize(engine, sums, max(sums.bits + room, bits))
    denominators = wide[:, -1:] * below
    quotients = await divide(engine, wide[:, :-1] * (2 * above) + denominators, denominators * 2, quotient_bits)
    return quotients.narrow(bits)


def _with_weight(totals: Shared, tallies: Tallies) -> Shared:
    return Shared.concatenate([totals[:, tallies.targets], totals[:, tallies.weight].sum(1, keepdims=True)], axis=1)


async def majority(engine: Engine, totals: Shared, tallies: Tallies, bits: int) -> Shared:
    """The number of the heaviest class."""
    return (await place_of(engine, await argmax(engine, totals[:, tallies.targets]), bits))[:, None]


async def vote(engine: Engine, totals: Shared, tallies: Tallies, bits: int) -> Shared:
    """1 for the heaviest class, and 0 for each other."""
    return await to_ring(engine, await argmax(engine, totals[:, tallies.targets]), bits)


async def class_shares(engine: Engine, totals: Shared, tallies: Tallies, bits: int) -> Shared:
    """Each class's part of the weight, in units of 2**-PROBABILITY_BITS."""
    sums = _with_weight(totals, tallies)
    return await rounded_ratio(engine, sums, (1 << PROBABILITY_BITS, 1), PROBABILITY_BITS + 1, bits)


async def mean(engine: Engine, totals: Shared, tallies: Tallies, bits: int) -> Shared:
    return await rounded_ratio(engine, _with_weight(totals, tallies), (1, 1), tallies.max_target.bit_length(), bits)


async def from_second_share(engine: Engine, shares: Shared) -> tuple[Shared, Shared]:
    """For two classes, `vote` and `class_shares` from the second class's (leaves, 1) share."""
    whole = 1 << PROBABILITY_BITS
    wins = await to_ring(engine, await is_negative(engine, whole // 2 - shares), shares.bits)
    return Shared.concatenate([1 - wins, wins], axis=1), Shared.concatenate([whole - shares, shares], axis=1)
