"""The splits on offer: their public numbering, and each party's private meaning of its own."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.lattice.bin_ranges import BinRanges
from pivot_actors.models.base import Hide
from pivot_actors.models.columns import ColumnCuts


@dataclass(frozen=True)
class CandidateLayout:
    """Candidates are numbered by party, column and *place*. Every column is padded to `width` of them.

    With `blanks`, each cut is offered with blanks on the right and then on the left, and a last candidate parts
    the values from the blanks. After its columns a party has `slots` more, each for the rows of one category.
    """

    columns: tuple[int, ...]
    max_splits: int
    blanks: bool
    slots: int = 0

    @property
    def width(self) -> int:
        return 2 * self.max_splits + 1 if self.blanks else self.max_splits

    @property
    def places(self) -> int:
        """The splits that a column offers: its candidates and, with slots, one on a set of its categories."""
        return self.width + bool(self.slots)

    @property
    def total(self) -> int:
        return self.party_edges[-1]

    @cached_property
    def party_edges(self) -> tuple[int, ...]:
        return (0, *accumulate(count and count * self.width + self.slots for count in self.columns))

    @cached_property
    def owners(self) -> NDArray[np.intp]:
        """The party of each column."""
        return np.repeat(np.arange(len(self.columns)), self.columns)

    @cached_property
    def by_column(self) -> NDArray[np.intp]:
        """(all columns, width) candidate numbers."""
        runs = [edge + np.arange(n * self.width) for edge, n in zip(self.party_edges, self.columns, strict=False)]
        return np.concatenate(runs).reshape(-1, self.width)

    def span(self, party: int) -> slice:
        return slice(self.party_edges[party], self.party_edges[party + 1])

    def slots_of(self, party: int) -> slice:
        return slice(self.party_edges[party] + self.columns[party] * self.width, self.party_edges[party + 1])

    def columns_of(self, party: int) -> range:
        first = sum(self.columns[:party])
        return range(first, first + self.columns[party])

    def parties_of(self, columns: range) -> list[int]:
        return sorted(set(self.owners[columns.start : columns.stop].tolist()))

    def cut_at(self, place: int) -> tuple[int, bool]:
        """The cut at a place in a column (`max_splits` for the last candidate), and whether blanks go left."""
        return (place // 2, place % 2 == 1) if self.blanks else (place, False)

    def groups(self, hide: Hide | None) -> list[range]:
        """The runs of columns among which a split's own stays hidden."""
        if hide in (None, "threshold"):
            return [range(column, column + 1) for column in range(sum(self.columns))]
        if hide == "feature":
            return [self.columns_of(party) for party, count in enumerate(self.columns) if count]
        return [range(sum(self.columns))]


class Candidates:
    """One party's rows against its own candidates, each of which sends a range of bins left, and maybe the blanks.

    `column`, `start`, `stop` and `blank_left` have an entry for each own candidate; `column` names a row of `bins`.
    `dealt` is (own columns, width): the place whose split each candidate is, if the cuts were dealt out of order.
    """

    def __init__(
        self,
        layout: CandidateLayout,
        columns: Sequence[ColumnCuts],
        bins: NDArray[np.uint16],
        dealt: NDArray[np.intp] | None = None,
    ) -> None:
        self.layout, self.columns = layout, columns
        self.blank_bin = layout.max_splits + 1 + (layout.slots and layout.slots + 1)
        self.bin_count = self.blank_bin + 1
        self._take(bins)
        # Padding sends nothing left, so it loses like any split with an empty side.
        table = np.zeros((3, len(columns), layout.width), np.intp)
        for place in range(layout.width):
            cut, blank_left = layout.cut_at(place)
            for index, column in enumerate(columns):
                if cut == layout.max_splits:
                    table[:, index, place] = 0, self.blank_bin, False
                elif cut < column.cuts:
                    table[:, index, place] = cut if column.kind == "category" else 0, cut + 1, blank_left
        self.slot_values = [
            (index, number)
            for index, column in enumerate(columns)
            for number in range(len(column.grouped) if layout.slots else 0)
        ]
        slots = np.zeros((4, layout.slots if columns else 0), np.intp)
        for slot, (index, number) in enumerate(self.slot_values):
            start = number if number < layout.max_splits else number + 2
            slots[:, slot] = index, start, start + 1, False
        self._by_place, self.dealt = table, dealt
        if dealt is not None:
            table = np.take_along_axis(table, dealt[None], axis=2)
        cuts = np.vstack([np.repeat(np.arange(len(columns)), layout.width), table.reshape(3, -1)])
        self.column, self.start, self.stop, self.blank_left = np.hstack([cuts, slots])
        self._first_slot = cuts.shape[1]

    def _take(self, bins: NDArray[np.uint16]) -> None:
        """Blanks move above the slots' bins, so that one range holds all values."""
        blank = self.layout.max_splits + 1
        self.bins = bins if blank == self.blank_bin else np.where(bins == blank, np.uint16(self.blank_bin), bins)
        self.rows = bins.shape[1]

    def of_rows(self, rows: slice | NDArray[np.intp]) -> "Candidates":
        return self.with_bins(self.bins[:, rows] if isinstance(rows, slice) else self.bins.take(rows, axis=1))

    def with_bins(self, bins: NDArray[np.uint16]) -> "Candidates":
        """The same candidates against other rows."""
        other = copy(self)
        other._take(bins)
        return other

    def ranges(self) -> BinRanges:
        """The same candidates without their cuts' values, for sums of machine words."""
        return BinRanges(self.bins, self.bin_count, self.blank_bin, self.column, self.start, self.stop, self.blank_left)

    def left_bins(self, column: int, place: int, blank_left: bool, slots: NDArray[np.intp]) -> NDArray[np.uint8]:
        """For each bin of an own column, whether a split sends it left."""
        left = np.zeros(self.bin_count, np.uint8)
        if place < self.layout.width:
            start, stop, _ = self._by_place[:, column, place]
            left[start:stop] = 1
        left[self.start[self._first_slot + slots]] = 1
        left[self.blank_bin] = blank_left
        return left

    def slot_columns(self) -> NDArray[np.uint8]:
        """(own columns, slots): which column each slot belongs to. An unused slot holds no row."""
        return np.asarray(self.column[self._first_slot :] == np.arange(len(self.bins))[:, None]).view(np.uint8)

    def slot_rows(self) -> NDArray[np.uint8]:
        """(slots, rows): whether the row has the slot's category."""
        rows = np.zeros((self.layout.slots, self.rows), bool)
        for slot, out in zip(range(self._first_slot, len(self.column)), rows[: len(self.slot_values)], strict=False):
            np.equal(self.bins[self.column[slot]], self.start[slot], out=out)
        return rows.view(np.uint8)

    def goes_left(self, own_candidate: int) -> NDArray[np.bool_]:
        bins = self.bins[self.column[own_candidate]]
        inside = (bins >= self.start[own_candidate]) & (bins < self.stop[own_candidate])
        return np.asarray(inside | ((bins == self.blank_bin) & bool(self.blank_left[own_candidate])))
