"""Each party broadcasts its shares of some row vectors as ring-LWE samples. See protocol_specs/lattice.md, step 3."""

import asyncio

from pivot_actors.crypto.lattice.residues import Modulus, Residues
from pivot_actors.crypto.lattice.ring_lwe import Small
from pivot_actors.errors import public_job_error
from pivot_actors.mpc import Shared
from pivot_actors.mpc.arithmetic.noisy_sums import encrypt_shares
from pivot_actors.runtime import Message, Session


class EncryptedShares(Message):
    """The sender's shares of some row vectors, each under a ring-LWE secret that is used once."""

    samples: bytes


def add_received(session: Session, modulus: Modulus, total: Residues, sender: int, wire: bytes) -> None:
    try:
        modulus.add_encoded(total, wire)
    except ValueError:
        name = session.names[sender]
        raise public_job_error(f"{name} did not send the {total.shape[1]} ring-LWE samples that were due") from None


async def broadcast_shares(session: Session, vectors: Shared, scale_bits: int) -> tuple[Residues, Small]:
    """The sum of every party's samples of the (vectors, rows), and this party's secrets."""
    modulus = Modulus(vectors.bits + scale_bits)

    def encrypt() -> tuple[Residues, Small, EncryptedShares]:
        samples, secrets = encrypt_shares(vectors, session.attempt, scale_bits)
        return samples, secrets, EncryptedShares(samples=modulus.encode(samples))

    def add_up() -> None:
        for peer in session.peers:
            add_received(session, modulus, total, peer, messages[peer].samples)
        modulus.carry(total)

    with session.phase("label_broadcast"):
        total, secrets, mine = await asyncio.to_thread(encrypt)
        messages = await session.all_gather(mine)
        await asyncio.to_thread(add_up)
    return total, secrets
