"""One step of gradient descent on shares. Nothing here opens a value.

The steps are those of protocol_specs/logistic.md:

2. Each party commits the batch's terms to OTs.
3. The terms times the weights give the scores.
4. The scores give probabilities, and those less the targets are the errors.
5. The terms times the errors give the gradient.
6. The weights move.
"""

from dataclasses import dataclass, field

import numpy as np

from pivot_actors.learners.logistic.plan import (
    ERROR_FRACTION,
    MOMENTUM,
    MOMENTUM_PLACES,
    SCORING_FRACTION,
    TERM_FRACTION,
    TERM_WIDTH,
    WEIGHT_WIDTH,
    DescentPlan,
    Integers,
    Step,
    fixed_terms,
)
from pivot_actors.learners.logistic.terms import Floats, Scaling
from pivot_actors.mpc import Engine, Shared
from pivot_actors.mpc.arithmetic.adder import resize, to_bits, truncate
from pivot_actors.mpc.arithmetic.planes import clip_signed
from pivot_actors.mpc.functions.fixed_point import FRACTION, sigmoid, softmax
from pivot_actors.mpc.functions.piecewise import weigh_planes
from pivot_actors.mpc.products.by_bit import to_ring
from pivot_actors.mpc.products.multiply import multiply
from pivot_actors.mpc.products.private_matrix import MatrixShape, PrivateMatrix
from pivot_actors.mpc.work import compute, pieces
from pivot_actors.phases.party import Party


@dataclass(frozen=True, eq=False)
class OwnRows:
    """What this party brings. Only the label `holder` has `classes` and, if the plan is weighted, `row_weights`."""

    scaling: Scaling = field(repr=False)
    cells: Floats = field(repr=False)
    holder: int
    classes: Integers | None = field(repr=False)
    row_weights: Integers | None = field(repr=False)


async def _coarser(engine: Engine, values: Shared, fraction: int, bits: int) -> Shared:
    """From FRACTION fraction bits to `fraction`, to nearest, in a ring of `bits`."""
    places = FRACTION - fraction
    return await truncate(engine, values.narrow(bits + places) + (1 << (places - 1)), places)


async def _errors(engine: Engine, plan: DescentPlan, own: OwnRows, rows: Integers, scores: Shared) -> Shared:
    """Probability minus target, times the row's weight."""
    errors = await (sigmoid if plan.outputs == 1 else softmax)(
        engine, scores, plan.gradient_bits + FRACTION - ERROR_FRACTION
    )
    if own.classes is not None:
        errors -= engine.shared(plan.targets(own.classes[rows]), errors.bits)
    errors = await _coarser(engine, errors, ERROR_FRACTION, plan.gradient_bits)
    if not plan.weighted:
        return errors
    layout = MatrixShape(
        [int(party == own.holder) for party in range(engine.size)], plan.row_weight_width, plan.outputs, 1
    )
    mine = np.empty((len(rows), 0), np.int64) if own.row_weights is None else own.row_weights[rows, None]
    return (await (await PrivateMatrix.prepare(engine, mine, layout)).times(errors[:, None]))[:, 0]


async def _gradient(
    engine: Engine, plan: DescentPlan, own: OwnRows, layout: MatrixShape, rows: Integers, weights: Shared
) -> Shared:
    """The sum over the rows of their terms times their errors."""
    terms = plan.terms[engine.me]
    mine = await compute(64 * len(rows) * terms, lambda: fixed_terms(own.scaling.white(own.cells[rows], terms)))
    matrix = await PrivateMatrix.prepare(engine, mine, layout)
    scores = (await matrix.times(weights[1:])).sum(1) + weights[0] * (1 << TERM_FRACTION)
    errors = await _errors(engine, plan, own, rows, scores)
    intercept = errors.sum(0, keepdims=True) * (1 << TERM_FRACTION)
    return Shared.concatenate([intercept, (await matrix.times(errors[:, None])).sum(0)])


async def _to_weights(engine: Engine, values: Shared, places: int) -> Shared:
    """values / 2**places to nearest, clipped to a weight's range, in the same ring."""
    planes = await to_bits(engine, (values + (1 << (places - 1))).reshape(-1))
    raised = await to_ring(engine, await clip_signed(engine, planes[places:], WEIGHT_WIDTH), values.bits)
    return weigh_planes(raised).reshape(*values.shape) - (1 << (WEIGHT_WIDTH - 1))


def starting_point(party: Party, plan: DescentPlan) -> Shared:
    """Stacked: the weights, and the point ahead of them where the next gradient is taken."""
    return party.shared(np.zeros((2, 1 + sum(plan.terms), plan.outputs), np.int64), plan.update_bits)


async def descend(engine: Engine, plan: DescentPlan, own: OwnRows, step: Step, point: Shared) -> Shared:
    """The next `point`."""
    weights, ahead = point[0], point[1]
    layout = MatrixShape(plan.terms, TERM_WIDTH, plan.outputs, products=2)
    gradient = engine.constant(np.zeros(ahead.shape, np.int64), plan.gradient_bits)
    scoring = await _coarser(engine, ahead, SCORING_FRACTION, plan.score_bits)
    for piece in pieces(len(step.rows), layout.most_rows):
        gradient += await _gradient(engine, plan, own, layout, step.rows[piece], scoring)

    penalties = np.zeros(len(ahead))
    penalties[1 + layout.of(engine.me).start :][: own.scaling.terms] = own.scaling.penalties
    scale = 1 << plan.update_places
    moved = ahead * scale - await resize(engine, gradient, plan.update_bits) * plan.rate(step)
    moved -= await multiply(engine, engine.shared(plan.decay(step, penalties), ahead.bits), ahead)

    fine = moved * (1 << MOMENTUM_PLACES)
    onward = fine + (moved - weights * scale) * MOMENTUM
    return await _to_weights(engine, Shared.stack([fine, onward]), plan.update_places + MOMENTUM_PLACES)
