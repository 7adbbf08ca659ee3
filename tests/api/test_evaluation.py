"""What `evaluate` tells the label's holder, and what the model's page keeps of it."""

import asyncio
import json

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics
from sklearn.tree import DecisionTreeClassifier

from pivot_actors import Client
from pivot_actors.data import Table
from pivot_actors.org import write_trial_federation
from tests.support.commands import pivot
from tests.support.stored_federation import serving

pytestmark = pytest.mark.usefixtures("toy_group")


def loans(rows, seed, shift=0.0):
    random = np.random.default_rng(seed)
    debt, calls = random.integers(0, 9, rows), random.normal(shift, 1, rows).round(2)
    late = debt / 4 + 2 * calls + random.normal(size=rows) > 1.5
    ids = [f"{seed}-{row:03}" for row in range(rows)]
    return pd.DataFrame({"id": ids, "debt": debt, "w": random.integers(1, 9, rows), "late": late * 1, "calls": calls})


FRAMES = {"train": loans(200, 0), "test": loans(150, 1), "later": loans(150, 2, shift=1.5)}


@pytest.fixture
async def bank(tmp_path):
    """The telco lacks each dataset's first 20 rows."""
    tables = {
        "bank": {name: Table.from_frame(frame.drop(columns="calls"), id="id") for name, frame in FRAMES.items()},
        "telco": {name: Table.from_frame(frame[["id", "calls"]][20:], id="id") for name, frame in FRAMES.items()},
    }
    paths = write_trial_federation(tmp_path, tables, "amqp://127.0.0.1/")
    async with serving(tmp_path):
        yield paths[0]


async def command(bank, verb, *words):
    return await asyncio.to_thread(pivot, verb, "--config", bank, *words)


@pytest.mark.parametrize("weights", [{}, {"sample_weight": "w"}])
async def test_the_scores_and_the_banks_own_model_equal_scikit_learns_on_the_common_rows(weights, bank):
    client, train, test = Client(bank), FRAMES["train"][20:], FRAMES["test"][20:]
    await client.train("train", "late", "m", max_depth=2, probabilities=True, **weights or {"drop": "w"})
    job = await client.submit({"kind": "evaluate", "dataset": "test", "name": "m"})
    report, by = await client.wait(job), {"sample_weight": test.w if weights else None}
    own = DecisionTreeClassifier(max_depth=2, min_samples_leaf=5)
    own.fit(train[["debt"]], train.late, train.w if weights else None)
    for found, shares in (
        (report["metrics"], (await client.predictions(job)).probabilities[:, 1]),
        (report["alone_metrics"], own.predict_proba(test[["debt"]])[:, 1]),
    ):
        false, true, _ = metrics.roc_curve(test.late, shares, **by)
        assert found["gini"] == pytest.approx(2 * metrics.roc_auc_score(test.late, shares, **by) - 1)
        assert found["ks"] == pytest.approx((true - false).max())
        assert found["pr_auc"] == pytest.approx(metrics.average_precision_score(test.late, shares, **by))
        assert found["log_loss"] == pytest.approx(metrics.log_loss(test.late, shares, **by), abs=1e-3)
    assert report["metrics"].get("weighted_by") == weights.get("sample_weight")
    other = await client.evaluate("test", "m", **{"weights": False} if weights else {"sample_weight": "w"})
    shares = (await client.predictions(job)).probabilities[:, 1]
    expected = metrics.roc_auc_score(test.late, shares, sample_weight=None if weights else test.w)
    assert other["auc"] == pytest.approx(expected)


async def test_every_evaluation_stays_on_the_page_and_is_compared_with_the_first(bank, tmp_path):
    flags = ["--label", "late", "--name", "m", "--max-depth", 2, "--probabilities", "--class-weight", "balanced"]
    assert "not calibrated" in (await command(bank, "train", "--dataset", "train", *flags)).err
    first = json.loads((await command(bank, "evaluate", "--dataset", "test", "--name", "m", "--json")).out)["metrics"]
    assert "score_psi" not in first and len(first["lift"]) == 10
    await command(bank, "prune", "--older-than", 0)
    await asyncio.sleep(1.1)  # A job must be newer than the pruned ones.
    ran = await command(bank, "evaluate", "--dataset", "train", "--name", "m")
    assert "180 of these 180 rows are training rows" in ran.err and "not calibrated" in ran.err
    assert all(words in ran.out for words in ("bank alone", "KS", "Lift", "Calibration", "have moved little"))
    later = await Client(bank).evaluate("later", "m")
    assert later["score_psi"] > 0.25 and later["score_psi_against"] == "test"
    await command(bank, "show", "--name", "m", "--html", tmp_path / "m.html")
    page = (tmp_path / "m.html").read_text()
    assert all(f"<h2>Evaluation on {dataset}," in page for dataset in FRAMES) and page.count("<h3>ROC curve") == 3
    assert f"{first['auc']:.4f}" in page and f"{later['auc']:.4f}" in page


async def test_a_changed_dataset_costs_the_comparison_but_not_the_scores(bank):
    client = Client(bank)
    await client.train("train", "late", "m", max_depth=1)
    job = await client.submit({"kind": "evaluate", "dataset": "test", "name": "m"})
    await client._front_end.wait(job)
    FRAMES["later"].to_csv(bank.with_name("test.csv"), index=False)
    report = await client.wait(job)
    assert report["metrics"]["accuracy"] > 0.6 and "alone_metrics" not in report
    assert "'test' has changed since the job" in report["warnings"][-1]
    await client.delete("m")
    await client.train("train", "late", "m", max_depth=1)
    assert "score_psi" not in await client.evaluate("train", "m")


KINDS = {
    "logistic": {"model": "logistic", "epochs": 8, "probabilities": True, "join": "left"},
    "numbers": {"model": "forest", "trees": 2, "max_depth": 1, "task": "regression"},
    "counts": {"model": "gbdt", "trees": 2, "max_depth": 1, "objective": "poisson", "exposure": "w"},
    "shape": {"model": "gbdt", "trees": 2, "max_depth": 1, "protocol": "enhanced", "hide": "shape"},
    "hidden ids": {"max_depth": 1, "protocol": "enhanced", "ids": "hidden"},
    "noise": {"max_depth": 1, "epsilon": 9, "bounds": {"late": [0, 1], "debt": [0, 9], "w": [0, 9], "calls": [-3, 3]}},
}


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
async def test_any_kind_of_model_has_a_plain_one_beside_it_and_a_page(kind, bank, tmp_path):
    client = Client(bank)
    await client.train("train", "late", "m", **KINDS[kind])
    report = await client.wait(await client.submit({"kind": "evaluate", "dataset": "test", "name": "m"}))
    assert report["alone_metrics"].keys() == report["metrics"].keys()
    assert any("rows are not known" in warning for warning in report["warnings"]) == (kind == "hidden ids")
    await command(bank, "show", "--name", "m", "--html", tmp_path / "m.html")
    assert "bank alone" in (tmp_path / "m.html").read_text()
