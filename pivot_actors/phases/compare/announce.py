"""From a level's shared winners to the splits that the parties keep, disclosing only what the job releases."""

from collections.abc import Sequence

import numpy as np

from pivot_actors.models.base import Hide
from pivot_actors.mpc import Bits, Engine
from pivot_actors.mpc.private_opening import open_to_each
from pivot_actors.phases.splits.candidates import CandidateLayout
from pivot_actors.phases.splits.choices import Choice, Spelled
from pivot_actors.runtime import Purpose

TREE_SHAPE = Purpose("tree_shape", "whether each node is a leaf, but not why")
SPLIT_COLUMN = Purpose("split_column", "the party and column of each split")
SPLIT_OWNER = Purpose("split_owner", "the party that owns each split")
OWN_CUT = Purpose("own_cut", "to the owner of each split, which of its cuts it is")


async def open_columns(
    engine: Engine, is_leaf: Bits, column: Bits, layout: CandidateLayout, hide: Hide | None
) -> list[range | None]:
    """For each node, the columns among which its split lies, or None for a leaf. `column` is one-hot.

    1. Open which nodes are leaves, unless the shape is hidden.
    2. Open each split's column or owner, unless that is hidden.
    """
    nodes = np.arange(len(is_leaf))
    if hide != "shape":
        nodes = nodes[await engine.open_bits(is_leaf, TREE_SHAPE) == 0]
    groups, chosen = layout.groups(hide), np.zeros(len(nodes), np.intp)
    if len(nodes) and hide in (None, "threshold", "feature"):
        starts = [group.start for group in groups]
        grouped = column[nodes].arrange(lambda share: np.bitwise_xor.reduceat(share, starts, axis=1))
        purpose = SPLIT_OWNER if hide == "feature" else SPLIT_COLUMN
        chosen = (await engine.open_bits(grouped, purpose, len(nodes))).argmax(1)
    columns = {node: groups[group] for node, group in zip(nodes.tolist(), chosen.tolist(), strict=True)}
    return [columns.get(node) for node in range(len(is_leaf))]


async def announce(
    engine: Engine, runs: Sequence[range | None], spelled: Spelled, layout: CandidateLayout, hide: Hide | None
) -> list[Choice | None]:
    """Each node's choice, from what `open_columns` said of it.

    Under the basic protocol the rest of a split is opened to its owner alone. A cut's index is its rank in the column.
    """
    columns = {node: run for node, run in enumerate(runs) if run is not None}
    spellings = {node: spelled.spelling(node, layout, run) for node, run in columns.items()}
    if hide:
        kept = {node: spelling.stored() for node, spelling in spellings.items()}
    else:
        kept = await _tell_owners(engine, spellings, {node: layout.owners[run.start] for node, run in columns.items()})
    return [
        Choice(columns[node], hide is not None, kept.get(node, b"")) if node in columns else None
        for node in range(len(runs))
    ]


async def _tell_owners(engine: Engine, spellings: dict[int, Bits], owners: dict[int, int]) -> dict[int, bytes]:
    owned = {int(party): [node for node in owners if owners[node] == party] for party in sorted(set(owners.values()))}
    bits = {party: Bits.stack([spellings[node] for node in nodes]) for party, nodes in owned.items()}
    mine = await open_to_each(engine, bits, OWN_CUT)
    return {} if mine is None else {node: row.tobytes() for node, row in zip(owned[engine.me], mine, strict=True)}
