"""Public random choices. They come from a hash of the seed, so they are the same under every numpy version."""

import hashlib
import math

import numpy as np
from numpy.typing import NDArray

from pivot_actors.errors import public_input_error
from pivot_actors.models.base import Task
from pivot_actors.models.options import TrainOptions

# The candidates that a node scores under --preset fast. A numeric label gains more from fine cuts than classes do.
_FAST_CANDIDATES = {"classification": 180, "regression": 640}
# From here on, a digest for each part of the rows costs less than broadcasting all rows in every round.
_TALL_ROWS = 1 << 17


def seeded_words(seed: int, name: str, count: int, secret: bytes = b"") -> NDArray[np.uint64]:
    """With a `secret`, only its holder can repeat them."""
    return np.frombuffer(hashlib.shake_256(secret + f"{seed}/{name}".encode()).digest(8 * count), "<u8")


def shuffled(seed: int, name: str, count: int) -> NDArray[np.intp]:
    """A permutation of range(count). Each `name` gives another."""
    return np.argsort(seeded_words(seed, name, count), kind="stable")


def validation_rows(options: TrainOptions, rows: int) -> NDArray[np.bool_]:
    held_out = np.zeros(rows, bool)
    if options.validation_fraction is not None:
        count = min(max(round(options.validation_fraction * rows), 1), rows - 1)
        held_out[shuffled(options.seed, "validation", rows)[:count]] = True
    return held_out


def _private_sample_size(options: TrainOptions, rows: int) -> int:
    size = rows // options.growth.trees if options.subsample is None else round(options.subsample * rows)
    return max(size, 1)


def private_overlap(options: TrainOptions, rows: int) -> int:
    """The most trees that hold any one row under --epsilon."""
    return -(-options.growth.trees * _private_sample_size(options, rows) // rows)


def is_bootstrap(options: TrainOptions) -> bool:
    return options.model == "forest" and options.subsample is None and options.epsilon is None


def sample_parts(options: TrainOptions, rows: int) -> int:
    """How many fixed runs of one shuffle the rounds take turns on, or 0 if each round draws its own rows."""
    if options.model != "gbdt" or options.subsample is None or options.subsample > 0.5 or rows < _TALL_ROWS:
        return 0
    return math.ceil(1 / options.subsample)


def row_counts(options: TrainOptions, rows: int, tree: int) -> NDArray[np.int64]:
    """How often each row counts in a tree or boosting round."""
    if options.epsilon is not None:
        # Trees take consecutive runs of one shuffled circle, so no row repeats in a tree, and all are used evenly.
        size = _private_sample_size(options, rows)
        return ((shuffled(options.seed, "private", rows) - tree * size) % rows < size).astype(np.int64)
    if is_bootstrap(options):
        draws = seeded_words(options.seed, f"bootstrap/{tree}", rows) % np.uint64(rows)
        return np.bincount(draws.astype(np.intp), minlength=rows)
    counts = (~validation_rows(options, rows)).astype(np.int64)
    if options.subsample is not None and options.subsample < 1:
        usable = np.flatnonzero(counts)
        size = max(round(options.subsample * len(usable)), 1)
        if parts := sample_parts(options, rows):
            order = np.roll(shuffled(options.seed, "parts", len(usable)), -(tree % parts) * size)
        else:
            order = shuffled(options.seed, f"subsample/{tree}", len(usable))
        counts[usable[order[size:]]] = 0
    return counts


def sample_size(options: TrainOptions, rows: int) -> int:
    """The rows that each tree learns from. A bootstrap draws as many as there are."""
    return int(row_counts(options, rows, 0).sum())


def columns_a_node(options: TrainOptions, task: Task, columns: int) -> int:
    rule = options.max_features or ("sqrt" if (options.model, task) == ("forest", "classification") else "all")
    if isinstance(rule, str):
        return {"all": columns, "sqrt": math.isqrt(columns), "log2": max(columns.bit_length() - 1, 1)}[rule]
    if isinstance(rule, float):
        return max(int(rule * columns), 1)
    if rule > columns:
        raise public_input_error(f"--max-features is {rule}, but the parties have only {columns} columns together")
    return rule


def cuts_a_column(options: TrainOptions, task: Task, columns: int) -> int | None:
    """How many of each column's cuts a node scores, or None if it scores them all."""
    count = options.fewest_cuts_scored
    if count and options.sample_cuts is None and options.preset == "fast":
        count = max(round(_FAST_CANDIDATES[task] / columns), count)
    return count if count and count < options.growth.max_splits else None


def node_columns(seed: int, tree: int, path: int, columns: int, drawn: int) -> NDArray[np.intp]:
    """In ascending order. A root's `path` is 1, and a node's children have 2 * path and 2 * path + 1."""
    return np.sort(shuffled(seed, f"columns/{tree}/{path}", columns)[:drawn])
