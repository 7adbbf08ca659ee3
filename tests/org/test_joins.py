"""Left joins and hidden ids as whole jobs, with the real protocols."""

import asyncio
import time
from collections import defaultdict
from contextlib import AsyncExitStack
from dataclasses import replace

import numpy as np
import pytest
import structlog

from pivot_actors import learners
from pivot_actors.data import DatasetSource
from pivot_actors.errors import InputError, JobError
from pivot_actors.learners.checkpoints import Checkpoints
from pivot_actors.models.question import Question
from pivot_actors.org import FrontEnd, Organisation, open_trial, organisation, parse_job
from pivot_actors.org import front_end as front_end_module
from pivot_actors.org.policy.rules import Policy
from pivot_actors.org.serving.asker import ServingAsker
from pivot_actors.phases.align import joined
from pivot_actors.reports.text import describe_model
from pivot_actors.runtime import MemoryBroker
from pivot_actors.runtime.attempt import Attempt
from tests.reference.trees import predict_reference, train_reference
from tests.support.federation import Clients
from tests.support.joins import customers, cut_on, ids_that_count, pooled, tables_of

LEFT = {"join": "left"}
HIDDEN = {"ids": "hidden", "protocol": "enhanced"}
BOOSTING = {"model": "gbdt", "trees": 2, "probabilities": True}
TRAIN, TEST = customers(80), customers(30, seed=1, prefix="n")


def datasets(train=TRAIN, test=TEST):
    return {party: {"train": tables_of(train)[party], "test": tables_of(test)[party]} for party in train}


def training(name="m", **options):
    options = {"max_depth": 2, "max_splits": 3} | options
    return parse_job({"kind": "train", "dataset": "train", "label": "y", "name": name, "options": options})


def prediction(kind="predict", name="m", **fields):
    return parse_job({"kind": kind, "dataset": "test", "name": name, **fields})


class Federation(AsyncExitStack):
    """Three organisations in this process. `policies` has further rules by party."""

    def __init__(self, folder, tables=None, policies=None):
        super().__init__()
        self.tables, self.broker, self.running = tables or datasets(), MemoryBroker(), {}
        self.configs = open_trial(folder, list(self.tables))
        for party, rules in (policies or {}).items():
            policy = Policy.model_validate(self.configs[party].policy.model_dump() | rules)
            self.configs[party] = replace(self.configs[party], policy=policy)
        self.front_ends = list(map(FrontEnd, self.configs))

    async def __aenter__(self):
        for party in range(len(self.configs)):
            await self.start(party)
            self.push_async_callback(self.stop, party)
        return self

    async def start(self, party):
        config = self.configs[party]
        self.running[party] = await Organisation(config, self.broker.transport(), self.tables[config.name]).__aenter__()

    async def stop(self, party):
        await self.running.pop(party).__aexit__(None, None, None)

    async def run(self, job, party=0):
        """Every party's record."""
        job_id = await self.front_ends[party].submit(job)
        await self.front_ends[party].wait(job_id)
        return [await front_end.wait(job_id) for front_end in self.front_ends]

    async def predict(self, party=0, **fields):
        return await self.front_ends[party].predictions((await self.run(prediction(**fields), party))[0].id)


@pytest.fixture
def quick(monkeypatch, toy_group):
    monkeypatch.setattr(organisation, "_TICK_SECONDS", 0.02)
    monkeypatch.setattr(front_end_module, "_POLL_SECONDS", 0.01)


def reference_answers(job, asked, train=TRAIN):
    join = job.options.join
    rows = pooled(train, ids_that_count(train, join))
    cuts = cut_on(train, join) if job.options.ids == "hidden" else rows
    return predict_reference(train_reference(rows, "y", job.options, cut_on=cuts), cuts, pooled(TEST, asked))


@pytest.mark.parametrize(
    "options",
    [LEFT | BOOSTING, pytest.param(LEFT | HIDDEN | BOOSTING, marks=pytest.mark.long), HIDDEN | {"probabilities": True}],
)
async def test_the_model_answers_for_the_ids_of_the_join_whoever_asks(quick, tmp_path, options):
    job = training(**options)
    async with Federation(tmp_path) as federation:
        records = await federation.run(job, party=1)
        assert [record.rows for record in records] == [len(ids_that_count(TRAIN, job.options.join))] * 3
        assert all(("--join left" in " ".join(record.warnings)) == (job.options.join == "inner") for record in records)
        assert "align.common_ids" not in {entry.purpose for entry in records[0].disclosed}
        for asker, kind in ((0, "evaluate"), (2, "predict")):
            asked = ids_that_count(TEST, job.options.join, f"party{asker}")
            result = await federation.predict(asker, kind=kind, probabilities=True)
            assert result.ids == asked.tolist()
            assert result.missing_ids == TEST[f"party{asker}"].index.difference(asked, sort=False).tolist()
            np.testing.assert_allclose(result.probabilities, reference_answers(job, asked).probabilities, rtol=1e-12)
            assert kind == "predict" or result.truth.tolist() == TEST["party0"].y[asked].tolist()


@pytest.mark.long
async def test_a_left_joins_server_answers_for_ids_that_partners_lack(quick, tmp_path):
    job, asked = training(**LEFT | BOOSTING), TEST["party0"].index.tolist()
    async with Federation(tmp_path) as federation:
        await federation.run(job)
        served = await serve(federation, [*asked, "nobody"])
        assert "answers for every id of the asker's" in describe_model(await federation.front_ends[0].model("m"))
    assert served[-1] is None
    found = [answer.probabilities["1"] for answer in served[:-1]]
    np.testing.assert_allclose(found, reference_answers(job, asked).probabilities[:, 1], rtol=1e-12)


async def serve(federation, ids):
    path = federation.configs[0].state / "test.csv"
    TEST["party0"].to_csv(path)
    config = replace(federation.configs[0], datasets={"test": DatasetSource(path=path, id="id")})
    asker = ServingAsker(config, federation.broker.transport(), "test", "m", Question(probabilities=True))
    running = asyncio.create_task(asker.run())
    try:
        while asker.problem() and not running.done():
            await asyncio.sleep(0.01)
        return running.result() if running.done() else await asker.predict(ids)
    finally:
        running.cancel()
        await asyncio.gather(running, return_exceptions=True)


async def test_an_inner_join_warns_once_it_drops_over_a_tenth_of_the_holders_rows(quick, tmp_path):
    common = ids_that_count(TRAIN, "inner")[:27]
    for rows, expected in ((30, []), (31, ["training leaves out 4 of the 31 rows of party0 (13%) and keeps 27"])):
        holder = TRAIN["party0"].loc[[*common, *TRAIN["party0"].index.difference(TRAIN["party1"].index)][:rows]]
        async with Federation(tmp_path / str(rows), datasets(TRAIN | {"party0": holder})) as federation:
            for record in await federation.run(training(max_depth=1)):
                warnings = [warning for warning in record.warnings if "--join left" in warning]
                assert [warning.partition(", because")[0] for warning in warnings] == expected


async def test_a_partner_refuses_too_small_an_overlap_and_the_holder_pays_but_hears_no_number(quick, tmp_path):
    overlap = TRAIN["party1"].index.isin(TRAIN["party0"].index).sum()
    rules = {"min_intersection": int(overlap) + 1, "datasets": {"train": {"columns": "all", "trainings": 2}}}
    async with Federation(tmp_path, policies={1: rules}) as federation:
        with pytest.raises(JobError, match=r"too few of the ids of party0 .*policy.min_intersection") as caught:
            await federation.run(training(**LEFT))
        assert str(overlap) not in str(caught.value)
        # The union is tall enough, but the overlap is what counts.
        with pytest.raises(JobError, match=f"needs {overlap + 1} common rows, not {overlap}"):
            await federation.run(training(**LEFT | HIDDEN))
        with pytest.raises(JobError, match=r"policy.datasets.train.trainings"):
            await federation.run(training(**LEFT | HIDDEN))


@pytest.mark.parametrize("options", [LEFT, HIDDEN])
async def test_a_prediction_is_charged_by_the_askers_rows_before_any_overlap_shows(quick, tmp_path, options):
    async with Federation(tmp_path, policies={1: {"predictions": {"party0": 59}}}) as federation:
        await federation.run(training(**options, max_depth=1))
        await federation.predict()
        with pytest.raises(JobError, match="party0 has 29 of its 59 predictions left"):
            await federation.predict()
        refused = (await federation.front_ends[1].status())[-1]
    assert {entry.purpose for entry in refused.disclosed} == {"align.sizes"}


async def test_an_owner_of_hidden_ids_trains_and_predicts_but_does_not_serve(quick, tmp_path):
    async with Federation(tmp_path, policies={1: {"ids": "hidden"}}) as federation:
        await federation.run(training(**HIDDEN | LEFT | BOOSTING, max_depth=1))
        assert len((await federation.predict()).ids) == 30
        with pytest.raises(JobError, match=r"serving names each id .*policy.ids"):
            await serve(federation, [])


async def test_a_hopeless_union_and_ids_that_nobody_shares_are_refused_with_advice(quick, tmp_path, monkeypatch):
    strangers = TRAIN | {"party2": TRAIN["party2"].rename(index=str.upper)}
    async with Federation(tmp_path, datasets(strangers)) as federation:
        with pytest.raises(InputError, match=r"party2 has none of the ids of party0 .*caseless"):
            await federation.run(training(**HIDDEN | LEFT))
        monkeypatch.setattr(joined, "_HOPELESS_RATIO", 1)
        for tall in (100, 0):  # The union is too tall; then one list alone is.
            monkeypatch.setattr(joined, "_TALL_TO_TRAIN", tall)
            monkeypatch.setattr(joined, "_HOPELESS_RATIO", tall / 100)
            with pytest.raises(InputError, match=r"--ids hidden works on the union .* use --ids shown"):
                await federation.run(training(**HIDDEN))
            purposes = {entry.purpose for entry in (await federation.front_ends[0].status())[-1].disclosed}
            assert ("align.overlap_sizes" in purposes) == bool(tall)


def other_ids_in_common(frames, party):
    """The party swaps its ids for others that the same partners have, and gives them to other rows of its own."""
    everyone = sorted(set().union(*(frame.index for frame in frames.values())))
    groups, swap = defaultdict(list), {}
    for id in everyone:
        groups[tuple(id in frame.index for name, frame in frames.items() if name != party)].append(id)
    for ids in groups.values():
        swap |= dict(zip(ids, reversed(ids), strict=True))
    changed = frames[party].set_axis(frames[party].index.map(swap)[::-1])
    assert set(changed.index) != set(frames[party].index)
    return frames | {party: changed}


async def all_that_is_seen(folder, monkeypatch, train, test, options):
    """By party: its messages' sizes, logs, ledgers, warnings and model file."""
    seen, receive = defaultdict(lambda: defaultdict(list)), Attempt.receive

    async def tapped(attempt, sender, scope, what):
        delivery = await receive(attempt, sender, scope, what)
        seen[attempt.names[attempt.me]][sender, scope].append((what, sum(map(len, delivery.parts))))
        return delivery

    with monkeypatch.context() as patch, structlog.testing.capture_logs() as logs:
        patch.setattr(Attempt, "receive", tapped)
        async with Federation(folder, datasets(train, test)) as federation:
            jobs = [await federation.run(job) for job in (training(**options), prediction())]
    for party, (name, front_end) in enumerate(zip(train, federation.front_ends, strict=True)):
        seen[name]["records"] = [(r[party].disclosed, r[party].padded, r[party].warnings, r[party].rows) for r in jobs]
        seen[name]["model"] = (await front_end.model("m")).to_json()
    varying = {"job", "seconds", "training", "state"}
    return seen, sorted(str({key: entry[key] for key in entry.keys() - varying}) for entry in logs)


@pytest.mark.long
@pytest.mark.parametrize("join", ["left", "inner"])
async def test_federations_that_differ_only_in_which_ids_are_common_look_alike(quick, tmp_path, monkeypatch, join):
    options = HIDDEN | {"join": join, "hide": "shape", "model": "gbdt", "trees": 1}
    # A warning that counted these blanks among the common rows would differ.
    new = TEST | {"party1": TEST["party1"].assign(b=lambda frame: frame.b.mask(np.arange(len(frame)) < 5))}
    seen, logs = await all_that_is_seen(tmp_path / "first", monkeypatch, TRAIN, new, options)
    assert "are blank" in str(seen["party1"]["records"])
    assert any(kind == "BlindedIds" for kind, _ in seen["party0"][2, next(iter(seen["party0"]))[1]]) and logs
    for outsider in TRAIN:
        train, test = (other_ids_in_common(frames, outsider) for frames in (TRAIN, new))
        assert await all_that_is_seen(tmp_path / outsider, monkeypatch, train, test, options) == (seen, logs)


@pytest.mark.parametrize("options", [pytest.param(LEFT, marks=pytest.mark.long), HIDDEN])
async def test_a_resumed_training_keeps_its_order_of_rows(quick, tmp_path, monkeypatch, options):
    orders, reached, train, remember = [], asyncio.Event(), learners.train, Checkpoints.remember

    async def noting(party, table, *rest, **named):
        orders.extend([table.present.tolist() + table.own_rows().tolist()] * (party.session.me == 1))
        return await train(party, table, *rest, **named)

    async def stall_once(checkpoints, name, *rest, **named):
        if name == "round/1" and len(orders) == 1:
            reached.set()
            await asyncio.Event().wait()
        return await remember(checkpoints, name, *rest, **named)

    monkeypatch.setattr(learners, "train", noting)
    monkeypatch.setattr(Checkpoints, "remember", stall_once)
    async with Federation(tmp_path) as federation:
        running = asyncio.create_task(federation.run(training(**options | BOOSTING, subsample=0.8, max_depth=1)))
        await reached.wait()
        await federation.stop(2)
        await federation.start(2)
        assert (await running)[0].attempt == 2
    assert orders[0] == orders[1]


def has_grown_a_tree(record):
    assert not record.is_final
    return record.progress and record.progress.step == "train" and record.progress.done > 2


@pytest.mark.long
def test_a_party_killed_in_a_hidden_training_resumes_to_the_undisturbed_model(broker_url, tmp_path):
    options = LEFT | HIDDEN | BOOSTING | {"trees": 8}
    with Clients.trial(tmp_path, broker_url, datasets()) as clients:
        front_end = clients[0].front_end
        clients.run(training("calm", **options))
        job_id = asyncio.run(front_end.submit(training("shaken", **options)))
        while not has_grown_a_tree(asyncio.run(front_end.job(job_id))):
            time.sleep(0.01)
        clients[1].kill()
        clients.start()
        assert asyncio.run(front_end.wait(job_id)).attempt > 1
        asked = [clients.run(prediction(name=name, probabilities=True)) for name in ("calm", "shaken")]
        calm, shaken = (asyncio.run(front_end.predictions(record.id)) for record in asked)
        events = [event["event"] for event in clients[1].events() if event.get("job") == job_id]
    assert events.count("hidden_alignment_started") == 1
    assert len(np.unique(calm.probabilities)) > 10 and np.array_equal(calm.probabilities, shaken.probabilities)
