"""AES under a public key, the random permutation pi of Guo, Katz, Wang and Yu (S&P 2020)."""

import hashlib

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import NDArray

from pivot_actors.crypto.random import KEY_BYTES

# The last axis holds a block's two words, the low one first.
Blocks = NDArray[np.uint64]


def public_key(use: str, context: bytes) -> bytes:
    """A key for one use by one ordered pair in one attempt, which `context` names."""
    return hashlib.sha256(f"pivot-actors ot {use}/".encode() + context).digest()[:KEY_BYTES]


def permute(key: bytes, blocks: Blocks) -> Blocks:
    # The library wants one spare block of room.
    output = np.empty(blocks.size + 2, np.uint64)
    cipher = Cipher(algorithms.AES(key), modes.ECB()).encryptor()
    cipher.update_into(np.ascontiguousarray(blocks).reshape(-1).view(np.uint8).data, output.view(np.uint8).data)
    return output[:-2].reshape(blocks.shape)
