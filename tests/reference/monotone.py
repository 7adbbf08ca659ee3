"""Monotone columns in plain numbers, as protocol_specs/monotone.md defines them.

A rule gives a node's exact `ratio(totals)`, its `value(totals)` in whole units, and the `leaf_of(value)`.
"""

import math
from fractions import Fraction

import numpy as np

from pivot_actors.models.model import Split


def direction(options, party, column, meaning):
    """1, -1 or 0. Only a split at a threshold has an order."""
    names = {column, f"{party}/{column}"}
    if meaning.get("threshold") is None:
        return 0
    return bool(names & set(options.increasing or ())) - bool(names & set(options.decreasing or ()))


def allowed(rule, directions, left, totals):
    """Which offers may win. Two equal sides count as falling."""
    verdicts = [
        not way or (rule.ratio(sums) < rule.ratio(totals - sums)) == (way > 0)
        for way, sums in zip(directions.tolist(), left, strict=True)
    ]
    return np.array(verdicts, bool)


def middle(children, low, high):
    return Fraction(sum(min(max(value, low), high) for value in children), 2)


def clamped(options, rule, nodes, totals):
    """The nodes, with each leaf inside the interval that its ancestors leave it."""
    values, intervals, result = [rule.value(each) for each in totals], [(-math.inf, math.inf)], []
    for number, node in enumerate(nodes):
        low, high = intervals[number]
        if not isinstance(node, Split):
            result.append(rule.leaf_of(math.floor(min(max(values[number], low), high))))
            continue
        way = direction(options, node.party, node.column, node.model_dump())
        mid = middle(values[node.left : node.right + 1], low, high)
        intervals += [(low, mid), (mid, high)][::way] if way else [(low, high)] * 2
        result.append(node)
    return result
