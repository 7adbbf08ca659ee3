"""Ring-LWE sums to additive shares, with no decryption. See protocol_specs/lattice.md, steps 5 and 6."""

import asyncio

from pivot_actors.crypto.lattice import ring_lwe
from pivot_actors.crypto.lattice.residues import Modulus, Residues
from pivot_actors.crypto.lattice.ring_lwe import Small
from pivot_actors.mpc import Shared
from pivot_actors.mpc.arithmetic.noisy_sums import round_off_noise
from pivot_actors.phases.local_stats.lattice import Digests
from pivot_actors.phases.party import Party
from pivot_actors.runtime import Session


async def remove_secrets(
    session: Session, digests: Digests, modulus: Modulus, secrets: Small, own: slice, sums: Residues
) -> Residues:
    """This party's (vectors, all candidates) part of the noisy sums. `sums` are those of its `own` candidates."""

    def compute() -> Residues:
        shares = modulus.reduced(ring_lwe.inner_products(digests.modulus, digests.public, -secrets), digests.modulus)
        shares[..., own] += sums
        return shares

    with session.phase("conversion"):
        return await asyncio.to_thread(compute)


async def exact_shares(party: Party, noisy: Residues, bits: int, scale_bits: int) -> Shared:
    with party.session.phase("conversion"):
        return await party.mpc.ask(round_off_noise, noisy, bits, scale_bits)
