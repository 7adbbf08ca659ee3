"""Three joins of spans, one on top of the other, in a single round. See protocol_specs/mpc.md.

A *span* is a word of two bits. Bit 1 says that it passes on whatever reaches it from below. Else bit 0 is what leaves
it. Joining four spans is a polynomial in seven bits, and takes three ANDs in turn. A *chain* is those three ANDs, done
ahead on seven random bits:

1. Everyone learns the seven real bits XOR the random ones.
2. With those public, the polynomial is a sum of products of random bits, all of which the chain holds in shares.
"""

from collections.abc import Coroutine
from functools import cache
from typing import Any, TypeVar

import numpy as np

from pivot_actors.crypto import bitstream
from pivot_actors.crypto.random import random_words
from pivot_actors.mpc.blame import blame
from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.lockstep import in_step
from pivot_actors.mpc.products.by_bit import and_
from pivot_actors.mpc.ring import Array
from pivot_actors.mpc.shares import Bits
from pivot_actors.runtime import Message

T = TypeVar("T")

# A chain sends three times as much as its ANDs would, and those left in stock are lost, so large arrays do without.
_MOST_AT_ONCE = 1 << 15
_LARGEST_REFILL = 1 << 17
_CALLS_A_REFILL = 64
_DEMAND_A_REFILL = 6

# A chain is one word. Each step multiplies this many of its lowest bits by one more random bit, and puts the products
# just above them. The random bit comes next, and then another that the next step multiplies.
_STEP_WIDTHS = (2, 6, 14)
_RANDOM_PLACES = (0, 1, 4, 5, 12, 13, 28)
_ONE_PLACE, _PAD_PLACE = 29, 32
_INPUTS = len(_RANDOM_PLACES)


class PaddedBits(Message):
    """The sender's shares of bits, each padded by its share of a random bit that is used once."""

    bits: bytes


async def open_padded_words(engine: Engine, padded: Array, width: int) -> Array:
    """The XOR of the low `width` bits of everyone's (count,) words, to which each has added a pad of its own."""
    total = bitstream.pack(padded[:, None], width).copy()
    mine, session = PaddedBits(bits=total.tobytes()), engine.session
    session.ledger.count_padded(len(padded) * width)
    for peer, message in (await session.exchange(dict.fromkeys(engine.peers, mine), PaddedBits)).items():
        with blame(session, peer):
            total ^= bitstream.read(message.bits, len(padded) * width)
    return bitstream.unpack(total, len(padded), width, padded.dtype)[:, 0]


@cache
def _terms() -> Array:
    """(3 joins, 2 bits of a span, 128 opened values): the bits of a chain that add up to that result."""
    products = [1, 2]
    for step in range(len(_STEP_WIDTHS)):
        factor = 4 << 2 * step
        products += [*(product | factor for product in products), factor, 2 * factor]
    products[_ONE_PLACE] = 0
    values = np.arange(1 << _INPUTS)
    inputs = [(values[:, None] ^ values) >> place & 1 for place in range(_INPUTS)]
    passes, change, results = inputs[0], 0 * inputs[0], []
    for difference, above in zip(inputs[1::2], inputs[2::2], strict=True):
        passes, change = above & passes, above & (difference ^ change)
        results.append([change, passes])
    # From each result's truth table over the random bits to its coefficients.
    coefficients = np.array(results)
    for place in range(_INPUTS):
        coefficients ^= coefficients[..., values ^ 1 << place] & values >> place & 1
    return np.asarray((coefficients[..., products] << np.arange(len(products))).sum(-1), np.uint64)


def take(engine: Engine, count: int) -> Array | None:
    """This party's share of that many chains, if they are in stock."""
    stock = engine.chains
    if count > _MOST_AT_ONCE:
        return None
    stock.demand += count
    # What a short job leaves unused stays a small part of what it has used.
    wanted = min(max(stock.demand // _DEMAND_A_REFILL, 2 * count), count * _CALLS_A_REFILL)
    stock.refill = max(stock.refill, min(wanted, _LARGEST_REFILL))
    if len(stock.ready) < count:
        return None
    taken, stock.ready = stock.ready[:count], stock.ready[count:]
    return taken


async def restocking(engine: Engine, one_round: Coroutine[Any, Any, T]) -> T:
    """Run a program and, if chains are running out, one step towards more. So a refill costs no round."""
    stock = engine.chains
    if stock.is_busy or (not stock.steps_done and 2 * len(stock.ready) >= stock.refill):
        return await one_round
    stock.is_busy = True
    result: T = (await in_step(engine, one_round, _refill_step(engine)))[0]
    return result


async def _refill_step(engine: Engine) -> None:
    stock = engine.chains
    if not stock.steps_done:
        stock.unfinished = random_words((stock.refill,), np.uint32) & sum(1 << place for place in _RANDOM_PLACES)
    words, width = stock.unfinished, _STEP_WIDTHS[stock.steps_done]
    factors = engine.shared_bits((words >> 2 * width).astype(np.uint8) & 1)
    products = await and_(engine, factors, engine.shared_bits(words.astype(np.uint16)), width)
    words |= products.share.astype(np.uint32) << width
    stock.steps_done, stock.is_busy = (stock.steps_done + 1) % len(_STEP_WIDTHS), False
    if not stock.steps_done:
        pads = sum((words >> place & 1) << number for number, place in enumerate(_RANDOM_PLACES))
        chains = np.asarray(pads, np.uint64) << _PAD_PLACE | words | (engine.me == 0) << _ONE_PLACE
        stock.ready = np.concatenate([stock.ready, chains])


async def join_fours(engine: Engine, spans: Bits, chains: Array, results: slice) -> Bits:
    """Of (4, ...) spans: the `results` among the joins of the lowest two, of the lowest three and of all four."""
    four = spans.share.reshape(4, -1)
    packed = four[0] + 4 * four[1] + 16 * four[2] + 64 * four[3]
    # Each span's upper bit, and between them how the lower bits of neighbours differ.
    inputs = packed >> 1 ^ (packed & 0b010101) * 2
    opened = await open_padded_words(engine, inputs ^ (chains >> _PAD_PLACE).astype(np.uint8), _INPUTS)
    bits = np.bitwise_count(_terms()[results].take(opened, axis=2) & chains) & 1
    joined = bits[:, 0] ^ 2 * bits[:, 1] ^ four[1:][results] & 1
    return engine.shared_bits(joined.reshape(len(joined), *spans.shape[1:]))
