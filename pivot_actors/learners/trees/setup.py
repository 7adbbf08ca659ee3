"""What all tree models do before growing: agree on the candidates, and plan the levels."""

import asyncio

import numpy as np

from pivot_actors.data import bin_columns
from pivot_actors.learners.preparation import Training, category_slots
from pivot_actors.learners.sampling import columns_a_node, cuts_a_column
from pivot_actors.learners.trees.column_samples import ColumnSamples
from pivot_actors.learners.trees.constraints import Constraints
from pivot_actors.learners.trees.cut_samples import CutSamples
from pivot_actors.learners.trees.decoy_lots import DecoyLots
from pivot_actors.learners.trees.shared_growth import GrowthPlan, Judge
from pivot_actors.mpc import Bits, Engine
from pivot_actors.mpc.arithmetic.equality import all_of
from pivot_actors.phases.compare.category_sets import SetRule
from pivot_actors.phases.party import NO_SECRET, Party
from pivot_actors.phases.splits.candidates import CandidateLayout, Candidates
from pivot_actors.phases.splits.tallies import Tallies
from pivot_actors.runtime import Purpose

CUT_COUNT = Purpose("cut_count", "the number of candidates that all columns are padded to, larger if any has a blank")


async def _anyone(engine: Engine, mine: bool) -> bool:
    denials = Bits.stack([engine.private_bits(party, np.array([not mine], np.uint8)) for party in range(engine.size)])
    return not (await engine.open_bits(await all_of(engine, denials), CUT_COUNT))[0]


def warn_of_single_cuts(task: Training) -> None:
    if task.options.hide == "threshold":
        task.warnings.extend(
            f"the column {column.name!r} has only one cut, so a split on it hides nothing; use --hide feature"
            for column in task.columns
            if column.cuts == 1
        )


async def agree_on_candidates(party: Party, task: Training) -> Candidates:
    options, max_splits = task.options, task.options.growth.max_splits
    with party.session.phase("describe"):
        # In a left join, whether there are blanks is whether a partner lacks a row.
        if options.hide == "shape" or options.join == "left":
            blanks = options.bounds is None
        else:
            blanks = await party.mpc.ask(_anyone, any(column.has_blanks for column in task.columns))
        bins = await asyncio.to_thread(bin_columns, task.table, task.columns, max_splits)
    warn_of_single_cuts(task)
    columns = tuple(len(each.columns) for each in task.model.parties)
    slots = task.earlier.layout.slots if task.earlier else category_slots(options, task.table.rows)
    layout = CandidateLayout(columns, max_splits, blanks, slots)
    cuts = _cut_samples(party, task, layout)
    return Candidates(layout, task.columns, bins, cuts.deal(task.columns) if cuts else None)


def _cut_samples(party: Party, task: Training, layout: CandidateLayout) -> CutSamples | None:
    options = task.options
    drawn = cuts_a_column(options, task.model.task, sum(layout.columns))
    secret = party.lasting_secret
    coins = task.coins.stream("cut groups").read(32).tobytes() if task.coins and secret != NO_SECRET else NO_SECRET
    return CutSamples(layout, drawn, options.seed, options.hide is not None, secret, coins) if drawn else None


def plan_trees(
    party: Party, task: Training, layout: CandidateLayout, judge: Judge, constraints: Constraints | None, batch: range
) -> GrowthPlan:
    """`batch` holds the numbers of the trees or boosting rounds that grow now, for the progress report."""
    options = task.options
    depth, total = options.growth.max_depth, options.growth.trees

    def on_level(level: int) -> None:
        note = f"level {level}" if total == 1 else f"tree {batch.stop} of {total}, level {level}"
        party.session.progress(batch.start * depth + len(batch) * level, total * depth, note)

    columns = sum(layout.columns)
    drawn = columns_a_node(options, task.model.task, columns)
    cuts = _cut_samples(party, task, layout)
    offers_sets = layout.slots and (cuts is None or cuts.offers_sets(batch.start))
    return GrowthPlan(
        hide=options.hide,
        max_depth=depth,
        samples=ColumnSamples(columns, drawn, options.seed, None if options.hide == "threshold" else task.coins),
        cuts=cuts,
        lots=DecoyLots(task.coins, options, judge.tallies.rows, columns, batch.start) if task.coins else None,
        judge=judge,
        constraints=constraints,
        sets=_set_rule(judge.tallies, options.growth.min_samples_leaf) if offers_sets else None,
        # With bounds nobody looks for blanks, and --epsilon, which needs bounds, allows no exact count.
        blanks_follow_size=options.bounds is None,
        on_level=on_level,
    )


def _set_rule(tallies: Tallies, least_rows: int) -> SetRule:
    largest = tallies.total_weight * tallies.max_target
    most_curvature = largest if tallies.curvature else tallies.total_weight
    return SetRule(
        0, tallies.second_order.start, tallies.count.start, largest, most_curvature, tallies.rows, least_rows
    )
