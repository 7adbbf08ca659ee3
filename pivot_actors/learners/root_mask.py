"""Which of a job's rows count, where that is secret. See protocol_specs/hidden_ids.md."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pivot_actors.models.joining import Joining
from pivot_actors.mpc import Engine, Shared
from pivot_actors.mpc.products.by_bit import select


@dataclass(frozen=True, eq=False)
class RootMask:
    """A row counts if each of the `parties` has it. `present` marks the rows that this party has."""

    parties: tuple[int, ...]
    present: NDArray[np.bool_] = field(repr=False)

    @classmethod
    def of(cls, joining: Joining, parties: int, lead: int, present: NDArray[np.bool_]) -> Self:
        """`lead` is the label's holder, or the asker. Where ids are shown, a job has no row that does not count."""
        return cls(() if not joining.is_hidden else (lead,) if joining.is_left else tuple(range(parties)), present)

    @property
    def is_secret(self) -> bool:
        return bool(self.parties)

    def of_rows(self, rows: slice | NDArray[Any]) -> Self:
        return replace(self, present=self.present[rows])

    async def keep(self, engine: Engine, values: Shared, axis: int = 0) -> Shared:
        """Zeros for the rows that do not count, which `axis` runs over. One round for each of the parties."""
        if not self.is_secret:
            return values
        by_row = values.arrange(lambda share: share.swapaxes(0, axis))
        for party in self.parties:
            by_row = await select(engine, engine.private_bits(party, self.present.astype(np.uint8)), by_row)
        return by_row.arrange(lambda share: np.ascontiguousarray(share.swapaxes(0, axis)))
