"""Holds the kernel to plain integer arithmetic, and to its portable twins."""

import itertools
import math
import os
import random
from unittest import mock

import gmpy2
import numpy as np

from pivot_actors.crypto import backend, bitstream
from pivot_actors.crypto.ot import silent_ot
from pivot_actors.crypto.ot.ot_products import OtProducts
from pivot_actors.crypto.ot.pads import ReceivedOts, RowRun, SentOts
from pivot_actors.crypto.paillier.comb import Comb
from pivot_actors.crypto.rows import to_integers, to_rows
from tests.support.ots import dealt_ots, dealt_rows

COMBS = [Comb(3, 2, 45), Comb(5, 32, 3), Comb(7, 4, 1)]


def moduli_of(bits):
    """The largest, the smallest and an ordinary odd number of this size."""
    return [2**bits - 1, 2 ** (bits - 1) + 1, random.Random(bits).getrandbits(bits) | 1 << (bits - 1) | 1]


def exponent_of(comb, digits):
    return sum(
        1 << (comb.passes * (table * comb.window + bit) + comb.passes - 1 - step)
        for step, one_pass in enumerate(digits.tolist())
        for table, digit in enumerate(one_pass)
        for bit in range(comb.window)
        if digit >> bit & 1
    )


def check_arithmetic(arithmetic):
    n, width = arithmetic.n, arithmetic.width
    modulus, generator = n * n, random.Random(n)
    xs = [1, modulus - 1, n - 1, n, n + 1, modulus - n, modulus - n - 1]
    xs += [generator.randrange(modulus) for _ in range(12)]
    ys = xs[1:] + xs[:1]
    plaintexts = [0, 1, n - 1, n, 2 ** (4 * width) - 1] + [generator.randrange(n) for _ in xs[5:]]
    rows, plaintext_rows = to_rows(xs, width), to_rows(plaintexts, width // 2)

    for count in (0, 1, 8, len(xs)):
        products = arithmetic.multiply(rows[:count], to_rows(ys[:count], width))
        assert to_integers(products) == [x * y % modulus for x, y in zip(xs[:count], ys, strict=False)]
    assert to_integers(arithmetic.square(rows, 9)) == [gmpy2.powmod(x, 512, modulus) for x in xs]

    for bits, count in ((1, 9), (8, 9), (64, 9), (101, 3), (776, 2)):
        exponents = [2**bits - 1, 1] + [generator.randrange(1, 2**bits) for _ in range(count - 2)]
        powers = to_integers(arithmetic.power(rows[-count:], to_rows(exponents, -(-bits // 8)), bits))
        assert powers == [gmpy2.powmod(x, e, modulus) for x, e in zip(xs[-count:], exponents, strict=True)]

    runs = [[generator.randrange(6, len(xs)) for _ in range(length)] for length in (0, 3, 1, 0, 0, 25, *range(11), 0)]
    order, offsets = np.array([i for run in runs for i in run]), np.cumsum([0, *map(len, runs)])
    folded = to_integers(arithmetic.lower(arithmetic.fold(arithmetic.lift(rows), order, offsets)))
    assert folded == [math.prod(gmpy2.mpz(xs[i]) for i in run) % modulus for run in runs]

    base = next(x for x in iter(lambda: generator.randrange(modulus), None) if math.gcd(x, n) == 1)
    for comb in COMBS:
        shape = (9, comb.passes, comb.tables)
        digits = np.random.default_rng(0).integers(1 << comb.window, size=shape, dtype=np.uint16)
        digits[0], digits[4] = 0, (1 << comb.window) - 1
        encrypted = arithmetic.encrypt(arithmetic.build_table(base, comb), comb, digits, plaintext_rows[:9])
        noise = [gmpy2.powmod(base, exponent_of(comb, row), modulus) for row in digits]
        assert to_integers(encrypted) == [r * (1 + m * n) % modulus for r, m in zip(noise, plaintexts, strict=False)]


def check_powmod(powmod_many, bits):
    generator = random.Random(bits)
    moduli = [3, 9, *moduli_of(bits) * 3]
    bases = [2, 3, 0, -1, 2**bits + 5] + [generator.getrandbits(bits) for _ in moduli[5:]]
    exponents = [0, 2, 5, 2**832 - 1, 1] + [generator.getrandbits(800) for _ in moduli[5:]]
    assert powmod_many(bases, exponents, moduli) == list(map(gmpy2.powmod, bases, exponents, moduli))


def check_transpose(transpose_bits):
    for shape in ((64, 1), (128, 64), (128, 203), (192, 130), (1024, 16), (128, 0)):
        matrix = np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8)
        expected = np.packbits(np.unpackbits(matrix, axis=1, bitorder="little").T, axis=1, bitorder="little")
        assert np.array_equal(transpose_bits(matrix), expected)


def on_both_sides(compute):
    """What `compute` gives in the kernel, which must be what it gives on the portable twins."""
    results = []
    for choice in (backend.PORTABLE, backend.NO_C):
        with mock.patch.dict(os.environ, {backend.KERNEL_VARIABLE: choice}):
            assert bool(backend.compiled("ot")) == (choice == backend.PORTABLE)
            results.append(compute())
    for fast, portable in zip(*results, strict=True):
        assert np.array_equal(fast, portable)
    return results[0]


def check_bit_streams():
    generator = np.random.default_rng(0)
    shapes = [("u1", 1, 1), ("u1", 1, 2), ("u1", 1, 3), ("u1", 1, 8), ("u2", 1, 11)]
    shapes += [("u4", 1, 32), ("u8", 1, 63), ("u8", 2, 65), ("u8", 3, 190), ("u8", 5, 264)]
    for (dtype, limbs, bits), count in itertools.product(shapes, (0, 1, 77)):
        words = generator.integers(1 << 64, size=(count, limbs), dtype=np.uint64).astype(dtype)

        def compute(words=words, bits=bits, count=count):
            stream, flags = bitstream.pack(words, bits), bitstream.pack(words, 1)
            return stream, bitstream.unpack(stream, count, bits, words.dtype), bitstream.spread(flags, count, bits)

        stream, unpacked, mask = (int.from_bytes(array.tobytes(), "little") for array in on_both_sides(compute))
        values = [int.from_bytes(row.tobytes(), "little") % 2**bits for row in words]
        assert stream == sum(value << place * bits for place, value in enumerate(values))
        assert unpacked == sum(value << place * 8 * limbs * words.itemsize for place, value in enumerate(values))
        assert mask == sum(value % 2 * (2**bits - 1) << place * bits for place, value in enumerate(values))


def check_silent_pads():
    """The twins take their AES from `cryptography`, so this also holds the kernel's to it."""
    delta, sent, received = dealt_rows(silent_ot.SEED_ROWS)
    sender, message = silent_ot.send_batch(b"pair", 3, sent, delta)
    receiver = silent_ot.receive_batch(b"pair", 3, received, message)
    on_both_sides(lambda: [silent_ot.level_sums(sender.keys[:16], sender.trees)])

    def runs(rows, batch):
        return [RowRun(rows, 5, 3), RowRun(batch, 1021, 1300), RowRun(batch, silent_ot.BATCH_ROWS - 2, 2)]

    on_both_sides(lambda: [run.rows() for run in (*runs(sent, sender), *runs(received, receiver))])
    for bits in (1, 2, 3, 8, 9, 16, 17, 32, 33, 64, 65, 128, 129, 700, 4096, 7576):

        def compute(bits=bits):
            zero, one = SentOts(bytes(range(16)), 2**32 - 9, runs(sent, sender), delta.tobytes()).pads(bits)
            return zero, one, *ReceivedOts(bytes(range(16)), 2**32 - 9, runs(received, receiver)).pads(bits)

        zero, one, choices, chosen = on_both_sides(compute)
        assert np.array_equal(chosen, zero ^ (zero ^ one) & bitstream.spread(choices, 1305, bits))


def check_products(count=11):
    for planes, length, bits in (
        (1, 1, 1),
        (1, 3, 20),
        (1, 2, 57),
        (1, 2, 58),
        (12, 2, 39),
        (64, 1, 64),
        (9, 2, 65),
        (128, 1, 128),
        (70, 1, 200),
    ):
        generator, limb_bytes = random.Random(bits), -(-bits // 64) * 8
        products = OtProducts(count, planes, length, bits, length * bits + 5, 5)
        factors = [2**planes - 1, 0] + [generator.getrandbits(planes) for _ in range(count - 2)]
        operands = [2**bits - 1] + [generator.getrandbits(bits) for _ in range(count * length - 1)]
        limbs = to_rows(operands, limb_bytes).view(np.uint64).reshape(count, length, -1)
        stream = bitstream.pack(to_rows(factors, limb_bytes).view(np.uint64), planes)

        def compute(products=products, limbs=limbs, stream=stream):
            sent, received = dealt_ots(count * products.planes)
            (zero, one), (choices, pads) = sent.pads(products.stride), received.pads(products.stride)
            wire, totals = products.corrections(zero, one, limbs), np.zeros((2, *limbs.shape), np.uint64)
            products.add_as_sender(totals[0], zero, limbs, stream ^ choices)
            products.add_as_chooser(totals[1], pads, wire, choices, stream ^ choices)
            totals[..., -1] &= np.uint64(2 ** ((products.bits - 1) % 64 + 1) - 1)
            return np.frombuffer(wire, np.uint8), *totals

        shares = (to_integers(total.view(np.uint8).reshape(-1, limb_bytes)) for total in on_both_sides(compute)[1:])
        expected = [factors[place // length] * operand % 2**bits for place, operand in enumerate(operands)]
        assert [sum(pair) % 2**bits for pair in zip(*shares, strict=True)] == expected
