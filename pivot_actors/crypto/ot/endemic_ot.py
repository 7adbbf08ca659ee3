"""Base OTs that stand a cheating party: Masny and Rindal's endemic OT (CCS 2019), from Diffie-Hellman on Ed25519.

1. For its bit c, the chooser draws a secret a and a random point r[1 - c], and sends both r[0] and r[1], where
   r[c] = aG - H(r[1 - c]).
2. At the same time the sender sends bG, for a secret b.
3. The sender's key j is a hash of b(r[j] + H(r[1 - j])). The chooser's is that hash of a(bG).

One b serves a batch, so every hash takes the OT's number (McQuoid, Rosulek and Roy, Asiacrypt 2021). `context` names
the attempt and the ordered pair. A message that holds anything but points of the group raises ValueError.
"""

import hashlib
import os
from collections.abc import Sequence

from nacl import bindings as sodium
from nacl.exceptions import CryptoError

from pivot_actors.crypto.random import KEY_BYTES

POINT_BYTES = 32


def _scalar() -> bytes:
    return sodium.crypto_core_ed25519_scalar_reduce(os.urandom(64))


def _hashed_point(context: bytes, index: int, side: int, point: bytes) -> bytes:
    # One map reaches only half of the group; the sum of two is as good as uniform.
    digest = hashlib.sha512(b"pivot endemic point" + bytes([index, side]) + point + context).digest()
    return sodium.crypto_core_ed25519_add(*map(sodium.crypto_core_ed25519_from_uniform, (digest[:32], digest[32:])))


def _key(context: bytes, index: int, side: int, messages: bytes, secret: bytes) -> bytes:
    return hashlib.sha256(b"pivot endemic key" + bytes([index, side]) + messages + secret + context).digest()[
        :KEY_BYTES
    ]


class EndemicChooser:
    def __init__(self, context: bytes, choices: Sequence[int]) -> None:
        self._context, self._choices = context, choices
        self._secrets = [_scalar() for _ in choices]
        self._pairs = []
        for index, (choice, secret) in enumerate(zip(choices, self._secrets, strict=True)):
            other = sodium.crypto_scalarmult_ed25519_base_noclamp(_scalar())
            public = sodium.crypto_scalarmult_ed25519_base_noclamp(secret)
            chosen = sodium.crypto_core_ed25519_sub(public, _hashed_point(context, index, choice, other))
            self._pairs.append((chosen + other, other + chosen)[choice])
        self.message = b"".join(self._pairs)

    def keys(self, point: bytes) -> list[bytes]:
        try:
            secrets = [sodium.crypto_scalarmult_ed25519_noclamp(secret, point) for secret in self._secrets]
        except CryptoError:
            raise ValueError("a base OT message is not a point of the prime-order group") from None
        return [
            _key(self._context, index, self._choices[index], point + self._pairs[index], secret)
            for index, secret in enumerate(secrets)
        ]


class EndemicSender:
    def __init__(self, context: bytes) -> None:
        self._context, self._secret = context, _scalar()
        self.message: bytes = sodium.crypto_scalarmult_ed25519_base_noclamp(self._secret)

    def keys(self, pairs: bytes) -> list[tuple[bytes, bytes]]:
        size = 2 * POINT_BYTES
        each = [pairs[start : start + size] for start in range(0, len(pairs), size)]
        return [(self._key(index, 0, pair), self._key(index, 1, pair)) for index, pair in enumerate(each)]

    def _key(self, index: int, side: int, pair: bytes) -> bytes:
        points = pair[:POINT_BYTES], pair[POINT_BYTES:]
        try:
            public = sodium.crypto_core_ed25519_add(
                points[side], _hashed_point(self._context, index, side, points[1 - side])
            )
            secret = sodium.crypto_scalarmult_ed25519_noclamp(self._secret, public)
        except CryptoError:
            raise ValueError("a base OT message is not a point of the prime-order group") from None
        return _key(self._context, index, side, self.message + pair, secret)
