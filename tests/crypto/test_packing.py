import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pivot_actors.crypto.paillier.packing import Slots


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 150), min_size=1, max_size=12), st.randoms(use_true_random=False))
def test_rows_and_integers_pack_alike_and_unpack(widths, generator):
    slots = Slots(widths)
    largest = [2 ** min(width, 64) - 1 for width in widths]
    rows = [largest, [0] * len(widths), [generator.randint(0, most) for most in largest]]
    packed = slots.pack_rows(list(np.array(rows, np.uint64).T))
    assert packed.shape == (3, -(-sum(widths) // 8))
    for values, row in zip(rows, packed, strict=True):
        assert int.from_bytes(row.tobytes(), "little") == slots.pack(values)
        assert slots.unpack(slots.pack(values)) == values


def test_the_first_slot_is_lowest_and_wide_slots_hold_wide_values():
    assert Slots([4, 100]).pack([3, 2**100 - 1]) == 2**104 - 13


@pytest.mark.parametrize(
    "misuse",
    [
        lambda slots: slots.pack([16, 0]),
        lambda slots: slots.pack([0, -1]),
        lambda slots: slots.pack([0]),
        lambda slots: slots.unpack(2**12),
        lambda slots: slots.pack_rows([np.array([16], np.uint64), np.array([0], np.uint64)]),
        lambda slots: slots.pack_rows([np.array([0]), np.array([-1])]),
        lambda slots: slots.pack_rows([np.array([0]), np.array([0.5])]),
        lambda slots: slots.pack_rows([np.array([0, 0]), np.array([0])]),
        lambda slots: Slots([4, 0]),
    ],
)
def test_what_does_not_fit_is_refused(misuse):
    with pytest.raises(ValueError):
        misuse(Slots([4, 8]))
