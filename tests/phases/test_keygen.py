import asyncio
import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cache

import gmpy2
import pytest

from pivot_actors.crypto.paillier.biprime import Candidate, CandidateSpace
from pivot_actors.errors import InputError, JobError
from pivot_actors.mpc import MpcActor
from pivot_actors.mpc.products.gilboa import split_numbers
from pivot_actors.phases import keygen
from pivot_actors.runtime import run_together
from tests.support.keys import dealt_keys

pytestmark = pytest.mark.usefixtures("toy_group")


@dataclass
class Run:
    keys: tuple
    ledgers: tuple
    candidates: list
    received: dict

    @property
    def n(self):
        return self.keys[0].public.n

    @property
    def factors(self):
        return sum(each.p for each in self.candidates), sum(each.q for each in self.candidates)


async def generate(parties, bits=512, tap=None):
    async def protocol(session):
        async with MpcActor(session) as mpc:
            return await keygen.generate_key(session, mpc, bits), session.ledger.entries()

    return await run_together(parties, protocol, tap=tap, timeout=240)


@cache
def recorded(parties, bits):
    """One key generation, with every party's shares of p and q and every message that it received."""
    candidates, received, share_exponent = {}, defaultdict(list), keygen._share_exponent

    def spy(engine, candidate, bits):
        candidates[engine.me] = candidate
        return share_exponent(engine, candidate, bits)

    def tap(receiver, sender, scope, message, size):
        if parties <= 3:
            received[receiver].append((sender, message))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(keygen, "_share_exponent", spy)
        keys, ledgers = zip(*asyncio.run(generate(parties, bits, tap)), strict=True)
    return Run(keys, ledgers, [candidates[party] for party in range(parties)], received)


@pytest.mark.parametrize(("parties", "bits"), [(2, 512), (3, 512), (5, 512), (2, 1024)])
def test_the_key_is_a_blum_modulus_that_all_parties_together_can_use(parties, bits):
    run = recorded(parties, bits)
    (p, q), n, public = run.factors, run.n, run.keys[0].public
    assert all(key.public == public and key.theta == run.keys[0].theta for key in run.keys)
    assert p * q == n and p != q and gmpy2.is_prime(p) and gmpy2.is_prime(q) and p % 4 == q % 4 == 3
    assert (n.bit_length(), p.bit_length(), q.bit_length()) == (bits, bits // 2, bits // 2)
    assert math.gcd(p - 1, q - 1, 4 * math.prod(CandidateSpace(bits, parties).sieve)) == 2
    d, phi = sum(key.exponent for key in run.keys), (p - 1) * (q - 1)
    assert d % phi == 0 and d % n == run.keys[0].theta
    assert (d // phi).bit_length() > bits - 40
    assert pow(public.noise_base, phi, n * n) == 1
    assert gmpy2.legendre(public.noise_base, p) == gmpy2.legendre(public.noise_base, q) == -1

    ciphertexts = public.encrypt([0, 1, n - 1]).ciphertexts
    partials = [key.partial(ciphertexts) for key in run.keys]
    assert run.keys[-1].combine(partials) == [0, 1, n - 1]
    with pytest.raises(JobError, match="decryption failed"):
        run.keys[0].combine(partials[:-1])


def test_the_ledger_lists_the_same_five_purposes_everywhere():
    ledgers = recorded(3, 512).ledgers
    assert ledgers[0] == ledgers[1] == ledgers[2]
    counts = {entry.purpose.removeprefix("keygen."): entry.count for entry in ledgers[0]}
    assert set(counts) == {"coins", "candidates", "biprimality", "theta", "test_decryption"}
    assert counts["biprimality"] > 40


@pytest.mark.parametrize("honest", range(3))
def test_two_of_three_parties_see_none_of_the_secrets(honest):
    run = recorded(3, 512)
    (p, q), n, own = run.factors, run.n, run.candidates[honest]
    messages = [each for party in {0, 1, 2} - {honest} for sender, each in run.received[party] if sender == honest]
    fields = [value for message in messages for value in dict(message).values() if isinstance(value, bytes)]
    wire = b"".join(fields)
    phi, exponent = (p - 1) * (q - 1), run.keys[honest].exponent
    for secret in (p, q, p + q, phi, n - phi, own.p, own.q, own.p + own.q, abs(exponent)):
        middle = secret >> 64 & (1 << 96) - 1
        assert middle.to_bytes(12, "little") not in wire and middle.to_bytes(12, "big") not in wire
    # The same search does find what is meant to be seen.
    assert (exponent % n).to_bytes(64, "little") in wire

    opened = [n, run.keys[0].theta, run.keys[0].public.noise_base]
    for message in messages:
        if isinstance(message, keygen.KeygenJacobi):
            opened += split_numbers(message.shares, 64)
    assert {math.gcd(value + shift, n) for value in opened for shift in (-1, 0, 1)} <= {1, n}
    # The textbook exponent step opens phi(N) mod N, from which p + q follows.
    assert (n - run.keys[0].theta).bit_length() > 512 - 40
    held = sum(key.exponent for party, key in enumerate(run.keys) if party != honest)
    assert pow(2, held, n) != 1 and pow(2, held + exponent, n) == 1


def prime_after(start, residue):
    prime = gmpy2.next_prime(start)
    return int(prime) if prime % 4 == residue else prime_after(prime, residue)


async def test_the_jacobi_test_keeps_only_products_of_two_primes():
    p, q, r = prime_after(1 << 100, 3), prime_after(1 << 101, 3), prime_after(1 << 50, 1)
    # 8911 = 7 * 19 * 67 is a Carmichael number: a Fermat test would let it through.
    pairs = [(p * r, q), (p, q), (p, 8911), (p**3, q)]

    async def protocol(session):
        mine = [Candidate(a * b, *((a - 8, b - 16) if session.me == 0 else (4, 8))) for a, b in pairs]
        return [each.n for each in await keygen.jacobi_test(session, mine, b"coins", b"", keygen.JACOBI_ROUNDS)]

    assert await run_together(3, protocol) == [[p * q]] * 3


async def test_ten_parties_draw_sieved_candidates():
    space = CandidateSpace(512, 10)

    async def protocol(session):
        async with MpcActor(session) as mpc:
            return await mpc.ask(keygen.draw_candidates, space, 20)

    drawn = list(zip(*await run_together(10, protocol, timeout=240), strict=True))
    assert len({shares[0].n for shares in drawn}) == len(drawn) > 0
    for shares in drawn:
        n = sum(each.p for each in shares) * sum(each.q for each in shares)
        assert {each.n for each in shares} == {n}
        assert n.bit_length() == 512 and math.gcd(n, math.prod(space.sieve)) == 1


async def test_a_modulus_that_fails_the_gcd_check_is_passed_over(monkeypatch):
    refused, share_exponent = {}, keygen._share_exponent

    async def first_theta_shares_a_factor(engine, candidate, bits):
        exponent, theta = await share_exponent(engine, candidate, bits)
        return exponent, 0 if refused.setdefault(engine.me, candidate.n) == candidate.n else theta

    monkeypatch.setattr(keygen, "_share_exponent", first_theta_shares_a_factor)
    (key, _), _ = await generate(2)
    assert key.public.n != refused[0]


async def test_a_key_that_decrypts_wrongly_is_discarded():
    keys = dealt_keys(2)

    async def protocol(session):
        key = keys[session.me]
        await keygen._test_decryption(session, type(key)(key.public, key.exponent, key.theta + 1), 12345)

    with pytest.raises(JobError, match="test decryption"):
        await run_together(2, protocol)


async def test_a_search_that_finds_nothing_ends(monkeypatch):
    monkeypatch.setattr(keygen, "PATIENCE", 1)
    monkeypatch.setattr(keygen.biprime, "passes_jacobi_round", lambda n, shares: False)
    with pytest.raises(JobError, match="found no modulus"):
        await generate(2)


async def test_an_unsupported_size_is_refused():
    with pytest.raises(InputError, match="512, 1024, 2048 or 3072 bits, not 2000"):
        await generate(2, bits=2000)
