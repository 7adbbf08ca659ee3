import numpy as np
import pytest

from pivot_actors.crypto.lattice import ring_lwe
from pivot_actors.errors import JobError
from pivot_actors.phases.local_stats import digest_store
from pivot_actors.phases.local_stats.lattice import CandidateDigests
from pivot_actors.phases.statistics import lattice as lattice_stats
from pivot_actors.phases.statistics.lattice import LatticeStats
from tests.support.lattice import owners, plain_sums, secure_sums
from tests.support.learning import run_parties


@pytest.mark.parametrize(
    ("columns", "rows", "bits"),
    [((2, 1), 1, 6), ((1, 0, 2), 4097, 27), ((1, 1, 1), 300, 48), ((1, 1, 1), 300, 49), ((1, 0, 0, 0, 1), 4096, 64)],
)
async def test_sums_are_exact_in_every_ring(columns, rows, bits):
    held = owners(columns, rows)
    vectors = np.random.default_rng(bits).integers(0, 1 << bits, (3, rows), np.uint64)
    vectors[1], vectors[2] = 0, (1 << bits) - 1
    np.testing.assert_array_equal((await secure_sums(held, [(vectors, bits)]))[0], plain_sums(held, vectors, bits))


async def test_one_digest_serves_narrower_rings_and_work_in_pieces(monkeypatch):
    monkeypatch.setattr(lattice_stats, "VALUES_A_BROADCAST", 5 * ring_lwe.DEGREE)
    monkeypatch.setattr("pivot_actors.phases.local_stats.lattice.DIGESTS_A_BROADCAST", 5)
    monkeypatch.setattr(ring_lwe, "MOST_ROWS_A_SUM", ring_lwe.DEGREE)
    held = owners((2, 1), 5000)
    calls = [(np.random.default_rng(bits).integers(0, 1 << bits, (3, 5000), np.uint64), bits) for bits in (9, 60, 33)]
    for found, call in zip(await secure_sums(held, calls), calls, strict=True):
        np.testing.assert_array_equal(found, plain_sums(held, *call))


async def test_digests_on_disk_give_the_same_sums(monkeypatch, tmp_path):
    monkeypatch.setattr(digest_store, "MOST_BYTES_IN_MEMORY", 0)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    held, call = owners((2, 0, 1), 300), (np.random.default_rng(0).integers(0, 1 << 60, (2, 300), np.uint64), 60)
    np.testing.assert_array_equal((await secure_sums(held, [call]))[0], plain_sums(held, *call))
    tmp_path.rmdir()
    with pytest.raises(JobError, match="point TMPDIR at a larger disk"):
        await secure_sums(held, [call])


async def test_a_short_digest_is_blamed_on_its_sender():
    held = owners((1, 1), 10)

    async def protocol(party):
        if party.session.me:
            return await party.session.all_gather(CandidateDigests(digests=b"short"))
        zeros = party.shared(np.zeros((1, 10), np.uint32), 20)
        return await LatticeStats(party, held[0], 20).left_sums(zeros, np.arange(14))

    with pytest.raises(JobError, match="b did not send the 7 ring-LWE samples"):
        await run_parties("ab", protocol, key_bits=None)
