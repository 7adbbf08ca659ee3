"""An insurer's model in a trial, and as an estimator."""

import json

import pandas as pd
import pytest
from sklearn.metrics import mean_tweedie_deviance

from pivot_actors import PivotRegressor
from pivot_actors.cli.progress import _with_loss, progress_text
from pivot_actors.org.jobs.steps.finished import FinishedJob
from pivot_actors.org.jobs.steps.training import present
from pivot_actors.org.orders import TrainJob
from pivot_actors.org.storage.records import JobProgress, JobRecord
from tests.support.boosting import claims
from tests.support.commands import pivot

pytestmark = pytest.mark.usefixtures("toy_group")

SMALL = ("--parties", 2, "--model", "gbdt", "--trees", 2, "--max-depth", 1, "--max-splits", 3)


def test_a_trial_scores_the_deviance_and_draws_the_curve(tmp_path):
    frame = claims(300, amounts=True)
    frame.to_csv(tmp_path / "claims.csv", index=False)
    trial = ("simulate", tmp_path / "claims.csv", "--label", "y", "--out", tmp_path, *SMALL)
    pivot(*trial, "--objective", "tweedie", "--exposure", "years", "--validation", "test")
    report, answers = json.loads((tmp_path / "report.json").read_text()), pd.read_csv(tmp_path / "predictions.csv")
    deviance = mean_tweedie_deviance(frame.y[answers.iloc[:, 0]], answers.prediction, power=1.5)
    assert report["metrics"]["deviance"] == pytest.approx(deviance, rel=1e-6)
    assert report["curve"][-1] == pytest.approx(deviance, rel=3e-4)
    assert report["plaintext_metrics"]["deviance"] == pytest.approx(deviance, rel=0.2)
    assert "Learning curve" in (tmp_path / "report.html").read_text()
    assert "Tweedie regression, with the exposure years" in pivot("show", tmp_path / "model.json").out
    assert "--continue does not apply to a trial" in pivot(*trial, "--continue", "old", code=2).err
    assert "this trial has: train, test" in pivot(*trial, "--validation", "other", code=2).err


def test_an_estimators_answer_is_in_proportion_to_the_exposure():
    frame = claims(100)
    x = frame.drop(columns="y")
    fitted = PivotRegressor("gbdt", parties=2, trees=1, max_depth=1, objective="poisson", exposure="years").fit(
        x, frame.y
    )
    assert fitted.predict(x.assign(years=3 * x.years)) == pytest.approx(3 * fitted.predict(x), rel=1e-4)


def test_the_progress_shows_the_last_loss_and_the_end_the_lowest():
    record = JobRecord.model_construct(progress=JobProgress(step="train", note="tree 3 of 8"), curve=(0.7, 0.61234567))
    assert progress_text(_with_loss(record)) == "Training: tree 3 of 8; validation loss 0.61235"
    job = TrainJob(dataset="train", label="y", name="m", options={"model": "gbdt", "validation": "new"})
    lines = present(job, FinishedJob("", "", True, str, None, "", (0.7, 0.5, 0.6)))
    assert lines[1] == "The lowest loss on new was 0.5, after round 2 of this job's 3."
