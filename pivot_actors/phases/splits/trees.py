"""A grown tree as one party holds it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from pivot_actors.mpc.ring import Array, wrap
from pivot_actors.phases.splits.choices import Choice


@dataclass(frozen=True)
class Covers:
    """This party's share of each leaf's weight or curvature, in a ring of `bits`. Even an open model hides them."""

    shares: list[int] = field(repr=False)
    bits: int


@dataclass(frozen=True, eq=False)
class HeldTree:
    """Nodes in breadth-first order, None being a leaf, and a row of ring elements for each leaf.

    Leaves are shares if the model hides them, else the values themselves. They add to the model's outputs from
    number `output` on. With `covers` they give the other nodes' values; trees of earlier releases have none.
    """

    nodes: list[Choice | None]
    leaves: Array = field(repr=False)
    output: int = 0
    covers: Covers | None = None

    @cached_property
    def places(self) -> list[int]:
        """For a split, the index of its left child, which the right one follows; for a leaf, its row in `leaves`."""
        splits_before = np.cumsum([0] + [node is not None for node in self.nodes]).tolist()
        return [
            index - splits_before[index] if node is None else 2 * splits_before[index] + 1
            for index, node in enumerate(self.nodes)
        ]

    @cached_property
    def depths(self) -> list[int]:
        depths = [0]
        for index, node in enumerate(self.nodes):
            if node is not None:
                depths += [depths[index] + 1] * 2
        return depths

    def to_stored(self) -> dict[str, Any]:
        nodes = [node and node.to_stored() for node in self.nodes]
        covers = {"covers": [self.covers.shares, self.covers.bits]} if self.covers else {}
        return {"nodes": nodes, "leaves": self.leaves.tolist(), "output": self.output} | covers

    @classmethod
    def from_stored(
        cls, stored: dict[str, Any], bits: int, read: Callable[[list[Any]], Choice] = Choice.from_stored
    ) -> Self:
        nodes = [node and read(node) for node in stored["nodes"]]
        covers = Covers(*stored["covers"]) if "covers" in stored else None
        return cls(nodes, wrap(stored["leaves"], bits), stored["output"], covers)


@dataclass(frozen=True)
class Ensemble:
    """Trees whose leaves add up to `outputs` numbers a row, in a ring of `bits`."""

    trees: list[HeldTree]
    outputs: int
    bits: int
    hidden: bool
