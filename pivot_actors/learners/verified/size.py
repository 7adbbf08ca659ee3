"""What a job will send and hold, from public sizes alone. A tree is taken to grow as far as it could."""

from dataclasses import dataclass

from pivot_actors.errors import public_input_error
from pivot_actors.learners.sizing.guard import MemoryPart
from pivot_actors.learners.verified.cut_tables import CODE_BYTES, RANK_BITS
from pivot_actors.learners.verified.inputs import target_span
from pivot_actors.learners.verified.ranking import ScoreWidths
from pivot_actors.learners.verified.statistics import WIRES_AT_ONCE, sum_width
from pivot_actors.models.options import TrainOptions
from pivot_actors.mpc.authenticated.engine import bytes_to_send
from pivot_actors.mpc.authenticated.tags import tag_ands
from pivot_actors.mpc.authenticated.triples import FULL_BATCH
from pivot_actors.phases.splits.candidates import CandidateLayout
from pivot_actors.phases.splits.tallies import Tallies

MAX_SENT_BYTES = 256 << 30
# Authenticated bits in one array, at 16 bytes each. A party holds a few copies of the largest.
MAX_HELD_BITS = 1 << 25
# Measured bytes of memory.
_A_HELD_BIT, _AN_INPUT_BIT, _AN_AND, _A_WIRE_AT_ONCE = 64, 16, 700, 110


@dataclass(frozen=True)
class CircuitSize:
    parties: int
    ands: int
    inputs: int
    held: int

    @property
    def sent(self) -> int:
        """By each party, in bytes."""
        return bytes_to_send(self.parties, self.ands, self.inputs // self.parties)

    def __str__(self) -> str:
        amount = f"{self.sent / 2**30:,.1f} GiB" if self.sent >> 30 else f"{-(-self.sent // 2**20)} MiB"
        return f"each party will send up to about {amount}"

    def memory(self, advice: str) -> list[MemoryPart]:
        wires = _A_HELD_BIT * self.held + _AN_INPUT_BIT * self.inputs
        triples = _AN_AND * min(self.ands, FULL_BATCH) + _A_WIRE_AT_ONCE * min(self.ands, WIRES_AT_ONCE)
        return [
            MemoryPart("wires", wires, f"{self.held:,} authenticated bits", advice),
            MemoryPart("triples", triples, "a batch of checked products", "--security malicious needs that much"),
        ]

    def check(self, advice: str) -> None:
        if self.sent > MAX_SENT_BYTES:
            limit = f"the limit is {MAX_SENT_BYTES >> 30} GiB"
            raise public_input_error(f"under --security malicious {self}, and {limit}; {advice}")
        if self.held > MAX_HELD_BITS:
            raise public_input_error(
                f"under --security malicious each party would hold {self.held:,} bits at once, "
                f"and the limit is {MAX_HELD_BITS:,}; {advice}"
            )


def training_size(options: TrainOptions, layout: CandidateLayout, tallies: Tallies) -> CircuitSize:
    rules, rows, widths, width = options.growth, tallies.rows, ScoreWidths.of(tallies), sum_width(tallies)
    a_column = layout.max_splits + layout.blanks
    bins, group = sum(layout.columns) * a_column, max(map(len, layout.groups(options.hide))) * a_column
    most_nodes = max(rows // rules.min_samples_leaf, 1)
    levels = [min(1 << depth, most_nodes) for depth in range(rules.max_depth)]
    # A right child's statistics are its parent's less its sibling's.
    counted = sum(-(-nodes // 2) for nodes in levels)
    target_bits = (target_span(tallies) * tallies.max_weight).bit_length() * (tallies.classes or 1)
    row_bits = target_bits + (tallies.weighted or not tallies.classes)
    if tallies.weighted and not tallies.classes:
        row_bits += tallies.max_weight.bit_length()
    differences = tallies.classes if tallies.classes > 2 else 1
    scoring, comparing = differences * widths.difference**2, 4 * widths.numerator * widths.denominator
    a_candidate = differences * 4 * width * widths.weight + scoring + comparing + 2 * widths.weight**2
    ands = rows * (bins + counted * (2 * bins * row_bits + group)) + sum(levels) * layout.total * a_candidate
    codes = 0 if options.hide else 8 * CODE_BYTES * sum(layout.columns) * layout.max_splits
    ands += tag_ands(sum(levels) * group) if options.hide else RANK_BITS * bins * layout.max_splits
    held = max(
        rows * max(bins, row_bits, levels[-1]),
        levels[-1] * layout.total * width * tallies.number,
        layout.total * max(scoring, comparing // 2),
        codes,
    )
    return CircuitSize(len(layout.columns), ands, rows * (bins + row_bits) + codes, held)
