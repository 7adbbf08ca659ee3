"""A split as one party holds it: what all know of it, and this party's secret part."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pivot_actors.mpc import Bits, Engine
from pivot_actors.phases.splits.candidates import CandidateLayout, Candidates


@dataclass(frozen=True, eq=False)
class Choice:
    """The split is on one of `columns`. Its *spelling* is a string of bits, stored a byte each:

    1. one-hot, which of `columns` it is on;
    2. one-hot, its place in that column;
    3. whether blanks go left;
    4. at a root, for each slot of each party that owns any of `columns`, whether it sends that category left.

    If the split is `hidden`, every party has a share of the spelling. Otherwise the owner has it, and peers have none.
    """

    columns: range
    hidden: bool
    spelling: bytes = field(repr=False)

    def owner(self, layout: CandidateLayout) -> int:
        return int(layout.owners[self.columns.start])

    def has_slots(self, layout: CandidateLayout) -> bool:
        return len(self.spelling) > len(self.columns) + layout.places + 1

    def own_cut(self, layout: CandidateLayout) -> tuple[int, bool, NDArray[np.intp]]:
        """For the owner of an open split: its place, whether blanks go left, and the slots that go left."""
        bits = np.frombuffer(self.spelling, np.uint8)[1:]
        places = layout.places
        return int(bits[:places].argmax()), bool(bits[places]), np.flatnonzero(bits[places + 1 :])

    def to_stored(self) -> list[Any]:
        return [self.columns.start, self.columns.stop, self.hidden, self.spelling]

    @classmethod
    def from_stored(cls, stored: Sequence[Any]) -> Self:
        start, stop, hidden, spelling = stored
        return cls(range(start, stop), hidden, spelling)

    @classmethod
    def from_format_1(cls, stored: Sequence[Any], layout: CandidateLayout, me: int) -> Self:
        """That format has a run of candidates: just the winner, or with a share of a one-hot vector over them."""
        start, stop, share = stored
        columns = range(start // layout.width, (stop - 1) // layout.width + 1)
        if share is not None:
            one_hot = np.frombuffer(share, np.uint8).reshape(len(columns), layout.width)
        elif layout.owners[columns.start] == me:
            one_hot = (np.arange(layout.width) == start % layout.width).astype(np.uint8)[None]
        else:
            return cls(columns, False, b"")
        places = np.bitwise_xor.reduce(one_hot, axis=0)
        blank_left = np.bitwise_xor.reduce(places[1::2], keepdims=True) & layout.blanks
        spelling = np.concatenate([np.bitwise_xor.reduce(one_hot, axis=1), places, blank_left])
        return cls(columns, share is not None, spelling.tobytes())


@dataclass(frozen=True)
class Spelled:
    """Splits in shares: (splits, all columns), (splits, places), (splits,) and (splits, all parties' slots) bits."""

    column: Bits
    place: Bits
    blank_left: Bits
    slots: Bits

    def spelling(self, split: int, layout: CandidateLayout, columns: range) -> Bits:
        """That of one split, which is known to be on one of `columns`."""
        column, slots = self.column[split, columns.start : columns.stop], self.slots[split, _slots(layout, columns)]
        return Bits.concatenate([column, self.place[split], self.blank_left[split : split + 1], slots])

    @classmethod
    def of(cls, engine: Engine, layout: CandidateLayout, choices: Sequence[Choice]) -> Self:
        """From hidden choices."""
        columns, places = sum(layout.columns), layout.places
        column, cut, slots = (
            np.zeros((len(choices), size), np.uint8) for size in (columns, places + 1, engine.size * layout.slots)
        )
        for split, choice in enumerate(choices):
            parts = np.split(np.frombuffer(choice.spelling, np.uint8), np.cumsum([len(choice.columns), places + 1]))
            column[split, choice.columns.start : choice.columns.stop], cut[split] = parts[:2]
            if choice.has_slots(layout):
                slots[split, _slots(layout, choice.columns)] = parts[2]
        return cls(*map(engine.shared_bits, (column, cut[:, :-1], cut[:, -1], slots)))


def _slots(layout: CandidateLayout, columns: range) -> slice:
    first, last = layout.owners[[columns[0], columns[-1]]].tolist()
    return slice(first * layout.slots, (last + 1) * layout.slots)


class OwnSplits:
    """The open splits among `choices` that this party owns, ready to be applied to any rows."""

    def __init__(self, layout: CandidateLayout, me: int, choices: Sequence[Choice]) -> None:
        self._count, first = len(choices), layout.columns_of(me).start
        self._splits = [
            (index, choice.columns.start - first, *choice.own_cut(layout))
            for index, choice in enumerate(choices)
            if choice.owner(layout) == me
        ]
        self._tables: NDArray[np.uint8] | None = None

    def goes_left(self, candidates: Candidates) -> NDArray[np.uint8]:
        """(choices, rows) bits, zero for the splits of other parties."""
        bits = np.zeros((self._count, candidates.rows), np.uint8)
        if not self._splits:
            return bits
        if self._tables is None:
            self._tables = np.stack([candidates.left_bins(*split[1:]) for split in self._splits])
            self._indices, self._columns = np.array([split[:2] for split in self._splits]).T
        bits[self._indices] = np.take_along_axis(self._tables, candidates.bins[self._columns], axis=1)
        return bits
