"""Tournaments: the place of the largest entry, as a shared one-hot vector."""

from dataclasses import dataclass
from typing import Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from pivot_actors.mpc.arithmetic.adder import exceeds, is_negative
from pivot_actors.mpc.arithmetic.equality import all_of
from pivot_actors.mpc.arithmetic.planes import gate
from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.products.by_bit import select, to_ring
from pivot_actors.mpc.shares import Bits, Shared

Places = NDArray[np.intp]

_LARGEST_GROUP = 33
# This many comparisons in a stage cost less than the rounds that they save.
_FREE_PAIRS = 128


class Contenders(Protocol):
    """(rows, entries) things that can be put in order. `groups` is (groups, size) places among the entries."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    async def beat(self, engine: Engine, groups: Places, later: Places, earlier: Places) -> Bits:
        """(rows, groups, pairs): whether each group's member `later` is strictly better than its member `earlier`."""

    async def pick(self, engine: Engine, groups: Places, won: Bits) -> Self:
        """Each group's winner. `won` is (rows, groups, size - 1), for all members but the first."""


C = TypeVar("C", bound=Contenders)


async def pick_numbers(engine: Engine, values: Shared, groups: Places, won: Bits) -> Shared:
    """`Contenders.pick` for values that may have further axes."""
    first = values[:, groups[:, 0]]
    return first + (await select(engine, won, values[:, groups[:, 1:]] - first[:, :, None])).sum(2)


@dataclass(frozen=True)
class SharedNumbers:
    """Contenders that fit their ring."""

    values: Shared

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    async def beat(self, engine: Engine, groups: Places, later: Places, earlier: Places) -> Bits:
        return await is_negative(engine, self.values[:, groups[:, earlier]] - self.values[:, groups[:, later]])

    async def pick(self, engine: Engine, groups: Places, won: Bits) -> Self:
        return type(self)(await pick_numbers(engine, self.values, groups, won))


@dataclass(frozen=True)
class SortKeys:
    """Contenders that are unsigned integers, as (planes, rows, entries) bits. They are the cheapest to compare."""

    planes: Bits

    @property
    def shape(self) -> tuple[int, ...]:
        return self.planes.shape[1:]

    def _at(self, places: Places) -> Bits:
        return self.planes.arrange(lambda share: share.take(places, axis=2))

    async def beat(self, engine: Engine, groups: Places, later: Places, earlier: Places) -> Bits:
        return await exceeds(engine, self._at(groups[:, later]), self._at(groups[:, earlier]))

    async def pick(self, engine: Engine, groups: Places, won: Bits) -> Self:
        first = self._at(groups[:, :1])
        return type(self)(first[..., 0] ^ (await gate(engine, won, self._at(groups[:, 1:]) ^ first)).parity(3))


def _groups(entries: int, pairs: int) -> Places:
    """Groups that hold about `pairs` pairs at most. Copies of the last entry fill them up, and lose every tie."""
    largest, stages = min(max(1 + 2 * pairs // entries, 2), _LARGEST_GROUP), 1
    while largest**stages < entries:
        stages += 1
    size = next(size for size in range(2, largest + 1) if size**stages >= entries)
    return np.minimum(np.arange(-(-entries // size) * size), entries - 1).reshape(-1, size)


async def _stage(engine: Engine, contenders: Contenders, groups: Places) -> Bits:
    """(rows, groups, size - 1): whether each member but the first is the first best of its group."""
    size = groups.shape[1]
    earlier, later = np.triu_indices(size, 1)
    pair = np.zeros((size, size), np.intp)
    pair[earlier, later] = pair[later, earlier] = np.arange(len(later))
    members = np.arange(1, size)
    rivals = np.array([np.delete(np.arange(size), member) for member in members]).T
    duels = (await contenders.beat(engine, groups, later, earlier))[:, :, pair[rivals, members]] ^ (rivals > members)
    return await all_of(engine, duels.arrange(lambda share: np.moveaxis(share, 2, 0)))


async def _play(engine: Engine, contenders: C, effort: int, to_the_end: bool) -> tuple[C, list[tuple[int, Bits]]]:
    """Each stage's number of entries and results; and, if `to_the_end`, the winners."""
    rows, entries = contenders.shape
    pairs, stages = max(effort * entries, _FREE_PAIRS // max(rows, 1)), []
    while entries > 1:
        groups = _groups(entries, pairs)
        won = await _stage(engine, contenders, groups)
        stages.append((entries, won))
        entries = len(groups)
        if entries > 1 or to_the_end:
            contenders = await contenders.pick(engine, groups, won)
    return contenders, stages


async def first_best(engine: Engine, contenders: Contenders, effort: int = 1) -> Bits:
    """(rows, entries) bits with a single 1 in each row, at its first best entry.

    1. All pairs within a group are compared at once. A stage makes up to `effort` comparisons for each entry that
       the tournament began with, so groups grow as entries drop out.
    2. Each group's winner goes on to the next stage.
    3. From the final back to the first stage, each group's result is kept only if its winner won in the end.
    """
    rows = contenders.shape[0]
    _, stages = await _play(engine, contenders, effort, to_the_end=False)
    best = engine.private_bits(0, np.ones((rows, 1), np.uint8))
    for entries, won in reversed(stages):
        others = won.arrange(lambda share: np.moveaxis(share, 2, 0))
        if best.shape[1] > 1:
            others = await gate(engine, best, others)
        members = Bits.concatenate([(best ^ others.parity(0))[None], others])
        best = members.arrange(lambda share: np.moveaxis(share, 0, 2)).reshape(rows, len(members) * best.shape[1])
        best = best[:, :entries]
    return best


async def maximum(engine: Engine, values: Shared) -> Shared:
    """The largest of each row of (rows, entries) values that fit their ring."""
    return (await _play(engine, SharedNumbers(values), 1, to_the_end=True))[0].values[:, 0]


async def argmax(engine: Engine, values: Shared) -> Bits:
    """`first_best` for (rows, entries) values that fit their ring."""
    return await first_best(engine, SharedNumbers(values))


async def place_of(engine: Engine, one_hot: Bits, bits: int) -> Shared:
    """The index of the 1 in each row."""
    places = np.arange(one_hot.shape[1])
    digits = np.arange(max(int(places[-1]).bit_length(), 1))
    spelling = ((places[:, None] >> digits) & 1).astype(np.uint8)
    spelled = one_hot.arrange(lambda share: share[:, :, None] & spelling).parity(1)
    return (await to_ring(engine, spelled, bits) * (1 << digits)).sum(1)
