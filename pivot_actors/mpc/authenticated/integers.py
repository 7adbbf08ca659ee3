"""Circuits on unsigned integers, whose bits lie along the first axis. Operands have equally many axes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pivot_actors.crypto.ot.blocks import Flags
from pivot_actors.mpc.authenticated.engine import CheckedEngine
from pivot_actors.mpc.authenticated.logic import either
from pivot_actors.mpc.authenticated.wires import Wires

# From this many additions side by side, the ANDs that a ripple saves are worth more than its rounds.
_RIPPLE_FROM = 192


def bits_of(numbers: ArrayLike, width: int) -> Flags:
    """Of plain numbers below 2**63."""
    values = np.asarray(numbers, np.int64)
    return (values >> np.arange(width).reshape(-1, *[1] * values.ndim) & 1).astype(np.uint8)


def number_of(bits: Flags) -> NDArray[np.int64]:
    return np.tensordot(1 << np.arange(len(bits), dtype=np.int64), bits.astype(np.int64), 1)


def constant_like(model: Wires, number: int, width: int) -> Wires:
    """One public number, modulo 2**width, for each of `model`'s."""
    bits = model.constant([number >> place & 1 for place in range(width)])
    return bits.reshape(width, *[1] * (len(model.shape) - 1)).broadcast_to(width, *model.shape[1:])


def _alike(left: Wires, right: Wires, width: int) -> tuple[Wires, Wires]:
    shape = (width, *np.broadcast_shapes(left.shape[1:], right.shape[1:]))
    return left.resized(width).broadcast_to(*shape), right.resized(width).broadcast_to(*shape)


async def _carries(engine: CheckedEngine, left: Wires, right: Wires, carry_in: bool) -> Wires:
    """The carry into each place, and then the one out of the last."""
    carries = [constant_like(left, carry_in, 1)]
    if left.size >= _RIPPLE_FROM * len(left):
        for place in range(len(left)):
            carry, here = carries[-1], slice(place, place + 1)
            carries.append(carry ^ await engine.and_(left[here] ^ carry, right[here] ^ carry))
        return Wires.concatenate(carries)
    # Sklansky's tree. A span of places generates a carry or passes one on, and never both.
    generates, passes = await engine.and_(left, right), left ^ right
    if carry_in:
        generates = generates.replaced(0, generates[0] ^ passes[0])
    for level in range((len(left) - 1).bit_length()):
        upper = np.flatnonzero(np.arange(len(left)) >> level & 1)
        lower = (upper >> level << level) - 1
        joined = await engine.and_(passes[upper], Wires.stack([generates[lower], passes[lower]]))
        generates, passes = generates.replaced(upper, generates[upper] ^ joined[0]), passes.replaced(upper, joined[1])
    return Wires.concatenate([*carries, generates])


async def add(engine: CheckedEngine, left: Wires, right: Wires, carry_in: bool = False) -> Wires:
    """Modulo 2**len(left)."""
    left, right = _alike(left, right, len(left))
    return left ^ right ^ await _carries(engine, left[:-1], right[:-1], carry_in)


async def subtract(engine: CheckedEngine, left: Wires, right: Wires) -> Wires:
    """Modulo 2**len(left)."""
    return await add(engine, left, ~right.resized(len(left)), carry_in=True)


async def greater(engine: CheckedEngine, left: Wires, right: Wires) -> Wires:
    left, right = _alike(left, right, max(len(left), len(right)))
    return (await _carries(engine, left, ~right, carry_in=False))[-1]


@dataclass(frozen=True)
class Addends:
    """Each row of `bits` stands for 2**place, or for minus that if it is `negative`."""

    bits: Wires
    places: NDArray[np.intp]
    negative: NDArray[np.bool_]

    @classmethod
    def of(cls, bits: Wires, places: NDArray[Any], negative: ArrayLike = False) -> "Addends":
        """`places` has the leading axes of `bits`, which are summed over, or ones that broadcast to them."""
        summed = bits.shape[: places.ndim]
        places, signs = (np.broadcast_to(each, summed).reshape(-1) for each in (places, negative))
        return cls(bits.reshape(len(places), *bits.shape[len(summed) :]), places, signs)

    @classmethod
    def of_numbers(cls, numbers: Wires) -> "Addends":
        """All of (bits, numbers, ...)."""
        return cls.of(numbers, np.arange(len(numbers))[:, None])

    def __neg__(self) -> "Addends":
        return Addends(self.bits, self.places, ~self.negative)


async def product(engine: CheckedEngine, left: Wires, right: Wires) -> Addends:
    places = np.add.outer(np.arange(len(left)), np.arange(len(right)))
    return Addends.of(await engine.and_(left[:, None], right[None]), places)


async def squares(engine: CheckedEngine, numbers: Wires) -> list[Addends]:
    """Of (bits, numbers, ...) in two's complement: the sum of their squares."""
    low, high = np.triu_indices(len(numbers), 1)
    crossed = await engine.and_(numbers[low], numbers[high])
    return [
        Addends.of(numbers, 2 * np.arange(len(numbers))[:, None]),
        Addends.of(crossed, (low + high + 1)[:, None], (high == len(numbers) - 1)[:, None]),
    ]


async def add_up(engine: CheckedEngine, parts: Sequence[Addends], width: int) -> Wires:
    """Modulo 2**width, by a tree of full adders: about one AND for each bit that goes in."""
    shape = np.broadcast_shapes(*(part.bits.shape[1:] for part in parts))
    bits = Wires.concatenate([part.bits.broadcast_to(len(part.bits), *shape) for part in parts])
    places = np.concatenate([part.places for part in parts])
    if len(negative := np.flatnonzero(np.concatenate([part.negative for part in parts]))):
        # -b is (1 - b) - 1.
        owed = -sum(count << place for place, count in enumerate(np.bincount(places[negative]).tolist()))
        ones = [place for place in range(width) if owed >> place & 1]
        bits = Wires.concatenate([bits.replaced(negative, ~bits[negative]), ~bits.zeros(len(ones), *shape)])
        places = np.concatenate([places, np.array(ones, np.intp)])
    while True:
        order = np.argsort(places, kind="stable")[: np.count_nonzero(places < width)]
        places = places[order]
        heights = np.bincount(places, minlength=width)
        rank, height = np.arange(len(places)) - (np.cumsum(heights) - heights)[places], heights[places]
        if heights.max() <= 2:
            rows = bits.zeros(2, width, *shape).replaced((rank, places), bits[order])
            return await add(engine, rows[0], rows[1])
        # In the last layer pairs are added too, or a carry would make them three again, one place after another.
        in_three, in_two = rank < height - height % 3, (height == 2) & (heights.max() == 3)
        threes, twos = order[in_three].reshape(-1, 3), order[in_two].reshape(-1, 2)
        first, second = (bits[np.concatenate([threes[:, side], twos[:, side]])] for side in (0, 1))
        third = bits[threes[:, 2]].resized(len(first))
        first ^= third
        carries = await engine.and_(first, second ^ third) ^ third
        added, rest = np.concatenate([places[in_three][::3], places[in_two][::2]]), ~(in_three | in_two)
        bits = Wires.concatenate([first ^ second, carries, bits[order[rest]]])
        places = np.concatenate([added, added + 1, places[rest]])


async def total(engine: CheckedEngine, numbers: Wires, width: int) -> Wires:
    """The sum of (bits, numbers, ...) over its second axis."""
    if numbers.shape[1] == 1:
        return numbers[:, 0].resized(width)
    return await add_up(engine, [Addends.of_numbers(numbers)], width)


async def cross_difference(engine: CheckedEngine, wide: Wires, narrow: Wires, width: int) -> Wires:
    """wide[:, 0] * narrow[:, 1] - wide[:, 1] * narrow[:, 0], in two's complement."""
    both = await product(engine, wide, narrow[:, ::-1])
    sides = [Addends(both.bits[:, side], both.places, both.negative) for side in (0, 1)]
    return await add_up(engine, [sides[0], -sides[1]], width)


async def rounded_quotient(engine: CheckedEngine, numerators: Wires, denominators: Wires, width: int) -> Wires:
    """To the nearest integer, halves up. The quotient must be below 2**width - 1, and the denominator positive."""
    shape, span = numerators.shape[1:], len(denominators) + 1
    # Long division gives one more bit, which then rounds the others.
    doubled = Wires.concatenate([numerators.zeros(1, *shape), numerators]).resized(width + span)
    remainders, digits = doubled[width + 1 :], []
    for place in reversed(range(width + 1)):
        remainders = Wires.concatenate([doubled[place : place + 1], remainders])
        reduced = await subtract(engine, remainders.resized(span + 1), denominators)
        digits.append(~reduced[-1])
        remainders = await either(engine, reduced[-1], remainders[: span - 1], reduced[: span - 1])
    quotients = Wires.stack(digits[::-1])
    return await add(engine, quotients[1:], quotients[:1])
