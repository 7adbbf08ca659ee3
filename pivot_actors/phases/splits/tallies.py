"""What each row adds to a node's statistics, and how large the sums can get."""

from dataclasses import dataclass

from pivot_actors.errors import public_input_error
from pivot_actors.mpc.ring import ring_for


@dataclass(frozen=True)
class Tallies:
    """A row is a vector of tallies, in this order: the weighted targets, the count, the weight, the curvature.

    Targets are class indicators, or one number within +-`max_target`. The count is left out when it is the sum of
    the targets, and the weight when it is the count or that sum. With `repeats`, a row may weigh as often as it was
    drawn, but counts once.
    """

    rows: int
    classes: int = 0
    max_target: int = 1
    max_weight: int = 1
    curvature: bool = False
    repeats: bool = False

    def __post_init__(self) -> None:
        if self.bits > 64:
            raise public_input_error(
                f"sums over {self.rows:,} rows would overflow: they need {self.bits} bits, and 64 is the limit. "
                "Use fewer rows or trees, or no weights"
            )

    @property
    def weighted(self) -> bool:
        return self.max_weight > 1

    @property
    def total_weight(self) -> int:
        return self.rows * self.max_weight

    @property
    def bits(self) -> int:
        return ring_for(self.total_weight * self.max_target + 1)

    @property
    def targets(self) -> slice:
        return slice(0, self.classes or 1)

    @property
    def count(self) -> slice:
        """The tallies that add up to the number of rows."""
        if self.classes and not (self.weighted or self.repeats):
            return self.targets
        return slice(self.targets.stop, self.targets.stop + 1)

    @property
    def weight(self) -> slice:
        """The tallies that add up to the weight."""
        if self.classes:
            return self.targets
        return slice(2, 3) if self.weighted or self.repeats else self.count

    @property
    def second_order(self) -> slice:
        """The tallies whose sum divides the targets' in a leaf: the curvature if there is one, else the weight."""
        return slice(self.number - 1, self.number) if self.curvature else self.weight

    @property
    def number(self) -> int:
        return int(max(self.count.stop, self.weight.stop)) + self.curvature
