"""Bins, labels and weights as inputs. Each is given once, and the circuit proves that it is well formed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.ot.blocks import Flags
from pivot_actors.learners.preparation import Training
from pivot_actors.learners.targets import integer_targets, integer_weights
from pivot_actors.models.base import ColumnKind
from pivot_actors.mpc.authenticated import CheckedEngine, Safeguard, Wires
from pivot_actors.mpc.authenticated.integers import add_up, bits_of, product
from pivot_actors.mpc.authenticated.logic import every, surplus_ones
from pivot_actors.phases.splits.candidates import CandidateLayout
from pivot_actors.phases.splits.tallies import Tallies
from pivot_actors.runtime import Purpose

WELL_FORMED = Purpose("checked.well_formed", "bits that are all zero if a party's inputs are well formed")

# A category's number has both bits set.
KINDS: tuple[ColumnKind, ...] = (*(kind for kind in get_args(ColumnKind) if kind != "category"), "category")


@dataclass(frozen=True)
class GivenColumns:
    """All parties' columns. A row has a bit for each cut's bin and then, if any, for a blank; at most one is set."""

    bins: Wires  # (rows, columns, bins)
    kinds: Wires  # (2, columns): a number into KINDS
    ordered: Wires  # (columns,): whether a cut sends the bins below its own left too
    real: Wires  # (columns, cuts): which cuts are not padding


async def by_column(engine: CheckedEngine, mine: Flags, columns: Sequence[int]) -> Wires:
    """(all columns, ...) from each party's (own columns, ...)."""
    each = int(np.prod(mine.shape[1:]))
    given = await engine.inputs(mine.reshape(-1), [count * each for count in columns])
    return Wires.concatenate(given).reshape(sum(columns), *mine.shape[1:])


async def require_no_faults(engine: CheckedEngine, faults: Wires, owners: Sequence[int]) -> None:
    """Each row of `faults` depends on its owner's inputs alone, so opening it tells nothing of an honest party."""
    if faults.size:
        for owner, found in zip(owners, await engine.open(faults, WELL_FORMED, len(set(owners))), strict=True):
            engine.channel.require(Safeguard.WELL_FORMED, not found.any(), owner)


def owners_of(columns: Sequence[int]) -> list[int]:
    return [party for party, count in enumerate(columns) for _ in range(count)]


def bin_flags(bins: NDArray[np.uint16], cuts: int, blanks: bool) -> Flags:
    """(columns, rows, bins) from `bin_columns`' numbers. A row above every cut has no bit set."""
    marked = np.array([*range(cuts), *[cuts + 1] * blanks], np.uint16)
    return np.asarray(bins[..., None] == marked, np.uint8)


async def give_bins(engine: CheckedEngine, mine: Flags, columns: Sequence[int]) -> Wires:
    """(rows, all columns, bins)."""
    bins = await by_column(engine, mine, columns)
    await require_no_faults(engine, (await surplus_ones(engine, bins.moved(2, 0))).moved(1, 0), owners_of(columns))
    return bins.moved(1, 0).copy()


async def give_columns(
    engine: CheckedEngine, task: Training, layout: CandidateLayout, bins: NDArray[np.uint16]
) -> GivenColumns:
    cuts = layout.max_splits
    facts = np.zeros((len(task.columns), 2 + cuts), np.uint8)
    for fact, column in zip(facts, task.columns, strict=True):
        fact[:2], fact[2 : 2 + column.cuts] = bits_of(KINDS.index(column.kind), 2), 1
    given = await by_column(engine, facts, layout.columns)
    kinds = given[:, :2].moved(1, 0)
    rows = await give_bins(engine, bin_flags(bins, cuts, layout.blanks), layout.columns)
    return GivenColumns(rows, kinds, ~await every(engine, kinds), given[:, 2:])


def target_span(tallies: Tallies) -> int:
    """Targets lie between 0 and this. A number is moved up by `max_target`, which changes no split."""
    return 1 if tallies.classes else 2 * tallies.max_target


def label_flags(task: Training, tallies: Tallies) -> Flags:
    """(bits, rows): each row's classes or the bits of its number, then those of any weight. Zeros but at the holder."""
    width = tallies.classes or target_span(tallies).bit_length()
    flags = np.zeros((width + tallies.weighted * tallies.max_weight.bit_length(), tallies.rows), np.uint8)
    if task.labels is not None:
        targets = integer_targets(task.labels, task.model.label)
        flags[:width] = targets.T if tallies.classes else bits_of(targets[:, 0] + tallies.max_target, width)
        flags[width:] = bits_of(integer_weights(task.labels), len(flags) - width)
    return flags


async def _beyond_top(engine: CheckedEngine, numbers: Wires) -> Wires:
    """All zero exactly where a number is at most its top bit's value."""
    return await engine.and_(numbers[:-1], numbers[-1:])


async def give_labels(engine: CheckedEngine, task: Training, tallies: Tallies) -> list[Wires]:
    """What each row adds to a node's statistics: runs of tallies of one width, each (bits, rows, tallies)."""
    given = await engine.input_of(task.holder, label_flags(task, tallies))
    width = tallies.classes or target_span(tallies).bit_length()
    labels, weights = given[:width], given[width:]
    if tallies.classes:
        faults = [await surplus_ones(engine, labels), ~labels.parity()]
    else:
        faults = [await _beyond_top(engine, labels)]
    if tallies.weighted:
        faults += [await _beyond_top(engine, weights), await every(engine, ~weights.reshape(-1))]
    await require_no_faults(engine, Wires.concatenate([each.reshape(1, -1) for each in faults], 1), [task.holder])

    counts = engine.constant(np.ones((1, tallies.rows, 1), bool))
    if tallies.classes:
        classes = labels.moved(0, 1)[None]
        return [await engine.and_(weights[..., None], classes), counts] if tallies.weighted else [classes]
    if not tallies.weighted:
        return [labels[..., None], counts]
    weighted = await add_up(engine, [await product(engine, labels, weights)], len(given) - 1)
    return [weighted[..., None], counts, weights[..., None]]
