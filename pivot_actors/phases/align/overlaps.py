"""How many ids each group of parties shares: all that a hidden alignment opens."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pivot_actors.crypto.sets.blinding import Points


@dataclass(frozen=True)
class Overlaps:
    """`regions[group]` counts the ids that just that group has. Party i is bit i of a group."""

    regions: tuple[int, ...]

    @classmethod
    def merging(cls, lists: Sequence[Points]) -> tuple[Self, Points]:
        """From each party's ids under one exponent. The second result is their union, sorted."""
        union, places = np.unique(np.concatenate(lists), return_inverse=True)
        owners = np.repeat(1 << np.arange(len(lists)), [len(points) for points in lists])
        groups = np.bincount(places, owners, len(union)).astype(np.intp)
        return cls(tuple(np.bincount(groups, minlength=1 << len(lists)).tolist())), union

    @property
    def union(self) -> int:
        return sum(self.regions)

    def shared_by(self, parties: Collection[int]) -> int:
        """The ids that all of these parties have, whoever else does."""
        wanted = sum(1 << party for party in set(parties))
        return sum(count for group, count in enumerate(self.regions) if group & wanted == wanted)

    def lines(self, names: Sequence[str]) -> list[str]:
        """One for each group that has ids of its own."""
        return [
            f"{count:,} at {' and '.join(name for party, name in enumerate(names) if group >> party & 1)} only"
            for group, count in enumerate(self.regions)
            if count
        ]
