"""Statistics of shared vectors from ring-LWE, with no key and no decryption. See protocol_specs/lattice.md.

B is an owner's private 0/1 matrix, with a row for each of its candidates. Shares of B v come about like this:

1. Everyone expands the public matrix A from the attempt's name.
2. Once an attempt, each owner broadcasts its digest H = [U | B] A + E.
3. For each vector, party i broadcasts c_i = A s_i + e_i + D (0 | v_i), where v_i is its share.
4. The owner takes [U | B] times the sum of the c_i.
5. Every party adds -H s_i. The results add up to D B v, plus noise.
6. The MPC rounds the noise away, exactly.
"""

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.lattice import ring_lwe
from pivot_actors.crypto.lattice.residues import Modulus
from pivot_actors.errors import public_input_error
from pivot_actors.mpc import Shared
from pivot_actors.mpc.work import pieces
from pivot_actors.phases.conversion.lattice import exact_shares, secret_parts
from pivot_actors.phases.label_broadcast.lattice import broadcast_shares
from pivot_actors.phases.local_stats.digest_store import DigestStore
from pivot_actors.phases.local_stats.lattice import Digests, exchange_digests, sum_samples
from pivot_actors.phases.party import Party
from pivot_actors.phases.splits.candidates import Candidates

VALUES_A_BROADCAST = 1 << 22


class LatticeStats:
    """Takes vectors in rings of up to `bits` bits. A narrower ring sends less. The job keeps `copies` like it."""

    def __init__(self, party: Party, candidates: Candidates, bits: int, copies: int = 1) -> None:
        self._party, self._layout, self._bits, self._ranges = party, candidates.layout, bits, candidates.ranges()
        self._scale_bits = ring_lwe.scale_bits(candidates.rows, party.session.size)
        if bits > min(64, ring_lwe.MOST_MODULUS_BITS - self._scale_bits):
            raise public_input_error(f"sums of {bits} bits are too wide to encrypt; use fewer rows, or no weights")
        self._copies = copies
        self._digests: Digests | None = None

    async def left_sums(self, vectors: Shared, wanted: NDArray[np.intp]) -> Shared:
        if vectors.bits > self._bits:
            raise ValueError(f"the digests serve rings of up to {self._bits} bits, not {vectors.bits}")
        session, layout, scale_bits = self._party.session, self._layout, self._scale_bits
        if self._digests is None:
            store = DigestStore(layout.total, Modulus(self._bits + scale_bits), self._copies)
            self._digests = await exchange_digests(session, layout, self._ranges, store)
        span, modulus = layout.span(session.me), Modulus(vectors.bits + scale_bits)
        is_own = (wanted >= span.start) & (wanted < span.stop)
        own = wanted[is_own] - span.start
        ranges, blinds, noisy = self._ranges.of_candidates(own), self._digests.blinds[own], []
        for group in pieces(len(vectors), VALUES_A_BROADCAST // (ring_lwe.DEGREE + ranges.rows)):
            samples, secrets = await broadcast_shares(session, vectors[group], scale_bits)
            sums = await sum_samples(session, ranges, blinds, modulus, samples)
            noisy.append(await secret_parts(session, self._digests.public, wanted, modulus, secrets))
            noisy[-1][..., is_own] += sums
        return await exact_shares(self._party, np.concatenate(noisy, 1), vectors.bits, scale_bits)
