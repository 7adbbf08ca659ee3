"""The shape of a fixed-base table: a Lim-Lee comb."""

import os
from dataclasses import dataclass
from typing import Any

import gmpy2
import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Comb:
    """`tables` tables of 2**`window` entries, each looked up `passes` times, with one squaring between passes.

    Entry d of table t is the product of its bases i for the set bits i of d. Base i of table t is
    h ** 2 ** (passes * (t * window + i)), so each bit of the exponent belongs to exactly one digit, and uniform digits
    are a uniform exponent of `exponent_bits` bits.
    """

    window: int
    tables: int
    passes: int

    @property
    def exponent_bits(self) -> int:
        return self.window * self.tables * self.passes

    @property
    def entries(self) -> int:
        return self.tables << self.window

    @property
    def products(self) -> int:
        """Products and squarings for one power."""
        return (self.tables + 1) * self.passes - 1

    def bases(self, base: int, modulus: int) -> list[list[Any]]:
        powers = [gmpy2.mpz(base)]
        while len(powers) < self.tables * self.window:
            powers.append(gmpy2.powmod(powers[-1], 1 << self.passes, modulus))
        return [powers[start : start + self.window] for start in range(0, len(powers), self.window)]

    def random_digits(self, count: int) -> NDArray[np.uint16]:
        """Secret exponents as (count, passes, tables) digits, the most significant pass first."""
        words = np.frombuffer(os.urandom(2 * count * self.passes * self.tables), np.uint16)
        return (words & np.uint16((1 << self.window) - 1)).reshape(count, self.passes, self.tables)


def subset_products(factors: list[Any], modulus: int, start: int = 1) -> list[Any]:
    """Item d is `start` times the factors at the set bits of d."""
    wide_modulus = gmpy2.mpz(modulus)
    products = [gmpy2.mpz(start)]
    for factor in factors:
        products += [product * factor % wide_modulus for product in products]
    return products
