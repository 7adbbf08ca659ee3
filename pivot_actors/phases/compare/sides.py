"""What a level's winners send left, and where the blanks go that their nodes never saw."""

from dataclasses import dataclass, replace
from typing import Self

from pivot_actors.mpc import Bits, Engine, Shared
from pivot_actors.mpc.arithmetic.adder import is_negative
from pivot_actors.mpc.lockstep import in_step
from pivot_actors.mpc.products.by_bit import both, select
from pivot_actors.phases.splits.candidates import CandidateLayout
from pivot_actors.phases.splits.tallies import Tallies

# Comparing for all offers while they are ranked saves three rounds, which is worth this many comparisons.
_MOST_COMPARED_AHEAD = 2048


@dataclass(frozen=True)
class Sides:
    """`offers` is (nodes, columns, places, tallies), and may have one tally more than `totals`: its column's blanks.

    If blanks `follow_size`, those that a node never saw go to its larger child, as in scikit-learn.
    """

    offers: Shared
    totals: Shared
    tallies: Tallies
    follow_size: bool
    unseen_left: Bits | None = None  # for every offer, if that was found ahead

    @classmethod
    def of(cls, offers: Shared, totals: Shared, layout: CandidateLayout, tallies: Tallies, follow_size: bool) -> Self:
        if layout.blanks and follow_size:
            blanks = (totals[:, None] - offers[:, :, layout.width - 1])[..., tallies.count].sum(2)
            offers = Shared.concatenate([offers, blanks[..., None, None].broadcast_to(*offers.shape[:3], 1)], axis=3)
        return cls(offers, totals, tallies, follow_size)

    @property
    def _counts_blanks(self) -> bool:
        return self.offers.shape[-1] > self.totals.shape[-1]

    async def prepared(self, engine: Engine) -> Self:
        """Needs no winner, so it can run beside the ranking."""
        if not self.follow_size or self.offers[..., 0].size * (1 + self._counts_blanks) > _MOST_COMPARED_AHEAD:
            return self
        return replace(self, unseen_left=await self._unseen_go_left(engine, self.offers, self.totals[:, None, None]))

    async def of_winners(self, engine: Engine, won: Bits) -> tuple[Shared, Bits | None]:
        """For one-hot winners: the left totals and, if blanks follow the size, whether unseen ones go left."""
        unseen = None
        if self.unseen_left is None:
            left = (await select(engine, won, self.offers)).sum(1).sum(1)
            if self.follow_size:
                unseen = await self._unseen_go_left(engine, left, self.totals)
        else:
            kept, marks = await in_step(engine, select(engine, won, self.offers), both(engine, won, self.unseen_left))
            left, unseen = kept.sum(1).sum(1), marks.parity(1).parity(1)
        return left[:, : self.totals.shape[1]], unseen

    async def _unseen_go_left(self, engine: Engine, left: Shared, totals: Shared) -> Bits:
        """Whether the left side is the larger, and the node holds no blank in the column."""
        bits, count = self.tallies.rows.bit_length() + 1, self.tallies.count
        lead = (totals[..., count] - left[..., count] * 2).sum(-1).narrow(bits)
        if not self._counts_blanks:
            return await is_negative(engine, lead)
        signs = await is_negative(engine, Shared.stack([lead, left[..., -1].narrow(bits) - 1]))
        return await both(engine, signs[0], signs[1])
