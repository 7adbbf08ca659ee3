import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import gmpy2
import msgpack
import numpy as np
import pytest

from pivot_actors.crypto.paillier.threshold import Ciphertexts, KeyShare, PublicKey
from pivot_actors.errors import InputError, JobError
from tests.support.backends import each_backend, use_backend  # noqa: F401
from tests.support.keys import dealt_keys, decrypt

pytestmark = pytest.mark.usefixtures("each_backend")

KEYS = dealt_keys(3)
PUBLIC = KEYS[0].public
N = PUBLIC.n
WIDTH = PUBLIC.ciphertext_bytes


def encrypted(values):
    return PUBLIC.encrypt(values).ciphertexts


def on_the_wire(fresh):
    wire = fresh.to_bytes()
    return [int.from_bytes(wire[start : start + WIDTH], "little") for start in range(0, len(wire), WIDTH)]


@pytest.mark.parametrize(("parties", "bits"), [(2, 512), (10, 512), (3, 1023), (2, 2048), (2, 3072)])
def test_plaintexts_survive_the_wire_and_joint_decryption(parties, bits):
    keys = dealt_keys(parties, bits)
    public = keys[0].public
    values = [0, -1, 2**public.plaintext_bits - 1, public.n + 5]
    assert decrypt(keys, public.load(public.encrypt(values).to_bytes())) == [value % public.n for value in values]


def test_parties_may_run_different_backends(monkeypatch):
    wire = PUBLIC.encrypt([7, 8]).to_bytes()
    partials = [key.partial(PUBLIC.load(wire)) for key in KEYS]
    use_backend(monkeypatch, "gmpy2")
    assert [key.partial(PUBLIC.load(wire)) for key in KEYS] == partials
    assert KEYS[0].combine(partials) == [7, 8]


def test_rows_and_arrays_are_plaintexts_too():
    assert decrypt(KEYS, encrypted(np.array([[1, 2], [255, 0]], np.uint8))) == [513, 255]
    assert decrypt(KEYS, encrypted(np.full((1, 64), 255, np.uint8))) == [(2**512 - 1) % N]
    assert decrypt(KEYS, encrypted(np.array([-3, 4]))) == [N - 3, 4]


@pytest.mark.parametrize("count", [0, 1, 2, 7, 21])
def test_operators_act_on_plaintexts(count):
    xs, ys = [i * i for i in range(count)], [3 * i + 1 for i in range(count)]
    a, b = encrypted(xs), encrypted(ys)
    assert decrypt(KEYS, a + b + PUBLIC.zeros(count)) == [x + y for x, y in zip(xs, ys, strict=True)]
    assert decrypt(KEYS, a - b) == [(x - y) % N for x, y in zip(xs, ys, strict=True)]
    assert decrypt(KEYS, a.shift(100).shift(0)) == [x << 100 for x in xs]
    assert decrypt(KEYS, a.keep(np.arange(count) % 2 == 0)) == [0 if x % 2 else x for x in xs]
    assert decrypt(KEYS, b.scale(np.array(xs, np.uint64), 9)) == [x * y for x, y in zip(xs, ys, strict=True)]


def test_scaling_at_the_edges():
    factors = np.array([0, 1, 2**64 - 1], np.uint64)
    assert decrypt(KEYS, encrypted([5, 5, 5]).scale(factors, 64)) == [0, 5, 5 * (2**64 - 1)]


def test_selection():
    vector = encrypted(range(6))
    picked = Ciphertexts.concatenate([vector[1::2], vector.take([4, 4, 0]), vector.take([]), vector[6:]])
    assert decrypt(KEYS, picked) == [1, 3, 5, 4, 4, 0]


@pytest.mark.parametrize(
    ("rows", "columns", "bin_count"),
    [(0, 2, 3), (5, 0, 3), (1, 1, 1), (40, 3, 10), (3000, 7, 4), (600, 2, 1), (20_000, 1, 2), (300, 1, 257)],
)
def test_bin_sums(rows, columns, bin_count):
    generator = np.random.default_rng(rows)
    values = generator.integers(50, size=rows)
    bins = np.minimum(generator.geometric(2 / (bin_count + 1), (columns, rows)), bin_count).astype(np.uint16) - 1
    sums = encrypted(range(50)).take(values).bin_sums(bins, bin_count)
    assert decrypt(KEYS, sums) == [values[column == b].sum() for column in bins for b in range(bin_count)]


def test_what_is_sent_never_repeats_or_betrays_a_mask():
    fresh = PUBLIC.encrypt([0, 1] * 50)
    masked = fresh.ciphertexts.keep(np.arange(100) < 50).rerandomise()
    sent = on_the_wire(fresh) + on_the_wire(masked) + on_the_wire(PUBLIC.zeros(100).rerandomise())
    assert len({value % N for value in sent} - {1, PUBLIC.noise_base % N}) == 300
    assert {gmpy2.jacobi(value, N) for value in sent} == {1}
    assert decrypt(KEYS, masked.ciphertexts) == [0, 1] * 25 + [0] * 50


def test_stale_ciphertexts_cannot_be_serialised():
    fresh = PUBLIC.encrypt([1])
    for value in (fresh, fresh.ciphertexts):
        with pytest.raises(TypeError):
            pickle.dumps(value)
    assert not hasattr(fresh.ciphertexts, "to_bytes")
    fresh.to_bytes()
    with pytest.raises(RuntimeError, match="already"):
        fresh.to_bytes()


def test_noise_never_repeats_even_across_threads_and_copies():
    public = PublicKey(N, PUBLIC.noise_base)
    jobs = [public, copy.copy(public), copy.deepcopy(public), public, public]
    with ThreadPoolExecutor(5) as pool:
        results = list(pool.map(lambda key: key.encrypt(range(11)), jobs))
    results += [results[0].ciphertexts.rerandomise(), results[0].ciphertexts.rerandomise(), public.encrypt(range(11))]
    assert all(decrypt(KEYS, fresh.ciphertexts) == list(range(11)) for fresh in results)
    assert len({value % N for fresh in results for value in on_the_wire(fresh)}) == 88


@pytest.mark.parametrize("value", [0, N * N, 2 ** (8 * WIDTH) - 1])
def test_load_refuses_values_out_of_range(value):
    with pytest.raises(JobError, match="out of range"):
        PUBLIC.load(PUBLIC.encrypt([1]).to_bytes() + value.to_bytes(WIDTH, "little"))


def test_load_accepts_the_edges_and_refuses_a_cut_vector():
    wire = b"".join(value.to_bytes(WIDTH, "little") for value in (1, 2**64, N * N - 1))
    assert len(PUBLIC.load(wire)) == 3
    with pytest.raises(JobError, match="whole number"):
        PUBLIC.load(wire[:-1])


def test_a_failed_decryption_is_an_error_and_never_a_number():
    vector = encrypted([1, 2])
    partials = [key.partial(vector) for key in KEYS]
    for wrong in (partials[:2], [*partials[:2], KEYS[2].partial(encrypted([1, 2]))]):
        with pytest.raises(JobError, match="joint decryption failed"):
            KEYS[0].combine(wrong)
    with pytest.raises(JobError, match="differ in length"):
        KEYS[0].combine([*partials[:2], partials[2][:WIDTH]])
    with pytest.raises(JobError, match="no inverse"):
        KEYS[0].partial(PUBLIC.load(N.to_bytes(WIDTH, "little")))


@pytest.mark.parametrize(
    "misuse",
    [
        lambda c: c + c[:1],
        lambda c: c + dealt_keys(3, seed=1)[0].public.zeros(2),
        lambda c: dealt_keys(3, seed=1)[0].partial(c),
        lambda c: c.shift(-1),
        lambda c: c.keep(np.array([True])),
        lambda c: c.scale(np.array([1, 8], np.uint64), 3),
        lambda c: c.bin_sums(np.array([[0, 2]], np.uint16), 2),
        lambda c: c.bin_sums(np.array([[0, 0, 0]], np.uint16), 2),
        lambda c: PUBLIC.encrypt(np.zeros((1, 65), np.uint8)),
        lambda c: PublicKey(N, 1),
        lambda c: PublicKey(N + 1, 3),
        lambda c: KeyShare(PUBLIC, 5, 0),
    ],
)
def test_misuse_is_refused(misuse):
    with pytest.raises(ValueError):
        misuse(encrypted([1, 2]))


def test_key_shares_are_stored_whole_and_never_shown():
    assert {key.exponent < 0 for key in KEYS} == {True, False}
    for key in KEYS:
        assert KeyShare.from_bytes(key.to_bytes()) == key
        assert repr(key) == f"KeyShare(public=PublicKey(512 bits, {PUBLIC.fingerprint()[:16]}))"
    assert PUBLIC.fingerprint() != PublicKey(N, PUBLIC.noise_base**2 % N**2).fingerprint()


def test_a_damaged_or_newer_key_share_is_refused():
    stored = KEYS[0].to_bytes()
    flipped = stored[:300] + bytes([stored[300] ^ 1]) + stored[301:]
    for damaged in (b"", b"\x01", b"text", stored[:-1], flipped):
        with pytest.raises(InputError, match="damaged"):
            KeyShare.from_bytes(damaged)
    with pytest.raises(InputError, match="version 2"):
        KeyShare.from_bytes(msgpack.packb(["pivot-key-share", 2]))
