import math
from itertools import islice

import gmpy2
import numpy as np
import pytest

from pivot_actors.crypto.paillier import biprime
from pivot_actors.crypto.paillier.biprime import Candidate, CandidateSpace


@pytest.mark.parametrize("bits", [512, 1024, 2048, 3072])
@pytest.mark.parametrize("parties", range(2, 11))
def test_the_smallest_and_largest_shares_give_a_modulus_of_exactly_the_stated_bits(bits, parties, monkeypatch):
    space = CandidateSpace(bits, parties)
    step = 4 * math.prod(space.sieve)
    monkeypatch.setattr(biprime.secrets, "randbelow", lambda limit: limit - 1)
    (largest,) = space.shares(np.array([[(step - 4) % prime] for prime in space.sieve]), with_offset=False)
    for factor in (space.offset, space.offset + parties * largest):
        assert (factor * factor).bit_length() == bits
        assert factor % 4 == 3
    # One honest party's share must leave all but the top few bits of the factor open.
    assert largest * parties > 1 << bits // 2 - 4


def test_shares_and_moduli_follow_their_residues():
    space = CandidateSpace(512, 2)
    primes = np.array(space.sieve)[:, None]
    residues = np.random.default_rng(0).integers(0, primes, (2, 2, len(primes), 5))
    p, q = (
        [a + b for a, b in zip(space.shares(first, True), space.shares(second, False), strict=True)]
        for first, second in residues
    )
    assert [[each % prime for each in p] for prime in space.sieve] == (residues[0].sum(0) % primes).tolist()
    products = [a * b for a, b in zip(p, q, strict=True)]
    sieved = residues[0].sum(0) * residues[1].sum(0) % primes
    assert space.moduli(np.vstack([sieved, space.extension_residues(products)])) == products


def test_the_expected_search_is_that_of_chen_et_al():
    assert 3400 < CandidateSpace(2048, 3).expected_candidates < 3800


@pytest.mark.parametrize("count", [0, 1, 2, 7])
def test_trial_division_drops_exactly_the_moduli_with_a_small_factor(count):
    large = [int(gmpy2.next_prime(1 << 200 + index)) for index in range(count)]
    others = [65521 if index % 2 else 65537 for index in range(count)]
    candidates = [Candidate(a * b, 0, 0) for a, b in zip(large, others, strict=True)]
    assert biprime.without_small_factors(candidates, 512) == candidates[::2]


def test_bases_have_jacobi_symbol_one_and_depend_on_coins_and_label():
    n = 1000003 * 1000039

    def draw(coins, label):
        return list(islice(biprime.jacobi_bases(coins, label, n), 50))

    bases = draw(b"a", b"x")
    assert {gmpy2.jacobi(base, n) for base in bases} == {1}
    assert bases == draw(b"a", b"x")
    assert len({*bases, *draw(b"b", b"x"), *draw(b"a", b"y")}) == 150


def test_a_candidate_does_not_print_its_shares():
    assert "123456789" not in repr(Candidate(77, 123456789, 123456789))
