import numpy as np
import pytest

from pivot_actors.crypto import backend, rows
from pivot_actors.crypto.ot import ot_products, pads, silent_ot
from tests.support.kernel_check import check_bit_streams, check_products, check_silent_pads


@pytest.fixture(autouse=True)
def kernel(monkeypatch):
    monkeypatch.delenv("PIVOT_KERNEL", raising=False)
    return backend.compiled("ot") or pytest.skip(backend.slow_reason())


@pytest.mark.parametrize("check", [check_bit_streams, check_silent_pads, check_products])
def test_the_kernel_equals_its_twins(check):
    check()


def test_work_in_parts_gives_the_same_bits(monkeypatch):
    monkeypatch.setattr(rows, "core_count", lambda: 3)
    monkeypatch.setattr(pads, "_THREAD_BLOCKS", 1)
    monkeypatch.setattr(pads, "_PORTABLE_BLOCKS", 500)
    monkeypatch.setattr(ot_products, "_THREAD_BITS", 1)
    monkeypatch.setattr(ot_products, "_PORTABLE_BITS", 1)
    check_silent_pads()
    check_products(count=29)


def test_the_kernel_refuses_buffers_that_do_not_fit(kernel):
    key, limb, byte = bytes(16), np.zeros(1, np.uint64), bytearray(1)
    batch = (bytes(32), bytes(16 * silent_ot.SECRET), bytes(32 * silent_ot.TREES), b"")
    kernel.silent_rows(*batch, silent_ot.BATCH_ROWS - 1, 1, bytearray(16))
    kernel.correct((1, 1, 1, 8, 8, 0), byte, byte, byte, limb)
    for call in (
        lambda: kernel.silent_rows(*batch, silent_ot.BATCH_ROWS, 1, bytearray(16)),
        lambda: kernel.silent_rows(*batch, -1, 1, bytearray(16)),
        lambda: kernel.silent_rows(*batch[:3], bytes(2 * silent_ot.TREES), 0, 1, bytearray(16)),
        lambda: kernel.silent_pads(*batch, 0, 9, key, b"", byte, byte, 1, 0, 0),
        lambda: kernel.row_pads(bytes(16), key, key, byte, byte, 8, 1, 0),
        lambda: kernel.level_sums(bytearray(16), key, batch[2]),
        lambda: kernel.correct((1, 1, 1, 8, 8, 1), byte, byte, byte, limb),
        lambda: kernel.add_as_sender((1, 1, 1, 8, 8, 0), limb, byte, limb, b""),
        lambda: kernel.add_as_chooser((1, 1, 1, 8, 8, 0), limb, byte, b"", byte, byte),
        lambda: kernel.pack(byte, bytes(3), 3, 8),
        lambda: kernel.unpack(bytearray(2), byte, 1, 5),
        lambda: kernel.spread(byte, byte, 3, 3),
        lambda: kernel.transpose(bytearray(128), bytes(256), 64),
    ):
        with pytest.raises(ValueError, match="do not fit"):
            call()
