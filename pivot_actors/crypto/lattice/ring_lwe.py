"""Ring-LWE samples in Z_q[X]/(X^N + 1), with q a power of two. See protocol_specs/lattice.md."""

import hashlib
import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto import backend
from pivot_actors.crypto.lattice.bin_ranges import BinRanges
from pivot_actors.crypto.lattice.residues import Modulus, Residues
from pivot_actors.crypto.random import random_bytes, random_words

DEGREE = 4096
# The Homomorphic Encryption Standard's largest modulus for 128-bit security at this degree.
MOST_MODULUS_BITS = 109
# One sum is wrong with probability below 2**-FAILURE_BITS.
FAILURE_BITS = 70
# Floats add up this many rows of products before they are rounded, which keeps their error below 1/16.
MOST_ROWS_A_SUM = 64 * DEGREE

_COINS = 42
_DEVIATION = 3.25
_DEVIATIONS_IN_SCALE = 40
_FFT_LIMB_BITS = 24
_HALF = DEGREE // 2
# Takes X^(N/2) to i, so that a cyclic transform of half the length multiplies modulo X^N + 1.
_TWIST = np.exp(1j * np.pi * np.arange(_HALF) / DEGREE)
_ELEMENTS_IN_CACHE = 8
_ELEMENTS_AT_ONCE = 64

Small = NDArray[np.int8]
Spectra = NDArray[np.complex128]


def scale_bits(rows: int, parties: int) -> int:
    """log2 of D, by which values are lifted clear of the noise."""
    deviation = _DEVIATION * math.sqrt(parties * (rows + DEGREE + parties * DEGREE))
    return math.ceil(math.log2(_DEVIATIONS_IN_SCALE * deviation))


def small(count: int) -> Small:
    """Secret ring elements, uniform on -1, 0 and 1."""
    wanted, kept = count * DEGREE, np.empty(0, np.uint8)
    while len(kept) < wanted:
        drawn = random_bytes(wanted + wanted // 64)
        kept = drawn[drawn < 255]
    return (kept[:wanted] % 3).view(np.int8).reshape(count, DEGREE) - np.int8(1)


def noise(*shape: int) -> Small:
    """The ones among 42 secret coins, minus 21."""
    coins = random_words(shape, np.uint64)
    coins >>= 64 - _COINS
    return np.asarray(np.bitwise_count(coins).view(np.int8) - np.int8(_COINS // 2))


def _spectra(elements: NDArray[Any]) -> Spectra:
    folded = np.empty((*elements.shape[:-1], _HALF), np.complex128)
    folded.real, folded.imag = elements[..., :_HALF], elements[..., _HALF:]
    folded *= _TWIST
    return np.fft.fft(folded, out=folded)


def _add_elements(modulus: Modulus, total: Residues, limbs: Spectra) -> None:
    """Add the ring elements whose limbs have these spectra, which are used up."""
    folded = np.fft.ifft(limbs, out=limbs)
    folded *= _TWIST.conj()
    np.rint(folded.view(np.float64), out=folded.view(np.float64))
    whole = np.empty(total.shape[1:], np.int64)
    for start, limb in zip(range(0, modulus.bits, _FFT_LIMB_BITS), folded, strict=True):
        whole[..., :_HALF], whole[..., _HALF:] = limb.real, limb.imag
        modulus.add(total, whole, start)


@lru_cache(maxsize=1024)
def _public_limb(seed: bytes, block: int, limb: int) -> Spectra:
    """Limbs are uniform and signed, so every modulus sees the same element, reduced."""
    name = b"pivot ring-lwe matrix" + block.to_bytes(4, "little") + bytes([limb]) + seed
    words = np.frombuffer(hashlib.shake_128(name).digest(4 * DEGREE), "<i4")
    return _spectra(words >> (32 - _FFT_LIMB_BITS))


def _public_elements(seed: bytes, modulus: Modulus, blocks: Iterable[int]) -> Spectra:
    """(limbs, blocks, N / 2). Block 0 of A stands against the blinds, and block j + 1 against rows jN and on."""
    limbs = range(-(-modulus.bits // _FFT_LIMB_BITS))
    return np.array([[_public_limb(seed, block, limb) for limb in limbs] for block in blocks]).swapaxes(0, 1)


def _times_blocks(seed: bytes, modulus: Modulus, matrix: NDArray[Any], first_block: int) -> Residues:
    """A matrix of -1, 0 and 1, times as many rows of A as it has columns."""
    count, blocks = len(matrix), -(-matrix.shape[1] // DEGREE)
    padded = np.zeros((count, blocks * DEGREE), np.int8)
    padded[:, : matrix.shape[1]] = matrix
    # A row times a negacyclic matrix is a product with the element's conjugate.
    public = _public_elements(seed, modulus, range(first_block, first_block + blocks)).conj()
    total = modulus.zeros(count, DEGREE)
    for first in range(0, count, _ELEMENTS_IN_CACHE):
        some = padded[first : first + _ELEMENTS_IN_CACHE].reshape(-1, blocks, DEGREE)
        sums = np.zeros((len(public), len(some), _HALF), np.complex128)
        for block in range(blocks):
            sums += public[:, block, None] * _spectra(some[:, block])
        _add_elements(modulus, total[:, first : first + _ELEMENTS_IN_CACHE], sums)
    return total


def bare_digest(seed: bytes, modulus: Modulus, ranges: BinRanges, first_row: int) -> Residues:
    """B A for a run of at most MOST_ROWS_A_SUM rows that starts a block. It gives B away until it is blinded."""
    return _times_blocks(seed, modulus, ranges.matrix(), 1 + first_row // DEGREE)


def blind(seed: bytes, modulus: Modulus, digest: Residues) -> Small:
    """Add U A + E to a bare digest, in place, and return the fresh U."""
    blinds = small(digest.shape[1])
    digest += _times_blocks(seed, modulus, blinds, 0)
    modulus.add(digest, noise(*blinds.shape))
    return blinds


def encrypt(seed: bytes, modulus: Modulus, vectors: NDArray[Any], shift: int) -> tuple[Residues, Small]:
    """A s + e + 2**shift (0 | v) for each of the (vectors, rows), as (vectors, N + rows); and each one's fresh s."""
    count, rows = vectors.shape
    blocks = 1 + -(-rows // DEGREE)
    public, secrets = _public_elements(seed, modulus, range(blocks)), small(count)
    samples = modulus.zeros(count, DEGREE + rows)
    for index, secret in enumerate(_spectra(secrets)):
        padded, sample = modulus.zeros(blocks, DEGREE), samples[:, index]
        for first in range(0, blocks, _ELEMENTS_IN_CACHE):
            some = slice(first, first + _ELEMENTS_IN_CACHE)
            _add_elements(modulus, padded[:, some], public[:, some] * secret)
        sample[:] = padded.reshape(len(padded), -1)[:, : DEGREE + rows]
        modulus.add(sample, noise(DEGREE + rows))
        modulus.add(sample[:, DEGREE:], vectors[index], shift)
    return samples, secrets


def inner_products(modulus: Modulus, elements: Residues, smalls: Small) -> Residues:
    """Of each of the (count, N) elements, whose carries are done, with each small one: (smalls, count)."""
    products, kernel = modulus.zeros(len(smalls), elements.shape[1]), backend.compiled("lattice")
    for total, words, width in zip(products, elements, modulus.lane_bits, strict=True):
        if total.size and kernel:
            kernel.inner_products(total, np.ascontiguousarray(words), smalls.astype(np.int16), width)
            continue
        # N products of 32 bits fit a float exactly.
        factors = smalls.astype(np.float64)
        for first in range(0, len(words), _ELEMENTS_AT_ONCE):
            some = slice(first, first + _ELEMENTS_AT_ONCE)
            for shift in range(0, width, 32):
                limbs = (words[some] >> shift).astype(np.uint32).astype(np.float64)
                total[:, some] += (factors @ limbs.T).astype(np.int64).view(np.uint64) << shift
    return products
