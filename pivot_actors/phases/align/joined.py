"""A table's rows in the order of a job that has rows which some parties lack: a left join, or hidden ids.

The *lead* is the party whose rows the job is about: the label's holder in training, and the asker in a prediction.
"""

import asyncio
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pivot_actors.data import Table
from pivot_actors.errors import public_input_error
from pivot_actors.models.joining import Joining
from pivot_actors.models.limits import MAX_ROWS
from pivot_actors.mpc import MpcActor
from pivot_actors.phases.align.hidden import find_hidden_positions
from pivot_actors.phases.align.left import find_left_positions
from pivot_actors.phases.align.overlaps import Overlaps
from pivot_actors.phases.align.sizes import matching_advice, nothing_matched
from pivot_actors.runtime import Session

# A union is hopeless if it is this many times as tall as the lead's table, and also above one of the two heights.
_HOPELESS_RATIO = 20
_TALL_TO_TRAIN, _TALL_TO_PREDICT = 100_000, 1_000_000
_DROPPED_WORTH_A_WARNING = 0.1


@dataclass(frozen=True)
class JoinedRows:
    """For each of a job's rows, this party's own number for it, or -1 where it lacks the row.

    `counted` of the job's rows are learnt from or answered for, and this party has `overlap` of those.
    `digest` is of what the alignment told this party, and so is the same if the alignment is repeated.
    """

    rows: NDArray[np.int64] = field(repr=False)
    counted: int
    overlap: int = field(repr=False)
    digest: str = field(repr=False)
    warnings: list[str] = field(default_factory=list, repr=False)

    @classmethod
    def without_gaps(cls, rows: NDArray[np.int64], warnings: Sequence[str] = ()) -> Self:
        return cls(rows, len(rows), len(rows), _digest(rows), list(warnings))

    @property
    def own_rows(self) -> NDArray[np.int64]:
        """Under hidden ids these are all that the party has, since it cannot tell which of them count."""
        return self.rows[self.rows >= 0]

    def to_stored(self) -> list[Any]:
        return [self.rows.astype("<i4").tobytes(), self.counted, self.overlap, self.digest, self.warnings]

    @classmethod
    def from_stored(cls, stored: list[Any]) -> Self:
        return cls(np.frombuffer(stored[0], "<i4").astype(np.int64), *stored[1:])


@dataclass(frozen=True)
class JoinPlan:
    """The public facts of an alignment, once the parties have told each other their `sizes`."""

    joining: Joining
    names: Sequence[str]
    sizes: Sequence[int]
    lead: int
    training: bool

    @property
    def digest(self) -> str:
        return _digest(np.array(self.sizes))

    def sharers(self, party: int) -> list[int]:
        """A row of this party's counts if all of these have it."""
        return [party, self.lead] if self.joining.is_left else list(range(len(self.sizes)))

    def largest_overlap(self, party: int) -> int:
        return min(self.sizes[sharer] for sharer in self.sharers(party))

    def check_union(self, height: int) -> None:
        """Everything that follows is paid for by the row of the union, whoever has it."""
        own, longest = self.sizes[self.lead], self.sizes.index(max(self.sizes))
        tall = _TALL_TO_TRAIN if self.training else _TALL_TO_PREDICT
        if self.joining.is_hidden and height > (most := min(max(tall, _HOPELESS_RATIO * own), MAX_ROWS)):
            raise public_input_error(
                f"--ids hidden works on the union of all ids, which is {height:,} rows or more here, and for the "
                f"{own:,} of {self.names[self.lead]} the limit is {most:,}. {self.names[longest]} has "
                f"{self.sizes[longest]:,}: narrow its dataset by something public, such as a region, "
                + ("leave it out with --with, or use --ids shown" if self.training else "or ask about more ids at once")
            )


async def join_table(session: Session, mpc: MpcActor, table: Table, plan: JoinPlan) -> JoinedRows:
    if (ids := await asyncio.to_thread(lambda: table.keys)) is None:
        return JoinedRows.without_gaps(np.arange(table.rows, dtype=np.int64))
    if plan.joining.is_hidden:
        return await _join_hidden(session, ids, table.id_match, plan)
    positions = await find_left_positions(session, mpc, ids, plan.sizes, plan.lead)
    found, height = np.flatnonzero(positions >= 0), plan.sizes[plan.lead]
    warnings = await asyncio.to_thread(table.id_warnings, found)
    if height and not len(found):
        warnings.append(_all_blank(plan, session.me, table.id_match))
    return JoinedRows(_by_position(positions, height), height, len(found), _digest(found), warnings)


async def _join_hidden(session: Session, ids: Sequence[str], id_match: str, plan: JoinPlan) -> JoinedRows:
    """No warning or error may depend on which ids were matched."""

    def strangers(overlaps: Overlaps) -> list[int]:
        return [party for party in session.everyone if not overlaps.shared_by(plan.sharers(party))]

    def check(overlaps: Overlaps) -> None:
        plan.check_union(overlaps.union)
        if plan.training and (parties := strangers(overlaps)):
            problem = f"{plan.names[parties[0]]} has none of the ids of {plan.names[plan.lead]}"
            problem = problem if plan.joining.is_left else "no id is common to all parties"
            raise nothing_matched(problem, plan.names, plan.sizes, id_match)

    positions, overlaps = await find_hidden_positions(session, ids, plan.sizes, check)
    counted, overlap = (overlaps.shared_by(plan.sharers(party)) for party in (plan.lead, session.me))
    blank = strangers(overlaps) if plan.joining.is_left and counted else []
    warnings = [_all_blank(plan, party, id_match) for party in blank]
    if plan.training:
        warnings += dropped_rows_warnings(plan.names[plan.lead], plan.sizes[plan.lead], counted)
    rows = _by_position(positions, overlaps.union)
    return JoinedRows(rows, counted, overlap, _digest(np.array(overlaps.regions)), warnings)


def dropped_rows_warnings(holder: str, rows: int, common: int) -> list[str]:
    """For a join that keeps `common` of the holder's `rows`."""
    if (dropped := rows - common) <= _DROPPED_WORTH_A_WARNING * rows:
        return []
    return [
        f"training leaves out {dropped:,} of the {rows:,} rows of {holder} ({dropped / rows:.0%}) and keeps "
        f"{common:,}, because a partner lacks their ids; --join left keeps them all, and answers for such ids too"
    ]


def _all_blank(plan: JoinPlan, party: int, id_match: str) -> str:
    return (
        f"{plan.names[party]} has none of the ids of {plan.names[plan.lead]}, so its columns are blank in every row. "
        + matching_advice(id_match)
    )


def _by_position(positions: NDArray[np.int64], height: int) -> NDArray[np.int64]:
    rows, found = np.full(height, -1, np.int64), np.flatnonzero(positions >= 0)
    rows[positions[found]] = found
    return rows


def _digest(numbers: NDArray[np.integer[Any]]) -> str:
    return hashlib.sha256(numbers.astype("<i8").tobytes()).hexdigest()
