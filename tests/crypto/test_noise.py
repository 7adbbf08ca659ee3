import numpy as np
import pytest

from pivot_actors.crypto.paillier import noise
from pivot_actors.crypto.paillier.comb import Comb
from pivot_actors.crypto.paillier.gmp_arithmetic import GmpArithmetic
from tests.support.kernel_check import exponent_of


class CountingArithmetic(GmpArithmetic):
    builds = 0

    def build_table(self, base, comb):
        self.builds += 1
        return object()


@pytest.mark.parametrize("bits", [512, 1023, 2048, 3072])
def test_every_comb_has_a_half_length_exponent_and_fits_the_cache(bits):
    combs = noise.candidate_combs(bits, bits // 4)
    assert min(comb.exponent_bits for comb in combs) >= bits / 2
    assert max(comb.entries for comb in combs) * (bits // 4) <= noise.CACHE_BYTES


def test_every_bit_of_the_exponent_is_random():
    comb = Comb(window=13, tables=4, passes=5)
    exponents = [exponent_of(comb, digits) for digits in comb.random_digits(600)]
    bits = np.array([[exponent >> bit & 1 for bit in range(comb.exponent_bits)] for exponent in exponents])
    assert np.abs(bits.mean(axis=0) - 0.5).max() < 0.17  # eight standard deviations
    assert np.abs(np.corrcoef(bits.T) - np.eye(comb.exponent_bits)).max() < 0.35


def test_tables_start_small_grow_with_demand_and_are_kept():
    cache, arithmetic = noise.TableCache(), CountingArithmetic(2**2048 - 1)
    cache.table_for(arithmetic, 2, 1)
    assert cache.size < 200_000
    for _ in range(500):
        cache.table_for(arithmetic, 2, 16_000)
    assert 100_000_000 < cache.size <= noise.CACHE_BYTES
    assert arithmetic.builds <= 5
    same_key = CountingArithmetic(arithmetic.n)
    cache.table_for(same_key, 2, 1)
    assert same_key.builds == 0


def test_the_cache_is_bounded_and_keeps_keys_apart():
    cache, arithmetic = noise.TableCache(), CountingArithmetic(2**2048 - 1)
    tables = [cache.table_for(arithmetic, base, 10**6)[1] for base in range(2, 6)]
    assert len(set(tables)) == 4
    assert cache.size <= noise.CACHE_BYTES
    for base in range(6, 6 + noise.CACHE_KEYS):
        cache.table_for(arithmetic, base, 1)
    assert cache.size < 2_000_000
