"""The base OTs of Chou and Orlandi, in the prime-order group of Ed25519. `context` names the attempt and the pair."""

import hashlib
import os

import numpy as np
from nacl import bindings as sodium
from nacl.exceptions import CryptoError

from pivot_actors.crypto.bitstream import Bytes
from pivot_actors.crypto.random import KEY_BYTES

BASE_OTS = 128
POINT_BYTES = 32


def _scalar() -> bytes:
    return sodium.crypto_core_ed25519_scalar_reduce(os.urandom(64))


def _times(scalar: bytes, point: bytes) -> bytes:
    try:
        return sodium.crypto_scalarmult_ed25519_noclamp(scalar, point)
    except CryptoError:
        raise ValueError("a base OT message is not a point of the prime-order group") from None


def _key(context: bytes, index: int, offer: bytes, answer: bytes, secret: bytes) -> bytes:
    return hashlib.sha256(bytes([index]) + offer + answer + secret + context).digest()[:KEY_BYTES]


def _joined(keys: list[bytes]) -> Bytes:
    return np.frombuffer(b"".join(keys), np.uint8)


class BaseOffer:
    """The end that gets both keys of each OT."""

    def __init__(self, context: bytes) -> None:
        self._context, self._secret = context, _scalar()
        self.point: bytes = sodium.crypto_scalarmult_ed25519_base_noclamp(self._secret)

    def keys(self, answers: bytes) -> tuple[Bytes, Bytes]:
        """The keys that a choice of 0 picks, end to end, and those that a 1 picks."""
        if len(answers) != BASE_OTS * POINT_BYTES:
            raise ValueError("a base OT message has the wrong length")
        shift = _times(self._secret, self.point)
        zeros, ones = [], []
        for index in range(BASE_OTS):
            answer = answers[index * POINT_BYTES : (index + 1) * POINT_BYTES]
            zero = _times(self._secret, answer)
            zeros.append(_key(self._context, index, self.point, answer, zero))
            ones.append(_key(self._context, index, self.point, answer, sodium.crypto_core_ed25519_sub(zero, shift)))
        return _joined(zeros), _joined(ones)


def answer_offer(context: bytes, offer: bytes, choices: Bytes) -> tuple[bytes, Bytes]:
    """The message for the other end, and the keys that a stream of BASE_OTS `choices` picks."""
    answers, keys = [], []
    for index, choice in enumerate(np.unpackbits(choices, bitorder="little")):
        scalar = _scalar()
        secret = _times(scalar, offer)
        plain = sodium.crypto_scalarmult_ed25519_base_noclamp(scalar)
        answers.append((plain, sodium.crypto_core_ed25519_add(plain, offer))[choice])
        keys.append(_key(context, index, offer, answers[-1], secret))
    return b"".join(answers), _joined(keys)
