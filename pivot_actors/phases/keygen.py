"""Threshold Paillier key generation without a dealer. See protocol_specs/keygen.md."""

import asyncio
import hashlib
import math
import secrets
from collections.abc import AsyncIterator, Sequence
from itertools import islice
from typing import TypeVar

import gmpy2
import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.paillier import biprime
from pivot_actors.crypto.paillier.biprime import Candidate, CandidateSpace
from pivot_actors.crypto.paillier.threshold import KeyShare, PublicKey
from pivot_actors.crypto.random import random_words
from pivot_actors.errors import public_input_error, public_job_error
from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc import Engine, MpcActor
from pivot_actors.mpc.products.gilboa import join_numbers, multiply_integers, multiply_residues, split_numbers
from pivot_actors.runtime import Message, Purpose, Session

KEY_BITS = (512, 1024, 2048, 3072)
JACOBI_ROUNDS = 64
# One party holds about this many transfers in each direction at a time, whatever the key size and the party count.
TRANSFERS_PER_STEP = 1 << 20
# An honest search outlasts this many times its expected length with probability below 2**-50.
PATIENCE = 40

COINS = Purpose("keygen.coins", "public random coins for the tests and the noise base")
CANDIDATES = Purpose("keygen.candidates", "residues of random candidate moduli, the public key among them")
BIPRIMALITY = Purpose("keygen.biprimality", "rounds of the test that a candidate modulus has two prime factors")
THETA = Purpose("keygen.theta", "the decryption exponent mod N, which is a random number")
TEST_DECRYPTION = Purpose("keygen.test_decryption", "a public number, decrypted to test the new key")

M = TypeVar("M", bound=Message)


class KeygenCoins(Message):
    """One party's part of the public coins."""

    coins: bytes


class KeygenResidues(Message):
    """Shares of candidate moduli mod small primes, two bytes each."""

    shares: bytes


class KeygenJacobi(Message):
    """One party's factor of each test value."""

    shares: bytes


class KeygenTheta(Message):
    """One party's share of d mod N."""

    residue: bytes


class KeygenTestCiphertext(Message):
    """A public number, encrypted under the new key."""

    ciphertext: bytes


class KeygenTestPartial(Message):
    """One party's partial decryption of the test ciphertext."""

    partial: bytes


def key_bits_needed(options: TrainOptions) -> int | None:
    """The size of the key that a job trains and predicts with. Only the paper's route has one."""
    return options.key_bits if options.encryption == "paillier" and options.security == "semi-honest" else None


async def generate_key(session: Session, mpc: MpcActor, bits: int) -> KeyShare:
    """This party's share of a new key whose modulus has exactly `bits` bits. Decryption needs every party."""
    if bits not in KEY_BITS:
        raise public_input_error(f"a key has {', '.join(map(str, KEY_BITS[:-1]))} or {KEY_BITS[-1]} bits, not {bits}")
    with session.phase("keygen"):
        return await mpc.ask(_generate, bits)


async def _generate(engine: Engine, bits: int) -> KeyShare:
    session = engine.session
    tosses = await _open(session, COINS, KeygenCoins(coins=secrets.token_bytes(32)))
    coins = hashlib.sha256(b"".join(toss.coins for toss in tosses)).digest()
    space = CandidateSpace(bits, engine.size)
    async for candidate in _search(engine, space, coins):
        exponent, theta = await _share_exponent(engine, candidate, bits)
        # theta = -(p + q - 1) * beta mod N, so this is also Boneh and Franklin's check of gcd(N, p + q - 1).
        if math.gcd(theta, candidate.n) == 1:
            key = KeyShare(await asyncio.to_thread(_public_key, candidate.n, coins), exponent, theta)
            await _test_decryption(session, key, next(biprime.public_numbers(coins, b"test", candidate.n)))
            session.progress(space.expected_candidates, space.expected_candidates, "found a key")
            return key
    raise public_job_error("key generation found no modulus; a party is not computing what the others are")


async def _search(engine: Engine, space: CandidateSpace, coins: bytes) -> AsyncIterator[Candidate]:
    """Candidates that pass every Jacobi round."""
    session, expected = engine.session, space.expected_candidates
    # Half a batch is wasted on average, so a batch is a small part of the expected search.
    batch = min(max(expected // 8, 96), TRANSFERS_PER_STEP // (len(engine.peers) * space.bits // 2))
    tried = 0
    for _ in range(PATIENCE * expected // batch):
        session.progress(min(tried, expected - 1), expected, f"{tried} candidates tried, {expected} on average")
        with session.phase("keygen.candidates"):
            candidates = await draw_candidates(engine, space, batch)
        tried += len(candidates)
        with session.phase("keygen.biprimality"):
            candidates = await asyncio.to_thread(biprime.without_small_factors, candidates, space.bits)
            candidates = await jacobi_test(session, candidates, coins, b"screen", rounds=1)
            candidates = await jacobi_test(session, candidates, coins, b"confirm", rounds=JACOBI_ROUNDS)
        for candidate in candidates:
            yield candidate


async def draw_candidates(engine: Engine, space: CandidateSpace, count: int) -> list[Candidate]:
    """About `count` independent public moduli, whose shared factors no sieve prime divides."""
    p_residues, q_residues, n_residues = await _sieve(engine, space.sieve, count)

    def build(residues: NDArray[np.int64]) -> tuple[list[int], NDArray[np.int64]]:
        shares = space.shares(residues, with_offset=engine.me == 0)
        return shares, space.extension_residues(shares).ravel()

    p_shares, p_extension = await asyncio.to_thread(build, p_residues)
    q_shares, q_extension = await asyncio.to_thread(build, q_residues)
    n_extension = await _open_products(engine, p_extension, q_extension, np.repeat(space.extension, len(p_shares)))
    moduli = await asyncio.to_thread(space.moduli, np.vstack([n_residues, n_extension.reshape(-1, len(p_shares))]))
    return [Candidate(n, p, q) for n, p, q in zip(moduli, p_shares, q_shares, strict=True)]


async def _sieve(
    engine: Engine, primes: Sequence[int], count: int
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """Shares of p and of q, and the public N, mod each prime: three arrays of shape (primes, about count).

    A product of 0 would put the prime in p or q. A product of 1 is dropped too, so that the prime cannot divide both
    p - 1 and q - 1: the fixed noise base wants gcd(p - 1, q - 1) = 2.
    """
    kept = np.array([(prime - 1) * (prime - 2) / prime**2 for prime in primes])
    draws = np.ceil((count + 3 * np.sqrt(count * (1 - kept))) / kept).astype(np.int64)
    moduli = np.repeat(primes, draws)
    p, q = _random_residues(moduli), _random_residues(moduli)
    n = await _open_products(engine, p, q, moduli)
    usable = [places[n[places] > 1] for places in np.split(np.arange(len(n)), np.cumsum(draws)[:-1])]
    fewest = min(map(len, usable))
    chosen = np.array([places[:fewest] for places in usable])
    return p[chosen], q[chosen], n[chosen]


def _random_residues(moduli: NDArray[np.int64]) -> NDArray[np.int64]:
    words: NDArray[np.uint64] = random_words(moduli.shape, np.uint64)
    return (words % moduli.astype(np.uint64)).astype(np.int64)


async def _open_products(
    engine: Engine, p: NDArray[np.int64], q: NDArray[np.int64], moduli: NDArray[np.int64]
) -> NDArray[np.int64]:
    mine = await multiply_residues(engine, p, q, moduli)
    opened = await _open(engine.session, CANDIDATES, KeygenResidues(shares=mine.astype("<u2").tobytes()), len(mine))
    products: NDArray[np.int64] = np.sum([np.frombuffer(each.shares, "<u2") for each in opened], 0, np.int64) % moduli
    return products


async def jacobi_test(
    session: Session, candidates: Sequence[Candidate], coins: bytes, label: bytes, rounds: int
) -> list[Candidate]:
    """The candidates that pass `rounds` rounds of Boneh and Franklin's test, on bases that depend on `label`."""
    if not candidates:
        return []
    width = (max(candidate.n for candidate in candidates).bit_length() + 7) // 8

    def contribute() -> KeygenJacobi:
        trials = [
            (candidate, base)
            for candidate in candidates
            for base in islice(biprime.jacobi_bases(coins, label, candidate.n), rounds)
        ]
        return KeygenJacobi(shares=join_numbers(biprime.jacobi_shares(trials, first=session.me == 0), width))

    opened = await _open(session, BIPRIMALITY, await asyncio.to_thread(contribute), rounds * len(candidates))
    by_round = list(zip(*(split_numbers(each.shares, width) for each in opened), strict=True))
    return [
        candidate
        for index, candidate in enumerate(candidates)
        if all(biprime.passes_jacobi_round(candidate.n, by_round[index * rounds + turn]) for turn in range(rounds))
    ]


async def _share_exponent(engine: Engine, candidate: Candidate, bits: int) -> tuple[int, int]:
    """This party's integer share of d = phi(N) * beta = (N + 1) * beta - (p + q) * beta, and the public d mod N."""
    n = candidate.n
    beta = secrets.randbelow(n)
    exponent = (n + 1) * beta - await multiply_integers(engine, beta, bits, candidate.p + candidate.q, bits // 2 + 1)
    opened = await _open(engine.session, THETA, KeygenTheta(residue=(exponent % n).to_bytes(bits // 8, "little")))
    return exponent, sum(int.from_bytes(each.residue, "little") for each in opened) % n


def _public_key(n: int, coins: bytes) -> PublicKey:
    x = next(x for x in biprime.public_numbers(coins, b"noise", n) if math.gcd(x, n) == 1)
    return PublicKey(n, int(gmpy2.powmod(-x * x % n, n, n * n)))


async def _test_decryption(session: Session, key: KeyShare, plaintext: int) -> None:
    if session.me == 0:
        fresh = await asyncio.to_thread(key.public.encrypt, [plaintext])
        ciphertext = fresh.ciphertexts
        await session.broadcast(KeygenTestCiphertext(ciphertext=fresh.to_bytes()))
    else:
        ciphertext = key.public.load((await session.receive(0, KeygenTestCiphertext)).ciphertext)
    mine = KeygenTestPartial(partial=await asyncio.to_thread(key.partial, ciphertext))
    if key.combine([each.partial for each in await _open(session, TEST_DECRYPTION, mine)]) != [plaintext]:
        raise public_job_error("the new key failed its test decryption and was discarded")


async def _open(session: Session, purpose: Purpose, contribution: M, count: int = 1) -> list[M]:
    opened = await session.reveal(purpose, contribution, count=count)
    assert opened is not None
    return opened
