"""MPC programs for XGBoost's second-order rule: the ranking of a level's candidates, and the leaves.

With G a gradient sum, and a and b the two sides' curvatures plus l2, a split gains

    G_l^2 / a + G_r^2 / b - G^2 / (H + l2)  =  (D^2 / (a b) - G^2 l2 / (H + l2)) / (a + b),  D = G_l (a + b) - G a.

Within a node only D^2 / (a b) varies. D is exact, so the parent's term has cancelled before anything is rounded, and
rough logarithms are enough. The term that is subtracted is the same fraction for a cut that sends every row left.
"""

from dataclasses import dataclass

from pivot_actors.learners.objectives.number_format import NumberFormat
from pivot_actors.mpc import Bits, Engine, Shared
from pivot_actors.mpc.arithmetic.adder import add_planes, resize, to_bits
from pivot_actors.mpc.arithmetic.planes import magnitude, pad_planes
from pivot_actors.mpc.arithmetic.selection import SortKeys, first_best
from pivot_actors.mpc.arithmetic.short_factor import short_product
from pivot_actors.mpc.functions.logarithm import LOG_FRACTION, leading_bits, log_of_leading, rough_log2
from pivot_actors.mpc.functions.lookup import IndexPads
from pivot_actors.mpc.lockstep import in_step
from pivot_actors.mpc.products.multiply import multiply
from pivot_actors.mpc.ring import Array, ring_for
from pivot_actors.phases.compare.decoys import draw_decoys
from pivot_actors.phases.compare.leaves import rounded_ratio
from pivot_actors.phases.compare.monotone import Directions, keeps_direction
from pivot_actors.phases.compare.pruning import Pruning, valid_cuts
from pivot_actors.phases.compare.ranking import Ranking


@dataclass(frozen=True)
class SecondOrder:
    """`l2` and `min_gain` are single values that the label's holder gave, in a ring of `penalty_bits`."""

    form: NumberFormat
    pruning: Pruning
    l2: Shared
    min_gain: Shared

    @staticmethod
    def penalty_bits(form: NumberFormat) -> int:
        """A ring for (G l2)^2 + min_gain (a + b) (H + l2) l2, which is wider than all others."""
        return ring_for(2 * form.most_gradient**2 * (form.most_curvature + 2 * form.most_l2) ** 2 * form.most_l2)

    @property
    def _most_side(self) -> int:
        return self.form.most_curvature + self.form.most_l2

    @property
    def _contrast_bits(self) -> int:
        """D is also G_l b - G_r a, which is largest for even sides."""
        form = self.form
        return (form.most_gradient * (form.most_curvature // 2 + form.most_l2)).bit_length() + 1

    @property
    def _contrast_floor(self) -> int:
        """Below this place of D, a split of classes has nothing to gain, so no leading one is looked for."""
        if not self.form.tallies.curvature:
            return 0
        return self.form.least_l2.bit_length() - 1 + self.form.fraction - 3

    async def _curvatures(self, engine: Engine, sums: Shared, bits: int) -> Shared:
        """Curvatures plus l2, in a ring of `bits`."""
        places = self.form.curvature_scale.bit_length() - 1
        plain = await resize(engine, sums[..., self.form.tallies.second_order].sum(-1), bits - places)
        return plain.shift_up(places) + self.l2.narrow(bits)

    async def _contrasts(self, engine: Engine, sums: Shared) -> Bits:
        """The planes of D. The node's totals come first in `sums`, and multiply all candidates with one set of OTs."""
        bits, side_bits = self._contrast_bits, ring_for(self._most_side + self.form.most_l2)
        gradients, curvatures = sums[..., 0], await self._curvatures(engine, sums, side_bits)
        first, second = await in_step(
            engine,
            short_product(engine, curvatures[:, 0] + self.l2.narrow(side_bits), gradients, bits),
            short_product(engine, gradients[:, 0], curvatures, bits),
        )
        return await to_bits(engine, first - second)

    async def _log_sides(self, engine: Engine, sums: Shared) -> tuple[Bits, IndexPads]:
        """A constant less log2 (a b), with 6 fraction bits. Also pads for log2 |D|, which are made meanwhile."""
        count = sums[..., 0].size

        async def leading() -> Bits:
            both = Shared.stack([sums, sums[:, :1] - sums])
            sides = await self._curvatures(engine, both, self._most_side.bit_length())
            return await leading_bits(engine, await to_bits(engine, sides), self.form.least_l2.bit_length() - 1)

        sides, pads = await in_step(engine, leading(), IndexPads.draw(engine, LOG_FRACTION, 3 * count))
        negated = pad_planes(~(await log_of_leading(engine, sides, pads[count:]))[1:], 0, 1)
        return await add_planes(engine, [negated[:, 0], negated[:, 1]]), pads[:count]

    async def _log_threshold(self, engine: Engine, totals: Shared) -> Bits:
        """What stands for the leaf's log2 |D| when a split must gain more than `min_gain`."""
        bits = self.l2.bits
        gradient, parent = await in_step(
            engine, resize(engine, totals[:, :1], bits), self._curvatures(engine, totals[:, None], bits)
        )
        penalties = Shared.concatenate([self.l2, self.l2, self.min_gain])
        terms = await multiply(engine, penalties, Shared.stack([gradient, parent, parent + self.l2]))
        squared = (await multiply(engine, terms[[0, 1]], terms[[0, 2]])).sum(0)
        return (await rough_log2(engine, await to_bits(engine, squared), 2 * self._contrast_floor))[1:]

    async def _scores(self, engine: Engine, left: Shared, totals: Shared) -> tuple[Bits, Bits]:
        """Planes of log2(D^2 / (a b)) plus a constant, with 6 fraction bits, for "leaf" and each candidate.

        Also whether each candidate's D is negative, which it is if the right side has the higher value.
        """
        sums = Shared.concatenate([totals[:, None], left], axis=1)

        async def leading() -> tuple[Bits, Bits]:
            planes = await self._contrasts(engine, sums)
            return await leading_bits(engine, magnitude(planes), self._contrast_floor), planes[-1, :, 1:]

        async def least() -> Bits | None:
            return await self._log_threshold(engine, totals) if self.form.min_gain else None

        (contrasts, signs), (sides, pads), threshold = await in_step(
            engine, leading(), self._log_sides(engine, sums), least()
        )
        contrasts = await log_of_leading(engine, contrasts, pads)
        places = self._contrast_bits if threshold is None else self.l2.bits // 2 + 1
        width = (((places - self._contrast_floor) << LOG_FRACTION) + (1 << len(sides))).bit_length()

        def widened(planes: Bits) -> Bits:
            return pad_planes(planes, 0, width - len(planes))

        # With a fraction bit less, the same planes spell twice the logarithm.
        squares = widened(contrasts)
        if threshold is not None:
            squares = Bits.concatenate([widened(threshold), squares[..., 1:]], axis=2)
        return await add_planes(engine, [squares, widened(sides)]), signs

    async def rank(
        self,
        engine: Engine,
        left: Shared,
        totals: Shared,
        eligible: Bits | None,
        directions: Directions | None = None,
        lots: Array | None = None,
    ) -> Ranking:
        """A `RankingProgram`.

        1. Compute D, a and b exactly, and beside that find the valid candidates, and a decoy among them.
        2. Take their logarithms, and add them up.
        3. Put the bits that say "valid" and "keeps its direction" on top of each score. "Leaf" has both.
        4. The first of the highest wins.
        """

        async def validity() -> tuple[Bits, Bits | None]:
            valid = await valid_cuts(engine, left, totals, eligible, self.form.tallies, self.pruning)
            return valid, await draw_decoys(engine, valid, lots)

        (scores, rises), (valid, decoys) = await in_step(engine, self._scores(engine, left, totals), validity())
        always = ~(valid[:, :1] ^ valid[:, :1])
        checks = [valid] if directions is None else [valid, keeps_direction(rises, directions)]
        keys = Bits.concatenate([scores, *(Bits.concatenate([always, each], axis=1)[None] for each in checks)])
        return Ranking(await first_best(engine, SortKeys(keys)), decoys)

    async def leaves(self, engine: Engine, totals: Shared) -> Shared:
        return await self.as_stored(engine, await self.steps(engine, totals))

    async def as_stored(self, engine: Engine, steps: Shared) -> Shared:
        return steps.shift_up(self.form.stored_places)

    async def steps(self, engine: Engine, totals: Shared) -> Shared:
        """(nodes, 1) Newton steps."""
        form = self.form
        bits = max(totals.bits, ring_for(self._most_side))
        gradients, curvatures = await in_step(
            engine, resize(engine, totals[:, 0], bits), self._curvatures(engine, totals, bits)
        )
        scale = form.leaf_scale.as_integer_ratio()
        sums = Shared.stack([gradients, curvatures], axis=1)
        return await rounded_ratio(engine, sums, scale, form.step_bits, form.score_bits)
