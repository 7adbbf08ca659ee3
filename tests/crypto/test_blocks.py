"""The loops under authenticated bits: each against its definition, in the kernel and in numpy."""

import os

import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from pivot_actors.crypto import backend
from pivot_actors.crypto.ot import blocks, softspoken
from pivot_actors.crypto.ot.blocks import BLOCK, GROUPS
from pivot_actors.crypto.ot.endemic_ot import EndemicChooser, EndemicSender


@pytest.fixture(params=["kernel", "portable"], autouse=True)
def each_twin(request, monkeypatch):
    monkeypatch.setenv("PIVOT_KERNEL", "portable" if request.param == "portable" else "")
    if request.param == "kernel" and not backend.compiled("macs"):
        pytest.skip("the kernel does not run here")


def some_blocks(*shape, seed=0):
    return np.frombuffer(bytearray(np.random.default_rng(seed).bytes(16 * int(np.prod(shape)))), BLOCK).reshape(shape)


def number(block):
    return int.from_bytes(bytes(block), "little")


def aes(key, value):
    return number(Cipher(algorithms.AES(bytes(key)), modes.ECB()).encryptor().update(value.to_bytes(16, "little")))


def field_product(left, right):
    result = 0
    for place in range(128):
        result ^= left * (right >> place & 1)
        left = left << 1 ^ (left >> 127) * (1 << 128 | 0x87)
    return result


def test_weighted_sums_are_sums_of_field_products():
    rows, weights = some_blocks(7, 3), some_blocks(7, seed=1)
    for column, found in zip(rows.T, blocks.weighted_sums(rows, weights), strict=True):
        expected = 0
        for value, weight in zip(column, weights, strict=True):
            expected ^= field_product(number(value), number(weight))
        assert number(found) == expected


def test_tiles_are_transposed():
    tiles = some_blocks(3, 128)
    before = blocks.unpack_flags(tiles).reshape(3, 128, 128)
    blocks.transpose_tiles(tiles)
    assert (blocks.unpack_flags(tiles).reshape(3, 128, 128) == before.swapaxes(1, 2)).all()


def test_hashes_are_added_under_running_tweaks():
    values, target, key, offset = some_blocks(300), some_blocks(300, seed=1), b"k" * 16, b"o" * 16
    once = [aes(key, number(value) ^ number(offset)) for value in values]
    expected = [
        number(old) ^ each ^ aes(key, each ^ (5 + i)) for i, (old, each) in enumerate(zip(target, once, strict=True))
    ]
    blocks.add_hashes(target, values, key, 5, offset)
    assert list(map(number, target)) == expected


@pytest.mark.parametrize("terms", [1, 9])
def test_terms_are_added_where_bits_are_set(terms):
    target, added, bits = some_blocks(9), some_blocks(terms, seed=1), np.arange(9, dtype=np.uint8) % 2
    expected = [number(old) ^ number(added[i % terms]) * (i % 2) for i, old in enumerate(target)]
    blocks.add_where(target, added, bits)
    assert list(map(number, target)) == expected


def test_seeds_expand_to_the_sums_of_their_streams():
    seeds, sums, delta = some_blocks(GROUPS, 16), some_blocks(35, GROUPS, seed=1), some_blocks(1, seed=2).tobytes()
    before = sums.copy()
    tiles = blocks.expand_seeds(seeds, 9, sums, delta)
    for tile, group in [(0, 0), (17, 5), (34, 31)]:
        streams = np.array([aes(seed, 9 + tile) for seed in seeds[group]], object)
        assert number(sums[tile, group]) == np.bitwise_xor.reduce(streams) ^ number(before[tile, group])
        for bit in range(4):
            correction = number(before[tile, group]) * (number(delta) >> 4 * group + bit & 1)
            expected = np.bitwise_xor.reduce(streams[np.arange(16) >> bit & 1 == 1]) ^ correction
            assert number(tiles[tile, 4 * group + bit]) == expected


def test_macs_differ_from_keys_by_the_global_key_and_never_repeat():
    delta = os.urandom(16)
    pairs = [(os.urandom(16), os.urandom(16)) for _ in range(128)]
    holder = softspoken.BitHolder(b"pair", pairs)
    chosen = [pair[choice] for pair, choice in zip(pairs, softspoken.base_choices(delta), strict=True)]
    verifier, seen = softspoken.KeyHolder(b"pair", delta, chosen, holder.trees), set()
    assert verifier.trees_hold
    for _ in range(2):
        bits = some_blocks(3)
        tiles, corrections = holder.extend(bits)
        macs, keys = softspoken.macs_of(tiles), softspoken.macs_of(verifier.extend(corrections))
        seen |= set(macs.tolist())
        assert blocks.xor(macs, keys).tolist() == [delta if bit else bytes(16) for bit in blocks.unpack_flags(bits[:2])]
    assert len(seen) == 512


def test_a_base_ot_gives_the_chosen_key_only():
    choices = [0, 1, 1, 0]
    sender, chooser = EndemicSender(b"pair"), EndemicChooser(b"pair", choices)
    both = sender.keys(chooser.message)
    assert chooser.keys(sender.message) == [pair[choice] for pair, choice in zip(both, choices, strict=True)]
    assert len({key for pair in both for key in pair}) == 8
    with pytest.raises(ValueError, match="prime-order group"):
        chooser.keys(bytes(32))
