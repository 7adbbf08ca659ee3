"""Finding the rows that every party has, and one order for them. See protocol_specs/align.md."""

import asyncio
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow
import pyarrow.compute
from numpy.typing import NDArray

from pivot_actors.data import Table
from pivot_actors.mpc import MpcActor
from pivot_actors.mpc.arithmetic.equality import all_equal
from pivot_actors.mpc.intersection import intersect
from pivot_actors.phases.align.names import IDS_AT_ONCE, sorted_names, utf8
from pivot_actors.phases.align.sizes import AlignSize, exchange_sizes, nothing_matched
from pivot_actors.runtime import Purpose, Session

SAME_IDS = Purpose("align.same_ids", "one bit: whether all parties have the same ids")
COMMON_IDS = Purpose("align.common_ids", "the ids that every party has")


@dataclass(frozen=True)
class Alignment:
    """`rows` are this party's row numbers of the common ids, ordered by id. `sizes` are all parties' row counts."""

    rows: NDArray[np.int64] = field(repr=False)
    sizes: tuple[int, ...]
    warnings: list[str] = field(default_factory=list, repr=False)


async def align_table(session: Session, mpc: MpcActor, table: Table, *, allow_empty: bool = False) -> Alignment:
    """`align` under the table's id settings, with warnings for its owner."""
    keys = await asyncio.to_thread(lambda: table.keys)
    several = AlignSize.of(table).id_columns
    found = await align(
        session, mpc, keys, table.rows, allow_empty=allow_empty, id_match=table.id_match, id_columns=several
    )
    return replace(found, warnings=await asyncio.to_thread(table.id_warnings, found.rows))


async def align(
    session: Session,
    mpc: MpcActor,
    ids: Sequence[str] | None,
    rows: int,
    *,
    allow_empty: bool = False,
    id_match: str = "exact",
    id_columns: tuple[str, ...] = (),
) -> Alignment:
    """Match rows by id, disclosing only the set sizes and the ids common to all. Without ids, match by position."""
    if ids is not None and len(ids) != rows:
        raise ValueError(f"{len(ids)} ids were given for {rows} rows")
    with session.phase("align"):
        mine = AlignSize(rows=rows, has_ids=ids is not None, id_match=id_match, id_columns=id_columns)
        sizes = await exchange_sizes(session, mine)
        if ids is None:
            return Alignment(np.arange(rows, dtype=np.int64), sizes)
        common = await _common_rows(session, mpc, ids, sizes)
        if not len(common) and not allow_empty:
            raise nothing_matched("no id is common to all parties", session.names, sizes, id_match)
        return Alignment(await asyncio.to_thread(_ordered_by_id, ids, common), sizes)


async def _common_rows(session: Session, mpc: MpcActor, ids: Sequence[str], sizes: tuple[int, ...]) -> NDArray[np.intp]:
    names, rows = await asyncio.to_thread(sorted_names, ids, session.attempt)
    digest = await asyncio.to_thread(lambda: hashlib.sha256(names.tobytes()).digest())
    if await mpc.ask(all_equal, digest, SAME_IDS):
        session.ledger.record(COMMON_IDS, count=len(rows))
        return rows
    return rows.take(await mpc.ask(intersect, names, sizes, COMMON_IDS))


def _ordered_by_id(ids: Sequence[str], rows: NDArray[np.intp]) -> NDArray[np.int64]:
    # Arrow, because Python's own sort would hold the GIL, and so the event loop, for many seconds on a large set.
    rows = np.sort(rows)
    chunks = np.split(rows, range(IDS_AT_ONCE, len(rows), IDS_AT_ONCE))
    texts = pyarrow.concat_arrays(
        [pyarrow.array([utf8(ids[row]) for row in chunk.tolist()], pyarrow.large_binary()) for chunk in chunks]
    )
    ordered: NDArray[np.int64] = rows[pyarrow.compute.sort_indices(texts).to_numpy()].astype(np.int64)
    return ordered
