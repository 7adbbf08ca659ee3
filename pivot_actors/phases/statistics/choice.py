"""The seam between the grower and the two ways of summing shared vectors over an owner's private cuts."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from pivot_actors.models.base import Encryption
from pivot_actors.mpc import Shared
from pivot_actors.phases.party import Party
from pivot_actors.phases.splits.candidates import Candidates
from pivot_actors.phases.statistics.lattice import LatticeStats
from pivot_actors.phases.statistics.paillier import PreparedStats


class Statistics(Protocol):
    async def left_sums(self, vectors: Shared, wanted: NDArray[np.intp]) -> Shared:
        """(vectors, rows) to (vectors, the `wanted` candidates): the sum over the rows that go left."""


def statistics_for(
    party: Party, candidates: Candidates, bits: int, encryption: Encryption, copies: int = 1
) -> Statistics:
    """For one attempt, which keeps `copies` like it. `bits` is the widest ring of the vectors to come, at most 64."""
    if encryption == "paillier":
        return PreparedStats(party, candidates, bits)
    return LatticeStats(party, candidates, bits, copies)
