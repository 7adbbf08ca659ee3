"""Charts as inline SVG: how well a model predicts, and which columns each of many trees uses."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pivot_actors.models.model import Model
from pivot_actors.reports.drawing import COLOURS, fitted, markup, party_colour
from pivot_actors.reports.importance import ColumnKey, importances, tree_importances

Span = tuple[float, float]

_LEFT, _TOP, _WIDTH, _HEIGHT = 60, 10, 260, 240
_MOST_COLUMNS, _MOST_CELLS = 25, 100
_NAMES, _SHARES, _CELLS, _ROW = 250, 130, 680, 19
_DIAGONAL = f'<path stroke-dasharray="4 4" d="M{_LEFT} {_TOP + _HEIGHT}L{_LEFT + _WIDTH} {_TOP}"/>'


def draw_roc(curves: Sequence[Mapping[str, Any]]) -> str:
    unit = (0.0, 1.0)
    shapes = [_DIAGONAL]
    for number, (curve, colour) in enumerate(zip(curves, COLOURS, strict=False)):
        shapes.append(_line(curve["points"], unit, unit, colour))
        place = f'x="{_LEFT + _WIDTH - 8}" y="{_TOP + _HEIGHT - 10 - 15 * number}"'
        shapes.append(f'<text {place} text-anchor="end" fill="{colour}">class {fitted(curve["class"])}</text>')
    return _chart(shapes, unit, unit, "false positive rate", "true positive rate")


def draw_residuals(points: Sequence[Sequence[float]]) -> str:
    farthest = 1.05 * max(abs(y) for _, y in points) or 1.0
    across, down = _around([x for x, _ in points]), (-farthest, farthest)
    dots = f'<g opacity=".55">{_dots(points, across, down)}</g>'
    return _chart([_level(0, down), dots], across, down, "predicted", "true - predicted")


def draw_calibration(groups: Sequence[Mapping[str, float]]) -> str:
    points = [(group["predicted"], group["observed"]) for group in groups]
    span = _around([value for point in points for value in point])
    shapes = [_DIAGONAL, _line(points, span, span), _dots(points, span, span, radius=3.5)]
    return _chart(shapes, span, span, "predicted", "observed")


def draw_lift(lift: Sequence[float]) -> str:
    across, down, width = (0.4, len(lift) + 0.6), (0.0, 1.05 * max(*lift, 1)), 0.75 * _WIDTH / len(lift)
    bars = "".join(
        f'<rect x="{_across(decile, across) - width / 2:.1f}" y="{_down(times, down):.1f}" width="{width:.1f}" '
        f'height="{_down(0, down) - _down(times, down):.1f}"><title>{times:.2f}</title></rect>'
        for decile, times in enumerate(lift, 1)
    )
    shapes = [f'<g fill="{COLOURS[0]}">{bars}</g>', _level(1, down)]
    return _chart(shapes, across, down, "decile, highest scores first", "times the mean", whole_x=True)


def draw_learning_curve(losses: Sequence[float], first_round: int) -> str:
    points = list(enumerate(losses, first_round))
    across, down, best = _around([first_round, points[-1][0]]), _around(losses), min(points, key=lambda point: point[1])
    place = f'x="{_LEFT + _WIDTH}" y="{_TOP + 12}" text-anchor="end" fill="{COLOURS[0]}"'
    label = f"<text {place}>lowest in round {best[0]}: {best[1]:.4g}</text>"
    shapes = [_line(points, across, down), _dots([best], across, down, radius=4), label]
    return _chart(shapes, across, down, "round", "validation loss", whole_x=True)


def _line(points: Iterable[Sequence[float]], across: Span, down: Span, colour: str = COLOURS[0]) -> str:
    corners = " ".join(f"{_across(x, across):.1f},{_down(y, down):.1f}" for x, y in points)
    return f'<polyline points="{corners}" fill="none" stroke="{colour}" stroke-width="2"/>'


def _dots(points: Iterable[Sequence[float]], across: Span, down: Span, radius: float = 2.5) -> str:
    dots = (f'<circle cx="{_across(x, across):.1f}" cy="{_down(y, down):.1f}" r="{radius}"/>' for x, y in points)
    return f'<g fill="{COLOURS[0]}">{"".join(dots)}</g>'


def _level(value: float, down: Span) -> str:
    return f'<path stroke-dasharray="4 4" d="M{_LEFT} {_down(value, down):.1f}h{_WIDTH}"/>'


def _around(values: Sequence[float]) -> Span:
    low, high = min(values), max(values)
    margin = (high - low) / 25 or abs(low) or 1.0
    return low - margin, high + margin


def _across(value: float, span: Span) -> float:
    return _LEFT + _WIDTH * (value - span[0]) / (span[1] - span[0])


def _down(value: float, span: Span) -> float:
    return _TOP + _HEIGHT * (span[1] - value) / (span[1] - span[0])


def _ticks(span: Span) -> list[float]:
    """About five round numbers."""
    rough = (span[1] - span[0]) / 6
    if not 1e-300 < rough < 1e300:
        return []
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(times * power for times in (1, 2, 5, 10) if times * power >= rough)
    return [number * step for number in range(math.ceil(span[0] / step), math.floor(span[1] / step + 1e-9) + 1)]


def _chart(shapes: Sequence[str], across: Span, down: Span, x_title: str, y_title: str, whole_x: bool = False) -> str:
    bottom, marks = _TOP + _HEIGHT, [x for x in _ticks(across) if not whole_x or (x >= 1 and x % 1 == 0)]
    labels = [
        *(f'<text x="{_across(x, across):.1f}" y="{bottom + 16}">{x:.6g}</text>' for x in marks),
        *(f'<text x="{_LEFT - 6}" y="{_down(y, down) + 4:.1f}" text-anchor="end">{y:.6g}</text>' for y in _ticks(down)),
        f'<text x="{_LEFT + _WIDTH // 2}" y="{bottom + 34}">{x_title}</text>',
        f'<text transform="translate(12 {_TOP + _HEIGHT // 2}) rotate(-90)">{y_title}</text>',
    ]
    size = f'width="{_LEFT + _WIDTH + 16}" height="{bottom + 42}"'
    return (
        f'<svg role="img" aria-label="{y_title} against {x_title}" {size}>'
        f'<path d="M{_LEFT} {_TOP}v{_HEIGHT}h{_WIDTH}"/><g class="axis" text-anchor="middle">{"".join(labels)}</g>'
        f"{''.join(shapes)}</svg>"
    )


def draw_overview(model: Model) -> str:
    """The columns with the largest splits, and a cell for each tree or run of trees: darker where they are larger."""
    shares = list(importances(model).items())[:_MOST_COLUMNS]
    by_tree = [tree_importances(model, tree) for tree in model.trees]
    run = -(-len(by_tree) // _MOST_CELLS)
    runs = [by_tree[start : start + run] for start in range(0, len(by_tree), run)]
    totals = [sum(sum(tree.values()) for tree in trees) or 1.0 for trees in runs]
    left, width = _NAMES + _SHARES, min(_CELLS / len(runs), 24)
    shapes = [f'<text class="axis" x="{_NAMES}" y="12">size of its splits</text>']
    for cell in range(0, len(runs), 10 if len(runs) > 20 else 5):
        shapes.append(f'<text class="axis" x="{left + cell * width:.1f}" y="12">tree {cell * run + 1}</text>')
    for row, (key, share) in enumerate(shares, 1):
        top, bar = row * _ROW, 80 * share / (shares[0][1] or 1.0)
        cells = "".join(
            f'<rect x="{left + cell * width:.1f}" y="{top}" width="{width - 1:.1f}" height="{_ROW - 2}" '
            f'opacity="{0.05 + 0.95 * math.sqrt(sum(tree.get(key, 0) for tree in trees) / total):.2f}"/>'
            for cell, (trees, total) in enumerate(zip(runs, totals, strict=True))
        )
        shapes.append(
            f'<g fill="{party_colour(model, key[0])}"><title>{markup(" of ".join(_names(key)))}</title>'
            f'<text x="{_NAMES - 10}" y="{top + 13}" text-anchor="end">{fitted(_names(key)[0])} '
            f'({fitted(_names(key)[1], 12)})</text><rect x="{_NAMES}" y="{top + 4}" width="{bar:.1f}" height="10"/>'
            f'<text x="{_NAMES + bar + 5:.1f}" y="{top + 13}">{share:.1%}</text>{cells}</g>'
        )
    size = f'width="{left + len(runs) * width + 24:.0f}" height="{(len(shares) + 1) * _ROW}"'
    return f'<svg role="img" aria-label="The columns that each tree uses" {size}>{"".join(shapes)}</svg>'


def _names(key: ColumnKey) -> tuple[str, str]:
    party, column = key
    return "hidden column" if column is None else column, "hidden" if party is None else party
