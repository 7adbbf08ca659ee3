"""The seam between the grower and the two ways of summing shared vectors over an owner's private cuts."""

from typing import Protocol

from pivot_actors.models.base import Encryption
from pivot_actors.mpc import Shared
from pivot_actors.phases.party import Party
from pivot_actors.phases.splits.candidates import Candidates
from pivot_actors.phases.statistics.lattice import LatticeStats
from pivot_actors.phases.statistics.paillier import PreparedStats


class Statistics(Protocol):
    async def left_sums(self, vectors: Shared) -> Shared:
        """(vectors, rows) to (vectors, all candidates): the sum over the rows that go left."""


def statistics_for(party: Party, candidates: Candidates, bits: int, encryption: Encryption) -> Statistics:
    """One for each attempt. `bits` is the widest ring of the vectors to come, at most 64."""
    return (PreparedStats if encryption == "paillier" else LatticeStats)(party, candidates, bits)
