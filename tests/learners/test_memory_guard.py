import re
from types import SimpleNamespace

import pytest

from pivot_actors import learners, machine
from pivot_actors.errors import InputError
from pivot_actors.learners.sizing.guard import PROCESS_BYTES
from tests.support.learning import deal_columns, options, own, run_parties, synthetic
from tests.support.logistic import logistic_options

pytestmark = pytest.mark.usefixtures("toy_group")

MIB = 2**20
TABLES = deal_columns(synthetic(2, rows=200), 2)
SHAPE = {"protocol": "enhanced", "hide": "shape"}


async def outcomes(monkeypatch, chosen, spare, tables=TABLES):
    """Each party's error, or None if it accepted the job, which then goes no further. Each has `spare` bytes."""
    monkeypatch.setattr(machine, "memory_limit", lambda: PROCESS_BYTES + spare)

    async def accept(_):
        raise StopAsyncIteration

    async def protocol(party):
        table = own(party, tables)
        try:
            await learners.train(party, table, "y", chosen, on_accepted=accept, whole=table)
        except StopAsyncIteration:
            return None
        except InputError as error:
            return SimpleNamespace(text=str(error), public=error.public)

    return await run_parties(tables, protocol, key_bits=None)


@pytest.mark.parametrize(
    ("chosen", "tables", "cause"),
    [
        (options(max_splits=255), TABLES, "for the digests of 1,530 cuts; lower --max-splits"),
        (options(max_depth=15, **SHAPE), TABLES, "lower --max-depth, since --hide shape grows every node"),
        (
            options(model="gbdt", max_depth=4),
            deal_columns(synthetic(32, rows=20_000), 2),
            "each of the 32 classes adds as much",
        ),
        (options(model="gbdt", trees=1000, max_depth=7, **SHAPE), TABLES, "a model of 1,000 trees"),
        (logistic_options(), deal_columns(synthetic(2, rows=20_000, columns=40), 2), "for a step of the MPC|scaling"),
        (options(security="malicious"), TABLES, "--security malicious needs that much"),
    ],
    ids=["digests", "depth", "classes", "trees", "logistic", "malicious"],
)
async def test_a_job_that_would_not_fit_is_refused_with_its_main_cause(monkeypatch, chosen, tables, cause):
    assert await outcomes(monkeypatch, chosen, 8000 * MIB, tables) == [None, None]
    for error in await outcomes(monkeypatch, chosen, 30 * MIB, tables):
        assert re.search(f"would not fit in the memory of party0 and party1: .*({cause})", error.text)


async def test_few_rows_bound_the_levels_of_a_deep_tree(monkeypatch):
    assert await outcomes(monkeypatch, options(max_depth=16, min_samples_leaf=60), 40 * MIB) == [None, None]


async def test_digests_count_unless_they_go_to_a_disk(monkeypatch):
    chosen, tables = options(max_splits=255, max_depth=1, sample_cuts=1), deal_columns(synthetic(2, columns=60), 2)
    monkeypatch.setattr(machine, "temporary_files_take_memory", lambda: False)
    assert await outcomes(monkeypatch, chosen, 400 * MIB, tables) == [None, None]
    monkeypatch.setattr(machine, "temporary_files_take_memory", lambda: True)
    assert "point TMPDIR at a disk" in (await outcomes(monkeypatch, chosen, 400 * MIB, tables))[0].text


async def test_peers_hear_that_a_table_does_not_fit_and_nothing_of_its_size(monkeypatch):
    heard = []
    for rows in (1_000_000, 2_000_000):
        big = deal_columns(synthetic(2, rows=200).sample(rows, replace=True, random_state=0), 2)["party1"]
        tables = TABLES | {"party1": big.take(range(200))}
        peer, owner = await outcomes(monkeypatch, options(), 40 * MIB, tables)
        assert "reading this party's table; give the dataset only" in owner.text
        assert peer.text == peer.public == owner.public and "the memory of party1, whose log" in peer.text
        heard.append((peer.text, owner.text))
    (peer, owner), (other_peer, other_owner) = heard
    assert peer == other_peer and owner != other_owner
