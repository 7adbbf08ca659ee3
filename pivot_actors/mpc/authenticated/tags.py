"""Secrets that outlive a job, under the tag of Cramer, Dodis, Fehr, Padro and Wichs (Eurocrypt 2008).

MACs end with the job, so the parties store plain shares of the secret, of a random x, and of the tag
x^(d + 2) + sum of s_i x^i over GF(2^128). The s_i are the secret and its public context, and their number d is odd.
Whatever is added to those shares, the tag then fits with probability at most (d + 1) / 2^128.
"""

from pivot_actors.crypto.ot.blocks import BLOCK_BITS, MODULUS_TAPS, unpack_flags
from pivot_actors.mpc.authenticated.checked_channel import Safeguard
from pivot_actors.mpc.authenticated.engine import CheckedEngine
from pivot_actors.mpc.authenticated.logic import every
from pivot_actors.mpc.authenticated.wires import Wires
from pivot_actors.runtime import Purpose

TAG_HOLDS = Purpose("checked.model_intact", "one bit: whether the stored shares of a hidden model are unchanged")

_KARATSUBA_LEVELS = 7


def tag_ands(length: int) -> int:
    """About what the tag of `length` bits takes."""
    return int((length // BLOCK_BITS + 5) * 3**_KARATSUBA_LEVELS)


def _shifted(polynomials: Wires, by: int, length: int) -> Wires:
    return Wires.concatenate([polynomials.zeros(by, *polynomials.shape[1:]), polynomials]).resized(length)


def _spread(element: Wires) -> Wires:
    """The operands of Karatsuba's single-bit products."""
    parts = element[:, None]
    while len(parts) > 1:
        low, high = parts[: len(parts) // 2], parts[len(parts) // 2 :]
        parts = Wires.concatenate([low, high, low ^ high], 1)
    return parts


async def field_product(engine: CheckedEngine, left: Wires, right: Wires) -> Wires:
    parts = await engine.and_(_spread(left), _spread(right))
    for level in range(_KARATSUBA_LEVELS):
        half, thirds = 1 << level, parts.reshape(len(parts), 3, -1)
        low, high, length = thirds[:, 0], thirds[:, 1], 4 * half - 1
        parts = (
            low.resized(length) ^ _shifted(low ^ high ^ thirds[:, 2], half, length) ^ _shifted(high, 2 * half, length)
        )
    result = parts[:, 0]
    for _ in range(2):
        folded = [_shifted(result[BLOCK_BITS:], tap, len(result)) for tap in MODULUS_TAPS]
        result = Wires.stack([result[:BLOCK_BITS].resized(len(result)), *folded]).parity()
    return result[:BLOCK_BITS]


async def _tag(engine: CheckedEngine, secret: Wires, context: bytes, x: Wires) -> Wires:
    message = Wires.concatenate([engine.constant(unpack_flags(context)), secret])
    count = -(-len(message) // BLOCK_BITS) | 1
    coefficients = message.resized(count * BLOCK_BITS).reshape(count, BLOCK_BITS)
    tag = await field_product(engine, x, x)
    for index in reversed(range(count)):
        tag = await field_product(engine, tag ^ coefficients[index], x)
    return tag


async def store_tagged(engine: CheckedEngine, secret: Wires, context: bytes) -> bytes:
    """This party's share of flat bits, to be kept."""
    x = await engine.random(BLOCK_BITS)
    tagged = Wires.concatenate([x, await _tag(engine, secret, context, x), secret])
    await engine.check()
    return tagged.to_stored()


async def load_tagged(engine: CheckedEngine, stored: bytes, length: int, context: bytes) -> Wires:
    """The `length` bits of which each party passes what `store_tagged` gave it."""
    tagged = await engine.joined(unpack_flags(stored, 2 * BLOCK_BITS + length))
    x, tag, secret = tagged[:BLOCK_BITS], tagged[BLOCK_BITS : 2 * BLOCK_BITS], tagged[2 * BLOCK_BITS :]
    # Only one bit is opened: the difference of the two tags would show x.
    holds = await every(engine, ~(tag ^ await _tag(engine, secret, context, x)))
    engine.channel.require(Safeguard.MODEL_TAG, bool(await engine.open(holds, TAG_HOLDS)))
    return secret
