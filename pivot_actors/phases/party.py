"""What one organisation brings to a protocol."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from pivot_actors.crypto.paillier.threshold import KeyShare
from pivot_actors.mpc import Bits, MpcActor, Shared
from pivot_actors.mpc.stored_shares import bits_from_bytes, own_share
from pivot_actors.runtime import Session


@dataclass(frozen=True)
class Party:
    session: Session
    mpc: MpcActor
    key_share: KeyShare | None = None

    @property
    def key(self) -> KeyShare:
        """Only the paper's route has one."""
        assert self.key_share is not None
        return self.key_share

    def shared(self, share: ArrayLike, bits: int) -> Shared:
        """The sum of what each party passes: a stored share, or an owner's values plus the others' zeros."""
        return own_share(share, bits, self.session.me)

    def stored_bits(self, stored: bytes) -> Bits:
        """The bits of which each party passes what `Bits.stored` gave it."""
        return bits_from_bytes(stored, self.session.size, self.session.me)
