"""Every rule of the policy, through a job that it stops."""

import re

import pytest

from pivot_actors.errors import JobError
from pivot_actors.org.policy.rules import DatasetPolicy, Policy
from tests.support.federation import TEST_KEYS, small_bounds

HIDDEN = {"protocol": "enhanced", "hide": "owner"}
HIDES = {"min_hiding": "owner"}
EARLY = {"model": "gbdt", "early_stopping": 1}
VALIDATED = {"model": "gbdt", "validation": "test"}


def train(**options):
    return {"kind": "train", "options": options}


def predict(trained_with=None, **fields):
    """The model is trained before the policy changes."""
    return {"kind": "predict", "trained_with": trained_with or {}, **fields}


def dataset(**rules):
    return {"datasets": {"train": {"columns": "all", **rules}, "test": {"columns": "all"}}}


def validation_dataset(**rules):
    return {"datasets": {"train": {"columns": "all"}, "test": {"columns": "all", **rules}}}


def private(epsilon):
    return {"epsilon": epsilon, "bounds": small_bounds()}


# The rule, the policy of party0, which holds x00, x01 and the label, and a job of party1 on their 20 common rows.
REFUSED = [
    ("submitters", {"submitters": ["party0"]}, train()),
    ("datasets", {"datasets": {}}, train()),
    ("align", {"align": False}, {"kind": "align"}),
    ("ids", {"ids": "hidden"}, train(**HIDDEN)),
    ("ids", {"ids": "hidden"}, train(**HIDDEN, join="left")),
    ("ids", {"ids": "hidden"}, predict()),
    ("ids", {"ids": "hidden"}, {"kind": "align"}),
    ("overlap_sizes", {"overlap_sizes": False}, train(**HIDDEN, ids="hidden")),
    ("min_security", {"min_security": "malicious"}, train()),
    ("min_security", {"min_security": "malicious"}, predict()),
    ("encryptions", {"encryptions": ["paillier"]}, train()),
    ("test_keys", {"test_keys": False}, train(**TEST_KEYS)),
    ("test_keys", {"test_keys": False}, predict(TEST_KEYS)),
    ("test_keys", {"test_keys": False}, {"kind": "rotate-key"}),
    ("models", {"models": ["tree"]}, train(model="gbdt")),
    ("min_hiding", HIDES, train(protocol="enhanced", hide="feature")),
    ("min_hiding", {"min_hiding": "threshold"}, train(model="logistic")),
    ("min_intersection", {"min_intersection": 21}, train()),
    ("min_intersection", {"min_intersection": 11}, train(model="forest", subsample=0.5)),
    ("max_depth", {"max_depth": 4}, train(max_depth=5)),
    ("max_trees", {"max_trees": 8}, train(model="forest", trees=9)),
    ("min_leaf", {"min_leaf": 5}, train(min_samples_leaf=4)),
    ("min_leaf", {"min_leaf": 5}, train(**EARLY, validation_fraction=0.9)),
    ("min_leaf", {"min_leaf": 5}, train(**EARLY, validation_fraction=0.1)),
    ("min_cuts", HIDES, train(**HIDDEN, max_splits=1)),
    ("min_cuts", HIDES, train(**HIDDEN, max_splits=3, sample_cuts=1)),
    ("min_cuts", HIDES, train(**HIDDEN, max_splits=3, min_samples_leaf=6)),
    ("min_cuts", HIDES, train(**HIDDEN, max_splits=19, min_samples_leaf=7)),
    ("max_epsilon", {"max_epsilon": 1}, train(**private(1.5))),
    ("predictions", {"predictions": {"party0": 100}}, predict()),
    ("predictions", {"predictions": {"party1": 5}}, predict()),
    ("predictions_a_row", {"predictions_a_row": 0}, predict()),
    ("max_answers", {"max_answers": 1}, predict()),
    ("max_answers", {"max_answers": 4}, predict({"probabilities": True}, probabilities=True)),
    ("probabilities", {"probabilities": False}, train(probabilities=True)),
    ("probabilities", {"probabilities": False}, predict({"probabilities": True}, probabilities=True)),
    ("probabilities", {"probabilities": False}, predict({"probabilities": True}, bands=[0.5])),
    ("reasons", {"reasons": 0}, predict(reasons=1)),
    ("reasons", {"reasons": 2}, predict(reasons=3)),
    ("datasets.train.columns", dataset(columns=["x00"]), train()),
    ("datasets.train.columns", dataset(columns=["x00", "y"]), train(sample_weight="x01")),
    ("datasets.train.columns", dataset(columns=["x00", "y"]), predict(dataset="train")),
    ("datasets.train.labels", dataset(labels=["x00"]), train()),
    ("datasets.train.weights", HIDES, train(**HIDDEN, sample_weight="x01")),
    ("datasets.train.weights", dataset(weights=["x00"]), train(sample_weight="x01")),
    ("datasets.train.bounds", HIDES, train(**HIDDEN, bounds={"x00": [0, 5]})),
    ("datasets.train.bounds", dataset(bounds={"x00": [0, 5]}), train(bounds={"x00": [2, 3]})),
    ("datasets.train.bounds", dataset(bounds={"x00": [0, 5]}), train(bounds={"x00": [False, 5]})),
    ("datasets.train.offsets", dataset(), train(model="gbdt", offset="x01")),
    ("datasets.train.offsets", dataset(offsets=["x00"]), train(model="gbdt", objective="poisson", exposure="x01")),
    ("datasets", {"datasets": {"train": {"columns": "all"}}}, train(**VALIDATED)),
    ("datasets.test.columns", validation_dataset(columns=["x00", "y"]), train(**VALIDATED)),
    ("datasets.test.labels", validation_dataset(labels=[]), train(**VALIDATED)),
    ("datasets.test.trainings", validation_dataset(trainings=0), train(**VALIDATED)),
    ("datasets.test.epsilon_budget", validation_dataset(epsilon_budget=5), train(**VALIDATED)),
    ("min_intersection", {"min_intersection": 7}, train(**VALIDATED)),
    ("min_leaf", {"min_leaf": 7}, train(**VALIDATED, min_samples_leaf=7)),
    ("datasets.train.droppable", HIDES, train(**HIDDEN, drop=["x00"])),
    ("datasets.train.droppable", dataset(droppable=["x00"]), train(drop=["party0/x01"])),
    ("datasets.train.monotone", HIDES, train(**HIDDEN, increasing=["x00"])),
    ("datasets.train.monotone", dataset(monotone={"x00": "increasing"}), train(decreasing=["party0/x00"])),
    ("datasets.train.monotone", dataset(monotone={"x00": "any"}), train(increasing=["x01"])),
    ("datasets.train.trainings", dataset(trainings={"party0": 1}), train()),
    ("datasets.train.epsilon_budget", dataset(epsilon_budget=5), train()),
    ("datasets.train.epsilon_budget", dataset(epsilon_budget=0.5), train(**private(1))),
]
# These need a second job, a real model, a clock or a server: see test_policy.py, test_broken_feed.py, test_serving.py.
# For summaries, see test_boosting_jobs.py.
TESTED_APART = {"summaries", "broken_feed", "max_open_jobs", "approval", "approval_hours", "serving"}

ALLOWED = [
    ({"min_hiding": "feature"}, train(protocol="enhanced", hide="feature")),
    ({"min_hiding": "shape"}, train(model="logistic", protocol="enhanced")),
    ({"max_answers": 2, "predictions_a_row": 1}, predict()),
    ({"models": []}, train() | {"party": 0}),
    (HIDES, train(**HIDDEN, max_splits=19, min_samples_leaf=6)),
    ({"min_leaf": 50}, train(**private(1))),
    (HIDES | dataset(bounds={"x00": [0, 5]}), train(**HIDDEN, bounds={"x00": [0, 5], "x10": [2, 3]})),
    (HIDES | dataset(bounds="any"), train(**HIDDEN, bounds={"x00": [2, 3]})),
    (HIDES | dataset(monotone={"x00": "increasing"}), train(**HIDDEN, increasing=["x00"], decreasing=["x10"])),
    (HIDES | dataset(monotone="any"), train(**HIDDEN, decreasing=["x00"])),
    (HIDES | dataset(weights=["x01"]), train(**HIDDEN, sample_weight="x01")),
    (HIDES | dataset(labels=[]), train(**HIDDEN, max_splits=1, sample_weight="x01") | {"party": 0}),
]


async def submit_under(trial, rules, job):
    job = {"party": 1, **job}
    if (options := job.pop("trained_with", None)) is not None:
        await trial.start()
        await trial.run(party=1, options=options)
        await trial.stop(0)
        trial.toy.seeds.clear()
        trial.toy.journals.clear()
    trial.set_policy(0, **rules)
    await trial.start()
    return await trial.submit(**job)


@pytest.mark.parametrize(("rule", "rules", "job"), REFUSED, ids=[rule for rule, _, _ in REFUSED])
async def test_a_refusal_names_the_party_and_the_rule_before_any_key_or_tree(trial, rule, rules, job):
    job_id = await submit_under(trial, rules, job)
    with pytest.raises(JobError, match=rf"party0 refused the job: .*\(rule policy.{rule}\)"):
        await trial.front_end(1).wait(job_id)
    await trial.reaches(job_id, "refused")
    assert not trial.toy.seeds and not trial.toy.journals


@pytest.mark.parametrize(
    ("submitters", "broken"),
    [(["party1"], ["models", "min_hiding", "max_depth", "datasets.train.trainings"]), ([], ["submitters"])],
)
async def test_a_refusal_lists_every_broken_rule_but_not_to_a_stranger(trial, submitters, broken):
    rules = HIDES | dataset(trainings=0) | {"models": ["tree"], "max_depth": 3, "submitters": submitters}
    job_id = await submit_under(trial, rules, train(model="forest"))
    with pytest.raises(JobError) as refusal:
        await trial.front_end(1).wait(job_id)
    assert re.findall(r"\(rule policy.(.*?)\)", str(refusal.value)) == broken


def test_no_rule_lacks_such_a_job():
    tested = {rule.rpartition(".")[2] for rule, _, _ in REFUSED} | TESTED_APART
    assert tested == {*Policy.model_fields, *DatasetPolicy.model_fields}


@pytest.mark.parametrize(("rules", "job"), ALLOWED)
async def test_a_job_within_the_rules_runs(trial, rules, job):
    job_id = await submit_under(trial, rules, job)
    assert (await trial.front_end(job.get("party", 1)).wait(job_id)).state == "done"


def test_omitted_rules_keep_their_released_meaning():
    assert Policy().model_dump(mode="json").items() >= {
        "submitters": [], "predictions": {}, "min_hiding": "owner", "max_depth": 4, "max_trees": 8, "min_cuts": None,
        "min_leaf": 5, "max_epsilon": 1.0, "min_intersection": 100, "probabilities": False, "test_keys": False,
        "encryptions": ["lattice", "paillier"], "min_security": "semi-honest", "serving": False, "align": False,
        "approval": False, "approval_hours": 72, "max_open_jobs": 32,
    }.items()  # fmt: skip
    assert DatasetPolicy().model_dump(mode="json").items() >= {
        "columns": [], "epsilon_budget": None, "bounds": {}, "labels": "all", "weights": None, "trainings": None
    }.items()  # fmt: skip
