"""A further split for each column: left go the categories whose gradient is above the node's mean.

See protocol_specs/boosting.md.
"""

from dataclasses import dataclass

import numpy as np

from pivot_actors.mpc import Bits, Engine, Shared
from pivot_actors.mpc.arithmetic.adder import is_negative
from pivot_actors.mpc.arithmetic.short_factor import short_product
from pivot_actors.mpc.lockstep import in_step
from pivot_actors.mpc.products.bit_matrix import times_private
from pivot_actors.mpc.products.by_bit import both, select
from pivot_actors.mpc.ring import Array, ring_for
from pivot_actors.phases.splits.candidates import Candidates


@dataclass(frozen=True)
class SetRule:
    """Which tallies hold the gradient, its curvature and the count, and their largest sums.

    A category of fewer than `least_rows` rows stays right: its side would say too much of those few labels.
    """

    gradient: int
    curvature: int
    count: int
    largest_gradient: int
    largest_curvature: int
    largest_count: int
    least_rows: int


def _membership(engine: Engine, candidates: Candidates, owner: int) -> Array:
    """(the owner's columns, slots): which column each slot belongs to. Zeros at other parties."""
    layout = candidates.layout
    if owner == engine.me:
        return candidates.slot_columns()
    return np.zeros((layout.columns[owner], layout.slots), np.uint8)


async def _above_mean(engine: Engine, slots: Shared, totals: Shared, rule: SetRule) -> Bits:
    """Step 1: G_slot / H_slot > G / H, cross-multiplied."""
    bits, pair = (2 * rule.largest_gradient * rule.largest_curvature).bit_length() + 1, [rule.gradient, rule.curvature]
    crossed = slots[..., pair[::-1]].arrange(lambda share: share.swapaxes(1, 2))
    products = await short_product(engine, totals[:, pair], crossed, bits)
    return await is_negative(engine, products[:, 0] - products[:, 1])


async def offer_sets(
    engine: Engine, candidates: Candidates, stats: Shared, totals: Shared, rule: SetRule
) -> tuple[Bits, Shared]:
    """(nodes, all parties' slots) bits for those that go left, and each column's (nodes, columns, tallies) sums."""
    layout, nodes = candidates.layout, len(stats)
    nothing = totals[:, None].broadcast_to(nodes, layout.slots, totals.shape[1]) * 0
    slots = Shared.concatenate(
        [stats[:, layout.slots_of(party)] if count else nothing for party, count in enumerate(layout.columns)], axis=1
    )
    least = min(rule.least_rows, rule.largest_count + 1)
    above, too_few = await in_step(
        engine,
        _above_mean(engine, slots, totals, rule),
        is_negative(engine, slots[..., rule.count].narrow(ring_for(rule.largest_count + 1)) - least),
    )
    goes_left = await both(engine, above, ~too_few)
    kept = (await select(engine, goes_left, slots)).arrange(lambda share: share.swapaxes(0, 1))

    async def sums_of(owner: int) -> Shared:
        """Step 2: each owner sums its columns' slots, with the same OTs for all nodes."""
        member = engine.private_bits(owner, _membership(engine, candidates, owner))
        own = kept[owner * layout.slots : (owner + 1) * layout.slots]
        return (await select(engine, member, own.broadcast_to(len(member), *own.shape))).sum(1)

    sums = await in_step(engine, *map(sums_of, layout.parties_of(range(sum(layout.columns)))))
    return goes_left, Shared.concatenate(sums).arrange(lambda share: share.swapaxes(0, 1))


async def winning_sets(engine: Engine, candidates: Candidates, goes_left: Bits, won: Bits) -> Bits:
    """Step 3: keeps only the slots of the column whose set won. `won` is (nodes, columns), with at most one 1 a row."""
    layout, parts = candidates.layout, []
    for owner, count in enumerate(layout.columns):
        columns = layout.columns_of(owner)
        if count:
            member = _membership(engine, candidates, owner)
            parts.append(await times_private(engine, won[:, columns.start : columns.stop], owner, member))
        else:
            parts.append(engine.shared_bits(np.zeros((len(won), layout.slots), np.uint8)))
    return await both(engine, Bits.concatenate(parts, axis=1), goes_left)
