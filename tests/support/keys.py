"""Keys from a seeded dealer, so that tests of other things need not wait for joint key generation."""

import random
from functools import cache

import gmpy2

from pivot_actors.crypto.paillier.threshold import KeyShare, PublicKey


def blum_prime(generator, bits):
    prime = gmpy2.next_prime(generator.getrandbits(bits) | 3 << (bits - 2))
    while prime % 4 != 3:
        prime = gmpy2.next_prime(prime)
    return int(prime)


@cache
def _deal(parties, bits, seed):
    generator = random.Random(f"{bits} {seed}")
    p, q = blum_prime(generator, bits // 2), blum_prime(generator, bits - bits // 2)
    n = p * q
    public = PublicKey(n, gmpy2.powmod(-(generator.randrange(2, n) ** 2) % n, n, n * n))
    d = (p - 1) * (q - 1) * generator.randrange(1, n)
    shares = [(-1) ** party * generator.getrandbits(d.bit_length() + 40) for party in range(parties - 1)]
    return tuple(KeyShare(public, share, d % n) for share in [*shares, d - sum(shares)])


def dealt_keys(parties, bits=512, seed=0):
    return list(_deal(parties, bits, seed))


def decrypt(keys, ciphertexts):
    return keys[0].combine([key.partial(ciphertexts) for key in keys])
