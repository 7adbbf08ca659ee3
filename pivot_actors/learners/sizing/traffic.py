"""The bytes that all parties will send together, from public sizes alone. A broadcast counts once.

Ciphertexts and masks are counted. The circuits' costs are measured, and benchmarks/traffic_estimate.py checks them.
"""

import math

from pivot_actors.crypto.lattice.ring_lwe import DEGREE
from pivot_actors.learners.boosting.round_samples import MOST_PARTS_KEPT
from pivot_actors.learners.logistic.plan import DescentPlan
from pivot_actors.learners.objectives import objective_of
from pivot_actors.learners.objectives.number_format import NumberFormat
from pivot_actors.learners.sizing.tree_sizes import TreeSizes
from pivot_actors.learners.trees.cut_samples import ROOTS_A_SET
from pivot_actors.phases.compare.best_split import largest_fraction

# Bytes for each ordered pair of parties. "Area" is the product of the bits of two numbers that are multiplied.
_STARTING_OTS = 2_300_000
# A small level trades traffic for rounds, which costs about this times the square root of its plain traffic.
_EXACT_HURRY = 900
_BOOSTED_HURRY = 380
# For each split that a node ranks.
_EXACT_AN_AREA = 0.43
_EXACT_A_CLASS_AREA = 0.056
_BOOSTED_A_BIT = 4.7
_BOOSTED_AN_AREA = 0.16
# For each slot of a category, leaf, sum, row or weight.
_SLOT_AN_AREA = 0.3
_LEAF_AN_AREA = 55
_BOOSTED_LEAF = 1_700
_ROUNDING_A_SUM = 2.8
_ROUTING_A_MARK = 0.47
_ROUGH_GRADIENT = 42
_A_ROW_LOSS = 530
_DESCENT_A_ROW = 330
_SOFTMAX_A_SCORE = 410
_DESCENT_A_WEIGHT = 2_700
# The same for each peer of the term's owner.
_DESCENT_A_TERM = 72


def _pairs(parties: int) -> int:
    return parties * (parties - 1)


def _ranking_a_node(sizes: TreeSizes) -> float:
    """For each pair."""
    tallies, form = sizes.tallies, sizes.form
    if form:
        contrast_bits = (form.most_gradient * form.most_curvature).bit_length()
        an_offer = contrast_bits * (_BOOSTED_A_BIT + _BOOSTED_AN_AREA * tallies.bits)
    else:
        above, below = (each.bit_length() for each in largest_fraction(tallies))
        an_offer = _EXACT_AN_AREA * (above + below) * below + _EXACT_A_CLASS_AREA * tallies.targets.stop * above**2
    # The winner's statistics are selected from the offers, and hidden offers from all of a column's cuts.
    selected = sizes.offers
    if sizes.sampled_cuts and sizes.options.hide:
        selected += sizes.offers * math.ceil(sizes.layout.max_splits / sizes.sampled_cuts)
    return sizes.offers * an_offer + selected * _row_bytes(sizes)


def ranking_a_level(sizes: TreeSizes, nodes: int) -> float:
    """For each pair and batch, if each tree has that many nodes there."""
    plain = sizes.trees / sizes.batches * nodes * _ranking_a_node(sizes)
    return plain + (_BOOSTED_HURRY if sizes.form else _EXACT_HURRY) * math.sqrt(plain)


def _row_bytes(sizes: TreeSizes) -> float:
    return sizes.tallies.number * sizes.tallies.bits / 8


def _statistics(sizes: TreeSizes) -> float:
    """The label broadcast, the digests and the conversion."""
    options, tallies, rows, candidates = sizes.options, sizes.tallies, sizes.broadcast_rows, sizes.layout.total
    # Right children follow by subtraction, and a root's count is known to each owner.
    vectors = sizes.trees * ((1 + sum(sizes.levels[:-1])) * tallies.number - (not options.joining.is_hidden))
    if options.encryption == "paillier":
        plaintexts = math.ceil(vectors * (tallies.bits + rows.bit_length() + 4) / options.key_bits)
        ciphertexts = plaintexts * sizes.parties * (rows + 2 * candidates)
        return ciphertexts * options.key_bits / 4 + vectors * sizes.parties * rows * tallies.bits / 8
    digests = max(sizes.parts, 1)
    if sizes.parts > MOST_PARTS_KEPT:
        digests += (sizes.batches - sizes.parts) * (sizes.parts - MOST_PARTS_KEPT) // sizes.parts
    words = digests * candidates * DEGREE + vectors * sizes.parties * (rows + DEGREE)
    sums = vectors * sum(sizes.layout.columns) * sizes.layout.width
    return words * sizes.modulus.bits / 8 + _pairs(sizes.parties) * sums * _ROUNDING_A_SUM


def _routing(sizes: TreeSizes) -> float:
    """To find in shares which way one hidden split sends one row."""
    if not sizes.options.hide:
        return 0
    among = sum(map(len, groups := sizes.layout.groups(sizes.options.hide))) / len(groups)
    picking = (sizes.parties - 1) * among / 8 if among > 1 else 0
    return sizes.marks * (_pairs(sizes.parties) * _ROUTING_A_MARK + picking)


def _selecting(sizes: TreeSizes) -> int:
    """The pairs that take part when a row is sent left or right. An open split's owner chooses alone."""
    return _pairs(sizes.parties) if sizes.options.hide else sizes.parties - 1


def _masks(sizes: TreeSizes) -> float:
    a_split = sizes.sample_rows * _row_bytes(sizes) * _selecting(sizes) + sizes.rows * _routing(sizes)
    roots = sizes.sample_rows * _row_bytes(sizes) * _pairs(sizes.parties) if sizes.options.joining.is_hidden else 0
    return sizes.trees * (sum(sizes.levels[:-1]) * a_split + roots)


def _category_sets(sizes: TreeSizes) -> float:
    slots, peers, hide = sizes.layout.slots, sizes.parties - 1, sizes.options.hide
    roots = sizes.trees_a_batch * math.ceil(sizes.batches / (ROOTS_A_SET if sizes.sampled_cuts else 1))
    sorting = _pairs(sizes.parties) * sizes.parties * _SLOT_AN_AREA * sizes.tallies.bits**2
    summing = peers * sum(sizes.layout.columns) * _row_bytes(sizes)
    owners = {None: 0, "threshold": 1, "feature": 1}.get(hide, sizes.parties)
    return roots * slots * (sorting + summing + owners * peers * (sizes.rows + sizes.validation_rows) / 8)


def gradient_a_row(sizes: TreeSizes) -> int:
    """For each pair and score."""
    if sizes.form is None:
        return 0
    return _ROUGH_GRADIENT if sizes.form.dither_bits else objective_of(sizes.model).bytes_a_row


def _boosting(sizes: TreeSizes, form: NumberFormat) -> float:
    """The gradients, the updates of the scores, and the losses."""
    options, pairs, splits = sizes.options, _pairs(sizes.parties), sum(sizes.levels)
    # Between two open leaves the owner picks alone. Growing a hidden tree has routed all but its last level.
    picking = (splits - (0 if options.hide else sizes.levels[-1])) * _selecting(sizes) * form.score_bits / 8
    updates = (sizes.trees - form.outputs) * sizes.rows * (picking + sizes.levels[-1] * _routing(sizes))
    earlier = sizes.earlier * form.outputs
    scored_anew = earlier * sizes.rows + (earlier + sizes.trees) * sizes.validation_rows
    checked = sizes.validation_rows + sizes.rows * (options.validation_fraction or 0)
    return (
        pairs * sizes.trees * (sizes.sample_rows * gradient_a_row(sizes) + checked * _A_ROW_LOSS)
        + updates
        + scored_anew * (picking + splits * _routing(sizes))
    )


def _leaves(sizes: TreeSizes) -> float:
    """For each pair. A vote needs no division."""
    tallies = sizes.tallies
    divisions = tallies.classes * sizes.options.probabilities if tallies.classes else 1
    a_leaf = _BOOSTED_LEAF if sizes.form else divisions * _LEAF_AN_AREA * tallies.bits**2
    return sizes.trees * (1 + sum(sizes.levels)) * a_leaf


def tree_traffic(sizes: TreeSizes) -> int:
    ranking = sizes.batches * sum(ranking_a_level(sizes, nodes) for nodes in sizes.levels)
    circuits = _pairs(sizes.parties) * (_STARTING_OTS + ranking + _leaves(sizes))
    boosting = _boosting(sizes, sizes.form) if sizes.form else 0
    return round(circuits + _statistics(sizes) + _masks(sizes) + _category_sets(sizes) + boosting)


def descent_a_row(parties: int, terms: int, outputs: int) -> float:
    a_score = _DESCENT_A_ROW if outputs == 1 else _SOFTMAX_A_SCORE
    return outputs * (_pairs(parties) * a_score + (parties - 1) * terms * _DESCENT_A_TERM)


def logistic_traffic(plan: DescentPlan) -> int:
    parties, terms = len(plan.terms), sum(plan.terms)
    updates = plan.step_count * plan.outputs * (1 + terms) * _DESCENT_A_WEIGHT
    rows = plan.epochs * plan.rows * descent_a_row(parties, terms, plan.outputs)
    return round(_pairs(parties) * (_STARTING_OTS + updates) + rows)
