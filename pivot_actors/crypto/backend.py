"""Chooses between the compiled kernel and its portable twins, which give the same results."""

import importlib
import os
import platform
import warnings
from collections.abc import Sequence
from functools import cache, lru_cache
from types import ModuleType

import numpy as np

from pivot_actors.crypto.paillier import gmp_arithmetic, ifma_arithmetic
from pivot_actors.crypto.paillier.arithmetic import Arithmetic
from pivot_actors.crypto.rows import Rows
from pivot_actors.errors import InputError

KERNEL_VARIABLE = "PIVOT_KERNEL"
FAST, PORTABLE, NO_C = "avx512-ifma", "gmpy2", "portable"


@cache
def _find_module(name: str) -> ModuleType | str:
    """The module built from the kernel's folder of that name, or why it cannot be used."""
    try:
        module = importlib.import_module(f"pivot_actors.crypto._{name}")
    except ImportError:
        if name != "ifma" or platform.machine() in ("x86_64", "amd64"):
            return "the C kernel was not built when the package was installed"
    else:
        if module.supported():
            return module
    return f"this CPU has no {'AVX-512 IFMA' if name == 'ifma' else 'AES instructions'}"


def _choice() -> str:
    choice = os.environ.get(KERNEL_VARIABLE, "")
    if choice not in ("", FAST, PORTABLE, NO_C):
        raise InputError(f"{KERNEL_VARIABLE} must be {FAST}, {PORTABLE} or {NO_C}, not {choice!r}")
    return choice


def _module_or_reason(name: str) -> ModuleType | str:
    choice = _choice()
    if choice == NO_C or (choice == PORTABLE and name == "ifma"):
        return f"{KERNEL_VARIABLE} asks for it"
    return _find_module(name)


def compiled(name: str) -> ModuleType | None:
    """One module of the kernel, or None if its portable twin must run."""
    found = _module_or_reason(name)
    return None if isinstance(found, str) else found


def fallback_reason() -> str | None:
    """Why Paillier runs on gmpy2, or None if it runs in the kernel."""
    found = _module_or_reason("ifma")
    if not isinstance(found, str):
        return None
    if _choice() == FAST:
        raise InputError(f"{KERNEL_VARIABLE} asks for {FAST}, but {found}")
    return found


def slow_reason() -> str | None:
    """Why the OTs of every job run on numpy, several times slower, or None if they run in the kernel."""
    found = _module_or_reason("ot")
    return found if isinstance(found, str) else None


def warn_if_slow() -> None:
    if _choice() != NO_C and (reason := slow_reason()):
        warnings.warn(f"Pivot is running several times slower than it could: {reason}", RuntimeWarning, stacklevel=1)


def _kernel_for(bits: int) -> ModuleType | None:
    return None if fallback_reason() or bits > ifma_arithmetic.MOST_BITS else compiled("ifma")


def describe() -> str:
    """The value of PIVOT_KERNEL that names what runs."""
    if not fallback_reason():
        return FAST
    return NO_C if slow_reason() else PORTABLE


def arithmetic_for(n: int) -> Arithmetic:
    return _arithmetic(n, _kernel_for(n.bit_length()))


@lru_cache(maxsize=16)
def _arithmetic(n: int, kernel: ModuleType | None) -> Arithmetic:
    return ifma_arithmetic.IfmaArithmetic(n, kernel) if kernel else gmp_arithmetic.GmpArithmetic(n)


def powmod_many(bases: Sequence[int], exponents: Sequence[int], moduli: Sequence[int]) -> list[int]:
    """Each base to its secret exponent, modulo its own public odd modulus.

    The time shows the exponents' lengths in 64-bit words (on gmpy2, also whether one is 0) and no more.
    """
    if not len(bases) == len(exponents) == len(moduli):
        raise ValueError("there must be one exponent and one modulus for each base")
    if any(modulus < 3 or modulus % 2 == 0 for modulus in moduli) or any(exponent < 0 for exponent in exponents):
        raise ValueError("moduli must be odd and greater than 1, and exponents must not be negative")
    if len(bases) and (kernel := _kernel_for(max(moduli).bit_length())):
        return ifma_arithmetic.powmod_many(kernel, bases, exponents, moduli)
    return [int(power) for power in gmp_arithmetic.powmod_many(bases, exponents, moduli)]


def transpose_bits(matrix: Rows) -> Rows:
    """(rows, nbytes) to (8 * nbytes, rows // 8), lowest bit first. The number of rows is a multiple of 64."""
    if matrix.dtype != np.uint8 or matrix.ndim != 2 or len(matrix) % 64:
        raise ValueError("a bit matrix is a uint8 array of shape (a multiple of 64, nbytes)")
    rows, row_bytes = matrix.shape
    if rows and (kernel := compiled("ot")):
        out = np.empty((8 * row_bytes, rows // 8), np.uint8)
        kernel.transpose(out, np.ascontiguousarray(matrix), rows)
        return out
    # Each word is an 8 x 8 block of bits, transposed by exchanging ever larger squares across its diagonal.
    blocks = matrix.reshape(rows // 8, 8, row_bytes).transpose(0, 2, 1).copy().view("<u8")
    for shift, mask in ((7, 0x00AA00AA00AA00AA), (14, 0x0000CCCC0000CCCC), (28, 0x00000000F0F0F0F0)):
        moved = (blocks ^ (blocks >> shift)) & mask
        blocks ^= moved ^ (moved << shift)
    return np.ascontiguousarray(blocks.view(np.uint8).reshape(rows // 8, 8 * row_bytes).T)
