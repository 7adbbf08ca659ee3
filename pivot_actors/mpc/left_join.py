"""Each partner learns where its own items lie among one party's. See protocol_specs/left_join.md.

The lead holds an oblivious PRF key F for each partner, who asks for F on its own names. The lead then sends that
partner a key-value store from each of the lead's names to F(name) XOR (96 zero bits | position).
"""

import asyncio
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto.sets import oprf
from pivot_actors.crypto.sets.okvs import Words
from pivot_actors.mpc.blame import blame
from pivot_actors.mpc.engine import Engine
from pivot_actors.mpc.intersection import IntersectionQuestion, Names, buckets_of
from pivot_actors.runtime import Message, Purpose

OWN_OVERLAP = Purpose("align.own_overlap", "to each partner, which of its own ids the holder or the asker has")

Positions = NDArray[np.int64]


class PositionTable(Message):
    """A table from the lead's names to their padded positions, for one bucket. A partner's own is empty."""

    table: bytes


async def send_positions(engine: Engine, names: Names, positions: Positions, sizes: Sequence[int]) -> None:
    """At the lead. `names` and `sizes` are as `intersect` takes them, and `positions` has one for each name."""
    session = engine.session
    _note_disclosure(engine, engine.me, sizes)
    async for bucket, items, cells in buckets_of(session, names, sizes):
        _, received = await engine.ots.take(send={}, receive=dict.fromkeys(engine.peers, oprf.TRANSFERS))
        for partner, question in (await session.gather(IntersectionQuestion)).items():
            with blame(session, partner):
                pads = await asyncio.to_thread(oprf.evaluate, items, question.columns, received[partner])
            padded = np.column_stack([pads[:, 0] ^ positions[bucket].astype(np.uint64), pads[:, 1]])
            table = await asyncio.to_thread(items.placement(cells).encode, padded)
            await session.reveal(OWN_OVERLAP, PositionTable(table=table.tobytes()), [partner], count=0)


async def receive_positions(engine: Engine, lead: int, names: Names, sizes: Sequence[int]) -> Positions:
    """At a partner: for each of its names, the lead's position, or -1."""
    session, found = engine.session, np.full(len(names), -1, np.int64)
    _note_disclosure(engine, lead, sizes)
    async for bucket, items, cells in buckets_of(session, names, sizes):
        sent, _ = await engine.ots.take(send={lead: oprf.TRANSFERS}, receive={})
        asker = await asyncio.to_thread(oprf.Asker, items, cells)
        question, pads = await asyncio.to_thread(asker.ask, sent[lead])
        await session.send(lead, IntersectionQuestion(columns=question))
        for partner in sorted(engine.everyone - {lead}):
            if tables := await session.reveal(OWN_OVERLAP, PositionTable(table=b""), [partner], count=0):
                with blame(session, lead):
                    found[bucket] = await asyncio.to_thread(_look_up, items, tables[lead].table, pads, sizes[lead])
    return found


def _note_disclosure(engine: Engine, lead: int, sizes: Sequence[int]) -> None:
    """One fact for each of a partner's ids. How many it finds, it alone knows."""
    for partner in sorted(engine.everyone - {lead}):
        engine.session.ledger.record(OWN_OVERLAP, [partner], sizes[partner])


def _look_up(items: oprf.Items, encoded: bytes, pads: Words, height: int) -> Positions:
    """A name that the lead lacks gives 128 random bits, which pass for a position with odds below 2**-96."""
    table = np.frombuffer(encoded, np.uint64).reshape(-1, oprf.OUTPUT_WORDS)
    low, high = (items.placement(len(table)).decode(table) ^ pads).T
    return np.where((high == 0) & (low < height), low.astype(np.int64), -1)
