"""The exact order of splits, as a circuit. It gives what phases/compare/best_split.py gives.

With g a side's sums of targets and w its weight, a split's gain is sum((g_l w_r - g_r w_l)^2) / (w_l w_r), divided by
the node's weight. A valid candidate scores that fraction plus 1, and any other 0 / 1.
"""

from dataclasses import dataclass

from pivot_actors.learners.verified.inputs import target_span
from pivot_actors.models.options import TreeGrowth
from pivot_actors.mpc.authenticated import CheckedEngine, Wires
from pivot_actors.mpc.authenticated.integers import (
    Addends,
    add_up,
    constant_like,
    cross_difference,
    greater,
    product,
    squares,
    subtract,
    total,
)
from pivot_actors.mpc.authenticated.logic import every, first_best, some
from pivot_actors.phases.compare.decoys import lot_bits
from pivot_actors.phases.splits.tallies import Tallies


@dataclass(frozen=True)
class ScoreWidths:
    """The bits of a weight, of g_l w_r - g_r w_l with its sign, and of a score's two parts."""

    weight: int
    difference: int
    numerator: int
    denominator: int

    @classmethod
    def of(cls, tallies: Tallies) -> "ScoreWidths":
        denominator = max(tallies.total_weight**2 // 4, 1)
        difference = target_span(tallies) * denominator
        numerator = difference**2 * (2 if tallies.classes > 2 else 1) + denominator
        bounds = tallies.total_weight, 2 * difference, numerator, denominator
        return cls(*(bound.bit_length() for bound in bounds))


async def row_counts(engine: CheckedEngine, sums: Wires, tallies: Tallies) -> Wires:
    """From (bits, tallies, ...) sums."""
    width = tallies.rows.bit_length()
    return await total(engine, sums[:width, tallies.count], width)


async def weights_of(engine: CheckedEngine, sums: Wires, tallies: Tallies) -> Wires:
    width = tallies.total_weight.bit_length()
    return await total(engine, sums[:width, tallies.weight], width)


async def _at_least(engine: CheckedEngine, counts: Wires, least: int, tallies: Tallies) -> Wires:
    return await greater(engine, counts, constant_like(counts, min(least - 1, tallies.rows), len(counts)))


async def _scores(engine: CheckedEngine, sides: Wires, weights: Wires, tallies: Tallies) -> tuple[Wires, Wires]:
    widths = ScoreWidths.of(tallies)
    # The differences of two classes are each other's negatives.
    targets = sides[:, :1] if tallies.classes == 2 else sides[:, tallies.targets]
    differences = await cross_difference(engine, targets.moved(2, 1), weights[:, :, None], widths.difference)
    denominators = await add_up(engine, [await product(engine, weights[:, 0], weights[:, 1])], widths.denominator)
    parts = [*await squares(engine, differences), Addends.of_numbers(denominators[:, None])]
    return await add_up(engine, parts, widths.numerator), denominators


async def _may_split(engine: CheckedEngine, totals: Wires, tallies: Tallies, rules: TreeGrowth) -> Wires:
    enough = await _at_least(engine, await row_counts(engine, totals, tallies), rules.min_samples_split, tallies)
    if not tallies.classes:
        return enough
    weight = await weights_of(engine, totals, tallies)
    lighter = await some(engine, totals[: len(weight), tallies.targets] ^ weight[:, None])
    return await every(engine, Wires.concatenate([enough[None], lighter]))


async def rank(
    engine: CheckedEngine, offers: Wires, totals: Wires, real: Wires, tallies: Tallies, rules: TreeGrowth
) -> tuple[Wires, Wires, Wires]:
    """Whether each node stops, its first best candidate as a one-hot vector, and which candidates are valid.

    `offers` is (bits, tallies, nodes, candidates). As in scikit-learn, an impure classification node splits even for
    no gain, and a regression node needs one.
    """
    sides = Wires.stack([offers, await subtract(engine, totals[..., None], offers)], 2)
    weights = await weights_of(engine, sides, tallies)
    counts = await row_counts(engine, sides, tallies) if tallies.weighted else weights
    conditions = [
        await _at_least(engine, counts, rules.min_samples_leaf, tallies),
        real.broadcast_to(1, *sides.shape[3:]),
    ]
    if tallies.weighted:
        conditions.append(await some(engine, weights))
    valid = await every(engine, Wires.concatenate(conditions))

    numerators, denominators = await _scores(engine, sides, weights, tallies)
    top = len(numerators)
    zero = constant_like(numerators, 1 << top, top + len(denominators))
    scores = zero ^ await engine.and_(valid, Wires.concatenate([numerators, denominators]) ^ zero)

    async def beats(engine: CheckedEngine, later: Wires, earlier: Wires) -> Wires:
        pair = Wires.stack([earlier, later], 1)
        return (await cross_difference(engine, pair[:top], pair[top:], len(pair) + 1))[-1]

    won, best = await first_best(engine, scores, beats)
    worthwhile = await (some(engine, best[:top]) if tallies.classes else greater(engine, best[:top], best[top:]))
    return ~await engine.and_(worthwhile, await _may_split(engine, totals, tallies, rules)), won, valid


async def draw_decoys(engine: CheckedEngine, valid: Wires) -> tuple[Wires, Wires]:
    """For each node, a one-hot vector at the valid candidate with the highest secret lot, and whether there is any."""
    lots = await engine.random(lot_bits(valid.shape[-1]), *valid.shape)
    decoys, best = await first_best(engine, Wires.concatenate([lots, valid[None]]), greater)
    return decoys, best[-1]
