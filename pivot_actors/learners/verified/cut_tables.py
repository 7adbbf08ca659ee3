"""The basic protocol's thresholds: committed to before the tree grows, and opened without their index.

1. Each owner gives a code for each of its cuts: a threshold's bits, or the hash of a category.
2. The circuit proves that a column's thresholds rise, and that its categories differ.
3. At the end it selects each split's code and opens it, with the column's kind and the side of the blanks.
4. The owner says what the code stands for, and everyone checks that.
"""

import hashlib
import struct
from collections.abc import Sequence

import numpy as np

from pivot_actors.crypto.ot.blocks import Flags, pack_flags, unpack_flags
from pivot_actors.learners.released import CutMeaning
from pivot_actors.learners.tree_models import THRESHOLDS, CutMeanings
from pivot_actors.learners.verified.checked_growth import CheckedSplit
from pivot_actors.learners.verified.inputs import KINDS, GivenColumns, by_column, owners_of, require_no_faults
from pivot_actors.learners.verified.statistics import WIRES_AT_ONCE
from pivot_actors.models.columns import ColumnCuts
from pivot_actors.mpc.authenticated import CheckedEngine, Safeguard, Wires
from pivot_actors.mpc.authenticated.integers import bits_of, greater
from pivot_actors.mpc.authenticated.logic import every
from pivot_actors.mpc.work import pieces
from pivot_actors.phases.splits.candidates import CandidateLayout

CODE_BYTES = 32
RANK_BITS = 64


def _code(cut: float | str | None) -> Flags:
    """Read as a number, a threshold's first 64 bits rise with it."""
    if isinstance(cut, str):
        return unpack_flags(hashlib.sha256(b"pivot category" + cut.encode("utf-8", "surrogatepass")).digest())
    number = 0
    if cut is not None:
        number = int.from_bytes(struct.pack(">d", cut + 0.0))
        number ^= (1 << RANK_BITS) - 1 if cut < 0 else 1 << RANK_BITS - 1
    return unpack_flags(number.to_bytes(CODE_BYTES, "little"))


def cuts_of(column: ColumnCuts) -> list[float | str]:
    return [*column.thresholds, *column.categories]


async def commit_cuts(
    engine: CheckedEngine, layout: CandidateLayout, mine: Sequence[ColumnCuts], given: GivenColumns
) -> Wires:
    """(bits, all columns, cuts) codes."""
    own = np.zeros((len(mine), layout.max_splits, 8 * CODE_BYTES), np.uint8)
    for table, column in zip(own, mine, strict=True):
        for row, cut in zip(table, cuts_of(column), strict=False):
            row[:] = _code(cut)
    codes = (await by_column(engine, own, layout.columns)).moved(2, 0)
    pairs, faults = np.array(np.triu_indices(layout.max_splits, 1)), []
    for run in pieces(len(given.real), WIRES_AT_ONCE // max(RANK_BITS * pairs.size, 1)):
        ranks, real = codes[:RANK_BITS, run][..., pairs], given.real[run][..., pairs]
        falls_or_rises = await greater(engine, ranks, ranks[:, :, ::-1])
        may_fall = await engine.and_(falls_or_rises[:, 0], ~given.ordered[run, None])
        faults.append(await every(engine, Wires.stack([real[:, 0], real[:, 1], ~falls_or_rises[:, 1], ~may_fall])))
    await require_no_faults(engine, Wires.concatenate(faults), owners_of(layout.columns))
    return codes


def _meaning(column: ColumnCuts, cut: float | str | None, blank_left: bool) -> CutMeaning:
    if isinstance(cut, str):
        return CutMeaning(kind=column.kind, category=cut, blank_left=blank_left)
    return CutMeaning(kind=column.kind, threshold=cut, blank_left=blank_left)


def _spelled(meaning: CutMeaning) -> bytes | None:
    """The bits that the circuit opens for a split with this meaning, or None if no split has it."""
    is_category = meaning.kind == "category"
    cut, stray = (meaning.category, meaning.threshold) if is_category else (meaning.threshold, meaning.category)
    if stray is not None or meaning.categories is not None:
        return None
    flags = np.array([cut is None, meaning.blank_left], np.uint8)
    return pack_flags(np.concatenate([_code(cut), bits_of(KINDS.index(meaning.kind), 2), flags]))


def _look_up(column: ColumnCuts, opened: bytes) -> CutMeaning:
    meanings = (_meaning(column, cut, side) for cut in (*cuts_of(column), None) for side in (False, True))
    return next(meaning for meaning in meanings if _spelled(meaning) == opened)


async def publish_cuts(
    engine: CheckedEngine,
    layout: CandidateLayout,
    mine: Sequence[ColumnCuts],
    given: GivenColumns,
    codes: Wires,
    splits: Sequence[CheckedSplit],
) -> dict[CheckedSplit, CutMeaning]:
    if not splits:
        return {}
    channel, columns = engine.channel, [split.columns.start for split in splits]
    chosen = (await engine.and_(Wires.concatenate([split.cut for split in splits]), codes[:, columns])).parity(2)
    flags = Wires.stack([Wires.stack([split.flipped, split.blank_left]) for split in splits], 1)
    bits = await engine.open(Wires.concatenate([chosen, given.kinds[:, columns], flags]), THRESHOLDS, len(splits))
    opened = dict(zip(splits, map(pack_flags, bits.T), strict=True))

    owned = [
        [each for each in splits if each.columns.start in layout.columns_of(party)] for party in range(engine.size)
    ]
    first = layout.columns_of(engine.me).start
    own = tuple(_look_up(mine[split.columns.start - first], opened[split]) for split in owned[engine.me])
    published = await channel.session.reveal(THRESHOLDS, CutMeanings(cuts=own), None, 0)
    assert published is not None
    meanings: dict[CheckedSplit, CutMeaning] = {}
    for party, (theirs, message) in enumerate(zip(owned, published, strict=True)):
        channel.require(
            Safeguard.THRESHOLD, list(map(_spelled, message.cuts)) == [opened[each] for each in theirs], party
        )
        meanings.update(zip(theirs, message.cuts, strict=True))
    return meanings
