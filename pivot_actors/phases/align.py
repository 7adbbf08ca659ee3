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
from pivot_actors.errors import InputError, public_input_error
from pivot_actors.mpc import MpcActor
from pivot_actors.mpc.arithmetic.equality import all_equal
from pivot_actors.mpc.intersection import NAME_BYTES, Names, intersect
from pivot_actors.runtime import Message, Purpose, Session

SIZES = Purpose("align.sizes", "how many rows each party has, and whether and in what form they have ids")
SAME_IDS = Purpose("align.same_ids", "one bit: whether all parties have the same ids")
COMMON_IDS = Purpose("align.common_ids", "the ids that every party has")

_CHUNK = 1 << 16


class AlignSize(Message):
    """The public facts about one party's rows. `id_columns` is empty unless its id has several."""

    rows: int
    has_ids: bool
    id_match: str = "exact"
    id_columns: tuple[str, ...] = ()


@dataclass(frozen=True)
class Alignment:
    """`rows` are this party's row numbers of the common ids, ordered by id. `sizes` are all parties' row counts."""

    rows: NDArray[np.int64] = field(repr=False)
    sizes: tuple[int, ...]
    warnings: list[str] = field(default_factory=list, repr=False)


async def align_table(session: Session, mpc: MpcActor, table: Table, *, allow_empty: bool = False) -> Alignment:
    """`align` under the table's id settings, with warnings for its owner."""
    keys = await asyncio.to_thread(lambda: table.keys)
    several = table.id_columns if len(table.id_columns) > 1 else ()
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
        facts = await session.reveal(SIZES, mine, count=session.size)
        assert facts is not None
        _check_facts(session.names, facts)
        sizes = tuple(fact.rows for fact in facts)
        if ids is None:
            return Alignment(np.arange(rows, dtype=np.int64), sizes)
        common = await _common_rows(session, mpc, ids, sizes)
        if not len(common) and not allow_empty:
            advice = "Look for the wrong id column"
            if id_match == "exact":
                advice += (
                    '. Ids are compared as text: for lost leading zeros or 7.0 against 7, set id_match = "number" at '
                    'every party, and for different case, id_match = "caseless"'
                )
            raise public_input_error(f"no id is common to all parties ({_counts(session.names, sizes)}). {advice}")
        return Alignment(await asyncio.to_thread(_ordered_by_id, ids, common), sizes)


def _check_facts(names: Sequence[str], facts: Sequence[AlignSize]) -> None:
    without = [name for name, fact in zip(names, facts, strict=True) if not fact.has_ids]
    if without and len(without) < len(names):
        raise public_input_error(
            f"no id column is set at {', '.join(without)}, but one is at "
            f"{', '.join(name for name in names if name not in without)}: set one at every party or at none"
        )
    check_id_forms(names, [fact.id_match for fact in facts], [fact.id_columns for fact in facts])
    sizes = [fact.rows for fact in facts]
    if without and len(set(sizes)) > 1:
        raise public_input_error(
            f"the parties have different numbers of rows ({_counts(names, sizes)}) and no ids to match them by: "
            "set an id column at every party"
        )


def check_id_forms(names: Sequence[str], matches: Sequence[str], columns: Sequence[tuple[str, ...]]) -> None:
    """Parties that build their keys differently would match too few rows, or the wrong ones."""
    if len(set(matches)) > 1:
        each = ", ".join(f"{name} has {match!r}" for name, match in zip(names, matches, strict=True))
        raise public_input_error(f"the parties differ in `id_match` ({each}): set the same at every party")
    # Parties may name the columns differently, but one name in two places is a slip.
    places = {(column, place) for own in columns for place, column in enumerate(own)}
    if len({len(own) for own in columns}) > 1 or len(places) > len({column for column, _ in places}):
        each = "; ".join(f"{name} has {', '.join(own) or 'one'}" for name, own in zip(names, columns, strict=True))
        raise public_input_error(
            f"the parties differ in the columns of `id` ({each}): list as many at every party, in the same order"
        )


def _counts(names: Sequence[str], sizes: Sequence[int]) -> str:
    return ", ".join(f"{name} has {size:,}" for name, size in zip(names, sizes, strict=True))


async def _common_rows(session: Session, mpc: MpcActor, ids: Sequence[str], sizes: tuple[int, ...]) -> NDArray[np.intp]:
    names, rows = await asyncio.to_thread(_sorted_names, ids, session.attempt)
    digest = await asyncio.to_thread(lambda: hashlib.sha256(names.tobytes()).digest())
    if await mpc.ask(all_equal, digest, SAME_IDS):
        session.ledger.record(COMMON_IDS, count=len(rows))
        return rows
    return rows.take(await mpc.ask(intersect, names, sizes, COMMON_IDS))


def _sorted_names(ids: Sequence[str], attempt: bytes) -> tuple[Names, NDArray[np.intp]]:
    """A fixed-length name for each id, new in every attempt, in ascending order; and the row of each."""
    salt = hashlib.sha256(b"pivot align" + attempt).digest()
    names = np.empty(len(ids), f"S{NAME_BYTES}")
    for start in range(0, len(ids), _CHUNK):
        hashes = [hashlib.sha256(salt + _utf8(text)).digest() for text in ids[start : start + _CHUNK]]
        names[start : start + _CHUNK] = np.frombuffer(b"".join(hashes), names.dtype).reshape(len(hashes), -1)[:, 0]
    rows = np.argsort(names)
    names = names[rows]
    if len(repeats := np.flatnonzero(names[1:] == names[:-1])):
        example = ids[rows[repeats[0]]]
        raise InputError(f"ids must be unique, but {len(repeats):,} of {len(ids):,} repeat another, like {example!r}")
    return names, rows


def _ordered_by_id(ids: Sequence[str], rows: NDArray[np.intp]) -> NDArray[np.int64]:
    # Arrow, because Python's own sort would hold the GIL, and so the event loop, for many seconds on a large set.
    rows = np.sort(rows)
    chunks = np.split(rows, range(_CHUNK, len(rows), _CHUNK))
    texts = pyarrow.concat_arrays(
        [pyarrow.array([_utf8(ids[row]) for row in chunk.tolist()], pyarrow.large_binary()) for chunk in chunks]
    )
    ordered: NDArray[np.int64] = rows[pyarrow.compute.sort_indices(texts).to_numpy()].astype(np.int64)
    return ordered


def _utf8(text: str) -> bytes:
    return text.encode("utf-8", "surrogatepass")
