"""Which way each split sends each row, in shares. See protocol_specs/shared_mask.md.

A hidden split compares a row's bin with its cut by two digits, high and low:

1. Each owner spells its rows' bins as one-hot digits, and the split's one-hot column picks one column's.
2. The split's tables say which high digits go left outright, which one ties, and which low digits win a tie.
3. The row goes left outright, or if it ties and wins, or as a blank, or as one of a set of categories.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from operator import xor

import numpy as np
from numpy.typing import NDArray

from pivot_actors.mpc import Bits, Engine, Shared
from pivot_actors.mpc.lockstep import Program, in_step
from pivot_actors.mpc.products.bit_matrix import pack, spread, times_packed, times_private, unpack
from pivot_actors.mpc.products.by_bit import and_, both, select
from pivot_actors.mpc.work import compute
from pivot_actors.phases.splits.candidates import CandidateLayout, Candidates
from pivot_actors.phases.splits.choices import Choice, OwnSplits, Spelled

Indices = NDArray[np.intp] | slice
Product = Callable[[Engine, Bits, int, NDArray[np.uint8]], Program[Bits]]

# Fewer rows would waste much of each mark's last byte.
_PACKED_FROM_ROWS = 64


@dataclass(frozen=True)
class OpenRoutes:
    """(splits, rows) bits, each known to its split's owner, and zero at the other parties."""

    owners: NDArray[np.intp]
    own: NDArray[np.uint8] = field(repr=False)

    def of_rows(self, rows: Indices) -> "OpenRoutes":
        return OpenRoutes(self.owners, self.own[:, rows])

    async def keep_left(self, engine: Engine, values: Shared, which: Indices = slice(None)) -> Shared:
        """(splits, rows, ...) values for the splits numbered `which`, zeroed in the rows that go right."""
        owners, own = self.owners[which], self.own[which]
        selections = (
            select(engine, engine.private_bits(owner, own[owners == owner]), values[owners == owner])
            for owner in np.unique(owners).tolist()
        )
        return Shared.concatenate(await in_step(engine, *selections))[np.argsort(np.argsort(owners, kind="stable"))]


@dataclass(frozen=True)
class HiddenRoutes:
    shared: Bits

    def of_rows(self, rows: Indices) -> "HiddenRoutes":
        return HiddenRoutes(self.shared[:, rows])

    async def keep_left(self, engine: Engine, values: Shared, which: Indices = slice(None)) -> Shared:
        return await select(engine, self.shared[which], values)


class _Digits:
    """The marks of a bin: its high digit one-hot, or none for a blank; then its low digit one-hot, less the last."""

    def __init__(self, layout: CandidateLayout) -> None:
        self._layout = layout
        self.low = math.isqrt(layout.max_splits) + 1
        self.high = layout.max_splits // self.low + 1
        self.marks = self.high + self.low - 1

    def of_rows(self, candidates: Candidates) -> NDArray[np.uint8]:
        """(own columns, marks, packed rows)."""
        bins = np.minimum(candidates.bins, self._layout.max_splits)
        high = bins // self.low
        low = bins - high * self.low
        marks = [(high, value) for value in range(self.high)] + [(low, value) for value in range(self.low - 1)]
        packed = np.stack([np.packbits(digit == value, axis=1) for digit, value in marks], axis=1)
        packed[:, : self.high] &= np.packbits(candidates.bins != candidates.blank_bin, axis=1)[:, None]
        return packed

    def tables(self, ordered: bool) -> NDArray[np.uint8]:
        """For each place: the high digits that go left, the one that ties, and the low digits that win the tie."""
        layout, highs, lows = self._layout, np.arange(self.high), np.arange(self.low)
        tables = np.zeros((layout.places, 2 * self.high + self.low), np.uint8)
        for place in range(layout.width):
            cut, _ = layout.cut_at(place)
            high, low = divmod(cut, self.low)
            by_order = ordered or cut == layout.max_splits
            tables[place] = np.concatenate(
                [(highs < high) & by_order, highs == high, lows <= low if by_order else lows == low]
            )
        return tables


class Router:
    """Splits that are all open or all hidden, prepared once for any number of batches of rows."""

    def __init__(self, layout: CandidateLayout, me: int, choices: Sequence[Choice]) -> None:
        self._layout, self._me, self._choices = layout, me, choices
        self._hidden = any(choice.hidden for choice in choices)
        self._own = OwnSplits(layout, me, [] if self._hidden else choices)
        self._digits = _Digits(layout)
        self._prepared: tuple[Spelled, Bits] | None = None
        ends = np.array([(choice.columns[0], choice.columns[-1]) for choice in choices], np.intp).reshape(-1, 2)
        self._first_columns, self._columns_known = ends[:, 0], bool((ends[:, 0] == ends[:, 1]).all())
        self._first_owners, last_owners = layout.owners[ends].T
        self._splits_of = {
            party: splits
            for party, count in enumerate(layout.columns)
            if count and len(splits := np.flatnonzero((self._first_owners <= party) & (party <= last_owners)))
        }
        has_slots = np.array([self._hidden and choice.has_slots(layout) for choice in choices], bool)
        self._set_splits_of = {
            party: splits[has_slots[splits]] for party, splits in self._splits_of.items() if has_slots[splits].any()
        }

    async def route(self, engine: Engine, candidates: Candidates) -> OpenRoutes | HiddenRoutes:
        count, rows, digits = len(self._choices), candidates.rows, self._digits
        if not self._hidden:
            return OpenRoutes(self._first_owners, await compute(count * rows, partial(self._own.goes_left, candidates)))
        spelled, tables = self._prepared = self._prepared or await self._prepare(engine, candidates)
        marks = await self._marks(engine, spelled, candidates)
        highs, lows = marks[:, : digits.high], marks[:, digits.high :]
        last_low, blank = (each.parity(1)[:, None] ^ 0xFF for each in (lows, highs))
        terms = await and_(engine, tables, Bits.concatenate([highs, highs, lows, last_low, blank], axis=1))
        outright = terms[:, : digits.high].parity(1) ^ terms[:, -1]
        ties, wins = terms[:, digits.high : 2 * digits.high].parity(1), terms[:, 2 * digits.high : -1].parity(1)
        left = unpack(outright, rows) ^ await both(engine, unpack(ties, rows), unpack(wins, rows))
        if self._set_splits_of:
            left ^= await self._in_sets(engine, spelled, candidates)
        return HiddenRoutes(left)

    async def _marks(self, engine: Engine, spelled: Spelled, candidates: Candidates) -> Bits:
        """(splits, marks, packed rows): those of each split's column."""
        count, marks, rows = len(self._choices), self._digits.marks, candidates.rows
        own = await compute(candidates.bins.size * marks, partial(self._digits.of_rows, candidates))
        if rows >= max(_PACKED_FROM_ROWS, count // marks):
            picked = await self._of_column(engine, spelled, own.reshape(len(own), marks * own.shape[2]), times_packed)
            return picked.reshape(count, marks, -1)
        single = np.unpackbits(own, axis=2, count=rows).reshape(len(own), marks * rows)
        return pack((await self._of_column(engine, spelled, single)).reshape(count, marks, rows))

    async def _prepare(self, engine: Engine, candidates: Candidates) -> tuple[Spelled, Bits]:
        """Only a column's owner knows whether it is ordered, and so which tables apply."""
        spelled = Spelled.of(engine, self._layout, self._choices)
        kinds = np.array([column.kind != "category" for column in candidates.columns], np.uint8)
        ordered = await self._of_column(engine, spelled, kinds[:, None])
        categories, order = self._digits.tables(ordered=False), self._digits.tables(ordered=True)
        by_category = spelled.place.arrange(lambda share: share @ categories & 1)
        by_order = spelled.place.arrange(lambda share: share @ order & 1)
        change = unpack(await and_(engine, ordered[:, 0], pack(by_category ^ by_order)), by_order.shape[1])
        return spelled, Bits.concatenate([by_category ^ change, spelled.blank_left[:, None]], axis=1)

    async def _of_column(
        self, engine: Engine, spelled: Spelled, own: NDArray[np.uint8], times: Product = times_private
    ) -> Bits:
        """For each split, its column's row of the owners' (own columns, bits or bytes) matrices."""
        picked = np.zeros((len(self._choices), own.shape[1]), np.uint8)
        if self._columns_known:
            mine = self._first_owners == self._me
            picked[mine] = own[self._first_columns[mine] - self._layout.columns_of(self._me).start]
            return engine.shared_bits(picked)
        products = []
        for owner, splits in self._splits_of.items():
            columns = self._layout.columns_of(owner)
            matrix = own if owner == self._me else np.zeros((len(columns), own.shape[1]), np.uint8)
            products.append(times(engine, spelled.column[splits, columns.start : columns.stop], owner, matrix))
        return self._over_owners(await in_step(engine, *products), self._splits_of)

    async def _in_sets(self, engine: Engine, spelled: Spelled, candidates: Candidates) -> Bits:
        slots = self._layout.slots
        matrix = np.zeros((slots, candidates.rows), np.uint8)
        if self._me in self._set_splits_of:
            matrix = await compute(matrix.size, candidates.slot_rows)
        products = (
            times_private(engine, spelled.slots[splits, owner * slots : (owner + 1) * slots], owner, matrix)
            for owner, splits in self._set_splits_of.items()
        )
        return self._over_owners(await in_step(engine, *products), self._set_splits_of)

    def _over_owners(self, parts: Sequence[Bits], splits_of: dict[int, NDArray[np.intp]]) -> Bits:
        """The XOR of each owner's bits for the splits that may be its own."""
        count, places = len(self._choices), zip(parts, splits_of.values(), strict=True)
        return reduce(xor, (part if len(splits) == count else spread(part, splits, count) for part, splits in places))
