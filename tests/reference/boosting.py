"""Boosting in plain integers, as docs/models.md and protocol_specs/boosting.md define it."""

import math
from fractions import Fraction

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from pivot_actors.models.model import Leaf, Tree
from tests.reference.growing import CURVATURE
from tests.reference.samples import dither, held_out, rounds_at_random, times_drawn

MANTISSA_LOGS = np.floor(128 * np.log2(1 + (np.arange(128) + 0.5) / 128)).astype(np.int64)


def nearest(above, below):
    """Halves go up."""
    return (2 * above + below) // (2 * below)


def rough_log(values, floor=0):
    """128 log2 of integers, from their top eight bits. One below 2**floor counts as that much more."""
    values = np.where(values >> floor == 0, values + (1 << floor), values)
    dropped = np.maximum(np.frexp(values.astype(np.float64))[1] - 40, 0)
    mantissas, lengths = np.frexp((values >> dropped.astype(values.dtype)).astype(np.float64))
    return 128 * (lengths + dropped - 1) + MANTISSA_LOGS[(mantissas * 256).astype(np.intp) - 128]


def _straight_pieces(function, arguments, index_bits, offset_bits):
    """A function from 0 to 1 on 16 fraction bits, by straight lines between 2**index_bits + 1 rounded points."""
    heights = np.rint(function(np.arange(2**index_bits + 1) / 2**index_bits) * 2**16).astype(np.int64)
    index, offset = np.divmod(arguments, 2**offset_bits)
    return heights[index] + nearest((heights[index + 1] - heights[index]) * offset, 2**offset_bits)


def _softmax(scores):
    """Of (classes, rows) scores, with 16 fraction bits."""
    gaps, whole = np.minimum(scores.max(0) - scores, 2**20 - 1), math.ceil(math.log2(len(scores)))
    powers = _straight_pieces(lambda u: np.exp(-16 * u), gaps >> 3, 9, 8)
    inverses = _straight_pieces(lambda u: 1 / (1 + u * 2**whole), (powers.sum(0) - 2**16) >> 2, 10, whole + 4)
    return nearest(powers * inverses, 2**16)


class Booster:
    def __init__(self, options, label, rows, weighted, weight_unit):
        self._classes, self._rate = len(label.classes), round(options.learning_rate * 2**16)
        weight_unit = min(weight_unit, heaviest(options, rows, bool(label.classes)))
        if self._classes:
            self._unit = fine_unit = 2 ** int(np.clip((rows.bit_length() + 9) // 2, 12, 16))
            if self._classes == 2 and rounds_at_random(options, rows):
                self._unit = min(64 * 2 ** max(math.ceil(-math.log2(options.l2)), 0), fine_unit)
            self._dropped = fine_unit // self._unit
            self._score_unit = min(2 ** (7 + math.ceil(math.log2(2**16 / self._rate))), 2**16)
            self._leaf_limit, self._score_step = 8 * self._score_unit, 1 / self._score_unit
            min_gain = options.min_gain * weight_unit * self._unit
        else:
            self._unit = 1 if options.l2 >= 1 and options.l2 % 1 == 0 and not weighted else 2**12
            self._score_unit, self._score_step = self._unit, label.step
            self._leaf_limit = 2 ** (label_bits(options, rows, weighted) + 1)
            min_gain = options.min_gain * weight_unit / label.step / label.step / self._unit
        self._l2 = max(round(options.l2 * weight_unit * self._unit), 1)
        self._min_gain = round(min(min_gain, 2.0**200)) if options.min_gain else None
        # A row's curvature for a numeric label is 1, and is scaled only when it meets l2.
        self._stretch = 1 if self._classes else self._unit
        self._floor = int(math.log2((1 if weighted else self._l2) * self._unit / 8)) if self._classes else 0

    def _first_scores(self, targets, weights, offsets):
        """The start, and each row's scores with its offset. A numeric label has had its offset taken off."""
        start = weights @ targets / max(int(weights.sum()), 1)
        if self._classes:
            logs = np.log(np.maximum(start, 1e-6))
            start = logs - logs.mean() if self._classes > 2 else logs[1:] - logs[0]
            if offsets.any():
                start[0] = brentq(lambda level: weights @ (targets[:, 1] - expit(offsets + level)), -50, 50)
        unit = self._score_unit if self._classes else 1
        start, shifts = (np.rint(each * unit).astype(np.int64) for each in (start, offsets * bool(self._classes)))
        return start, start[:, None] + shifts

    def _held_out_loss(self, residuals, scores, weights, kept):
        return (residuals[:, kept].astype(object) ** 2 * weights[kept].astype(object)).sum()

    def _derivatives(self, targets, scores):
        """(outputs, rows) residuals and curvatures."""
        if not self._classes:
            return targets.T - scores, np.ones_like(scores)
        if self._classes == 2:
            middles = (np.clip(scores * 64 // self._score_unit, -1024, 1023) + 0.5) / 64
            p = 1 / (1 + np.exp(-middles))
            fine_unit = self._unit * self._dropped
            chances, curvatures = np.rint([p * fine_unit, p * (1 - p) * fine_unit]).astype(np.int64)
            return targets.T[1:] * fine_unit - chances, curvatures
        chances = nearest(_softmax(scores * (2**16 // self._score_unit)) * self._unit, 2**16)
        curvatures = nearest(2 * chances * (self._unit - chances), self._unit)
        return targets.T * self._unit - chances, curvatures

    def _rough_derivatives(self, targets, scores, words):
        """Of two classes. Each row's word rounds its score to a quarter, and then both results to the unit."""
        quarter = self._score_unit // 4
        steps = (scores + (words % quarter).astype(np.int64) - quarter // 2) // quarter
        lesser = 1 / (1 + np.exp(np.abs(np.clip(steps, -64, 63) + 0.5) / 4))
        fine = np.rint(np.array([lesser, lesser * (1 - lesser)]) * self._unit * self._dropped).astype(np.int64)
        lesser, curvatures = (fine + (words // 2**32 % self._dropped).astype(np.int64)) // self._dropped
        return targets.T[1:] * self._unit - np.where(steps < 0, lesser, self._unit - lesser), curvatures

    def choose(self, left, totals):
        """The first highest rough logarithm of D**2 / (a b). A leaf stands first, as a split with all rows left."""
        gradient, parent = int(totals[-1]), int(totals[CURVATURE]) * self._stretch + self._l2
        sums, both = np.vstack([totals, left]), parent + self._l2
        if (int(np.abs(sums[:, -1]).max()) + 1) * both >= 2**62:
            sums = sums.astype(object)
        a = sums[:, CURVATURE] * self._stretch + self._l2
        contrasts = sums[:, -1] * both - gradient * a
        squares = rough_log(np.where(contrasts < 0, -contrasts - 1, contrasts), self._floor)
        if self._min_gain is not None:
            threshold = (gradient * self._l2) ** 2 + self._min_gain * both * parent * self._l2
            squares[0] = rough_log(np.array([threshold], object), 2 * self._floor)[0] // 2
        best = int(np.argmax(squares - rough_log(a) // 2 - rough_log(both - a) // 2))
        return best - 1 if best else None

    def ratio(self, totals):
        return Fraction(int(totals[-1]), int(totals[CURVATURE]) * self._stretch + self._l2)

    def value(self, totals):
        step = nearest(self.ratio(totals) * self._rate * self._score_unit, 2**16)
        return min(max(step, -self._leaf_limit), self._leaf_limit - 1)

    def leaf_of(self, value):
        return Leaf(value=value * self._score_step)

    def leaf(self, totals):
        return self.leaf_of(self.value(totals))

    def fit(self, grower, options, targets, weights, offset, offsets):
        """The trees and the starting scores, for (rows, classes or 1) targets."""
        rows, kept = len(targets), held_out(options, len(targets))
        (start, scores), trees, losses = self._first_scores(targets, weights * ~kept, offsets), [], []
        for number in range(options.trees):
            residuals, curvatures = self._derivatives(targets, scores)
            if number and options.early_stopping and not options.validation:
                losses.append(self._held_out_loss(residuals, scores, weights, kept))
                if len(losses) - 1 - losses.index(min(losses)) >= options.early_stopping:
                    break
            drawn = times_drawn(options, rows, number)
            if self._classes and self._dropped > 1:
                residuals, curvatures = self._rough_derivatives(targets, scores, dither(options, drawn, number))
            for output, (residual, curvature) in enumerate(zip(residuals, curvatures, strict=True)):
                sums = np.column_stack([drawn, *(drawn * weights * each for each in (1, curvature, residual))])
                nodes, reached = grower.grow(len(trees), sums, self)
                trees.append(Tree(nodes=nodes, output=output))
                steps = [round(node.value / self._score_step) if isinstance(node, Leaf) else 0 for node in nodes]
                scores[output] += np.array(steps)[reached]
        return tuple(trees), tuple(offset + score * self._score_step for score in start.tolist())


def heaviest(options, rows, classes):
    """The largest weight as an integer."""
    wider = [
        2**bits for bits in range(13, 21) if options.sample_weight and rows * 2**bits < 2 ** (34 if classes else 31)
    ]
    return max(wider, default=4096)


def label_bits(options, rows, weighted):
    """A numeric label is counted in steps of 2**-bits of its grid: as fine as 64-bit sums allow, up to a limit."""
    room = 61 - (rows * (heaviest(options, rows, False) if weighted else 1)).bit_length()
    return min(22, room - 1 - (options.trees + 1).bit_length()) if options.model == "gbdt" else min(30, room)
