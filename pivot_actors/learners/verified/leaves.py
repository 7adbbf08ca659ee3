"""A leaf's value as a string of bits: a mean, or a class and then maybe each class's probability."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.ot.blocks import Flags
from pivot_actors.learners.verified.inputs import target_span
from pivot_actors.learners.verified.ranking import weights_of
from pivot_actors.mpc.authenticated import CheckedEngine, Wires
from pivot_actors.mpc.authenticated.integers import bits_of, greater, number_of, rounded_quotient
from pivot_actors.mpc.authenticated.logic import first_best
from pivot_actors.phases.compare.leaves import PROBABILITY_BITS
from pivot_actors.phases.splits.tallies import Tallies

_SHARE_BITS = PROBABILITY_BITS + 1


@dataclass(frozen=True)
class LeafFormat:
    """The first output takes `first` bits, and is stored `shift` too high. Then come `shares` probabilities."""

    first: int
    shift: int
    shares: int

    @classmethod
    def of(cls, tallies: Tallies, probabilities: bool) -> "LeafFormat":
        if tallies.classes:
            return cls((tallies.classes - 1).bit_length(), 0, tallies.classes * probabilities)
        return cls(target_span(tallies).bit_length(), tallies.max_target, 0)

    @property
    def width(self) -> int:
        return self.first + self.shares * _SHARE_BITS

    @property
    def last(self) -> slice:
        """The bits of the mean, or of the last class's probability."""
        return slice(self.width - (_SHARE_BITS if self.shares else self.first), self.width)

    def outputs(self, bits: Flags) -> NDArray[np.int64]:
        """(count, outputs) from (bits, count), which may end after the first output."""
        shares = bits[self.first :].reshape((len(bits) - self.first) // _SHARE_BITS, _SHARE_BITS, bits.shape[1])
        return np.stack([number_of(bits[: self.first]) - self.shift, *map(number_of, shares)], axis=1)

    def bits(self, outputs: NDArray[np.int64]) -> Flags:
        shares = [bits_of(share, _SHARE_BITS) for share in outputs.T[1:]]
        return np.concatenate([bits_of(outputs[:, 0] + self.shift, self.first), *shares])


async def leaf_values(engine: CheckedEngine, totals: Wires, tallies: Tallies, form: LeafFormat) -> Wires:
    """(bits, leaves) from (bits, tallies, leaves). Halves round up, and the first of equally heavy classes wins."""
    targets = totals[:, tallies.targets]
    if not tallies.classes:
        return await rounded_quotient(engine, targets[:, 0], await weights_of(engine, totals, tallies), form.first)
    heaviest, _ = await first_best(engine, targets.moved(1, 2), greater)
    label = heaviest.where(bits_of(np.arange(tallies.classes), form.first)[:, None]).parity(2)
    if not form.shares:
        return label
    scaled = Wires.concatenate([targets.zeros(PROBABILITY_BITS, *targets.shape[1:]), targets])
    shares = await rounded_quotient(engine, scaled, (await weights_of(engine, totals, tallies))[:, None], _SHARE_BITS)
    return Wires.concatenate([label, shares.moved(1, 0).reshape(-1, totals.shape[2])])
