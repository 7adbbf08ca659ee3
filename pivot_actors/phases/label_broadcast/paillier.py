"""Row-length vectors of ciphertexts, broadcast a run of rows at a time."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence

from pivot_actors.crypto.paillier.threshold import Ciphertexts, Fresh
from pivot_actors.mpc.ring import Array
from pivot_actors.mpc.work import pieces
from pivot_actors.phases.conversion.paillier import Packing, load
from pivot_actors.phases.party import Party
from pivot_actors.runtime import Message

_RUN_CIPHERTEXTS = 1 << 14
# Each run is a round, so long vectors get longer runs, up to what a message should hold.
_USUAL_MOST_RUNS = 16
_MOST_CIPHERTEXTS = 1 << 19


class CiphertextRun(Message):
    """One run of rows of each vector that the sender makes; empty if it makes none."""

    ciphertexts: bytes


async def stream_vectors(
    party: Party, rows: int, counts: Sequence[int], make: Callable[[slice], Fresh]
) -> AsyncIterator[tuple[slice, list[Ciphertexts]]]:
    """Yield each run of rows with its part of all vectors, in party order.

    Party p makes `counts[p]` vectors; `make(run)` gives this party's, one after another.
    """
    session, most = party.session, max(counts)
    longest = min(max(_RUN_CIPHERTEXTS // most, -(-rows // _USUAL_MOST_RUNS)), _MOST_CIPHERTEXTS // most)
    for run in pieces(rows, longest):
        length = run.stop - run.start
        wire = (await asyncio.to_thread(make, run)).to_bytes() if counts[session.me] else b""
        vectors = []
        for sender, message in enumerate(await session.all_gather(CiphertextRun(ciphertexts=wire))):
            loaded = load(party, sender, message.ciphertexts, counts[sender] * length)
            vectors += [loaded[start : start + length] for start in range(0, len(loaded), length)]
        yield run, vectors


async def broadcast_vectors(
    party: Party, rows: int, counts: Sequence[int], make: Callable[[slice], Fresh]
) -> list[Ciphertexts]:
    """All vectors whole, in party order."""
    runs = [vectors async for _, vectors in stream_vectors(party, rows, counts, make)]
    return [Ciphertexts.concatenate(parts) for parts in zip(*runs, strict=True)]


async def broadcast_labels(party: Party, holder: int, labels: Array, packing: Packing) -> list[Ciphertexts]:
    """The holder's (trees, rows, tallies) ring elements, one vector a tree and stripe. Others give the shape only."""
    trees, rows, tallies = labels.shape
    counts = [trees * packing.stripes(tallies)[0] * (sender == holder) for sender in party.session.everyone]
    with party.session.phase("label_broadcast"):
        return await broadcast_vectors(
            party, rows, counts, lambda run: party.key.public.encrypt(packing.pack(labels[:, run]))
        )
