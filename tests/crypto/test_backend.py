import sys

import numpy as np
import pytest

from pivot_actors.crypto import backend, rows
from pivot_actors.crypto.paillier.comb import Comb
from pivot_actors.crypto.paillier.gmp_arithmetic import GmpArithmetic
from pivot_actors.crypto.paillier.products import bin_products, invert
from pivot_actors.errors import InputError
from tests.support.backends import each_backend, use_backend  # noqa: F401
from tests.support.kernel_check import check_arithmetic, check_powmod, check_transpose, moduli_of
from tests.support.keys import dealt_keys


@pytest.fixture
def kernel(monkeypatch):
    use_backend(monkeypatch, "avx512-ifma")
    return backend.compiled("ifma")


@pytest.mark.usefixtures("each_backend")
@pytest.mark.parametrize("bits", [512, 513, 1024, 2048, 3072])
def test_arithmetic_equals_plain_integers(bits):
    for n in moduli_of(bits):
        check_arithmetic(backend.arithmetic_for(n))


@pytest.mark.usefixtures("each_backend")
@pytest.mark.parametrize("bits", [64, 512, 1024, 2048, 3072, 3073])
def test_powmod_many_equals_plain_integers(bits):
    check_powmod(backend.powmod_many, bits)


@pytest.mark.usefixtures("each_backend")
def test_powmod_many_checks_its_arguments():
    assert backend.powmod_many([], [], []) == []
    for arguments in (([2], [3], [10]), ([2], [-1], [7]), ([2], [3, 4], [7])):
        with pytest.raises(ValueError):
            backend.powmod_many(*arguments)


@pytest.mark.parametrize("choice", ["", "portable"])
def test_transpose_bits(monkeypatch, choice):
    monkeypatch.setenv("PIVOT_KERNEL", choice)
    check_transpose(backend.transpose_bits)
    with pytest.raises(ValueError, match="multiple of 64"):
        backend.transpose_bits(np.zeros((72, 8), np.uint8))


@pytest.mark.usefixtures("kernel")
def test_the_backends_agree_on_batches_spread_over_threads(monkeypatch):
    monkeypatch.setattr(rows, "core_count", lambda: 3)
    public, generator = dealt_keys(2, 1024)[0].public, np.random.default_rng(0)
    comb, count = Comb(11, 4, 1), 13_001
    digits, plaintexts = comb.random_digits(count), generator.integers(256, size=(count, 128), dtype=np.uint8)
    bins = generator.integers(5, size=(4, count), dtype=np.uint16)

    def run(arithmetic):
        encrypted = arithmetic.encrypt(arithmetic.build_table(public.noise_base, comb), comb, digits, plaintexts)
        return [encrypted, invert(arithmetic, encrypted), bin_products(arithmetic, encrypted, bins, 5)]

    for fast, portable in zip(run(backend.arithmetic_for(public.n)), run(GmpArithmetic(public.n)), strict=True):
        assert np.array_equal(fast, portable)


def test_the_kernel_refuses_buffers_that_do_not_fit(kernel):
    constants = backend.arithmetic_for(2**512 - 1)._constants
    one, two, lifted = bytearray(128), bytearray(256), bytearray(192)
    for call in (
        lambda: kernel.multiply(constants, two, two, one),
        lambda: kernel.multiply(bytes(7 * 512), one, one, one),
        lambda: kernel.square(constants, two, one, 1),
        lambda: kernel.power(constants, one, one, bytes(1), 9),
        lambda: kernel.lift(constants, lifted, b""),
        lambda: kernel.lower(constants, two, lifted),
        lambda: kernel.fold(constants, lifted, bytes(192), np.array([1]), np.array([0, 1])),
        lambda: kernel.fold(constants, lifted, bytes(192), np.array([0]), np.array([0, 2])),
        lambda: kernel.fill_table(constants, one, lifted, lifted, 1, 1),
        lambda: kernel.encrypt(constants, one, bytes(4), bytes(64), bytes(128 * 15), 3, 2, 1),
        lambda: kernel.powmod(1, bytearray(64), bytes(128), bytes(8), 64),
    ):
        with pytest.raises(ValueError, match="do not fit"):
            call()


def test_the_choice_of_backend_is_explained(monkeypatch):
    monkeypatch.setenv("PIVOT_KERNEL", "gmpy2")
    assert isinstance(backend.arithmetic_for(2**512 - 1), GmpArithmetic)
    monkeypatch.setenv("PIVOT_KERNEL", "portable")
    assert (backend.describe(), backend.compiled("ot"), backend.compiled("ifma")) == ("portable", None, None)
    monkeypatch.setenv("PIVOT_KERNEL", "fast")
    with pytest.raises(InputError, match="must be avx512-ifma, gmpy2 or portable"):
        backend.describe()

    monkeypatch.setitem(sys.modules, "pivot_actors.crypto._ifma", None)
    monkeypatch.setitem(sys.modules, "pivot_actors.crypto._ot", None)
    monkeypatch.setattr(backend, "_find_module", backend._find_module.__wrapped__)
    monkeypatch.delenv("PIVOT_KERNEL")
    assert backend.describe() == "portable"
    assert "not built" in backend.slow_reason()
    monkeypatch.setenv("PIVOT_KERNEL", "avx512-ifma")
    with pytest.raises(InputError, match=r"not built|no AVX-512"):
        backend.describe()
