"""A point with a part of small order would show bits of the secret that multiplies it."""

import pytest
from nacl import bindings as sodium

from pivot_actors.crypto.ot.base_ot import BaseOffer, answer_offer
from pivot_actors.crypto.ot.endemic_ot import EndemicChooser, EndemicSender
from pivot_actors.crypto.random import random_bytes

ORDER_8 = bytes.fromhex("c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a")


@pytest.mark.parametrize("multiple", range(1, 8))
def test_a_point_of_mixed_order_is_refused(multiple):
    """PyNaCl before 1.6.2 took some of these for points of the group (CVE-2025-69277)."""
    point = honest = EndemicSender(b"pair").message
    for _ in range(multiple):
        point = sodium.crypto_core_ed25519_add(point, ORDER_8)
    for use in (
        lambda: EndemicChooser(b"pair", [0]).keys(point),
        lambda: EndemicSender(b"pair").keys(point + honest),
        lambda: EndemicSender(b"pair").keys(honest + point),
        lambda: answer_offer(b"pair", point, random_bytes(16)),
        lambda: BaseOffer(b"pair").keys(point * 128),
    ):
        with pytest.raises(ValueError, match="prime-order group"):
            use()
    for _ in range(8 - multiple):
        point = sodium.crypto_core_ed25519_add(point, ORDER_8)
    assert point == honest
