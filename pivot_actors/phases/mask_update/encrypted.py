"""The encrypted mask: each split's owner zeroes the rows that go right, and broadcasts the rest afresh."""

from collections.abc import Sequence

import numpy as np

from pivot_actors.crypto.paillier.threshold import Ciphertexts, Fresh
from pivot_actors.phases.label_broadcast.paillier import broadcast_vectors
from pivot_actors.phases.party import Party
from pivot_actors.phases.splits.candidates import Candidates
from pivot_actors.phases.splits.choices import Choice, OwnSplits


async def update_masks(
    party: Party, candidates: Candidates, choices: Sequence[Choice], parents: Sequence[Ciphertexts]
) -> list[Ciphertexts]:
    """The left child of each vector under its public choice."""
    session, layout = party.session, candidates.layout
    owners = np.array([choice.owner(layout) for choice in choices])
    goes_left = OwnSplits(layout, session.me, choices).goes_left(candidates).view(bool)
    mine = [(parents[index], goes_left[index]) for index in np.flatnonzero(owners == session.me).tolist()]

    def mask(run: slice) -> Fresh:
        return Ciphertexts.concatenate([parent[run].keep(left[run]) for parent, left in mine]).rerandomise()

    with session.phase("mask_update"):
        counts = np.bincount(owners, minlength=session.size).tolist()
        by_owner = await broadcast_vectors(party, candidates.rows, counts, mask)
    return [by_owner[place] for place in np.argsort(np.argsort(owners, kind="stable"))]
