"""Gradient boosting. Scores, gradients and validation losses stay in shares from the first round to the last."""

import asyncio
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from pivot_actors.learners.boosting.gain import SecondOrder
from pivot_actors.learners.boosting.losses import SharedLoss, has_stalled, rounds_to_keep
from pivot_actors.learners.boosting.round_samples import RoundSamples
from pivot_actors.learners.boosting.scores import SCORES_AT_ONCE, Origin, Scores
from pivot_actors.learners.boosting.validation import Validator
from pivot_actors.learners.objectives import objective_of
from pivot_actors.learners.preparation import Training
from pivot_actors.learners.sampling import seeded_words, validation_rows
from pivot_actors.learners.sources import ValidationRows
from pivot_actors.learners.targets import integer_weights
from pivot_actors.learners.trees.constraints import Constraints
from pivot_actors.learners.trees.judges import ExactJudge, release
from pivot_actors.learners.trees.rows import PublicCounts, SharedRows
from pivot_actors.learners.trees.setup import plan_trees
from pivot_actors.learners.trees.shared_growth import grow
from pivot_actors.mpc import Bits, Engine, Shared, ring
from pivot_actors.mpc.products.multiply import multiply
from pivot_actors.mpc.work import pieces
from pivot_actors.phases.compare.pruning import Pruning
from pivot_actors.phases.party import Party
from pivot_actors.phases.splits.candidates import Candidates
from pivot_actors.phases.splits.trees import Ensemble, HeldTree


async def _weigh_rows(engine: Engine, values: Shared, weights: Shared, holder: int) -> Shared:
    """(outputs, rows, any) values times the (rows,) weights that `holder` gave."""
    return await multiply(engine, values, weights[:, None].broadcast_to(*values.shape), frozenset([holder]))


class _Booster:
    """Call `start` first."""

    origin: Origin
    _scores: Scores

    def __init__(self, party: Party, task: Training, candidates: Candidates) -> None:
        self._party, self._task, self._candidates = party, task, candidates
        options, labels, rows = task.options, task.labels, candidates.rows
        self._objective = objective = objective_of(task.model)
        self.form = form = objective.number_format(options, rows, task.weighted)
        self._samples = RoundSamples(party, options, candidates, form.tallies.bits)
        self._routed: list[Bits] = []  # of the round just grown; none, at every party, if it came from a checkpoint

        # The label's holder gives these inputs, and every other party zeros.
        held_out = validation_rows(options, rows)
        self._own = own = objective.holder_inputs(form, labels, ~held_out) if labels else objective.zero_inputs(rows)
        self._targets = party.shared(own.targets, objective.target_bits(form))
        self._weights = party.shared(integer_weights(labels) if labels else np.zeros(rows, np.int64), form.tallies.bits)
        self._held_out = None
        if options.validation_fraction is not None:
            self._held_out = SharedLoss(objective, form, objective.held_out_losses, labels, own, held_out, task.mask)
        penalties = party.shared(
            objective.penalties(form, own.scale) if labels else [0, 0], SecondOrder.penalty_bits(form)
        )
        rule = SecondOrder(form, Pruning.of(options), l2=penalties[:1], min_gain=penalties[1:])
        self._judge = ExactJudge(party, options, form.tallies, rule.leaves, rule.rank)
        self._constraints = Constraints.of(task, rule.steps, rule.as_stored)

    async def start(self) -> None:
        party, task = self._party, self._task
        if task.earlier:
            self.origin = await Origin.after(party, self.form, task.earlier)
        else:
            self.origin = Origin.at(party, self.form, self._own.start, task.options.protocol == "enhanced")
        self._scores = await Scores.of(party, self.form, self._candidates, self.origin, self._own.shifts)

    async def _gradients(self, rows: np.ndarray | slice, number: int) -> Shared:
        """Those of these rows' scores before the round of that number, times the rows' weights."""
        with self._party.session.phase("gradients"):
            form, ask = self.form, self._party.mpc.ask
            targets, scores = self._targets[..., rows], self._scores.narrowest(rows)
            dither = seeded_words(self._task.options.seed, f"dither/{number}", scores.shape[1])
            parts = [
                await ask(self._objective.rough_gradients, form, targets[..., some], scores[:, some], dither[some])
                for some in pieces(scores.shape[1], SCORES_AT_ONCE // form.outputs)
            ]
            plain = Shared.concatenate(parts, axis=1)
            if not form.tallies.weighted:
                return plain
            return await ask(_weigh_rows, plain, self._weights[rows], self._task.holder)

    async def held_out_losses(self) -> list[Shared]:
        """The loss under --validation-fraction, if that is given."""
        if self._held_out is None:
            return []
        with self._party.session.phase("early_stopping"):
            return [await self._party.mpc.ask(self._held_out.of, self._scores.values)]

    async def grow_round(self, number: int) -> list[dict[str, Any]]:
        """One tree for each output."""
        party, outputs = self._party, self.form.outputs
        sample = await asyncio.to_thread(self._samples.of_round, number)
        gradients = await self._gradients(sample.rows, number)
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
        await self._scores.add(trees, self._routed)
        self._routed = []


async def train_boosting(
    party: Party, task: Training, candidates: Candidates, validation: ValidationRows | None
) -> tuple[Ensemble, ring.Array]:
    """The trees, and the starting scores held as their leaves are."""
    booster, patience, total = _Booster(party, task, candidates), task.options.early_stopping, task.options.growth.trees
    await booster.start()
    form, origin, ask = booster.form, booster.origin, party.mpc.ask
    validator = validation and await Validator.of(party, task, validation, form, candidates, origin)
    rounds: list[list[HeldTree]] = []
    losses: list[Shared] = []
    for number in range(len(origin.ensemble.trees) // form.outputs, total):
        stored = await task.checkpoints.remember(f"round/{number}", partial(booster.grow_round, number))
        rounds.append([HeldTree.from_stored(tree, form.stored_bits) for tree in stored])
        if validator:
            losses.append(await validator.measure(rounds[-1]))
        if number + 1 == total:
            break
        await booster.add_to_scores(rounds[-1])
        losses += await booster.held_out_losses()
        if patience and len(losses) > patience:
            with party.session.phase("early_stopping"):
                if await ask(has_stalled, losses, patience):
                    break
    if validator and patience:
        grown = len(rounds)
        with party.session.phase("early_stopping"):
            del rounds[await ask(rounds_to_keep, losses) :]
        task.warnings.extend(
            [f"kept {len(rounds)} of {grown} rounds: the rest did not lower the validation loss"]
            * (len(rounds) < grown)
        )
    trees = [*origin.ensemble.trees, *chain.from_iterable(rounds)]
    return replace(origin.ensemble, trees=trees), await release(party, task.options, origin.base)
