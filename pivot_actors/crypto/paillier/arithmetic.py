"""What a backend must do with vectors modulo N^2. Both backends return the same bytes for the same arguments."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.paillier.comb import Comb
from pivot_actors.crypto.rows import Rows


class Arithmetic(Protocol):
    """Ciphertext rows are `width` bytes and fully reduced. Plaintext rows are half as wide and need not be reduced."""

    n: int
    width: int
    table_entry_bytes: int

    def multiply(self, left: Rows, right: Rows) -> Rows: ...

    def square(self, rows: Rows, times: int) -> Rows:
        """Each row to the power 2**times."""

    def power(self, rows: Rows, exponents: Rows, bits: int) -> Rows:
        """Each row to its own secret exponent in [1, 2**bits), in constant time."""

    def build_table(self, base: int, comb: Comb) -> Any: ...

    def encrypt(self, table: Any, comb: Comb, digits: NDArray[np.uint16], plaintexts: Rows) -> Rows:
        """The table's base to the exponents that `digits` spell, times 1 + plaintext * N."""

    def lift(self, rows: Rows) -> Any:
        """Convert to the backend's own form for `fold`."""

    def fold(self, lifted: Any, order: NDArray[np.int64], offsets: NDArray[np.int64]) -> Any:
        """Item i is the product of `lifted[order[offsets[i] : offsets[i + 1]]]`, or 1 if there are none."""

    def lower(self, lifted: Any) -> Rows:
        """The inverse of `lift`."""
