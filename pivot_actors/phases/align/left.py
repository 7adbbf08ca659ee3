"""Lining rows up on those of one party, the lead. See protocol_specs/left_join.md."""

import asyncio
from collections.abc import Sequence

import numpy as np

from pivot_actors.crypto.random import random_bytes
from pivot_actors.mpc import MpcActor
from pivot_actors.mpc.left_join import Positions, receive_positions, send_positions
from pivot_actors.phases.align.names import sorted_names
from pivot_actors.runtime import Session


async def find_left_positions(
    session: Session, mpc: MpcActor, ids: Sequence[str], sizes: Sequence[int], lead: int
) -> Positions:
    """Where each of this party's ids lies among the lead's rows, or -1."""
    names, rows = await asyncio.to_thread(sorted_names, ids, session.attempt)
    if session.me == lead:
        by_name = await asyncio.to_thread(secret_permutation, len(names))
        await mpc.ask(send_positions, names, by_name, sizes)
    else:
        by_name = await mpc.ask(receive_positions, lead, names, sizes)
    positions = np.empty(len(ids), np.int64)
    positions[rows] = by_name
    return positions


def secret_permutation(count: int) -> Positions:
    """In any order that a partner could work out, a position would tell it of the ids around its own."""
    return np.argsort(random_bytes(16 * count).view("S16")).astype(np.int64)
