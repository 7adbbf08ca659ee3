"""The local arithmetic of a joint search for N = p * q.

Candidates are built from residues (Chen et al., CRYPTO 2020) and tested as in Boneh and Franklin, CRYPTO 1997.
"""

import hashlib
import math
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import count

import gmpy2
import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.backend import powmod_many

RESIDUE_LIMIT = 1 << 16


@dataclass(frozen=True, repr=False)
class Candidate:
    """A public modulus and this party's additive shares of its two factors."""

    n: int
    p: int
    q: int


class CandidateSpace:
    """Where the factors of a `bits`-bit modulus are drawn from.

    A factor is `offset` plus one share from each party. Shares are multiples of 4, and the offset is 3 mod 4 and
    0 mod every sieve prime. Every sum lies in [0.75, 1) * 2**(bits / 2), so every product has exactly `bits` bits.
    """

    def __init__(self, bits: int, parties: int) -> None:
        self.bits = bits
        top = 1 << bits // 2
        self.sieve = _sieve_primes(top // (16 * (parties + 1)))
        odd_part = math.prod(self.sieve)
        self._step = 4 * odd_part
        self.offset = -(-3 * top // 4 // odd_part) * odd_part
        while self.offset % 4 != 3:
            self.offset += odd_part
        self._steps = (top - self.offset) // (parties * self._step)
        self.extension = _extension_primes((1 << bits) // self._step)
        self._share_basis = _crt_basis((4, *self.sieve))[1:]
        self._range = self._step * math.prod(self.extension)
        self._one_mod_four, *self._modulus_basis = _crt_basis((4, *self.sieve, *self.extension))

    @property
    def expected_candidates(self) -> int:
        """How many sieved pairs it takes, on average, until both numbers are prime."""
        density = math.prod(prime / (prime - 1) for prime in (2, *self.sieve)) / (self.bits // 2 * math.log(2))
        return round(density**-2)

    def shares(self, residues: NDArray[np.int64], with_offset: bool) -> list[int]:
        """Random shares with the given (sieve primes, count) residues. Exactly one party adds the offset."""
        start = self.offset if with_offset else 0
        return [
            start + int(_dot(column, self._share_basis) % self._step) + self._step * secrets.randbelow(self._steps)
            for column in residues.T.tolist()
        ]

    def extension_residues(self, shares: Sequence[int]) -> NDArray[np.int64]:
        """Shape (extension primes, count)."""
        numbers = [gmpy2.mpz(share) for share in shares]
        return np.array([[int(number % prime) for number in numbers] for prime in self.extension], np.int64)

    def moduli(self, residues: NDArray[np.int64]) -> list[int]:
        """The candidate moduli with the given (sieve primes + extension primes, count) residues."""
        return [
            int((self._one_mod_four + _dot(column, self._modulus_basis)) % self._range)
            for column in residues.T.tolist()
        ]


def without_small_factors(candidates: Sequence[Candidate], bits: int) -> list[Candidate]:
    """Trial division of the public moduli, up to where one more prime costs what it saves in exponentiations."""
    remainders = _remainders(_primorial(bits * bits // 4), [gmpy2.mpz(candidate.n) for candidate in candidates])
    return [each for each, rest in zip(candidates, remainders, strict=True) if gmpy2.gcd(rest, each.n) == 1]


def public_numbers(coins: bytes, label: bytes, n: int) -> Iterator[int]:
    """Numbers mod n that every party derives alike from the jointly tossed coins."""
    size = (n.bit_length() + 7) // 8
    prefix = coins + n.to_bytes(size, "little") + label
    for index in count():
        yield int.from_bytes(hashlib.shake_256(prefix + index.to_bytes(8, "little")).digest(size + 16), "little") % n


def jacobi_bases(coins: bytes, label: bytes, n: int) -> Iterator[int]:
    """The public numbers whose Jacobi symbol is 1."""
    return (number for number in public_numbers(coins, label, n) if gmpy2.jacobi(number, n) == 1)


def jacobi_shares(trials: Sequence[tuple[Candidate, int]], first: bool) -> list[int]:
    """For each candidate and base, this party's factor of base ** ((N + 1 - p - q) / 4) mod N."""
    moduli = [each.n for each, _ in trials]
    if first:
        bases, exponents = [base for _, base in trials], [(each.n + 1 - each.p - each.q) // 4 for each, _ in trials]
    else:
        bases = [int(gmpy2.invert(base, each.n)) for each, base in trials]
        exponents = [(each.p + each.q) // 4 for each, _ in trials]
    return powmod_many(bases, exponents, moduli)


def passes_jacobi_round(n: int, shares: Sequence[int]) -> bool:
    """Always true of a product of two primes that are 3 mod 4."""
    product = gmpy2.mpz(1)
    for share in shares:
        product = product * share % n
    return product in (1, n - 1)


def _sieve_primes(limit: int) -> tuple[int, ...]:
    """As many of the first odd primes as have a product of at most `limit`."""
    primes, product, prime = [], 1, 3
    while product * prime <= limit:
        primes.append(prime)
        product *= prime
        prime = int(gmpy2.next_prime(prime))
    return tuple(primes)


def _extension_primes(limit: int) -> tuple[int, ...]:
    """Primes whose product exceeds `limit`. Just below a power of two, they waste no transfer."""
    primes, product, prime = [], 1, RESIDUE_LIMIT
    while product <= limit:
        prime = int(gmpy2.prev_prime(prime))
        primes.append(prime)
        product *= prime
    return tuple(primes)


def _crt_basis(moduli: Sequence[int]) -> list[gmpy2.mpz]:
    product = gmpy2.mpz(math.prod(moduli))
    return [product // modulus * gmpy2.invert(product // modulus, modulus) for modulus in moduli]


def _dot(residues: Sequence[int], basis: Sequence[gmpy2.mpz]) -> gmpy2.mpz:
    return sum(map(gmpy2.mul, residues, basis), gmpy2.mpz(0))


@cache
def _primorial(bound: int) -> gmpy2.mpz:
    return gmpy2.primorial(bound)


def _remainders(number: gmpy2.mpz, moduli: list[gmpy2.mpz]) -> list[gmpy2.mpz]:
    """`number` mod each modulus, down a tree of products, so that the long division happens once."""
    if len(moduli) <= 1:
        return [number % modulus for modulus in moduli]
    products = [math.prod(moduli[start : start + 2]) for start in range(0, len(moduli), 2)]
    coarse = _remainders(number, products)
    return [coarse[index // 2] % modulus for index, modulus in enumerate(moduli)]
