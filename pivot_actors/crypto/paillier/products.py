"""Batch algorithms that are the same on both backends: inversion, and products by bin."""

from typing import Any

import gmpy2
import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.paillier.arithmetic import Arithmetic
from pivot_actors.crypto.rows import Rows, to_integers, to_rows
from pivot_actors.errors import public_job_error

LONGEST_RUN = 128  # longer products are cut up, so that one crowded bin cannot leave lanes and cores idle


def invert(arithmetic: Arithmetic, rows: Rows) -> Rows:
    """Montgomery's trick as a tree: three products a row and one inversion in all."""
    half = len(rows) // 2
    if half == 0:
        try:
            return to_rows((gmpy2.invert(value, arithmetic.n**2) for value in to_integers(rows)), arithmetic.width)
        except ZeroDivisionError:
            raise public_job_error("a ciphertext has no inverse, so it was not made with this key") from None
    left, right, odd = rows[:half], rows[half : 2 * half], rows[2 * half :]
    inverses = invert(arithmetic, np.concatenate([arithmetic.multiply(left, right), odd]))
    paired = arithmetic.multiply(np.concatenate([right, left]), np.tile(inverses[:half], (2, 1)))
    return np.concatenate([paired, inverses[half:]])


def joint_columns(rows: int, columns: int, bin_count: int) -> int:
    """How many columns to bin jointly: a group costs a product a row, and one a cell for each of its marginals."""

    def products(size: int) -> int:
        return -(-columns // size) * (rows + (size * int(bin_count**size) if size > 1 else 0))

    return min(range(1, min(columns, 12) + 1), key=products)


def bin_products(arithmetic: Arithmetic, rows: Rows, bins: NDArray[np.uint16], bin_count: int) -> Rows:
    """Row `column * bin_count + b` is the product of the rows that `bins[column]` puts in bin b."""
    lifted = arithmetic.lift(rows)
    size = joint_columns(len(rows), len(bins), bin_count)
    results = []
    for start in range(0, len(bins), size):
        group = bins[start : start + size]
        shape = (bin_count,) * len(group)
        cell_count = bin_count ** len(group)
        cell_of_row = np.ravel_multi_index(tuple(group), shape)
        products = _product_by_label(arithmetic, lifted, cell_of_row[None], cell_count)
        if len(group) > 1:
            marginals = np.indices(shape).reshape(len(group), -1) + bin_count * np.arange(len(group))[:, None]
            products = _product_by_label(arithmetic, products, marginals, len(group) * bin_count)
        results.append(arithmetic.lower(products))
    return np.concatenate(results)


def _product_by_label(arithmetic: Arithmetic, lifted: Any, labels: NDArray[np.int64], label_count: int) -> Any:
    """Item i of `lifted` goes into the products `labels[:, i]`."""
    flat = labels.ravel().astype(np.min_scalar_type(label_count))  # numpy sorts narrow integers by radix
    order = np.argsort(flat, kind="stable") % max(labels.shape[1], 1)
    offsets = np.concatenate([[0], np.cumsum(np.bincount(flat, minlength=label_count))])
    while np.diff(offsets).max() > LONGEST_RUN:
        cuts = np.union1d(offsets, np.arange(0, len(order), LONGEST_RUN))
        lifted = arithmetic.fold(lifted, order, cuts)
        order, offsets = np.arange(len(cuts) - 1), np.searchsorted(cuts, offsets)
    return arithmetic.fold(lifted, order, offsets)
