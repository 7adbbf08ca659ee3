"""How one party turns its columns into the terms of a logistic model, and their weights back into raw units.

A column gives *standard* terms: its value in standard deviations, or one indicator a category, and one for blanks.
Gradient descent runs on *white* terms: the centred standard terms along their principal axes, each scaled to a variance
below 1. One step size then suits any data, however strongly a party's columns are correlated.
"""

import hashlib
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from pivot_actors.data import Table, column_values
from pivot_actors.errors import public_input_error
from pivot_actors.models.base import Record
from pivot_actors.models.columns import ColumnCuts
from pivot_actors.models.model import Term
from pivot_actors.mpc.work import pieces

Floats = NDArray[np.float64]

MAX_TERMS = 10_000
# A released term names its category, so a category that few rows have gets none.
_FEWEST_ROWS = 5
# Below this spread a raw weight could overflow a float, and the column counts as constant.
_LEAST_SPREAD = 1e-250
_FARTHEST = 1e100
BLOCK_TERMS = 512
CELLS_AT_ONCE = 1 << 22


class ScaledColumn(Record):
    """A blank counts as `filler`, plus its indicator if training had blanks. Without a `spread`, no value term."""

    column: ColumnCuts
    filler: float = Field(default=0.0, repr=False)
    spread: float = Field(default=0.0, repr=False)

    @property
    def terms(self) -> int:
        return (self.spread > 0) + len(self.column.categories) + self.column.has_blanks

    def read(self, table: Table) -> Floats:
        """Standard values, or category numbers with -1 for any other; NaN for a blank."""
        values = column_values(table, self.column)
        if self.column.kind == "category":
            numbers: dict[str | None, float] = {name: at for at, name in enumerate(self.column.categories)}
            numbers[None] = math.nan
            return np.array([numbers.get(value, -1) for value in values], np.float64)
        with np.errstate(over="ignore"):
            standard: Floats = (values / 2 - self.filler / 2) / (self.spread or 1) * 2
        return standard.clip(-_FARTHEST, _FARTHEST)

    def expand(self, cells: Floats) -> Iterator[NDArray[Any]]:
        if self.spread:
            yield np.nan_to_num(cells)[:, None]
        yield cells[:, None] == np.arange(len(self.column.categories))
        if self.column.has_blanks:
            yield np.isnan(cells)[:, None]

    def release(self, party: str, weights: Floats) -> tuple[list[Term], Floats]:
        """Raw terms for these (terms, outputs) standard weights, and what they move into the base."""
        column = self.column

        def term(weights: Floats, **which: Any) -> Term:
            return Term(party=party, column=column.name, kind=column.kind, weights=tuple(weights.tolist()), **which)

        terms = [term(row, category=name) for name, row in zip(column.categories, weights, strict=False)]
        filled = np.zeros(weights.shape[1])
        if self.spread:
            terms.append(term(weights[0] / self.spread))
            filled = weights[0] / self.spread * self.filler
        if column.has_blanks or filled.any():
            terms.append(term(filled + (weights[-1] if column.has_blanks else 0), blank=True))
        return terms, -filled


def _roundest(low: float, high: float) -> float:
    """The multiple of the largest power of two from `low` to `high`, which lie within +-1."""
    step = 2.0
    while math.ceil(low / step) * step > high:
        step /= 2
    return math.ceil(low / step) * step


def _fit_column(table: Table, column: ColumnCuts) -> ScaledColumn:
    values = column_values(table, column)
    if column.kind == "category":
        counts = Counter(values.tolist())
        kept = tuple(name for name in column.categories if counts[name] >= _FEWEST_ROWS)
        return ScaledColumn(column=column.model_copy(update={"categories": kept}))
    present = values[~np.isnan(values)]
    exponent = math.frexp(np.abs(present).max())[1]
    present = np.ldexp(present, -exponent)
    low, high = float(present.min()), float(present.max())
    mean, deviation = low + float((present - low).mean()), float((present - low).std())
    # The blank's raw weight shows the filler, so it is a round number near the mean and not the mean itself.
    filler = _roundest(max(mean - deviation / 2, low), min(mean + deviation / 2, high))
    spread = math.ldexp(deviation, exponent)
    return ScaledColumn(
        column=column.model_copy(update={"thresholds": ()}),
        filler=math.ldexp(filler, exponent),
        spread=spread if spread >= _LEAST_SPREAD else 0.0,
    )


def _standard(columns: Sequence[ScaledColumn], cells: Floats) -> Floats:
    parts = [part for column, own in zip(columns, cells.T, strict=True) for part in column.expand(own)]
    return np.hstack([np.empty((len(cells), 0)), *parts])


def _read(columns: Sequence[ScaledColumn], table: Table) -> Floats:
    cells = np.empty((table.rows, len(columns)))
    for at, column in enumerate(columns):
        cells[:, at] = column.read(table)
    return cells


class Scaling(Record):
    """A party's secret. `axes` holds a square matrix of doubles for each block of terms: standard to white.

    `penalties` is the L2 penalty on each white weight that equals `l2` on the standard weights.
    """

    columns: tuple[ScaledColumn, ...]
    means: tuple[float, ...] = Field(repr=False)
    axes: tuple[bytes, ...] = Field(repr=False)
    penalties: tuple[float, ...] = Field(repr=False)

    @classmethod
    def fit(cls, table: Table, cuts: Sequence[ColumnCuts], l2: float) -> Self:
        columns = [_fit_column(table, column) for column in cuts]
        terms = sum(column.terms for column in columns)
        if terms > MAX_TERMS:
            raise public_input_error(
                f"--model logistic takes at most {MAX_TERMS:,} terms a party, and each category is one; "
                "drop columns with many categories"
            )
        cells, blocks = _read(columns, table), pieces(terms, BLOCK_TERMS)
        means, moments = np.zeros(terms), [np.zeros((block.stop - block.start,) * 2) for block in blocks]
        for rows in pieces(len(cells), CELLS_AT_ONCE // max(terms, 1)):
            standard = _standard(columns, cells[rows])
            means += standard.sum(0) / len(cells)
            for block, moment in zip(blocks, moments, strict=True):
                moment += standard[:, block].T @ standard[:, block] / len(cells)
        # The floor keeps faint axes from being blown up, and every penalty below 1/8.
        floor = 1 / 16 + 8 * l2
        axes, penalties = [], []
        for block, moment in zip(blocks, moments, strict=True):
            variances, directions = np.linalg.eigh(moment - np.outer(means[block], means[block]))
            variances = np.maximum(variances, 0) + floor
            axes.append((directions / np.sqrt(variances)).astype("<f8").tobytes())
            penalties += (l2 / variances).tolist()
        return cls(columns=tuple(columns), means=tuple(means.tolist()), axes=tuple(axes), penalties=tuple(penalties))

    @property
    def terms(self) -> int:
        return len(self.means)

    def used_columns(self) -> list[ColumnCuts]:
        """A column without cuts would pass for an unused one, so a value term stands as one cut."""
        return [
            each.column.model_copy(update={"thresholds": (each.filler,)}) if each.spread else each.column
            for each in self.columns
        ]

    def _blocks(self) -> Iterator[tuple[slice, Floats]]:
        for block, axes in zip(pieces(self.terms, BLOCK_TERMS), self.axes, strict=True):
            yield block, np.frombuffer(axes, "<f8").reshape(block.stop - block.start, -1)

    def read(self, table: Table) -> Floats:
        """The table in a compact form, (rows, columns), for `white` to expand a few rows at a time."""
        return _read(self.columns, table)

    def white(self, cells: Floats, terms: int) -> Floats:
        """Shaped (rows, terms), padded with zeros."""
        centred, white = _standard(self.columns, cells) - self.means, np.zeros((len(cells), terms))
        for block, axes in self._blocks():
            white[:, block] = centred[:, block] @ axes
        return white

    def release(self, party: str, white_weights: Floats) -> tuple[list[Term], Floats]:
        """Raw terms for these (terms, outputs) weights, and this party's part of the base."""
        weights = np.zeros_like(white_weights)
        for block, axes in self._blocks():
            weights[block] = axes @ white_weights[block]
        terms: list[Term] = []
        base = -(np.array(self.means) @ weights)
        for column in self.columns:
            own, moved = column.release(party, weights[: column.terms])
            terms, base, weights = [*terms, *own], base + moved, weights[column.terms :]
        return terms, base


def off_grid(weights: NDArray[np.int64], cells: Floats) -> Floats:
    """Integer weights, each moved by under half a unit, in a way that only the holder of `cells` can repeat.

    Raw weights that were whole multiples of one unit would give that unit away, and with it the column's spread.
    The weights are hashed too, or the moves would cancel in the difference of two models of the same rows.
    """
    secret = hashlib.sha256(np.nan_to_num(cells).astype("<f8").tobytes()).digest()
    noise = hashlib.shake_256(secret + weights.astype("<i8").tobytes()).digest(8 * weights.size)
    return np.asarray(weights + np.frombuffer(noise, "<i8").reshape(weights.shape) / 2.0**64)
