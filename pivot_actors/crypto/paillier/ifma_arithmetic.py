"""The fast backend: prepares buffers for the C kernel and spreads them over the cores."""

from collections.abc import Callable, Sequence
from types import ModuleType

import gmpy2
import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.paillier.comb import Comb, subset_products
from pivot_actors.crypto.rows import BLOCK_BITS, LANES, Rows, on_every_core, padded_bytes, to_integers, to_rows

MOST_BITS = 3072
RADIX_BITS_PER_BLOCK = 520
LIMBS_PER_BLOCK = 10
CACHE_LINE = 64
THREAD_WORK = 50_000  # products of one-block numbers that repay starting a thread


def _least_rows(products: int, blocks: int) -> int:
    return max(LANES, THREAD_WORK // (max(products, 1) * blocks**2))


def _aligned_empty(size: int) -> Rows:
    memory = np.empty(size + CACHE_LINE, np.uint8)
    return memory[-memory.ctypes.data % CACHE_LINE :][:size]


def powmod_many(kernel: ModuleType, bases: Sequence[int], exponents: Sequence[int], moduli: Sequence[int]) -> list[int]:
    width = padded_bytes(max(moduli).bit_length())
    blocks = 8 * width // BLOCK_BITS
    radix_squared = gmpy2.mpz(1) << 2 * RADIX_BITS_PER_BLOCK * blocks
    numbers = (x for base, n in zip(bases, moduli, strict=True) for x in (n, radix_squared % n, base % n))
    operands = to_rows(numbers, width).reshape(len(bases), -1)
    words = max(1, -(-max(exponent.bit_length() for exponent in exponents) // 64))
    powers = to_rows(exponents, 8 * words)
    out = np.empty((len(bases), width), np.uint8)
    on_every_core(
        lambda part: kernel.powmod(blocks, out[part], operands[part], powers[part], 64 * words),
        len(out),
        _least_rows(32 * words, blocks),
    )
    return to_integers(out)


class IfmaArithmetic:
    def __init__(self, n: int, kernel: ModuleType) -> None:
        self.n = n
        self.width = self.table_entry_bytes = 2 * padded_bytes(n.bit_length())
        self._kernel = kernel
        self._blocks = 4 * self.width // BLOCK_BITS
        self._lifted_width = -(-2 * LIMBS_PER_BLOCK * self._blocks // LANES) * CACHE_LINE
        self._radix = 1 << RADIX_BITS_PER_BLOCK * self._blocks
        constants = [n, -self._radix % n]  # in the order that kernel.h names
        for exponent in (1, 3, 4):
            high, low = divmod(int(gmpy2.powmod(self._radix, exponent, n * n)), n)
            constants += [low, -high % n]
        self._constants = to_rows(constants, self.width // 2)

    def multiply(self, left: Rows, right: Rows) -> Rows:
        return self._by_row(self._kernel.multiply, [left, right], products=3)

    def square(self, rows: Rows, times: int) -> Rows:
        return self._by_row(self._kernel.square, [rows], times, products=2 + times)

    def power(self, rows: Rows, exponents: Rows, bits: int) -> Rows:
        return self._by_row(self._kernel.power, [rows, exponents], bits, products=2 + bits)

    def build_table(self, base: int, comb: Comb) -> Rows:
        """The kernel multiplies out two short lists: the subsets of each table's lower and of its upper bases."""
        table = _aligned_empty(comb.entries * self.width).reshape(comb.tables, -1)
        n, modulus = self.n, self.n**2
        split = min(comb.window, max(3, comb.window // 2))
        over_radix = gmpy2.invert(self._radix, n)
        all_bases = comb.bases(base, modulus)

        def fill(part: slice) -> None:
            for entries, bases in zip(table[part], all_bases[part], strict=True):
                inverted = [gmpy2.invert(factor, n) for factor in bases]
                lows, highs = subset_products(bases[:split], modulus), subset_products(bases[split:], modulus)
                inverses = subset_products(inverted[:split], n) + subset_products(inverted[split:], n, over_radix)
                lifted = (self.lift(to_rows(values, self.width)) for values in (lows + highs, inverses))
                self._kernel.fill_table(self._constants, entries, *lifted, len(lows), len(highs))

        on_every_core(fill, comb.tables, least=1 if comb.window > 10 else comb.tables)
        return table

    def encrypt(self, table: Rows, comb: Comb, digits: NDArray[np.uint16], plaintexts: Rows) -> Rows:
        shape = (comb.window, comb.tables, comb.passes)
        return self._by_row(self._kernel.encrypt, [digits, plaintexts], table, *shape, products=comb.products)

    def lift(self, rows: Rows) -> Rows:
        return self._by_row(self._kernel.lift, [rows], products=1, width=self._lifted_width)

    def fold(self, lifted: Rows, order: NDArray[np.int64], offsets: NDArray[np.int64]) -> Rows:
        order, offsets = np.ascontiguousarray(order, np.int64), np.ascontiguousarray(offsets, np.int64)
        out = np.empty((len(offsets) - 1, self._lifted_width), np.uint8)

        def work(part: slice) -> None:
            self._kernel.fold(self._constants, out[part], lifted, order, offsets[part.start : part.stop + 1])

        on_every_core(work, len(out), _least_rows(len(order) // max(len(out), 1), self._blocks))
        return out

    def lower(self, lifted: Rows) -> Rows:
        return self._by_row(self._kernel.lower, [lifted], products=1)

    def _by_row(
        self,
        function: Callable[..., None],
        inputs: Sequence[Rows | NDArray[np.uint16]],
        *shared: int | Rows,
        products: int,
        width: int | None = None,
    ) -> Rows:
        """One output row for each row of the inputs. `products` is a row's rough cost, which decides on threads."""
        out = np.empty((len(inputs[0]), width or self.width), np.uint8)

        def work(part: slice) -> None:
            function(self._constants, out[part], *(np.ascontiguousarray(rows[part]) for rows in inputs), *shared)

        on_every_core(work, len(out), _least_rows(products, self._blocks))
        return out
