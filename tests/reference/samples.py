"""The public samples of rows and columns. Each is a prefix of a shuffle that a hash of the seed gives."""

import hashlib
import math

import numpy as np

TALL_ROWS = 131_072
ROUGH_ROWS = 16_384


def _draws(seed, name, count):
    return np.frombuffer(hashlib.shake_256(f"{seed}/{name}".encode()).digest(8 * count), "<u8")


def _shuffle(seed, name, count):
    return np.argsort(_draws(seed, name, count), kind="stable")


def held_out(options, rows):
    """Whether each row is kept for early stopping."""
    count = np.clip(round(options.validation_fraction * rows), 1, rows - 1) if options.early_stopping else 0
    return np.isin(np.arange(rows), _shuffle(options.seed, "validation", rows)[:count] if count else [])


def times_drawn(options, rows, tree):
    """How often each row is in the sample of a tree, or of a boosting round."""
    if options.epsilon is not None:
        size = max(round(options.subsample * rows) if options.subsample else rows // options.growth.trees, 1)
        return np.isin(_shuffle(options.seed, "private", rows), (tree * size + np.arange(size)) % rows).astype(np.int64)
    if options.model == "forest" and options.subsample is None:
        return np.bincount((_draws(options.seed, f"bootstrap/{tree}", rows) % rows).astype(np.intp), minlength=rows)
    drawn = np.flatnonzero(~held_out(options, rows))
    if options.subsample not in (None, 1):
        size = max(round(options.subsample * len(drawn)), 1)
        if options.model == "gbdt" and options.subsample <= 0.5 and rows >= TALL_ROWS:
            turn = tree % math.ceil(1 / options.subsample)
            drawn = drawn[_shuffle(options.seed, "parts", len(drawn))[(turn * size + np.arange(size)) % len(drawn)]]
        else:
            drawn = drawn[_shuffle(options.seed, f"subsample/{tree}", len(drawn))[:size]]
    return np.bincount(drawn, minlength=rows)


def dither(options, drawn, number):
    """A random word for each row of a boosting round's sample."""
    words = np.zeros(len(drawn), np.uint64)
    words[drawn > 0] = _draws(options.seed, f"dither/{number}", np.count_nonzero(drawn))
    return words


def rounds_at_random(options, rows):
    return rows >= ROUGH_ROWS and options.l2 > 0


def columns_drawn(options, task, columns, tree, path):
    """The columns that a node may split on. A root's `path` is 1, and its children's are 2 and 3."""
    rule = options.max_features
    if rule is None:
        rule = "sqrt" if options.model == "forest" and task == "classification" else "all"
    if isinstance(rule, str):
        rule = int({"all": columns, "sqrt": math.sqrt(columns), "log2": math.log2(columns)}[rule])
    count = int(rule * columns) if isinstance(rule, float) else rule
    return _shuffle(options.seed, f"columns/{tree}/{path}", columns)[: max(count, 1)]


def cuts_a_column(options, task, columns):
    """How many cuts of each column a node scores, or None for all."""
    count = options.sample_cuts
    if count is None and options.preset == "fast" and options.model != "logistic":
        budget = 180 if task == "classification" else 640
        count = max(round(budget / columns), 1 if options.protocol == "basic" else 2)
    return count if count and count < options.max_splits else None


def cuts_dealt(options, column):
    """(groups, stretches): a column's cuts as a trial deals them. Numbers beyond its last cut stand for none."""
    seats, count = options.max_splits, options.sample_cuts
    draws = _draws(options.seed, f"cuts/{seats}/{count}/{column.cuts}/{column.name}", seats)
    cuts, stretches = max(column.cuts, count), []
    for stretch in range(count):
        order = np.argsort(draws[stretch * seats // count : (stretch + 1) * seats // count], kind="stable")
        first, last = stretch * cuts // count, (stretch + 1) * cuts // count
        stretches.append(np.resize(first + order * (last - first) // len(order), math.ceil(seats / count)))
    return np.column_stack(stretches)


def group_drawn(options, tree, depth):
    groups = math.ceil(options.max_splits / options.sample_cuts)
    return int(_draws(options.seed, f"group/{options.sample_cuts}/{tree}/{depth}", 1)[0]) % groups
