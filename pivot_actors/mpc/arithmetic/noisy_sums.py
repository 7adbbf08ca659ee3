"""The steps of the statistics that work on single shares: into samples, and from inexact sums back to exact ones."""

from collections.abc import Iterable

from pivot_actors.crypto.lattice import ring_lwe
from pivot_actors.crypto.lattice.residues import Modulus, Residues
from pivot_actors.mpc import ring
from pivot_actors.mpc.arithmetic.adder import truncate
from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.shares import Shared


def encrypt_shares(vectors: Shared, seed: bytes, scale_bits: int) -> tuple[Residues, ring_lwe.Small]:
    """This party's share of each of the (vectors, rows) under a fresh secret, and those secrets."""
    return ring_lwe.encrypt(seed, Modulus(vectors.bits + scale_bits), vectors.share, scale_bits)


async def round_off_noise(engine: Engine, mine: Residues, bits: int, scale_bits: int) -> Shared:
    """Shares of x, where the parties' residues add up to D x plus noise of less than D / 4, and D = 2**scale_bits.

    The bits that the parties drop add up to less than D / 4 too, so with D / 2 added the total stays between D x and
    D (x + 1). The noise depends on private data, and exact truncation leaves no trace of it.
    """
    modulus, kept = Modulus(bits + scale_bits), (engine.size - 1).bit_length() + 2
    whole = engine.shared(modulus.field(mine, scale_bits, bits), bits).shift_up(kept)
    fraction = engine.shared(modulus.field(mine, scale_bits - kept, kept), bits + kept)
    return await truncate(engine, whole + fraction + (1 << (kept - 1)), kept)


def cut_shares(packed: Shared, starts: Iterable[int], bits: int) -> Shared:
    """The `bits` bits of each share from each start, on a new first axis. Their sum lacks the carry from below."""
    return Shared.stack([Shared(ring.wrap(packed.share >> start, bits), bits, packed.me) for start in starts])
