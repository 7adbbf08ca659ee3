"""What a training will hold in memory and send, from public sizes alone, before it starts."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from pivot_actors.crypto.lattice import ring_lwe
from pivot_actors.crypto.lattice.residues import Modulus
from pivot_actors.crypto.lattice.ring_lwe import DEGREE
from pivot_actors.errors import public_input_error
from pivot_actors.learners.logistic.plan import DescentPlan
from pivot_actors.learners.objectives import objective_of
from pivot_actors.learners.preparation import Training
from pivot_actors.learners.sampling import columns_a_node
from pivot_actors.learners.targets import tree_tallies
from pivot_actors.models.limits import MAX_LEVEL_VALUES
from pivot_actors.models.sizes import size_text
from pivot_actors.phases.splits.candidates import CandidateLayout
from pivot_actors.runtime import Message, Session

# The interpreter, the OT pools, and the pieces that the MPC and the broadcasts work in.
_WORKING_BYTES = 400 << 20
# A level holds its parents' rows and their left children's, and copies of them while it makes the next.
_COPIES_OF_ROWS = 5
_BYTES_A_STATISTIC = 64
_CGROUP_LIMITS = ("memory.max", "memory/memory.limit_in_bytes")

# Measured bytes for each ordered pair of parties.
_RANKING_A_CANDIDATE = {
    ("boosted", "classification"): 600,
    ("boosted", "regression"): 3500,
    ("exact", "classification"): 2500,
    ("exact", "regression"): 9000,
}
_STARTING_OTS = 1_000_000
_DESCENT_A_ROW = 650
# The same for each peer of the term's owner.
_DESCENT_A_TERM = 57


class MemoryVerdict(Message):
    """Whether the job fits the sender's memory."""

    fits: bool


@dataclass(frozen=True)
class TreeSizes:
    """The most that growing one tree, or one boosting round, can take.

    `nodes[level]` counts the nodes that are ranked at a level. A row adds `tallies` numbers of `bits` bits to a node.
    """

    parties: int
    rows: int
    candidates: int
    nodes: tuple[int, ...]
    tallies: int
    bits: int
    lattice: bool

    @classmethod
    def of(cls, task: Training, layout: CandidateLayout) -> Self:
        options, label, rows = task.options, task.model.label, task.table.rows
        roots, tallies = 1, tree_tallies(options, label, rows, task.weighted)
        if options.model == "gbdt":
            form = objective_of(task.model).number_format(options, rows, task.weighted)
            roots, tallies = form.outputs, form.tallies
        widest = 1 << options.growth.max_depth
        if options.hide != "shape" and options.min_samples_split and options.min_samples_leaf:
            widest = max(rows // max(options.min_samples_split, 2 * options.min_samples_leaf), 1)
        nodes = tuple(roots * min(1 << level, widest) for level in range(options.growth.max_depth))
        lattice = options.encryption == "lattice"
        return cls(len(layout.columns), rows, layout.total, nodes, tallies.number, tallies.bits, lattice)

    @property
    def modulus(self) -> Modulus:
        return Modulus(self.bits + ring_lwe.scale_bits(self.rows, self.parties))

    @property
    def digest_bytes(self) -> int:
        """Everyone's digests, and at most as many blinds."""
        return self.lattice * self.candidates * DEGREE * (8 * len(self.modulus.lane_bits) + 1)

    @property
    def splitting(self) -> int:
        """The most nodes whose rows are held at once. The last level's children get totals, and no rows."""
        return self.nodes[-2:][0]

    @property
    def level_bytes(self) -> int:
        row_bytes = _COPIES_OF_ROWS * self.splitting * self.rows * (4 if self.bits <= 32 else 8)
        return self.tallies * (row_bytes + _BYTES_A_STATISTIC * self.nodes[-1] * self.candidates)


def machine_bytes() -> int | None:
    """This machine's memory, or its container's if that is less. None where the system does not say."""
    limits = []
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min((limit for limit in limits if limit > 0), default=None)


async def check_memory(session: Session, task: Training, layout: CandidateLayout) -> None:
    """Refuse a job that would not fit some party's memory. No party returns before all have said that it fits."""
    sizes, memory = TreeSizes.of(task, layout), machine_bytes()
    level = f"a level of up to {sizes.nodes[-1]:,} nodes over {sizes.rows:,} rows and {sizes.candidates:,} cuts"
    why = ", since --hide shape grows every node" if task.options.hide == "shape" else ""
    if sizes.splitting * (sizes.rows + 2 * sizes.candidates) * sizes.tallies > MAX_LEVEL_VALUES:
        raise public_input_error(f"{level} is too large; lower --max-depth{why}")
    needed = _WORKING_BYTES + sizes.digest_bytes + sizes.level_bytes
    verdicts = await session.all_gather(MemoryVerdict(fits=memory is None or needed <= memory))
    if short := [name for name, verdict in zip(session.names, verdicts, strict=True) if not verdict.fits]:
        cause = f"{size_text(sizes.level_bytes)} for {level}; lower --max-depth{why}"
        if sizes.digest_bytes > sizes.level_bytes:
            digests = f"{size_text(sizes.digest_bytes)} for the digests of {sizes.candidates:,} cuts"
            cause = f"{digests}; lower --max-splits, or use fewer columns"
        raise public_input_error(
            f"the job would not fit in the memory of {' and '.join(short)}: "
            f"it needs about {size_text(needed)} at each party, with {cause}"
        )


def _statistics_bytes(sizes: TreeSizes, key_bits: int, vectors: int) -> int:
    if sizes.lattice:
        words = sizes.candidates * DEGREE + vectors * sizes.parties * (sizes.rows + DEGREE)
        return words * sizes.modulus.bits // 8
    batches = -(-vectors * (sizes.bits + sizes.rows.bit_length() + 4) // key_bits)
    ciphertexts = batches * sizes.parties * (sizes.rows + 2 * sizes.candidates)
    return ciphertexts * key_bits // 4 + vectors * sizes.parties * sizes.rows * sizes.bits // 8


def tree_traffic(task: Training, layout: CandidateLayout) -> int:
    """Roughly the bytes that all parties send together, if no node stops early. A broadcast counts once."""
    options, sizes = task.options, TreeSizes.of(task, layout)
    trees, pairs = (
        options.growth.trees - (task.earlier.model.rounds if task.earlier else 0),
        sizes.parties * (sizes.parties - 1),
    )
    kind = "boosted" if options.model == "gbdt" else "exact", task.model.task
    ranking, columns = pairs * sum(sizes.nodes) * sizes.candidates * _RANKING_A_CANDIDATE[kind], sum(layout.columns)
    if options.hide in (None, "threshold"):  # Else the sample of columns is secret, and all are ranked.
        ranking = ranking * columns_a_node(options, task.model.task, columns) // columns
    masked = sum(sizes.nodes[:-1]) * sizes.rows * sizes.tallies * sizes.bits // 8
    masks = masked * (pairs if options.hide else sizes.parties - 1)
    gradients = (options.model == "gbdt") * pairs * sizes.nodes[0] * sizes.rows * objective_of(task.model).bytes_a_row
    vectors = trees * (sizes.nodes[0] + sum(sizes.nodes[:-1])) * sizes.tallies
    return (
        pairs * _STARTING_OTS
        + trees * (ranking + masks + gradients)
        + _statistics_bytes(sizes, options.key_bits, vectors)
    )


def logistic_traffic(task: Training) -> int:
    """The same for logistic regression. Terms are not public yet, so a column counts as two."""
    terms = tuple(2 * len(party.columns) for party in task.model.parties)
    plan = DescentPlan.of(task.options, task.table.rows, terms, len(task.model.label.classes), task.weighted)
    a_row = (len(terms) - 1) * (len(terms) * _DESCENT_A_ROW + sum(terms) * _DESCENT_A_TERM)
    return len(terms) * (len(terms) - 1) * _STARTING_OTS + plan.epochs * plan.rows * plan.outputs * a_row
