"""Statistics of shared vectors from ring-LWE, with no key and no decryption. See protocol_specs/lattice.md.

B is an owner's private 0/1 matrix, with a row for each of its candidates. Shares of B v come about like this:

1. Everyone expands the public matrix A from the attempt's name.
2. Once an attempt, each owner broadcasts its digest H = [U | B] A + E.
3. For each vector, party i broadcasts c_i = A s_i + e_i + D (0 | v_i), where v_i is its share.
4. The owner takes [U | B] times the sum of the c_i.
5. Every party adds -H s_i. The results add up to D B v, plus noise.
6. The MPC rounds the noise away, exactly.
"""

import asyncio
from dataclasses import dataclass

import numpy as np

from pivot_actors.crypto import offload
from pivot_actors.crypto.lattice import ring_lwe
from pivot_actors.crypto.lattice.residues import Modulus, Residues
from pivot_actors.crypto.lattice.ring_lwe import DEGREE, Small
from pivot_actors.errors import public_input_error, public_job_error
from pivot_actors.mpc import Shared
from pivot_actors.mpc.arithmetic.noisy_sums import encrypt_shares, round_off_noise
from pivot_actors.mpc.work import pieces
from pivot_actors.phases.local_stats.paillier import bin_ranges
from pivot_actors.phases.party import Party
from pivot_actors.phases.splits.candidates import Candidates
from pivot_actors.runtime import Message

VALUES_A_BROADCAST = 1 << 22


class CandidateDigests(Message):
    """For some of the sender's candidates, the rows that each sends left, as a blinded ring-LWE sample."""

    digests: bytes


class EncryptedShares(Message):
    """The sender's shares of some row vectors, each under a ring-LWE secret that is used once."""

    samples: bytes


@dataclass(frozen=True, eq=False, repr=False)
class _Digests:
    """`public` is every party's H, (all candidates, N). `blinds` is this party's secret U."""

    modulus: Modulus
    public: Residues
    blinds: Small


class LatticeStats:
    """Takes vectors in rings of up to `bits` bits. A narrower ring sends less."""

    def __init__(self, party: Party, candidates: Candidates, bits: int) -> None:
        self._party, self._layout, self._bits = party, candidates.layout, bits
        self._ranges, self._seed = bin_ranges(candidates), party.session.attempt
        self._scale_bits = ring_lwe.scale_bits(candidates.rows, party.session.size)
        if bits > min(64, ring_lwe.MOST_MODULUS_BITS - self._scale_bits):
            raise public_input_error(f"sums of {bits} bits are too wide to encrypt; use fewer rows, or no weights")
        self._digests: _Digests | None = None

    async def left_sums(self, vectors: Shared) -> Shared:
        """(vectors, rows) to (vectors, all candidates): the sum over the rows that go left."""
        if vectors.bits > self._bits:
            raise ValueError(f"the digests serve rings of up to {self._bits} bits, not {vectors.bits}")
        session, modulus = self._party.session, Modulus(vectors.bits + self._scale_bits)
        if self._digests is None:
            with session.phase("local_stats"):
                self._digests = await self._exchange_digests()
        groups = pieces(len(vectors), VALUES_A_BROADCAST // (DEGREE + self._ranges.rows))
        noisy = np.concatenate([await self._noisy_sums(self._digests, modulus, vectors[group]) for group in groups], 1)
        with session.phase("conversion"):
            return await self._party.mpc.ask(round_off_noise, noisy, vectors.bits, self._scale_bits)

    def _add_received(self, modulus: Modulus, total: Residues, sender: int, wire: bytes) -> None:
        try:
            modulus.add_encoded(total, wire)
        except ValueError:
            name = self._party.session.names[sender]
            raise public_job_error(f"{name} did not send the {total.shape[1]} ring-LWE samples that were due") from None

    async def _exchange_digests(self) -> _Digests:
        """Step 2."""
        session, modulus = self._party.session, Modulus(self._bits + self._scale_bits)
        public = modulus.zeros(self._layout.total, DEGREE)
        by_owner = [public[:, self._layout.span(owner)] for owner in session.everyone]
        blinds = np.empty((len(self._ranges), DEGREE), np.int8)

        def make(some: slice) -> CandidateDigests:
            digest = offload.bare_digest(self._seed, modulus, self._ranges.of_candidates(some))
            blinds[some] = ring_lwe.blind(self._seed, modulus, digest)
            return CandidateDigests(digests=modulus.encode(digest))

        def keep(some: slice, messages: list[CandidateDigests]) -> None:
            for owner, message in enumerate(messages):
                self._add_received(modulus, by_owner[owner][:, some], owner, message.digests)

        for some in pieces(max(each.shape[1] for each in by_owner), VALUES_A_BROADCAST // DEGREE):
            await asyncio.to_thread(keep, some, await session.all_gather(await asyncio.to_thread(make, some)))
        return _Digests(modulus, public, blinds)

    async def _noisy_sums(self, digests: _Digests, modulus: Modulus, vectors: Shared) -> Residues:
        """Steps 3 to 5."""
        session, count = self._party.session, len(vectors)

        def encrypt() -> tuple[Residues, Small, EncryptedShares]:
            samples, secrets = encrypt_shares(vectors, self._seed, self._scale_bits)
            return samples, secrets, EncryptedShares(samples=modulus.encode(samples))

        def own_sums() -> Residues:
            for peer in session.peers:
                self._add_received(modulus, total, peer, messages[peer].samples)
            modulus.carry(total)
            by_lane = total.reshape(-1, total.shape[2])[:, DEGREE:]
            sums = offload.range_sums(self._ranges, by_lane).reshape(len(total), count, len(self._ranges))
            return sums + ring_lwe.inner_products(modulus, total[..., :DEGREE], digests.blinds).swapaxes(1, 2)

        def convert() -> Residues:
            products = ring_lwe.inner_products(digests.modulus, digests.public, -secrets)
            shares = modulus.reduced(products, digests.modulus)
            shares[..., self._layout.span(session.me)] += sums
            return shares

        with session.phase("label_broadcast"):
            total, secrets, mine = await asyncio.to_thread(encrypt)
            messages = await session.all_gather(mine)
        with session.phase("local_stats"):
            sums = await asyncio.to_thread(own_sums)
        with session.phase("conversion"):
            return await asyncio.to_thread(convert)
