"""The ring arithmetic against Python's integers, in the kernel and in its portable twins."""

import numpy as np
import pytest
from scipy import stats

from pivot_actors.crypto import backend
from pivot_actors.crypto.lattice import bin_ranges, ring_lwe
from pivot_actors.crypto.lattice.residues import Modulus
from pivot_actors.crypto.lattice.ring_lwe import DEGREE
from pivot_actors.models.limits import MAX_PARTIES, MAX_ROWS
from tests.support.lattice import integers, owners, public_matrix_rows

SEED = b"a public seed"


@pytest.fixture(params=["compiled", "portable"])
def either_code(request, monkeypatch):
    monkeypatch.setenv("PIVOT_KERNEL", "portable" if request.param == "portable" else "")
    if request.param == "compiled" and not backend.compiled("lattice"):
        pytest.skip("the kernel is not built")


def random_residues(modulus, *shape):
    values = np.random.default_rng(modulus.bits).integers(0, 1 << 64, (len(modulus.lane_bits), *shape), np.uint64)
    values[1:] = (values[1:].view(np.int64) >> 8).view(np.uint64)
    return values


@pytest.mark.parametrize("bits", [1, 7, 43, 63, 64, 65, 109])
def test_values_travel_in_their_own_bits(either_code, bits):
    modulus = Modulus(bits)
    values, total = random_residues(modulus, 67), random_residues(modulus, 67)[:, ::-1].copy()
    sent, expected = integers(modulus, values), (integers(modulus, values) + integers(modulus, total)) % (1 << bits)
    wire = modulus.encode(values)
    assert len(wire) == -(-67 * bits // 8)
    if bits <= 64:
        assert int.from_bytes(wire, "little") == sum(value << (bits * place) for place, value in enumerate(sent))
    modulus.add_encoded(total, wire)
    assert (integers(modulus, total) == expected).all()
    with pytest.raises(ValueError, match="are not 67 values"):
        modulus.add_encoded(total, wire + b"\0")


@pytest.mark.parametrize("bits", [20, 43, 64, 109])
def test_inner_products_are_exact(either_code, bits):
    modulus, smalls = Modulus(bits), ring_lwe.small(3)
    elements = random_residues(modulus, 3, DEGREE)
    elements[:, 0], smalls[0], smalls[1] = np.uint64(2**64 - 1), 1, -1
    modulus.carry(elements)
    expected = smalls.astype(object) @ integers(modulus, elements).T % (1 << bits)
    assert (integers(modulus, ring_lwe.inner_products(modulus, elements, smalls)) == expected).all()


def test_range_sums_equal_the_written_out_matrix(either_code, monkeypatch):
    monkeypatch.setattr(bin_ranges, "_CELLS_AT_ONCE", 60)
    (own,) = owners((3,), 1100)
    vectors = np.random.default_rng(0).integers(0, 1 << 64, (5, 1100), np.uint64)
    vectors = np.frombuffer(b"\0" + vectors.tobytes(), np.uint64, offset=1).reshape(5, -1)  # unaligned
    matrix = np.array([own.goes_left(candidate) for candidate in range(len(own.column))])
    assert (own.ranges().matrix() == matrix).all()
    assert (own.ranges().sums(vectors) == vectors @ matrix.T.astype(np.uint64)).all()


def test_the_kernel_refuses_a_bin_beyond_its_table():
    if not (kernel := backend.compiled("lattice")):
        pytest.skip("the kernel is not built")
    with pytest.raises(ValueError, match="do not fit"):
        kernel.bin_sums(np.zeros(2, np.uint64), np.ones(3, np.uint64), np.arange(3, dtype=np.uint16), 3, 2)


@pytest.mark.parametrize("bits", [43, 109])
def test_a_sample_is_the_negacyclic_product_plus_small_noise(bits):
    modulus, rows = Modulus(bits), [0, 1, DEGREE - 1, DEGREE, 2 * DEGREE + 4]
    vector = np.arange(DEGREE + 5, dtype=np.uint64)
    samples, secrets = ring_lwe.encrypt(SEED, modulus, vector[None], 16)
    exact = public_matrix_rows(SEED, bits, rows) @ secrets[0].astype(object)
    lifted = np.array([max(row - DEGREE, 0) << 16 for row in rows], object)
    assert ((integers(modulus, samples[:, 0, rows]) - exact - lifted + 21) % (1 << bits) <= 42).all()


def test_floats_stay_exact_over_the_longest_run_of_rows():
    modulus, blocks = Modulus(24), ring_lwe.MOST_ROWS_A_SUM // DEGREE
    ones = np.ones((1, ring_lwe.MOST_ROWS_A_SUM), np.int8)
    element = sum(public_matrix_rows(SEED, 24, [block * DEGREE])[0] for block in range(1, 1 + blocks))
    # The sum of all rows of a negacyclic matrix, from its first row.
    expected = (2 * np.cumsum(element) - element.sum()) % (1 << 24)
    assert (integers(modulus, ring_lwe._times_blocks(SEED, modulus, ones, 1))[0] == expected).all()


def test_secrets_and_noise_have_the_specified_distributions():
    values, counts = np.unique(ring_lwe.small(30), return_counts=True)
    assert values.tolist() == [-1, 0, 1] and stats.chisquare(counts).pvalue > 1e-9
    counts = np.bincount(ring_lwe.noise(200_000).clip(-11, 11) + 11)
    expected = np.diff([0, *stats.binom.cdf(np.arange(10, 32), 42, 0.5), 1])
    assert stats.chisquare(counts, 200_000 * expected).pvalue > 1e-9


def test_the_largest_job_stays_within_the_secure_modulus():
    assert ring_lwe.scale_bits(50_000, 3) == 16
    assert 64 + ring_lwe.scale_bits(MAX_ROWS, MAX_PARTIES) <= ring_lwe.MOST_MODULUS_BITS
