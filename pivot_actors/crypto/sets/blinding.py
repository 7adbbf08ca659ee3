"""Ids as points of Curve25519, and secret exponents that blind them in any order.

A point is its 32-byte u-coordinate. That drops the sign, so exponents matter only up to sign.
"""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from nacl import bindings as sodium
from nacl.exceptions import CryptoError
from numpy.typing import NDArray

POINT_BYTES = 32
POINT = np.dtype(f"S{POINT_BYTES}")
GROUP_ORDER = 2**252 + 27742317777372353535851937790883648493

Points = NDArray[np.bytes_]


def hash_to_points(salt: bytes, ids: Sequence[bytes]) -> Points:
    """Points of the prime-order group, by Elligator.

    A bare hash would lie on the curve's twist half the time, and that bit of each id would survive every exponent.
    """
    edwards = (sodium.crypto_core_ed25519_from_uniform(hashlib.sha256(salt + text).digest()) for text in ids)
    return np.frombuffer(b"".join(map(sodium.crypto_sign_ed25519_pk_to_curve25519, edwards)), POINT)


def raise_points(points: Points, exponent: bytes) -> Points:
    # As void, since numpy would drop a string's trailing zero bytes.
    each = points.view(f"V{POINT_BYTES}").tolist()
    try:
        return np.frombuffer(b"".join([sodium.crypto_scalarmult(exponent, point) for point in each]), POINT)
    except CryptoError:
        raise ValueError("a point has a small order") from None


@dataclass(frozen=True)
class Exponents:
    """A party's secrets t and u for one alignment, and an exponent that acts as both at once."""

    first: bytes = field(repr=False)
    second: bytes = field(repr=False)
    both: bytes = field(repr=False)

    @classmethod
    def draw(cls) -> Self:
        """X25519 forces every exponent into the form 8 w with 2**251 <= w < 2**252, so all three are drawn in it."""
        while True:
            t, u = (1 << 251 | int.from_bytes(os.urandom(32)) >> 5 for _ in range(2))
            product = 8 * t * u % GROUP_ORDER
            if (w := max(product, GROUP_ORDER - product)) >> 251 == 1:
                return cls(*((8 * each).to_bytes(32, "little") for each in (t, u, w)))
