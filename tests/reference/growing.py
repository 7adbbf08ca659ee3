"""Grows one tree on pooled data, from histograms. What makes a split good, and a leaf, is the caller's rule."""

from collections import deque
from typing import NamedTuple

import numpy as np

from pivot_actors.models.model import Split
from tests.reference.monotone import allowed, clamped, direction
from tests.reference.samples import columns_drawn, cuts_dealt, group_drawn

# A row's sums are its count, its weight, its curvature, and then its targets; all but the first are weighted.
COUNT, WEIGHT, CURVATURE, TARGETS = 0, 1, 2, slice(3, None)


class Offer(NamedTuple):
    """A split that sends the bins from `start` to `stop` left. One `of_a_set` chooses among them, at the root only."""

    column: int
    start: int
    stop: int
    blank_left: bool
    meaning: dict
    of_a_set: bool = False
    cut: int | None = None


def _words_of(column):
    return [*column.categories, *column.grouped[len(column.categories) :]]


def _bins_of(column, values):
    """Each row's bin, and the last bin, which is that of blanks."""
    if column.kind != "category":
        blank = len(column.thresholds) + 1
        return np.where(np.isnan(values), blank, np.searchsorted(column.thresholds, values)), blank
    words = _words_of(column)
    places = {word: place for place, word in enumerate(words)} | {None: len(words) + 1}
    return np.array([places.get(value, len(words)) for value in values]), len(words) + 1


def _offers_of(number, column, first, blank):
    cuts = [(first, first + place + 1, {"threshold": cut}) for place, cut in enumerate(column.thresholds)]
    cuts += [(first + place, first + place + 1, {"category": cut}) for place, cut in enumerate(column.categories)]
    for cut, (start, stop, meaning) in enumerate(cuts):
        for blank_left in (False, True) if column.has_blanks else (False,):
            yield Offer(number, start, stop, blank_left, meaning, cut=cut)
    if column.has_blanks:
        yield Offer(number, first, blank, False, {})
    if column.grouped:
        yield Offer(number, first, first + len(column.grouped), False, {}, of_a_set=True)


class Grower:
    def __init__(self, options, task, columns, outputs=1):
        """`columns` holds each one's party, cuts and values. Their bins are numbered in one run."""
        self.totals = []  # for each tree so far, those of each node
        self._options, self._task, self._columns = options, task, columns
        self._offers, bins, blanks = [], [], [-1]
        for number, (_, column, values) in enumerate(columns):
            own, blank = _bins_of(column, values)
            first = blanks[-1] + 1
            bins.append(first + own)
            blanks.append(first + blank)
            self._offers += _offers_of(number, column, first, first + blank)
        self._bins, self._blanks = np.column_stack(bins), np.array(blanks[1:])
        table = np.array([offer[:4] for offer in self._offers], np.intp).reshape(-1, 4)
        self._column, self._start, self._stop, self._blank_left = table.T
        self._directions = np.array(
            [direction(options, columns[o.column][0], columns[o.column][1].name, o.meaning) for o in self._offers], int
        )
        self._sets = [place for place, offer in enumerate(self._offers) if offer.of_a_set]
        self._outputs = outputs
        if options.sample_cuts:
            dealt = [cuts_dealt(options, column) for _, column, _ in columns]
            in_groups = [(dealt[each.column] == each.cut).any(1) | (each.cut is None) for each in self._offers]
            self._in_groups = np.array(in_groups).reshape(len(self._offers), len(dealt[0])).T

    def _histogram(self, rows, sums):
        bins, histogram = self._bins[rows].ravel(), np.zeros((sums.shape[1], self._blanks[-1] + 1), np.int64)
        for by_bin, values in zip(histogram, sums[rows].T, strict=True):
            np.add.at(by_bin, bins, np.repeat(values, len(self._columns)))
        return histogram.T

    def _left_bins(self, offer, histogram, totals):
        """A set holds the categories with enough rows whose gradient, over its curvature, is above the node's."""
        bins = np.arange(offer.start, offer.stop)
        if not offer.of_a_set:
            return bins
        sums, whole = histogram[bins].astype(object), totals.astype(object)
        above = sums[:, -1] * whole[CURVATURE] > whole[-1] * sums[:, CURVATURE]
        return bins[above & (histogram[bins, COUNT] >= self._options.growth.min_samples_leaf)]

    def _best(self, tree, path, histogram, totals, rule):
        """The best offer and its left sums, or None."""
        limits = self._options.growth
        below = np.cumsum(histogram, axis=0) - histogram
        blanks = histogram[self._blanks[self._column]] * self._blank_left[:, None]
        left = below[self._stop] - below[self._start] + blanks
        left[self._sets] = 0
        sampled = self._options.sample_cuts
        for place in self._sets if path == 1 and not (sampled and tree // self._outputs % 4) else []:
            left[place] = histogram[self._left_bins(self._offers[place], histogram, totals)].sum(0)
        smaller = np.minimum(left, totals - left)
        drawn = np.isin(self._column, columns_drawn(self._options, self._task, len(self._columns), tree, path))
        if sampled:
            drawn &= self._in_groups[group_drawn(self._options, tree, path.bit_length() - 1)]
        valid = np.flatnonzero(drawn & (smaller[:, COUNT] >= limits.min_samples_leaf) & (smaller[:, WEIGHT] > 0))
        valid = valid[allowed(rule, self._directions[valid], left[valid], totals)]
        if totals[COUNT] < limits.min_samples_split or not len(valid):
            return None
        best = rule.choose(left[valid], totals)
        return None if best is None else (self._offers[valid[best]], left[valid[best]])

    def _split(self, offer, left, histogram, totals, first_child):
        """The released node, and whether each bin goes left."""
        party, column, _ = self._columns[offer.column]
        blank, blank_left, meaning = self._blanks[offer.column], offer.blank_left, offer.meaning
        if not histogram[blank, COUNT] and self._options.bounds is None:
            blank_left = bool(2 * left[COUNT] > totals[COUNT])
        bins, goes_left = self._left_bins(offer, histogram, totals), np.zeros(len(histogram), bool)
        goes_left[bins], goes_left[blank] = True, blank_left
        if offer.of_a_set:
            meaning = {"categories": tuple(sorted(column.grouped[place] for place in bins - offer.start))}
        where = {"party": party, "column": column.name, "kind": column.kind, "blank_left": blank_left}
        return Split(left=first_child, right=first_child + 1, **where, **meaning), goes_left

    def grow(self, tree, sums, rule):
        """The nodes, breadth first, and the number of each row's leaf.

        `rule.choose(left, totals)` gives the place of the best of the valid offers, or None. `rule.leaf(totals)` gives
        a node. For monotone columns, see what tests/reference/monotone.py asks of the rule.
        """
        rows, depth = np.arange(len(sums)), self._options.growth.max_depth
        nodes, reached = [], np.zeros(len(sums), np.intp)
        self.totals.append([])
        waiting = deque([(1, rows, sums.sum(0), self._histogram(rows, sums))])
        while waiting:
            path, rows, totals, histogram = waiting.popleft()
            self.totals[-1].append(totals)
            best = None if histogram is None else self._best(tree, path, histogram, totals, rule)
            if best is None:
                reached[rows] = len(nodes)
                nodes.append(rule.leaf(totals))
                continue
            offer, left = best
            node, goes_left = self._split(offer, left, histogram, totals, len(nodes) + len(waiting) + 1)
            nodes.append(node)
            sent_left = goes_left[self._bins[rows, offer.column]]
            sides, histograms = (rows[sent_left], rows[~sent_left]), (None, None)
            if path.bit_length() < depth:
                smaller = self._histogram(min(sides, key=len), sums)
                histograms = (smaller, histogram - smaller)[:: 1 if len(sides[0]) <= len(sides[1]) else -1]
            waiting += zip((2 * path, 2 * path + 1), sides, (left, totals - left), histograms, strict=True)
        if self._options.increasing or self._options.decreasing:
            nodes = clamped(self._options, rule, nodes, self.totals[-1])
        return tuple(nodes), reached
