"""The fixed-point functions on plain numbers: the same tables, and so the same bits."""

import numpy as np

from pivot_actors.mpc.functions import fixed_point
from pivot_actors.mpc.functions.fixed_point import FRACTION, ONE

LIMIT = 16 * ONE
SPAN_BITS = FRACTION + 5


def round_off(values, places):
    return np.asarray((values + (1 << (places - 1))) >> places).astype(np.int64)


def unrounded(curve, arguments):
    rows, offset_bits = curve._table.rows, curve._offset_bits
    dtype = np.int64 if int(np.abs(rows).sum(1).max()).bit_length() + curve.extra_bits < 62 else object
    coefficients = rows.astype(dtype)[(arguments >> offset_bits).astype(np.intp)]
    offsets, total = (arguments & ((1 << offset_bits) - 1)).astype(dtype), coefficients[..., -1]
    for step in range(1, rows.shape[1]):
        total = total * offsets + (coefficients[..., -1 - step] << (step * offset_bits))
    return total


def at(curve, arguments, argument_bits):
    return round_off(unrounded(curve, arguments >> (argument_bits - curve.width)), curve.extra_bits)


def sigmoid(x):
    return at(fixed_point._SIGMOID, np.clip(np.asarray(x, np.int64), -LIMIT, LIMIT - 1) + LIMIT, SPAN_BITS)


def log_of_planes(values, scale, fraction):
    curve, ln2 = fixed_point._log_curve(fraction)
    values = np.maximum(values.astype(object), 1)
    place = np.frompyfunc(int.bit_length, 1, 1)(values) - 1
    mantissa = ((values << curve.width) >> place) % (1 << curve.width)
    fine = unrounded(curve, mantissa).astype(object) + (place - scale) * ln2
    return round_off(fine, curve.extra_bits + fixed_point._LOG_GUARD_BITS)


def softmax(x):
    scores = np.asarray(x, np.int64)
    inverse, excess_bits = fixed_point._inverse_total(scores.shape[-1])
    powers = at(fixed_point._DECAY, np.minimum(scores.max(-1, keepdims=True) - scores, LIMIT - 1), SPAN_BITS - 1)
    return round_off(at(inverse, powers.sum(-1, keepdims=True) - ONE, excess_bits) * powers, FRACTION)
