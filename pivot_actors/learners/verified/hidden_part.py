"""What a party keeps of a hidden tree: its share of the splits and the leaves, under a tag."""

import hashlib
from collections.abc import Sequence
from typing import Any

from pivot_actors.learners.verified.checked_growth import CheckedSplit
from pivot_actors.models.model import Model
from pivot_actors.mpc.authenticated import CheckedEngine, Wires
from pivot_actors.mpc.authenticated.tags import load_tagged, store_tagged


def _context(model: Model, training: bytes) -> bytes:
    return hashlib.sha256(b"pivot hidden tree" + model.digest() + training).digest()


async def store_hidden(
    engine: CheckedEngine, model: Model, splits: Sequence[CheckedSplit], values: Wires
) -> dict[str, Any]:
    parts = [part.reshape(-1) for split in splits for part in (split.marked, split.flipped)]
    training = engine.channel.session.attempt
    secret = Wires.concatenate([*parts, values.reshape(-1)])
    return {"training": training, "share": await store_tagged(engine, secret, _context(model, training))}


async def load_hidden(
    engine: CheckedEngine, model: Model, stored: dict[str, Any], shapes: Sequence[tuple[int, int]], leaf_width: int
) -> tuple[list[tuple[Wires, Wires]], Wires]:
    """Each split's `marked`, whose shapes are given, and `flipped`; and the (bits, leaves) values."""
    length = sum(columns * bins + 1 for columns, bins in shapes) + leaf_width * (len(shapes) + 1)
    rest = await load_tagged(engine, stored["share"], length, _context(model, stored["training"]))
    splits = []
    for columns, bins in shapes:
        size = columns * bins
        splits.append((rest[:size].reshape(columns, bins), rest[size]))
        rest = rest[size + 1 :]
    return splits, rest.reshape(leaf_width, -1)
