"""Predicting with a tree that catches a cheat.

1. Agree on the model, the asker and the rows. Check a hidden tree's tag.
2. Every party gives the bins of the columns that a split may use.
3. Each row's bit goes down the tree, and picks its leaf.
4. Once all rows are in, the answers are opened under the asker's pad.
"""

import asyncio
from collections.abc import Callable
from typing import Any

import numpy as np

from pivot_actors.data import Table, bin_columns, compare_with_training
from pivot_actors.learners.answers import PREDICTIONS, PROBABILITIES, Answers
from pivot_actors.learners.bands import BANDS, Limits, band_limits
from pivot_actors.learners.released import PROBABILITY_UNIT
from pivot_actors.learners.verified.agreement import start_on_same_rows
from pivot_actors.learners.verified.inputs import bin_flags, give_bins
from pivot_actors.learners.verified.leaves import LeafFormat
from pivot_actors.learners.verified.routers import HiddenRouter, OpenRouter, RowRouter, possible_columns, splits_of
from pivot_actors.learners.verified.size import CircuitSize
from pivot_actors.learners.verified.statistics import WIRES_AT_ONCE
from pivot_actors.models.columns import ColumnCuts
from pivot_actors.models.model import Model, Split
from pivot_actors.models.question import Question
from pivot_actors.mpc.authenticated import CheckedChannel, CheckedEngine, Wires
from pivot_actors.mpc.authenticated.integers import bits_of, greater
from pivot_actors.mpc.work import pieces
from pivot_actors.runtime import Session


async def predict_verified(
    session: Session,
    model: Model,
    state: dict[str, Any],
    table: Table,
    asker: int,
    question: Question,
    warn: Callable[[list[str]], None] | None = None,
) -> Answers | None:
    """Only the asker gets a result, in the order of its table. `warn` gets this party's doubts about its rows."""
    channel, form, name = CheckedChannel(session), LeafFormat(**state["leaf"]), session.names[session.me]
    probabilities, cut_offs = question.probabilities, question.bands
    width = form.width if probabilities or cut_offs else form.first
    router: RowRouter = HiddenRouter(model, form, state["hidden"]) if model.hide else OpenRouter(model, form)
    possible = [possible_columns(model, split) for split in splits_of(model)]
    used = {column for columns in possible for column in columns}
    needed = [(party.name, each) for party in model.parties for each in party.columns if (party.name, each) in used]
    places = [[needed.index(column) for column in columns] for columns in possible]
    with session.phase("align"):
        channel.note(model.digest() + bytes([asker, probabilities]) + np.array(cut_offs, "<f8").tobytes())
        engine, order = await start_on_same_rows(channel, table)

    with session.phase("describe"):
        a_row = len(needed) * (router.cuts + 1)
        ands = table.rows * (a_row + len(places) + len(cut_offs) * width) + router.ands(table.rows, width)
        size = CircuitSize(session.size, ands, table.rows * (a_row + width), table.rows * width)
        size.check("predict fewer rows at a time")
        session.progress(0, table.rows, str(size))
        own = [each for each in map(ColumnCuts.model_validate, state["columns"]) if (name, each.name) in used]
        bins = await asyncio.to_thread(bin_columns, table.take(order), own, model.options.growth.max_splits)
        for column, numbers in zip(own, bins, strict=True):
            numbers[:] = router.renumbered(name, column, numbers)
        if warn is not None:
            warn(await asyncio.to_thread(compare_with_training, table, own))
        await router.load(engine)

    with session.phase("shared_prediction"):
        counts = [sum(owner == party for owner, _ in needed) for party in session.names]
        found = [engine.constant(np.zeros((width, 0), bool))]
        for rows in pieces(table.rows, WIRES_AT_ONCE // max(a_row, (len(places) + 1) * width)):
            given = await give_bins(engine, bin_flags(bins[:, rows], router.cuts, True), counts)
            found.append(await router.values(engine, await _reached(engine, model, router, given, places), width))
            session.progress(rows.stop, table.rows, f"in all, {size}")

    with session.phase("answers"):
        values = Wires.concatenate(found, 1)
        if cut_offs:
            exceeded = await _exceeded(engine, values[form.last], band_limits(model, cut_offs) + form.shift)
            flags = await engine.open_to(asker, exceeded, BANDS, table.rows)
            return None if flags is None else Answers(flags.sum(0, dtype=np.int64)[np.argsort(order)])
        opened = [await engine.open_to(asker, values[: form.first], PREDICTIONS, table.rows)]
        if probabilities:
            opened.append(await engine.open_to(asker, values[form.first :], PROBABILITIES, table.rows * form.shares))
    if session.me != asker:
        return None
    outputs = form.outputs(np.concatenate([bits for bits in opened if bits is not None]))[np.argsort(order)]
    if model.task == "regression":
        return Answers(model.label.offset + outputs[:, 0] * model.label.step)
    return Answers(outputs[:, 0], outputs[:, 1:].astype(np.float64) * PROBABILITY_UNIT if probabilities else None)


async def _exceeded(engine: CheckedEngine, numbers: Wires, limits: Limits) -> Wires:
    """(limits, rows): whether each of the (bits, rows) numbers is above each limit. That says only its band."""
    least = engine.constant(bits_of(np.clip(limits + 1, 0, 1 << len(numbers)), len(numbers) + 1))
    found = [engine.constant(np.zeros((len(limits), 0), bool))]
    for rows in pieces(numbers.shape[1], WIRES_AT_ONCE // least.size):
        found.append(~await greater(engine, least[:, :, None], numbers[:, None, rows]))
    return Wires.concatenate(found, 1)


async def _reached(
    engine: CheckedEngine, model: Model, router: RowRouter, bins: Wires, places: list[list[int]]
) -> Wires:
    """(rows, leaves) one-hot vectors. Nodes are in breadth-first order, so each split appends its children."""
    arrived = [~bins.zeros(len(bins))]
    leaves: list[Wires] = []
    for index, node in enumerate(model.trees[0].nodes):
        if isinstance(node, Split):
            split = index - len(leaves)
            left = await engine.and_(arrived[index], await router.goes_left(engine, split, bins[:, places[split]]))
            arrived += [left, arrived[index] ^ left]
        else:
            leaves.append(arrived[index])
    return Wires.stack(leaves, 1)
