"""What one organisation brings to a protocol."""

import os
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from pivot_actors.crypto.paillier.threshold import KeyShare
from pivot_actors.mpc import Bits, MpcActor, Shared
from pivot_actors.mpc.stored_shares import bits_from_bytes, own_share
from pivot_actors.runtime import Session

# The lasting secret of a trial, where one machine holds all secrets: its choices follow from the job's seed alone.
NO_SECRET = b""


@dataclass(frozen=True)
class Party:
    """`lasting_secret` is the same in all of an organisation's jobs, so that choices drawn from it can be repeated."""

    session: Session
    mpc: MpcActor
    key_share: KeyShare | None = None
    lasting_secret: bytes = field(default_factory=lambda: os.urandom(32), repr=False)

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
