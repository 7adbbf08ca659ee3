"""Gradient boosting. Scores, gradients and validation losses stay in shares from the first round to the last."""

import asyncio
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pivot_actors.learners.boosting.gain import SecondOrder
from pivot_actors.learners.boosting.round_samples import RoundSamples
from pivot_actors.learners.objectives import objective_of
from pivot_actors.learners.preparation import Training
from pivot_actors.learners.sampling import seeded_words, validation_rows
from pivot_actors.learners.targets import integer_weights
from pivot_actors.learners.trees.constraints import Constraints
from pivot_actors.learners.trees.judges import ExactJudge, release
from pivot_actors.learners.trees.rows import PublicCounts, SharedRows
from pivot_actors.learners.trees.setup import plan_trees
from pivot_actors.learners.trees.shared_growth import grow
from pivot_actors.mpc import Bits, Engine, Shared, ring
from pivot_actors.mpc.arithmetic.selection import argmax
from pivot_actors.mpc.products.multiply import multiply
from pivot_actors.mpc.work import pieces
from pivot_actors.phases.compare.pruning import Pruning
from pivot_actors.phases.party import Party
from pivot_actors.phases.prediction.shared import sum_on_shares
from pivot_actors.phases.splits.candidates import Candidates
from pivot_actors.phases.splits.trees import Ensemble, HeldTree
from pivot_actors.runtime import Purpose

STOP_BIT = Purpose("stop_bit", "after each boosting round, whether the validation loss has stopped improving")

# Bounds the memory that planes and one-hot vectors take.
_SCORES_AT_ONCE = 1 << 17


async def _weigh_rows(engine: Engine, values: Shared, weights: Shared, holder: int) -> Shared:
    """(outputs, rows, any) values times the (rows,) weights that `holder` gave."""
    return await multiply(engine, values, weights[:, None].broadcast_to(*values.shape), frozenset([holder]))


async def _has_stalled(engine: Engine, losses: Shared, patience: int) -> bool:
    """Whether the first of the lowest losses is at least `patience` rounds old."""
    best = await argmax(engine, -losses[None])
    return bool((await engine.open_bits(best[:, :-patience].parity(1), STOP_BIT))[0])


class _Booster:
    def __init__(self, party: Party, task: Training, candidates: Candidates) -> None:
        self._party, self._task, self._candidates = party, task, candidates
        options, labels, rows = task.options, task.labels, candidates.rows
        self._objective = objective = objective_of(task.model)
        self.form = form = objective.number_format(options, rows, task.weighted)
        self._hidden = options.protocol == "enhanced"
        self._samples = RoundSamples(party, options, candidates, form.tallies.bits)
        self._losses: list[Shared] = []
        self._moved = 0  # bounds what the trees so far have added to any score
        self._routed: list[Bits] = []  # of the round just grown; none, at every party, if it came from a checkpoint

        # The label's holder gives these inputs, and every other party zeros.
        own = objective.zero_inputs(form)
        if labels:
            own = objective.holder_inputs(form, labels, ~validation_rows(options, rows))
        self._targets = party.shared(own.targets, form.tallies.bits)
        self._weights = party.shared(integer_weights(labels) if labels else np.zeros(rows, np.int64), form.tallies.bits)
        self.base = party.shared(own.start, form.score_bits)
        self._scores = self.base[:, None].broadcast_to(form.outputs, rows)
        penalties = party.shared(
            objective.penalties(form, own.scale) if labels else [0, 0], SecondOrder.penalty_bits(form)
        )
        rule = SecondOrder(form, Pruning.of(options), l2=penalties[:1], min_gain=penalties[1:])
        self._judge = ExactJudge(party, options, form.tallies, rule.leaves, rule.rank)
        self._constraints = Constraints.of(task, rule.steps, rule.as_stored)

    def ensemble(self, trees: list[HeldTree]) -> Ensemble:
        return Ensemble(trees, self.form.outputs, self.form.stored_bits, self._hidden)

    async def gradients(self, rows: np.ndarray | slice, number: int) -> tuple[Shared, Shared]:
        """Those of these rows' scores before the round of that number, without and with the rows' weights."""
        with self._party.session.phase("gradients"):
            form, ask = self.form, self._party.mpc.ask
            targets, scores = self._targets[..., rows], self._scores[:, rows]
            if form.most_start is not None:
                scores = scores.narrow(min(ring.ring_for(form.most_start + self._moved), scores.bits))
            dither = seeded_words(self._task.options.seed, f"dither/{number}", scores.shape[1])
            parts = [
                await ask(self._objective.rough_gradients, form, targets[..., some], scores[:, some], dither[some])
                for some in pieces(scores.shape[1], _SCORES_AT_ONCE // form.outputs)
            ]
            plain = Shared.concatenate(parts, axis=1)
            if not form.tallies.weighted:
                return plain, plain
            return plain, await ask(_weigh_rows, plain, self._weights[rows], self._task.holder)

    async def has_stalled(self, plain: Shared, weighted: Shared, patience: int) -> bool:
        held_out, ask = validation_rows(self._task.options, self._candidates.rows), self._party.mpc.ask
        with self._party.session.phase("early_stopping"):
            counted = await ask(self._task.mask.of_rows(held_out).keep, weighted[:, held_out, 0], axis=1)
            loss = await ask(self._objective.loss, self.form, plain[:, held_out, 0], counted)
            self._losses.append(loss)
            if len(self._losses) <= patience:
                return False
            return await ask(_has_stalled, Shared.concatenate(self._losses), patience)

    async def grow_round(self, number: int, gradients: Shared | None) -> list[dict[str, Any]]:
        """One tree for each output."""
        party, outputs = self._party, self.form.outputs
        sample = await asyncio.to_thread(self._samples.of_round, number)
        gradients = (await self.gradients(sample.rows, number))[1] if gradients is None else gradients[:, sample.rows]
        columns = [gradients[..., 0], gradients[..., 0] * 0 + 1]
        if self.form.tallies.weighted:
            columns.append(self._weights[sample.rows].broadcast_to(*gradients.shape[:2]))
        if self.form.tallies.curvature:
            columns.append(gradients[..., 1])
        mask = self._task.mask.of_rows(sample.rows)
        with party.session.phase("mask_update"):
            labels = await party.mpc.ask(mask.keep, Shared.stack(columns, axis=2), axis=1)
        counts = None if mask.is_secret else PublicCounts(self.form.tallies.count, sample.counts[None])
        plan = plan_trees(
            party, self._task, self._candidates.layout, self._judge, self._constraints, range(number, number + 1)
        )
        rows = SharedRows(party, self._candidates, sample.statistics, labels, counts, sample.rows)
        trees = await grow(party, plan, rows, range(number * outputs, (number + 1) * outputs), labels.sum(1))
        self._routed = rows.hidden_routes
        return [replace(tree, output=output).to_stored() for output, tree in enumerate(trees)]

    async def add_to_scores(self, trees: list[HeldTree]) -> None:
        form = self.form
        # The stored places are zero in each party's share of a leaf too, so each can drop them alone.
        short = [replace(tree, leaves=ring.wrap(tree.leaves >> form.stored_places, form.score_bits)) for tree in trees]
        with self._party.session.phase("score_update"):
            ensemble = Ensemble(short, form.outputs, form.score_bits, self._hidden)
            steps = await self._party.mpc.ask(sum_on_shares, self._candidates, ensemble, self._routed)
        self._routed = []
        if self._hidden or form.most_start is None:
            self._moved += 1 << form.step_bits
        else:
            self._moved += max(int(np.abs(ring.signed(tree.leaves, form.score_bits)).max()) for tree in short)
        self._scores += steps.arrange(np.transpose)


async def train_boosting(party: Party, task: Training, candidates: Candidates) -> tuple[Ensemble, ring.Array]:
    """The trees, and the starting scores held as their leaves are."""
    booster, patience = _Booster(party, task, candidates), task.options.early_stopping
    trees: list[HeldTree] = []
    for number in range(task.options.growth.trees):
        gradients = None
        if trees:
            await booster.add_to_scores(trees[-booster.form.outputs :])
            if patience is not None:
                plain, gradients = await booster.gradients(slice(None), number)
                if await booster.has_stalled(plain, gradients, patience):
                    break
        stored = await task.checkpoints.remember(f"round/{number}", partial(booster.grow_round, number, gradients))
        trees += [HeldTree.from_stored(tree, booster.form.stored_bits) for tree in stored]
    base = booster.base.shift_up(booster.form.stored_places)
    return booster.ensemble(trees), await release(party, task.options, base)
