"""The portable backend, on gmpy2."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import gmpy2
import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.paillier.comb import Comb, subset_products
from pivot_actors.crypto.rows import Rows, on_every_core, padded_bytes, to_integers

Table = list[list[tuple[Any, Any]]]
OBJECT_OVERHEAD_BYTES = 224


def powmod_many(bases: Sequence[Any], exponents: Sequence[int], moduli: Sequence[Any]) -> list[Any]:
    def work(part: slice) -> list[Any]:
        with gmpy2.context(allow_release_gil=True):
            return [
                gmpy2.powmod_sec(base, exponent, modulus) if exponent else gmpy2.mpz(1)  # powmod_sec refuses 0
                for base, exponent, modulus in zip(bases[part], exponents[part], moduli[part], strict=True)
            ]

    return [power for powers in on_every_core(work, len(bases), least=4) for power in powers]


class GmpArithmetic:
    """Only exponentiations run on threads: a single product is over sooner than the GIL changes hands."""

    def __init__(self, n: int) -> None:
        self.n = n
        self.width = 2 * padded_bytes(n.bit_length())
        self.table_entry_bytes = self.width + OBJECT_OVERHEAD_BYTES
        self._n = gmpy2.mpz(n)
        self._modulus = self._n * self._n

    def lift(self, rows: Rows) -> list[Any]:
        data, width = rows.tobytes(), rows.shape[1]
        return [gmpy2.mpz.from_bytes(data[start : start + width], "little") for start in range(0, len(data), width)]

    def lower(self, lifted: list[Any]) -> Rows:
        joined = b"".join(value.to_bytes(self.width, "little") for value in lifted)
        return np.frombuffer(joined, np.uint8).reshape(-1, self.width)

    def multiply(self, left: Rows, right: Rows) -> Rows:
        return self.lower([x * y % self._modulus for x, y in zip(self.lift(left), self.lift(right), strict=True)])

    def square(self, rows: Rows, times: int) -> Rows:
        def work(part: slice) -> Rows:
            return self.lower(gmpy2.powmod_base_list(self.lift(rows[part]), 1 << times, self._modulus))

        return np.concatenate(on_every_core(work, len(rows), least=1 + 2000 // (times + 1)))

    def power(self, rows: Rows, exponents: Rows, bits: int) -> Rows:
        return self.lower(powmod_many(self.lift(rows), to_integers(exponents), [self._modulus] * len(rows)))

    def _add_plaintext(self, value: Any, plaintext: Any) -> Any:
        # Adding N changes nothing but the length, so that a secret 0 costs as much as any other plaintext.
        return (value + value * (plaintext + self._n) % self._n * self._n) % self._modulus

    def build_table(self, base: int, comb: Comb) -> Table:
        """Entries are (a, b) with a * (1 + b * N) the power: a is half as long as a ciphertext, and the b just add."""
        table = []
        for bases in comb.bases(base, self._modulus):
            inverses = subset_products([gmpy2.invert(factor, self._n) for factor in bases], self.n)
            digits = (divmod(power, self._n) for power in subset_products(bases, self._modulus))
            entries = [(low, high * inverse % self._n) for (high, low), inverse in zip(digits, inverses, strict=True)]
            # The empty product 1 = (1 + N) * (1 - N), spelled at full length so that a zero digit is no faster.
            entries[0] = (1 + self._n, self._n - 1)
            # Adding 0 gives back the spare limbs that a remainder keeps from its dividend.
            table.append([(a + 0, b + 0) for a, b in entries])
        return table

    def encrypt(self, table: Table, comb: Comb, digits: NDArray[np.uint16], plaintexts: Rows) -> Rows:
        modulus, results = self._modulus, []
        for exponent, plaintext in zip(digits, self.lift(plaintexts), strict=True):
            product, total = gmpy2.mpz(1), gmpy2.mpz(0)
            for one_pass in exponent.tolist():
                product, total = product * product % modulus, total * 2
                for entries, digit in zip(table, one_pass, strict=True):
                    a, b = entries[digit]
                    product, total = product * a % modulus, total + b
            results.append(self._add_plaintext(product, total + plaintext))
        return self.lower(results)

    def fold(self, lifted: list[Any], order: NDArray[np.int64], offsets: NDArray[np.int64]) -> list[Any]:
        modulus, indices, products = self._modulus, order.tolist(), []
        for start, stop in pairwise(offsets.tolist()):
            product = gmpy2.mpz(1)
            for index in indices[start:stop]:
                product = product * lifted[index] % modulus
            products.append(product)
        return products
