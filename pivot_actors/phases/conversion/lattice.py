"""Ring-LWE sums to additive shares, with no decryption. See protocol_specs/lattice.md, steps 5 and 6."""

import asyncio

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.lattice import ring_lwe
from pivot_actors.crypto.lattice.residues import Modulus, Residues
from pivot_actors.crypto.lattice.ring_lwe import Small
from pivot_actors.mpc import Shared
from pivot_actors.mpc.arithmetic.noisy_sums import round_off_noise
from pivot_actors.mpc.work import pieces
from pivot_actors.phases.local_stats.digest_store import DigestStore
from pivot_actors.phases.party import Party
from pivot_actors.runtime import Session

_DIGESTS_IN_CACHE = 32


async def secret_parts(
    session: Session, digests: DigestStore, wanted: NDArray[np.intp], modulus: Modulus, secrets: Small
) -> Residues:
    """-H s, as (secrets, wanted candidates): what takes this party's encryption off the owners' sums."""

    def compute() -> Residues:
        products = digests.modulus.zeros(len(secrets), len(wanted))
        for some in pieces(len(wanted), _DIGESTS_IN_CACHE):
            products[..., some] = ring_lwe.inner_products(digests.modulus, digests.read(wanted[some]), -secrets)
        return modulus.reduced(products, digests.modulus)

    with session.phase("conversion"):
        return await asyncio.to_thread(compute)


async def exact_shares(party: Party, noisy: Residues, bits: int, scale_bits: int) -> Shared:
    with party.session.phase("conversion"):
        return await party.mpc.ask(round_off_noise, noisy, bits, scale_bits)
