import pytest

from pivot_actors import learners
from pivot_actors.errors import InputError
from pivot_actors.learners import sizing
from tests.support.learning import deal_columns, options, own, run_parties, synthetic
from tests.support.logistic import logistic_options

pytestmark = pytest.mark.usefixtures("toy_group")

TABLES = deal_columns(synthetic(2, rows=200), 2)


async def train(chosen, charges, tables=TABLES):
    """All the bytes that were sent. `charges` gets the traffic that each party expected once it accepted the job."""

    async def protocol(party):
        async def charge(expected_bytes):
            charges.append(expected_bytes)

        await learners.train(party, own(party, tables), "y", chosen, on_accepted=charge, whole=own(party, tables))
        return party.session.meter.bytes

    return sum(await run_parties(tables, protocol, key_bits=None))


@pytest.mark.parametrize(
    ("values", "advice"),
    [
        ({"max_splits": 255}, r"for the digests of [\d,]+ cuts; lower --max-splits"),
        ({"max_depth": 15, "protocol": "enhanced", "hide": "shape"}, "16,384 nodes .* lower --max-depth, since --hide"),
    ],
)
async def test_a_job_too_large_for_one_party_is_refused_before_any_is_charged(monkeypatch, values, advice):
    memories, charges = iter([sizing._WORKING_BYTES + (20 << 20), None]), []
    monkeypatch.setattr(sizing, "machine_bytes", lambda: next(memories))
    with pytest.raises(InputError, match=rf"would not fit in the memory of party\d: .*{advice}"):
        await train(options(**values), charges)
    assert not charges


async def test_few_rows_bound_the_levels_of_a_deep_tree(monkeypatch):
    monkeypatch.setattr(sizing, "machine_bytes", lambda: sizing._WORKING_BYTES + (20 << 20))
    await train(options(max_depth=16, min_samples_leaf=60), charges := [])
    assert len(charges) == 2


@pytest.mark.parametrize(
    "chosen",
    [options(max_splits=16), options(model="gbdt", trees=2), logistic_options(epochs=4)],
    ids=lambda o: o.model,
)
async def test_the_expected_traffic_is_near_what_is_sent(chosen):
    sent = await train(chosen, charges := [])
    assert sent / 3 < charges[0] == charges[1] < 3 * sent


def test_this_machine_says_how_much_memory_it_has():
    assert sizing.machine_bytes() > 1 << 27
