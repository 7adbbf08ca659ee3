"""Poisson and Tweedie boosting in plain integers, as protocol_specs/boosting.md defines it."""

import math

import numpy as np
from sklearn.metrics import mean_tweedie_deviance

from tests.reference.boosting import Booster, nearest
from tests.reference.samples import held_out


class ClaimsBooster(Booster):
    """The weights are folded into each row's two factors, so the trees see rows that all weigh 1."""

    _classes = 0

    def __init__(self, options, amounts, weights, offsets):
        self._power = p = options.tweedie_power or 1
        self._rate, self._unit, self._stretch, self._floor = round(options.learning_rate * 2**16), 4096, 1, 9
        self._score_unit = min(2 ** (7 + math.ceil(math.log2(2**16 / self._rate))), 2**16)
        self._score_step, self._leaf_limit = 1 / self._score_unit, 128 if p == 1 else 2 * self._score_unit
        self._amounts, self._weights, self._offsets = amounts, weights, offsets

        def factors(margins):
            return weights * np.array([amounts * np.exp((1 - p) * margins), np.exp((2 - p) * margins)])

        observed, expected = factors(offsets)[:, ~held_out(options, len(amounts))].sum(1)
        self._level = round((math.log(observed / expected) if observed else -96) * self._score_unit)
        plain = factors(offsets + self._level / self._score_unit)
        scale = 1 / plain.mean(1).max()
        bends = np.array([[0], [math.exp(0.7)]] if p == 1 else [[p - 1], [2 - p]])
        self._slopes, self._bends = (np.rint(4096 * scale * plain * each).astype(np.int64) for each in (1, bends))
        self._l2 = max(round(options.l2 * min(scale, 2**20) * 4096), 1)
        self._min_gain = round(options.min_gain * min(scale, 2**20) * 4096) if options.min_gain else None

    def _first_scores(self, targets, weights, offsets):
        return np.array([self._level]), np.full((1, len(targets)), self._level)

    def _derivatives(self, targets, scores):
        steps = np.clip(nearest((scores[0] - self._level) * 64, self._score_unit), -1024, 1023)
        powers = np.exp(np.array([[1 - self._power], [2 - self._power]]) * steps / 64)
        powers[0, (powers[1] >= 8000) | (steps == 1023)] = 0
        powers = np.rint(np.minimum(powers, 8000) * 4096).astype(np.int64)
        sums = (self._slopes * powers * [[1], [-1]]).sum(0), (self._bends * powers).sum(0)
        return (nearest(each, 4096)[None] for each in sums)

    def _held_out_loss(self, residuals, scores, weights, kept):
        expected = np.exp(scores[0] * self._score_step + self._offsets)
        return mean_tweedie_deviance(
            self._amounts[kept], expected[kept], sample_weight=self._weights[kept], power=self._power
        )
