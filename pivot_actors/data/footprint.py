"""The memory that a dataset takes: an estimate once it is read, and a guard while it is being read."""

from dataclasses import dataclass
from typing import Self

import pyarrow as pa

from pivot_actors import machine
from pivot_actors.data.packed import PackedText
from pivot_actors.data.sheet import Sheet
from pivot_actors.errors import InputError
from pivot_actors.models.sizes import size_text

# Compressing costs about a third more time, which only a big table is worth.
MOST_UNPACKED_BYTES = 144 * 2**20
CELLS_BETWEEN_CHECKS = 24 * 2**20
# Parsing leaves gaps between the cells that it keeps, and works on a few blocks of the file.
_COPIES_WHILE_PARSING, _BLOCKS_BYTES = 3, 40 * 2**20
# Other formats are loaded whole, and decoded beside that.
_COPIES_OF_TYPED = 2.5


@dataclass(frozen=True)
class Footprint:
    """Of a whole dataset, which any view of it keeps. `held` bytes stay, and `reading` is the most on the way there."""

    rows: int
    held: int
    reading: int

    @classmethod
    def of(cls, sheet: Sheet) -> Self:
        held = sheet.lines.nbytes + sum(cells.nbytes for cells in sheet.cells.values())
        if sheet.separator is None:
            return cls(len(sheet.lines), held, round(_COPIES_OF_TYPED * held))
        packed = any(isinstance(cells, PackedText) for cells in sheet.cells.values())
        cells = max(held, MOST_UNPACKED_BYTES * packed)
        parsing = (_COPIES_WHILE_PARSING - 1) * min(cells, CELLS_BETWEEN_CHECKS) + min(2 * cells, _BLOCKS_BYTES)
        return cls(len(sheet.lines), held, cells + parsing)


def make_room(origin: str, rows: int) -> None:
    """For CELLS_BETWEEN_CHECKS more. Otherwise the system would kill the process, and say nothing."""
    pa.default_memory_pool().release_unused()
    limit, used = machine.memory_limit(), machine.memory_in_use()
    if limit is not None and used + _COPIES_WHILE_PARSING * CELLS_BETWEEN_CHECKS > limit:
        raise InputError(
            f"{origin} does not fit in memory: after {rows:,} rows this process holds {size_text(used)}, and may use "
            f"{size_text(limit)}; give it more, or give the dataset only the rows and columns that jobs need",
            public="its dataset does not fit in its memory",
        )
