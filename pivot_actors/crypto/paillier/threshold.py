"""Threshold Paillier on vectors. Calls block, so run large ones off the event loop.

Only `Fresh` turns into bytes, and only encryption and re-randomisation make one: a ciphertext whose noise would show
how it was computed cannot be sent.
"""

from __future__ import annotations

import hashlib
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NoReturn

import gmpy2
import msgpack
import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto import offload
from pivot_actors.crypto.backend import arithmetic_for
from pivot_actors.crypto.paillier.arithmetic import Arithmetic
from pivot_actors.crypto.paillier.products import invert
from pivot_actors.crypto.rows import Rows, padded_bytes, select, to_integers, to_rows
from pivot_actors.errors import InputError, public_job_error

KEY_SHARE_FORMAT = "pivot-key-share"
KEY_SHARE_VERSION = 1


@dataclass(frozen=True, repr=False)
class PublicKey:
    """The modulus N and the jointly chosen base of all noise, (-x^2)^N mod N^2."""

    n: int
    noise_base: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", int(self.n))
        object.__setattr__(self, "noise_base", int(self.noise_base))
        if self.n < 3 or self.n % 2 == 0:
            raise ValueError("a Paillier modulus is odd and greater than 1")
        if not 1 < self.noise_base < self.n**2 - 1 or math.gcd(self.noise_base, self.n) != 1:
            raise ValueError("the noise base must be a unit modulo N^2 other than 1 and -1")

    def __repr__(self) -> str:
        return f"PublicKey({self.bits} bits, {self.fingerprint()[:16]})"

    @property
    def bits(self) -> int:
        return self.n.bit_length()

    @property
    def plaintext_bits(self) -> int:
        """Every number of this many bits is below N."""
        return self.bits - 1

    @property
    def ciphertext_bytes(self) -> int:
        """On the wire a ciphertext is its value modulo N^2, little-endian, in this many bytes."""
        return 2 * padded_bytes(self.bits)

    def fingerprint(self) -> str:
        numbers = to_rows([self.n, self.noise_base], self.ciphertext_bytes)
        return hashlib.sha256(b"pivot paillier key 1" + numbers.tobytes()).hexdigest()

    def encrypt(self, plaintexts: Sequence[int] | Rows) -> Fresh:
        """Encrypt integers, or (count, nbytes) little-endian rows, modulo N."""
        return Fresh(self, offload.encrypt(self.n, self.noise_base, self._plaintext_rows(plaintexts)))

    def load(self, wire: bytes) -> Ciphertexts:
        """Read what a peer's `Fresh.to_bytes` wrote."""
        return Ciphertexts(self, self._checked_rows(wire))

    def zeros(self, count: int) -> Ciphertexts:
        """Encryptions of zero without noise, to start a sum or to pad."""
        rows = np.zeros((count, self.ciphertext_bytes), np.uint8)
        rows[:, 0] = 1
        return Ciphertexts(self, rows)

    @property
    def _arithmetic(self) -> Arithmetic:
        return arithmetic_for(self.n)

    def _plaintext_rows(self, plaintexts: Sequence[int] | Rows) -> Rows:
        width = self.ciphertext_bytes // 2
        if not isinstance(plaintexts, np.ndarray) or plaintexts.ndim == 1:
            return to_rows((gmpy2.mpz(value.__index__()) % self.n for value in plaintexts), width)
        if plaintexts.dtype != np.uint8 or plaintexts.ndim != 2 or plaintexts.shape[1] > width:
            raise ValueError(f"plaintext rows must be a uint8 array of shape (count, at most {width})")
        rows = np.zeros((len(plaintexts), width), np.uint8)
        rows[:, : plaintexts.shape[1]] = plaintexts
        return rows

    def _checked_rows(self, wire: bytes) -> Rows:
        width, modulus = self.ciphertext_bytes, self.n**2
        if len(wire) % width:
            raise public_job_error(f"{len(wire)} bytes are not a whole number of {width}-byte ciphertexts")
        rows = np.frombuffer(bytes(wire), np.uint8).reshape(-1, width)
        # The lowest and highest words clear nearly every row; the others are compared in full.
        words, top = rows.view("<u8"), (modulus.bit_length() - 1) // 64
        doubtful = (words[:, 0] == 0) | (words[:, top] >= modulus >> (64 * top)) | words[:, top + 1 :].any(axis=1)
        if not all(0 < value < modulus for value in to_integers(rows[doubtful])):
            raise public_job_error("a ciphertext is out of range, so it was not made with this key")
        return rows


class Ciphertexts:
    """A flat, immutable vector of ciphertexts. Operators act on the plaintexts, element by element, modulo N."""

    __slots__ = ("_rows", "public")

    def __init__(self, public: PublicKey, rows: Rows) -> None:
        self.public = public
        self._rows = np.ascontiguousarray(rows)

    def __repr__(self) -> str:
        return f"Ciphertexts({len(self)})"

    def __reduce__(self) -> NoReturn:
        raise TypeError("ciphertexts must be re-randomised before they are serialised")

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, part: slice) -> Ciphertexts:
        if not isinstance(part, slice):
            raise TypeError("ciphertexts are indexed by slices; use take() for single items")
        return Ciphertexts(self.public, self._rows[part])

    def take(self, indices: Sequence[int] | NDArray[np.integer[Any]]) -> Ciphertexts:
        positions = np.asarray(indices).ravel()
        if positions.size and positions.dtype.kind not in "iu":
            raise TypeError("indices must be integers")
        return Ciphertexts(self.public, self._rows.take(positions.astype(np.intp), axis=0))

    @staticmethod
    def concatenate(vectors: Sequence[Ciphertexts]) -> Ciphertexts:
        if not vectors:
            raise ValueError("there is nothing to concatenate")
        public = vectors[0].public
        return Ciphertexts(public, np.concatenate([vector._rows_under(public) for vector in vectors]))

    def __add__(self, other: Ciphertexts) -> Ciphertexts:
        self._check_length(len(other), "ciphertexts")
        return Ciphertexts(self.public, self.public._arithmetic.multiply(self._rows, other._rows_under(self.public)))

    def __neg__(self) -> Ciphertexts:
        return Ciphertexts(self.public, invert(self.public._arithmetic, self._rows))

    def __sub__(self, other: Ciphertexts) -> Ciphertexts:
        return self + -other

    def shift(self, bits: int) -> Ciphertexts:
        """Multiply by 2**bits, a public number."""
        if bits < 0:
            raise ValueError("ciphertexts can only be shifted left")
        return Ciphertexts(self.public, self.public._arithmetic.square(self._rows, int(bits))) if bits else self

    def keep(self, bits: NDArray[np.bool_]) -> Ciphertexts:
        """Zero the plaintexts where the secret `bits` are false."""
        self._check_length(len(bits), "bits")
        # The noise base encrypts zero at full length. With 1, later products on gmpy2 would be visibly faster.
        zero = to_rows([self.public.noise_base], self.public.ciphertext_bytes)
        return Ciphertexts(self.public, select(np.asarray(bits, np.bool_), self._rows, zero))

    def scale(self, factors: NDArray[np.uint64], bits: int) -> Ciphertexts:
        """Multiply by secret factors below 2**bits, with the same work for every factor."""
        self._check_length(len(factors), "factors")
        if not 1 <= bits <= 64 or (len(factors) and (factors.min() < 0 or int(factors.max()) >> bits)):
            raise ValueError(f"factors must lie in [0, 2**{bits}), with 1 to 64 bits")
        is_zero = factors == 0
        exponents = (factors.astype("<u8") | is_zero).view(np.uint8).reshape(-1, 8)
        return Ciphertexts(self.public, self.public._arithmetic.power(self._rows, exponents, bits)).keep(~is_zero)

    def bin_sums(self, bins: NDArray[np.uint16], bin_count: int) -> Ciphertexts:
        """Item `column * bin_count + b` sums the rows with `bins[column, row] == b`."""
        if bins.ndim != 2 or bins.shape[1] != len(self):
            raise ValueError(f"bins must have the shape (columns, {len(self)}), not {bins.shape}")
        if bin_count < 1 or (bins.size and not 0 <= bins.min() <= bins.max() < bin_count):
            raise ValueError(f"bins must lie in [0, {bin_count})")
        if bins.size == 0:
            return self.public.zeros(len(bins) * bin_count)
        return Ciphertexts(self.public, offload.bin_sums(self.public.n, self._rows, bins, int(bin_count)))

    def rerandomise(self) -> Fresh:
        return Fresh(self.public, offload.rerandomise(self.public.n, self.public.noise_base, self._rows))

    def _rows_under(self, public: PublicKey) -> Rows:
        if public != self.public:
            raise ValueError("the ciphertexts belong to another key")
        return self._rows

    def _check_length(self, length: int, what: str) -> None:
        if length != len(self):
            raise ValueError(f"{len(self)} ciphertexts do not pair up with {length} {what}")


class Fresh:
    """Ciphertexts whose noise nobody else has seen."""

    __slots__ = ("_unsent", "ciphertexts")

    def __init__(self, public: PublicKey, rows: Rows) -> None:
        self.ciphertexts = Ciphertexts(public, rows)
        self._unsent = threading.Semaphore(1)

    def __repr__(self) -> str:
        return f"Fresh({len(self)})"

    def __len__(self) -> int:
        return len(self.ciphertexts)

    def to_bytes(self) -> bytes:
        if not self._unsent.acquire(blocking=False):
            raise RuntimeError("these ciphertexts were serialised already; re-randomise them to send them again")
        return self.ciphertexts._rows.tobytes()


@dataclass(frozen=True)
class KeyShare:
    """One party's integer share, of either sign, of d = phi(N) * beta. `theta` is d mod N, which is public."""

    public: PublicKey
    exponent: int = field(repr=False)
    theta: int = field(repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "exponent", int(self.exponent))
        object.__setattr__(self, "theta", int(self.theta))
        if not 0 < self.theta < self.public.n or math.gcd(self.theta, self.public.n) != 1:
            raise ValueError("theta must be a unit modulo N")
        if self.exponent == 0:
            raise ValueError("a key share cannot be zero")

    def partial(self, ciphertexts: Ciphertexts) -> bytes:
        """This party's part of a joint decryption. Its time shows the share's length in 64-bit words and no more."""
        rows, arithmetic = ciphertexts._rows_under(self.public), self.public._arithmetic
        bases = select(np.full(len(rows), self.exponent < 0), invert(arithmetic, rows), rows)
        words = -(-self.exponent.bit_length() // 64)
        exponents = np.tile(to_rows([abs(self.exponent)], 8 * words), (len(rows), 1))
        return arithmetic.power(bases, exponents, 64 * words).tobytes()

    def combine(self, partials: Sequence[bytes]) -> list[int]:
        """The plaintexts, in [0, N), from every party's partial decryption."""
        if len({len(partial) for partial in partials}) != 1:
            raise public_job_error("the parties' partial decryptions differ in length")
        public = self.public
        products = reduce(public._arithmetic.multiply, map(public._checked_rows, partials))
        n, inverse = gmpy2.mpz(public.n), gmpy2.invert(self.theta, public.n)
        digits = [divmod(product, n) for product in to_integers(products)]
        if any(low != 1 for _, low in digits):
            raise public_job_error(
                "a joint decryption failed: a party is missing, holds a share of another key or decrypted other values"
            )
        return [int(high * inverse % n) for high, _ in digits]

    def to_bytes(self) -> bytes:
        numbers = (self.public.n, self.public.noise_base, self.exponent, self.theta)
        encoded = [number.to_bytes(number.bit_length() // 8 + 1, "little", signed=True) for number in numbers]
        checksum = hashlib.sha256(msgpack.packb(encoded)).digest()
        return bytes(msgpack.packb([KEY_SHARE_FORMAT, KEY_SHARE_VERSION, encoded, checksum]))

    @classmethod
    def from_bytes(cls, data: bytes) -> KeyShare:
        try:
            name, version, *body = msgpack.unpackb(data)
            if name != KEY_SHARE_FORMAT or not isinstance(version, int):
                raise ValueError
            if version != KEY_SHARE_VERSION:
                raise InputError(f"the key share has format version {version}; this release reads {KEY_SHARE_VERSION}")
            encoded, checksum = body
            if hashlib.sha256(msgpack.packb(encoded)).digest() != checksum:
                raise ValueError
            n, noise_base, exponent, theta = (int.from_bytes(number, "little", signed=True) for number in encoded)
            return cls(PublicKey(n, noise_base), exponent, theta)
        except (ValueError, TypeError, msgpack.UnpackException):
            raise InputError("the key share is damaged, or is not a key share") from None
