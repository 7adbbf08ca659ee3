"""The parts of a party's peak memory. `python -m benchmarks.memory_estimate` holds their sum to real clients' peaks.

The parts are added up though their peaks come at different times, since a job's heap keeps what it has freed.
"""

from collections.abc import Sequence

from pivot_actors import machine
from pivot_actors.crypto.lattice.ring_lwe import DEGREE
from pivot_actors.crypto.paillier.noise import CACHE_BYTES
from pivot_actors.data import Table
from pivot_actors.errors import public_input_error
from pivot_actors.learners.boosting.round_samples import MOST_PARTS_KEPT
from pivot_actors.learners.logistic.terms import BLOCK_TERMS, CELLS_AT_ONCE
from pivot_actors.learners.preparation import Training
from pivot_actors.learners.sizing.guard import MemoryPart
from pivot_actors.learners.sizing.traffic import descent_a_row, gradient_a_row, ranking_a_level
from pivot_actors.learners.sizing.tree_sizes import TreeSizes
from pivot_actors.models.joining import Joining
from pivot_actors.models.limits import MAX_LEVEL_VALUES
from pivot_actors.mpc import ring
from pivot_actors.mpc.products.cross_terms import STEP_BYTES
from pivot_actors.phases.local_stats.digest_store import MOST_BYTES_IN_MEMORY, digest_bytes
from pivot_actors.phases.local_stats.lattice import DIGESTS_A_BROADCAST
from pivot_actors.phases.statistics.lattice import VALUES_A_BROADCAST

# Measured bytes. An id is held as text, as a hash and in an order.
_AN_ID = 230
_A_HIDDEN_ID = 200
_A_ROW = 100
_A_SCORE = 50
_A_STATISTIC = 64
_A_NODE = 3000
_A_PEER = 16 << 20
# How many times over these are held while they are worked on.
_COPIES_OF_SENT = 4
_COPIES_OF_BINS = 2
_COPIES_OF_DIGESTS = 4
_COPIES_OF_ROWS = 6
_COPIES_OF_BROADCAST = 4.5
_COPIES_OF_CIPHERTEXTS = 6
_COPIES_OF_MARKS = 2
_COPIES_OF_SPELLINGS = 4
_COPIES_OF_TERMS = 5


def table_parts(tables: Sequence[Table], joining: Joining) -> tuple[MemoryPart, MemoryPart]:
    """This party's whole datasets while it trains, and while it reads them. Both are private."""
    an_id, footprints = _AN_ID + _A_HIDDEN_ID * joining.is_hidden, [table.footprint for table in tables]
    ids = sum(each.rows * an_id for table, each in zip(tables, footprints, strict=True) if table.id_columns)
    held, passing = sum(each.held for each in footprints), max(each.reading - each.held for each in footprints)
    advice = "give the dataset only the rows and columns that jobs need"
    return (
        MemoryPart("table", held + ids, "this party's table and its ids", advice),
        MemoryPart("reading", held + passing, "reading this party's table", advice),
    )


def _mpc_part(parties: int, sent_to_a_peer: float) -> MemoryPart:
    """Work is cut into steps of bounded size, so only a small job holds less than a whole one."""
    peers = parties - 1
    size = peers * _A_PEER + min(peers * sent_to_a_peer * _COPIES_OF_SENT, STEP_BYTES)
    return MemoryPart("mpc", size, "a step of the MPC", "every job of some size needs that, so give it more memory")


def _on_the_wire(sizes: TreeSizes, values: int) -> float:
    """Every party's broadcast of that many."""
    return sizes.parties * values * sizes.modulus.bits / 8


def _stored_digests(sizes: TreeSizes) -> int:
    lattice = sizes.options.encryption == "lattice"
    return lattice * _digest_copies(sizes) * digest_bytes(sizes.layout.total, sizes.modulus)


def _digest_copies(sizes: TreeSizes) -> int:
    return min(sizes.parts, MOST_PARTS_KEPT) + 1 if 0 < sizes.parts < sizes.batches else 1


def _digests_part(sizes: TreeSizes, party: int) -> MemoryPart:
    layout, stored = sizes.layout, _stored_digests(sizes)
    own, most = (len(range(layout.total)[layout.span(party)]), layout.width * max(layout.columns) + layout.slots)
    blinds = (_digest_copies(sizes) + 1) * own * DEGREE
    piece = min(most, DIGESTS_A_BROADCAST)
    arriving = _COPIES_OF_DIGESTS * digest_bytes(piece, sizes.modulus) + _on_the_wire(sizes, piece * DEGREE)
    size = bool(stored) * (stored * (stored <= MOST_BYTES_IN_MEMORY) + blinds + arriving)
    lever = "--category-slots" if layout.slots * sizes.parties > layout.total / 2 else "--max-splits"
    return MemoryPart("digests", size, f"the digests of {layout.total:,} cuts", f"lower {lever}, or use fewer columns")


def spilled_digests_part(sizes: TreeSizes) -> MemoryPart:
    """Private, since it depends on this machine."""
    stored = _stored_digests(sizes)
    size = stored if stored > MOST_BYTES_IN_MEMORY and machine.temporary_files_take_memory() else 0
    return MemoryPart("digests", size, "digests in a temporary folder that is held in memory", "point TMPDIR at a disk")


def _level_text(sizes: TreeSizes) -> tuple[str, str]:
    """What a level is, and how to make it smaller."""
    nodes, classes = sizes.trees_a_batch * sizes.levels[-1], len(sizes.model.label.classes)
    what = f"a level of up to {nodes:,} nodes over {sizes.sample_rows:,} rows and {sizes.layout.total:,} cuts"
    if classes > sizes.levels[-1] and classes > 2:
        return what, f"each of the {classes} classes adds as much, so merge some, or lower --max-depth"
    if sizes.options.hide == "shape":
        return what, "lower --max-depth, since --hide shape grows every node"
    if len(sizes.levels) <= 2:
        return what, "lower --subsample" if sizes.form else "use fewer rows"
    return what, "lower --max-depth" + " or --subsample" * bool(sizes.form and sizes.rows > sizes.layout.total)


def check_levels(sizes: TreeSizes) -> None:
    """Whatever the machines, so that all parties agree on it."""
    nodes = sizes.trees_a_batch * sizes.most_with_rows
    if nodes * (sizes.rows + 2 * sizes.layout.total) * sizes.tallies.number > MAX_LEVEL_VALUES:
        raise public_input_error("{} is too large; {}".format(*_level_text(sizes)))


def _level_part(sizes: TreeSizes) -> MemoryPart:
    options, tallies = sizes.options, sizes.tallies
    splitting, ranked = (sizes.trees_a_batch * nodes for nodes in (sizes.most_with_rows, sizes.levels[-1]))
    vectors = splitting * tallies.number
    size = float(_COPIES_OF_ROWS * vectors * sizes.sample_rows * ring.bytes_for(tallies.bits))
    size += _A_STATISTIC * ranked * tallies.number * sizes.layout.total
    if options.encryption == "lattice":
        values = min(vectors * (sizes.broadcast_rows + DEGREE), max(VALUES_A_BROADCAST, sizes.broadcast_rows))
        size += values * _COPIES_OF_BROADCAST * 8 * len(sizes.modulus.lane_bits) + _on_the_wire(sizes, values)
    else:
        size += _COPIES_OF_CIPHERTEXTS * (splitting * sizes.rows + sizes.layout.total) * options.key_bits / 4
    if options.hide:
        size += _COPIES_OF_MARKS * splitting * sizes.marks * sizes.rows
    return MemoryPart("level", size, *_level_text(sizes))


def _rows_part(sizes: TreeSizes, party: int) -> MemoryPart:
    """Each row's bins, label and scores; and, for hidden splits, its bins spelled out."""
    columns, rows = sizes.layout.columns[party], sizes.rows + sizes.validation_rows
    a_row = _A_ROW + 2 * _COPIES_OF_BINS * columns + (_A_SCORE * sizes.form.outputs if sizes.form else 0)
    spelled = (columns * sizes.marks + sizes.layout.slots) * bool(sizes.options.hide)
    lever = "lower --category-slots" if spelled and 2 * sizes.layout.slots > a_row + spelled else "use fewer columns"
    return MemoryPart(
        "rows", rows * (a_row + spelled), f"{rows:,} rows of {columns:,} columns", f"{lever}, or fewer rows"
    )


def _model_part(sizes: TreeSizes) -> MemoryPart:
    trees = sizes.options.growth.trees * (sizes.form.outputs if sizes.form else 1)
    spelling = sum(sizes.layout.columns) + sizes.layout.places
    size = trees * sum(sizes.levels) * (_A_NODE + _COPIES_OF_SPELLINGS * spelling * bool(sizes.options.hide))
    return MemoryPart("model", size, f"a model of {trees:,} trees", "lower --max-depth or --trees")


def tree_parts(sizes: TreeSizes, party: int) -> list[MemoryPart]:
    ranking = ranking_a_level(sizes, sizes.levels[-1])
    gradients = sizes.trees_a_batch * sizes.sample_rows * gradient_a_row(sizes)
    masks = (
        sizes.trees_a_batch * sizes.most_with_rows * sizes.sample_rows * sizes.tallies.number * sizes.tallies.bits / 8
    )
    parts = [_mpc_part(sizes.parties, max(ranking, gradients, masks)), _level_part(sizes), _rows_part(sizes, party)]
    if sizes.options.encryption == "paillier":
        parts.append(MemoryPart("noise", CACHE_BYTES, "Paillier's tables of noise", "use --encryption lattice"))
    return [*parts, _digests_part(sizes, party), _model_part(sizes)]


def logistic_parts(task: Training, party: int) -> list[MemoryPart]:
    rows, parties, classes = task.table.rows, task.model.parties, len(task.model.label.classes)
    columns, batch = len(parties[party].columns), min(task.options.batch_size or rows, rows)
    # Terms are not public yet, and a column has at least one.
    a_step = batch * descent_a_row(
        len(parties), sum(len(each.columns) for each in parties), 1 if classes == 2 else classes
    )
    what = f"{rows:,} rows of {columns:,} columns"
    cells = MemoryPart("rows", rows * (_A_ROW + 8 * columns), what, "use fewer columns, or fewer rows")
    return [_mpc_part(len(parties), a_step / len(parties) / (len(parties) - 1)), cells]


def terms_part(task: Training) -> MemoryPart:
    """Private: a column has a term for each frequent category."""
    terms = sum(max(len(column.categories), 1) + column.has_blanks for column in task.columns)
    size = 8 * _COPIES_OF_TERMS * (min(task.table.rows * terms, CELLS_AT_ONCE) + terms * min(terms, BLOCK_TERMS))
    return MemoryPart("terms", size, f"scaling this party's {terms:,} terms", "use fewer columns or categories")
