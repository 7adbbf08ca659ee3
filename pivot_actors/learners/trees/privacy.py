"""The judge under --epsilon: every split, stop and leaf is drawn with noise, and stored before anyone sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pivot_actors.data import Labels
from pivot_actors.data.bounds import bound_of, cuts_from_bounds, range_of
from pivot_actors.learners.preparation import Training
from pivot_actors.learners.sampling import private_overlap
from pivot_actors.learners.targets import integer_targets
from pivot_actors.learners.trees.grower import TreeNode
from pivot_actors.learners.trees.judges import LeafProgram, Offers, release
from pivot_actors.learners.trees.privacy_budget import Budget
from pivot_actors.mpc import Engine, Shared
from pivot_actors.mpc.functions.noise import secret_coins
from pivot_actors.phases.compare.private_leaves import noisy_totals, plausible_totals
from pivot_actors.phases.compare.private_split import private_splits
from pivot_actors.phases.compare.ranking import Ranking
from pivot_actors.phases.party import Party
from pivot_actors.phases.splits.candidates import CandidateLayout
from pivot_actors.phases.splits.tallies import Tallies
from pivot_actors.runtime import Purpose

PRIVACY_BUDGET = Purpose("privacy_budget", "the privacy budget")


def _budget(task: Training, rows: int) -> Budget:
    options, label = task.options, task.model.label
    assert options.bounds is not None and options.max_depth is not None
    # The decimal that the user wrote, which is also what the dataset's account is charged.
    epsilon = Fraction(str(options.epsilon))
    budget = Budget(epsilon, options.max_depth, len(label.classes), overlap=private_overlap(options, rows))
    if label.classes:
        return budget
    ends = np.array(range_of(label.name, bound_of(options.bounds, label.name)))
    low, high = integer_targets(Labels("regression", (), ends), label)[:, 0].tolist()
    return replace(budget, low=low, high=high)


def _real_candidates(task: Training, layout: CandidateLayout) -> NDArray[np.bool_]:
    """(columns, width): which candidates are not padding. The bounds tell every party that of every column."""
    bounds = task.options.bounds
    assert bounds is not None and not layout.blanks
    names = [name for party in task.model.parties for name in party.columns]
    cuts = np.array([cuts_from_bounds(name, bounds, layout.max_splits).cuts for name in names])
    return np.asarray(np.arange(layout.width) < cuts[:, None])


@dataclass(frozen=True, eq=False)
class PrivateJudge:
    party: Party
    task: Training
    tallies: Tallies
    leaf_program: LeafProgram
    budget: Budget
    real: NDArray[np.bool_]

    @classmethod
    def of(
        cls, party: Party, task: Training, layout: CandidateLayout, tallies: Tallies, leaf_program: LeafProgram
    ) -> Self:
        """Also writes the budget into the ledger."""
        budget = _budget(task, tallies.rows)
        for line in budget.explained():
            party.session.ledger.record(PRIVACY_BUDGET, detail=line)
        return cls(party, task, tallies, leaf_program, budget, _real_candidates(task, layout))

    async def rank(self, offers: Offers) -> Ranking:
        nodes, left, totals = offers.nodes, offers.left, offers.totals
        depth, real = nodes[0].path.bit_length() - 1, self.real[offers.columns].reshape(len(nodes), -1)
        noise, stopping = self.budget.split_noise, self.budget.stopping if depth else None

        async def draw() -> bytes:
            won = await self.party.mpc.ask(
                private_splits, left, totals, self.tallies, real, noise, stopping, secret_coins, offers.eligible
            )
            return won.stored()

        stored = await self.task.checkpoints.remember(f"noise/{nodes[0].tree}/level/{depth}", draw, final=True)
        return Ranking(self.party.stored_bits(stored).reshape(len(nodes), -1))

    async def leaves(self, nodes: Sequence[TreeNode], totals: Shared) -> np.ndarray:
        noise, places = self.budget.leaf_noise, [(node.tree, node.path) for node in nodes]

        async def program(engine: Engine) -> list[Any]:
            noisy = await noisy_totals(engine, totals, self.tallies, noise, secret_coins)
            values = await self.leaf_program(engine, await plausible_totals(engine, noisy, self.tallies, noise, places))
            return [values.stored(), values.bits]

        name = f"noise/{min(places)[0]}/leaves"
        share, bits = await self.task.checkpoints.remember(name, lambda: self.party.mpc.ask(program), final=True)
        return await release(self.party, self.task.options, self.party.shared(share, bits))
