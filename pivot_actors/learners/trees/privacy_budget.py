"""From a job's total epsilon to the noise of each query. docs/differential-privacy.md argues each sensitivity."""

import math
from dataclasses import dataclass
from fractions import Fraction

from pivot_actors.phases.compare.private_leaves import LeafNoise
from pivot_actors.phases.compare.private_split import SplitNoise, Stopping

_LEAF_PART = Fraction(1, 5)
_COUNT_PART = Fraction(1, 20)
# A row whose values change leaves one node of a level and joins another.
_NODES_A_ROW = 2
_GINI_SENSITIVITY = 2
# The fewest rows worth a leaf of their own, and worth splitting, in standard deviations of a leaf's noisy count.
_LEAF_DEVIATIONS = 2
_SPLIT_DEVIATIONS = 4


@dataclass(frozen=True)
class Budget:
    """A row is in at most `overlap` trees. The label has `classes`, or else runs from `low` to `high` steps."""

    epsilon: Fraction
    depth: int
    classes: int
    low: int = 0
    high: int = 0
    overlap: int = 1

    @property
    def a_tree(self) -> Fraction:
        return self.epsilon / self.overlap

    @property
    def for_leaves(self) -> Fraction:
        return self.a_tree * _LEAF_PART

    @property
    def for_counts(self) -> Fraction:
        """The root's count is public, and the deepest nodes are leaves whatever theirs."""
        return self.a_tree * _COUNT_PART * (self.depth > 1)

    @property
    def for_splits(self) -> Fraction:
        return self.a_tree - self.for_leaves - self.for_counts

    @property
    def split_noise(self) -> SplitNoise:
        sensitivity = _GINI_SENSITIVITY if self.classes else (self.high - self.low) ** 2
        return SplitNoise(self.for_splits / self.depth / _NODES_A_ROW, sensitivity)

    @property
    def stopping(self) -> Stopping:
        scale = _NODES_A_ROW * (self.depth - 1) / self.for_counts
        return Stopping(scale, max(math.ceil(_SPLIT_DEVIATIONS * self._leaf_deviation), 2))

    @property
    def leaf_noise(self) -> LeafNoise:
        # The sum is taken from the middle of the range, so a row adds at most half the range.
        half_range = -((self.low - self.high) // 2)
        least_rows = math.ceil(_LEAF_DEVIATIONS * self._leaf_deviation)
        return LeafNoise(self._leaf_scale, least_rows, self._leaf_scale * half_range, self.low, self.high)

    @property
    def _leaf_scale(self) -> Fraction:
        """Counts by class are one query. A numeric label needs two, a count and a sum."""
        return _NODES_A_ROW * (1 if self.classes else 2) / self.for_leaves

    @property
    def _leaf_deviation(self) -> float:
        return float(self._leaf_scale) * math.sqrt(2 * (self.classes or 2))

    def explained(self) -> list[str]:
        """One line for the whole, and one for each kind of query in a tree."""
        splits, leaves, scale = float(self.for_splits), float(self.for_leaves), float(self._leaf_scale)
        sums = "" if self.classes else f", {scale / 2:g} label ranges on sums"
        lines = [
            f"epsilon {float(self.epsilon):g} in all: {float(self.a_tree):g} a tree, each row in up to {self.overlap}",
            f"splits {splits:g}: {splits / self.depth:g} a level, exponential mechanism",
            f"leaves {leaves:g}: Laplace scale {scale:g} on counts{sums}",
        ]
        if counts := float(self.for_counts):
            stopping = self.stopping
            lines.append(
                f"node counts {counts:g}: {counts / (self.depth - 1):g} a level, "
                f"Laplace scale {float(stopping.scale):g}, stop below {stopping.least_rows}"
            )
        return lines
