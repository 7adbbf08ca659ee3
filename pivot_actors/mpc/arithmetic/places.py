"""From one-hot vectors to the numbers that they pick."""

import numpy as np
from numpy.typing import NDArray

from pivot_actors.mpc.shares import Bits


def spell_place(one_hot: Bits, numbers: NDArray[np.intp]) -> Bits:
    """(rows, digits): in binary, the one of `numbers` that stands where each row has its 1. It costs nothing."""
    digits = np.arange(max(int(numbers.max()).bit_length(), 1))
    spelling = ((numbers[:, None] >> digits) & 1).astype(np.uint8)
    return one_hot.arrange(lambda share: share[:, :, None] & spelling).parity(1)
