"""Tournaments: the place of the largest entry, as a shared one-hot vector."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from pivot_actors.mpc.arithmetic.adder import exceeds, is_negative
from pivot_actors.mpc.arithmetic.equality import all_of
from pivot_actors.mpc.arithmetic.planes import gate
from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.lockstep import in_step
from pivot_actors.mpc.products.bit_matrix import pack, unpack
from pivot_actors.mpc.products.by_bit import and_, select, to_ring
from pivot_actors.mpc.shares import Bits, Shared
from pivot_actors.mpc.work import ANDS_A_ROUND

Places = NDArray[np.intp]

_LARGEST_GROUP = 33


class DuelCost(NamedTuple):
    """Roughly: the ANDs of one comparison, and the rounds of comparing and then picking the winner."""

    ands: int
    rounds: int


class Contenders(Protocol):
    """(rows, entries) things that can be put in order. `groups` is (groups, size) places among the entries."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def cost(self) -> DuelCost: ...

    async def beat(self, engine: Engine, groups: Places, later: Places, earlier: Places) -> Bits:
        """(rows, groups, pairs): whether each group's member `later` is strictly better than its member `earlier`."""

    async def pick(self, engine: Engine, groups: Places, won: Bits) -> Self:
        """Each group's winner. `won` is (rows, groups, size - 1), for all members but the first."""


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

    @property
    def cost(self) -> DuelCost:
        return DuelCost(3 * self.values.bits // 2, 6)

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

    @property
    def cost(self) -> DuelCost:
        return DuelCost(len(self.planes), 3)

    def _at(self, places: Places) -> Bits:
        return self.planes.arrange(lambda share: share.take(places, axis=2))

    async def beat(self, engine: Engine, groups: Places, later: Places, earlier: Places) -> Bits:
        return await exceeds(engine, self._at(groups[:, later]), self._at(groups[:, earlier]))

    async def pick(self, engine: Engine, groups: Places, won: Bits) -> Self:
        first = self._at(groups[:, :1])
        return type(self)(first[..., 0] ^ (await gate(engine, won, self._at(groups[:, 1:]) ^ first)).parity(3))


@lru_cache(maxsize=1 << 12)
def _cheapest_plan(rows: int, entries: int, duel: DuelCost) -> tuple[int, int]:
    """What a tournament costs in ANDs, its rounds included, and the size of its first groups."""
    if entries == 1:
        return 0, 1

    def cost(size: int) -> int:
        groups, rounds = -(-entries // size), duel.rounds + ((size - 2).bit_length() + 1) // 2
        ands = rows * groups * (size - 1) * size * (duel.ands + 2) // 2
        return rounds * ANDS_A_ROUND + ands + _cheapest_plan(rows, groups, duel)[0]

    return min((cost(size), size) for size in range(2, min(entries, _LARGEST_GROUP) + 1))


def _groups(contenders: Contenders) -> Places:
    """Those of the next stage. Copies of the last entry fill them up, and lose every tie."""
    rows, entries = contenders.shape
    _, size = _cheapest_plan(rows, entries, contenders.cost)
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


async def _narrowed(engine: Engine, origins: Bits, groups: Places, won: Bits) -> Bits:
    """Where each group's winner began, from (rows, entries, starters) one-hot vectors that say so of its members."""
    members = Bits.concatenate([~won.parity(2)[..., None], won], axis=2)
    if origins.shape[2] > 1:
        members = unpack(await and_(engine, members, pack(origins)[:, groups]), origins.shape[2])
    return members.reshape(len(won), len(groups), groups.shape[1] * origins.shape[2])


async def first_best(engine: Engine, contenders: Contenders) -> Bits:
    """(rows, entries) bits with a single 1 in each row, at its first best entry.

    1. All pairs within a group are compared at once. Larger groups take more comparisons and fewer stages.
    2. Each group's winner goes on to the next stage, with a one-hot vector of where it began.
    """
    rows, entries = contenders.shape
    origins = engine.private_bits(0, np.ones((rows, entries, 1), np.uint8))
    while origins.shape[1] > 1:
        groups = _groups(contenders)
        won = await _stage(engine, contenders, groups)
        narrowing = _narrowed(engine, origins, groups, won)
        if len(groups) == 1:
            origins = await narrowing
        else:
            contenders, origins = await in_step(engine, contenders.pick(engine, groups, won), narrowing)
    return origins[:, 0, :entries]


async def maximum(engine: Engine, values: Shared) -> Shared:
    """The largest of each row of (rows, entries) values that fit their ring."""
    contenders = SharedNumbers(values)
    while contenders.shape[1] > 1:
        groups = _groups(contenders)
        contenders = await contenders.pick(engine, groups, await _stage(engine, contenders, groups))
    return contenders.values[:, 0]


async def argmax(engine: Engine, values: Shared) -> Bits:
    """`first_best` for (rows, entries) values that fit their ring."""
    return await first_best(engine, SharedNumbers(values))


def spell_place(one_hot: Bits, numbers: Places) -> Bits:
    """(rows, digits): in binary, the one of `numbers` that stands where each row has its 1. It costs nothing."""
    digits = np.arange(max(int(numbers.max()).bit_length(), 1))
    spelling = ((numbers[:, None] >> digits) & 1).astype(np.uint8)
    return one_hot.arrange(lambda share: share[:, :, None] & spelling).parity(1)


async def place_of(engine: Engine, one_hot: Bits, bits: int) -> Shared:
    """The index of the 1 in each row."""
    spelled = spell_place(one_hot, np.arange(one_hot.shape[1]))
    return (await to_ring(engine, spelled, bits) * (1 << np.arange(spelled.shape[1]))).sum(1)
