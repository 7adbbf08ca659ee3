"""Rows' scores, in shares: where they start, and each round's trees added to them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pivot_actors.learners.objectives.number_format import NumberFormat
from pivot_actors.learners.sources import EarlierModel
from pivot_actors.learners.targets import Integers
from pivot_actors.mpc import Bits, Shared, ring
from pivot_actors.mpc.arithmetic.adder import resize
from pivot_actors.mpc.functions.piecewise import round_off
from pivot_actors.phases.party import Party
from pivot_actors.phases.prediction.shared import sum_on_shares
from pivot_actors.phases.splits.candidates import Candidates
from pivot_actors.phases.splits.trees import Ensemble, HeldTree

# Bounds the memory that planes and one-hot vectors take.
SCORES_AT_ONCE = 1 << 17


@dataclass(frozen=True)
class Origin:
    """The model before this job's first round, in the ring in which the job stores it."""

    base: Shared
    ensemble: Ensemble

    @classmethod
    def at(cls, party: Party, form: NumberFormat, start: Integers, hidden: bool) -> Self:
        base = party.shared(start, form.score_bits).shift_up(form.stored_places)
        return cls(base, Ensemble([], form.outputs, form.stored_bits, hidden))

    @classmethod
    async def after(cls, party: Party, form: NumberFormat, earlier: EarlierModel) -> Self:
        """More rounds, or other rows, need another ring."""
        old, bits = earlier.ensemble, form.stored_bits
        values = np.concatenate([earlier.base[:, None], *(tree.leaves for tree in old.trees)])
        if old.hidden:
            with party.session.phase("score_update"):
                values = ring.wrap((await party.mpc.ask(resize, party.shared(values, old.bits), bits)).stored(), bits)
        else:
            values = ring.wrap(ring.signed(values, old.bits), bits)
        base, *leaves = np.split(values, np.cumsum([old.outputs, *(len(tree.leaves) for tree in old.trees[:-1])]))
        trees = [replace(tree, leaves=own) for tree, own in zip(old.trees, leaves, strict=True)]
        return cls(
            party.shared(base[:, 0] * (old.hidden or party.session.me == 0), bits), replace(old, trees=trees, bits=bits)
        )


@dataclass
class Scores:
    """`values` is (outputs, rows), for the rows of `candidates`."""

    party: Party
    form: NumberFormat
    candidates: Candidates
    hidden: bool
    values: Shared
    moved: int  # bounds what the trees so far have added to any score

    @classmethod
    async def of(
        cls, party: Party, form: NumberFormat, candidates: Candidates, origin: Origin, shifts: Integers
    ) -> Self:
        sums = origin.base[None]
        with party.session.phase("score_update"):
            if origin.ensemble.trees:
                sums += await party.mpc.ask(sum_on_shares, candidates, origin.ensemble, [])
            if form.stored_places:
                sums = await party.mpc.ask(round_off, sums, form.stored_places)
        rounds = len(origin.ensemble.trees) // form.outputs
        values = sums.arrange(np.transpose) + party.shared(shifts, form.score_bits)
        return cls(party, form, candidates, origin.ensemble.hidden, values, rounds << form.step_bits)

    def narrowest(self, rows: np.ndarray | slice) -> Shared:
        """These rows' scores, in as narrow a ring as is known to hold them."""
        scores, most_start = self.values[:, rows], self.form.most_start
        return scores if most_start is None else scores.narrow(min(ring.ring_for(most_start + self.moved), scores.bits))

    async def add(self, trees: list[HeldTree], routed: Sequence[Bits] = ()) -> None:
        """For trees of this job. `routed` are the hidden routes that growing them left."""
        form = self.form
        # The stored places are zero in each party's share of a leaf too, so each can drop them alone.
        short = [replace(tree, leaves=ring.wrap(tree.leaves >> form.stored_places, form.score_bits)) for tree in trees]
        with self.party.session.phase("score_update"):
            ensemble = Ensemble(short, form.outputs, form.score_bits, self.hidden)
            steps = await self.party.mpc.ask(sum_on_shares, self.candidates, ensemble, routed)
        self.values += steps.arrange(np.transpose)
        if self.hidden:
            self.moved += 1 << form.step_bits
        else:
            self.moved += max(int(np.abs(ring.signed(tree.leaves, form.score_bits)).max()) for tree in short)
