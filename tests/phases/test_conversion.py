import random

import numpy as np
import pytest

from pivot_actors.errors import JobError
from pivot_actors.models.columns import ColumnCuts
from pivot_actors.mpc import ring
from pivot_actors.phases.conversion.paillier import Packing, to_shares
from pivot_actors.phases.splits.candidates import CandidateLayout, Candidates
from pivot_actors.phases.statistics.paillier import PreparedStats
from tests.support.learning import run_parties
from tests.support.mpc import combine, deal


def names(parties):
    return [f"party{number}" for number in range(parties)]


def all_ones(shape, bits):
    return ring.wrap(np.full(shape, -1), bits)


@pytest.mark.parametrize("largest_masks", [False, True])
@pytest.mark.parametrize(("counts", "value_bits", "slots"), [([5, 0], 1, 1), ([1, 7, 4], 20, 3), ([2] * 10, 70, 4)])
async def test_shares_add_up_to_the_values(monkeypatch, counts, value_bits, slots, largest_masks):
    if largest_masks:
        monkeypatch.setattr(ring, "uniform", all_ones)
    generator, top = random.Random(0), 2**value_bits - 1
    values = [
        [[generator.choice([0, top, generator.randrange(top)]) for _ in range(slots)] for _ in range(count)]
        for count in counts
    ]

    async def convert(party):
        packing = Packing.of(party, value_bits)
        mine = party.key.public.encrypt([packing.slots(slots).pack(row) for row in values[party.session.me]])
        return await to_shares(party, mine.ciphertexts, counts, packing, slots, 130)

    assert combine(await run_parties(names(len(counts)), convert)).tolist() == [row for own in values for row in own]


async def test_too_few_ciphertexts_name_their_sender():
    async def convert(party):
        counts = [1, 1] if party.session.me == 0 else [99, 1]
        return await to_shares(party, party.key.public.zeros(1), counts, Packing.of(party, 8), 1, 8)

    with pytest.raises(JobError, match="party1 did not send"):
        await run_parties(names(2), convert)


@pytest.mark.parametrize("largest_pads", [False, True])
async def test_prepared_sums_are_exact_and_no_pad_serves_twice(monkeypatch, largest_pads):
    if largest_pads:
        monkeypatch.setattr(ring, "uniform", all_ones)
    rows, layout = 85, CandidateLayout((1, 1, 1), max_splits=2, blanks=False)
    bins = np.random.default_rng(0).integers(0, 3, (3, 1, rows)).astype(np.uint16)
    bins[0] = 0  # every row on one side: the largest sum that a slot must hold
    vectors = np.tile(np.arange(rows) - 60, (4, 1))
    shares, opened = deal(vectors, 16, 3), []

    async def sum_twice(party):
        column = ColumnCuts(name="x", kind="number", thresholds=(0.5, 1.5))
        prepared = PreparedStats(party, Candidates(layout, [column], bins[party.session.me]), 16)
        return [await prepared.left_sums(shares[party.session.me], np.arange(layout.total)) for _ in range(2)]

    def tap(receiver, sender, scope, message, size):
        if (receiver, sender, type(message).__name__) == (0, 1, "PaddedShare"):
            opened.extend(row.tobytes() for row in np.frombuffer(message.share, np.uint8).reshape(4, -1))

    expected = np.stack([vectors @ (own[0] <= cut) for own in bins for cut in (0, 1)], axis=1)
    for sums in zip(*await run_parties(names(3), sum_twice, tap), strict=True):
        assert combine(sums).tolist() == expected.tolist()
    pads = (np.frombuffer(b"".join(opened), "<u2").reshape(8, rows) - np.tile(shares[1].share, (2, 1))) % 2**16
    assert len({pad.tobytes() for pad in pads}) == (1 if largest_pads else 8)
