"""Which candidates leave enough rows on both sides. The labels have no say in it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc import Bits, Engine, Shared
from pivot_actors.mpc.arithmetic.adder import is_negative
from pivot_actors.mpc.arithmetic.equality import all_of
from pivot_actors.mpc.lockstep import in_step
from pivot_actors.phases.splits.tallies import Tallies


@dataclass(frozen=True)
class Pruning:
    min_samples_split: int
    min_samples_leaf: int

    @classmethod
    def of(cls, options: TrainOptions) -> Self:
        return cls(options.growth.min_samples_split, options.growth.min_samples_leaf)


async def _reaches(engine: Engine, values: Shared, least: int, most: int) -> Bits:
    """Whether values from 0 to `most` are at least `least`."""
    return ~await is_negative(engine, values.narrow(most.bit_length() + 1) - min(least, most + 1))


async def valid_cuts(
    engine: Engine, left: Shared, totals: Shared, eligible: Bits | None, tallies: Tallies, pruning: Pruning
) -> Bits:
    """(nodes, candidates): those that are eligible, in a node large enough, with rows and weight on both sides."""
    sides = Shared.stack([left, totals[:, None] - left])
    checks = [_reaches(engine, sides[..., tallies.count].sum(3), pruning.min_samples_leaf, tallies.rows)]
    if tallies.weighted:
        checks.append(_reaches(engine, sides[..., tallies.weight].sum(3), 1, tallies.total_weight))
    if pruning.min_samples_split > 2 * pruning.min_samples_leaf:
        counts = totals[None, :, None, tallies.count].sum(3)
        checks.append(_reaches(engine, counts, pruning.min_samples_split, tallies.rows))
    passed = [
        each.arrange(lambda share: np.broadcast_to(share, (len(share), *left.shape[:2])))
        for each in await in_step(engine, *checks)
    ]
    return await all_of(engine, Bits.concatenate(passed if eligible is None else [*passed, eligible[None]]))
