"""What ranking a level's candidates gives, whatever the measure of a split."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from pivot_actors.mpc import Bits, Engine, Shared
from pivot_actors.mpc.ring import Array
from pivot_actors.phases.compare.monotone import Directions


@dataclass(frozen=True)
class Ranking:
    """`winners` is (nodes, 1 + candidates) one-hot, the first being that of a leaf."""

    winners: Bits
    decoys: Bits | None = None  # like `winners`, if lots were given


# From (nodes, candidates, tallies) statistics, (nodes, tallies) totals, and maybe which candidates are eligible, their
# directions, and their lots for a decoy. A candidate that goes against its direction cannot win, but stays valid.
RankingProgram = Callable[[Engine, Shared, Shared, Bits | None, Directions | None, Array | None], Awaitable[Ranking]]
