"""Each owner sums ring-LWE samples over the rows that its candidates send left, and publishes a digest of those rows.

See protocol_specs/lattice.md, steps 2 and 4.
"""

import asyncio
from dataclasses import dataclass

import numpy as np

from pivot_actors.crypto import offload
from pivot_actors.crypto.lattice import ring_lwe
from pivot_actors.crypto.lattice.bin_ranges import BinRanges
from pivot_actors.crypto.lattice.residues import Modulus, Residues
from pivot_actors.crypto.lattice.ring_lwe import DEGREE, Small
from pivot_actors.mpc.work import pieces
from pivot_actors.phases.label_broadcast.lattice import add_received
from pivot_actors.phases.local_stats.digest_store import DigestStore
from pivot_actors.phases.splits.candidates import CandidateLayout
from pivot_actors.runtime import Message, Session

DIGESTS_A_BROADCAST = 1024


class CandidateDigests(Message):
    """For some of the sender's candidates, the rows that each sends left, as a blinded ring-LWE sample."""

    digests: bytes


@dataclass(frozen=True, eq=False, repr=False)
class Digests:
    """`public` is every party's H. `blinds` is this party's secret U, (own candidates, N)."""

    public: DigestStore
    blinds: Small


async def exchange_digests(
    session: Session, layout: CandidateLayout, ranges: BinRanges, public: DigestStore
) -> Digests:
    """Fills `public`, a piece at a time."""
    modulus, by_owner = public.modulus, [range(layout.total)[layout.span(owner)] for owner in session.everyone]
    blinds = np.empty((len(ranges), DEGREE), np.int8)

    def make(some: slice) -> CandidateDigests:
        digest = offload.bare_digest(session.attempt, modulus, ranges.of_candidates(some))
        blinds[some] = ring_lwe.blind(session.attempt, modulus, digest)
        return CandidateDigests(digests=modulus.encode(digest))

    def keep(some: slice, messages: list[CandidateDigests]) -> None:
        for owner, message in enumerate(messages):
            candidates = by_owner[owner][some]
            digests = modulus.zeros(len(candidates), DEGREE)
            add_received(session, modulus, digests, owner, message.digests)
            if candidates:
                public.write(candidates.start, digests)

    with session.phase("local_stats"):
        for some in pieces(max(map(len, by_owner)), DIGESTS_A_BROADCAST):
            await asyncio.to_thread(keep, some, await session.all_gather(await asyncio.to_thread(make, some)))
    return Digests(public, blinds)


async def sum_samples(
    session: Session, ranges: BinRanges, blinds: Small, modulus: Modulus, samples: Residues
) -> Residues:
    """[U | B] times each of the samples, as (vectors, candidates). Nothing is sent."""

    def compute() -> Residues:
        by_lane = samples.reshape(-1, samples.shape[2])[:, DEGREE:]
        sums = offload.range_sums(ranges, by_lane).reshape(*samples.shape[:2], len(ranges))
        return sums + ring_lwe.inner_products(modulus, samples[..., :DEGREE], blinds).swapaxes(1, 2)

    with session.phase("local_stats"):
        return await asyncio.to_thread(compute)
