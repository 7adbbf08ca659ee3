"""What the parties settle before any row is given: the same rows, and the same public facts."""

import asyncio
import hashlib
import json

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.ot.blocks import unpack_flags
from pivot_actors.data import Table
from pivot_actors.errors import public_input_error
from pivot_actors.learners.preparation import Training
from pivot_actors.learners.trees.setup import CUT_COUNT
from pivot_actors.models.limits import MAX_CLASSES, MAX_COLUMNS
from pivot_actors.mpc.authenticated import CheckedChannel, CheckedEngine, Safeguard, Wires
from pivot_actors.mpc.authenticated.logic import every, some
from pivot_actors.phases.align import SAME_IDS, SIZES, AlignSize, check_id_forms

_ALIGN_FIRST = (
    "--security malicious needs rows that are aligned already: run `pivot align`, and keep only the ids that it writes"
)


async def start_on_same_rows(channel: CheckedChannel, table: Table) -> tuple[CheckedEngine, NDArray[np.intp]]:
    """The engine, and this party's row numbers in the order of their ids. Without ids, rows match by position."""
    session = channel.session
    keys = await asyncio.to_thread(lambda: table.keys)
    several = table.id_columns if len(table.id_columns) > 1 else ()
    mine = AlignSize(rows=table.rows, has_ids=keys is not None, id_match=table.id_match, id_columns=several)
    facts = await session.reveal(SIZES, mine, count=session.size)
    assert facts is not None
    for fact in facts:
        channel.note(fact.model_dump_json().encode())
    await channel.agree()
    if len({fact.has_ids for fact in facts}) > 1:
        raise public_input_error("only some parties have an id column: set one at every party or at none")
    check_id_forms(session.names, [fact.id_match for fact in facts], [fact.id_columns for fact in facts])
    if len({fact.rows for fact in facts}) > 1:
        sizes = ", ".join(f"{name} has {fact.rows:,}" for name, fact in zip(session.names, facts, strict=True))
        raise public_input_error(f"the parties have different numbers of rows ({sizes}). {_ALIGN_FIRST}")
    engine = await CheckedEngine.start(channel)
    if keys is None:
        return engine, np.arange(table.rows)
    order, digest = await asyncio.to_thread(_order_and_digest, keys)
    digests = Wires.stack(await engine.inputs(unpack_flags(digest), [8 * len(digest)] * engine.size))
    if not await engine.open(await every(engine, ~(digests[1:] ^ digests[:1]).reshape(-1)), SAME_IDS):
        raise public_input_error(f"the parties do not all have the same ids. {_ALIGN_FIRST}")
    return engine, order


def _order_and_digest(keys: list[str]) -> tuple[NDArray[np.intp], bytes]:
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return np.array(order, np.intp), hashlib.sha256(json.dumps([keys[row] for row in order]).encode()).digest()


async def confirm_facts(channel: CheckedChannel, task: Training) -> None:
    """Every party must have heard the same columns and label facts, and an honest party could have sent them."""
    model, label, options = task.model, task.model.label, task.options
    channel.note(model.digest() + bytes([task.weighted]))
    await channel.agree()
    for party, each in enumerate(model.parties):
        channel.require(Safeguard.CLAIM, len(set(each.columns)) == len(each.columns) <= MAX_COLUMNS, party)
    classes = label.classes
    possible = not classes or 2 <= len(set(classes)) == len(classes) <= MAX_CLASSES
    needs_weights = options.sample_weight is not None or options.class_weight is not None
    as_asked = options.task in (None, model.task) and task.weighted >= needs_weights
    channel.require(Safeguard.CLAIM, possible and as_asked, task.holder)


async def anyone_has_blanks(engine: CheckedEngine, task: Training) -> bool:
    if task.options.bounds is not None:
        return False
    mine = np.array([any(column.has_blanks for column in task.columns)], np.uint8)
    flags = Wires.concatenate(await engine.inputs(mine, [1] * engine.size))
    return bool(await engine.open(await some(engine, flags), CUT_COUNT))
