"""A model's evaluations, as the party that asked for them sees them. Each is worked out once, and then kept."""

import asyncio
from contextlib import suppress
from typing import Any

import numpy as np

from pivot_actors.data import Table, has_label, match_labels, read_table
from pivot_actors.errors import InputError
from pivot_actors.learners.objectives import objective_of
from pivot_actors.learners.training import calibration_warnings
from pivot_actors.models.model import Model
from pivot_actors.org import FrontEnd, PartyConfig
from pivot_actors.org.files import StorageError
from pivot_actors.org.orders import EvaluateJob
from pivot_actors.org.storage.evaluations import KeptEvaluation, keep_evaluation, kept_evaluations, training_rows
from pivot_actors.org.storage.records import JobRecord, ModelInfo, PredictionResult
from pivot_actors.org.storage.state import StateDirectory
from pivot_actors.reports.importance import importance_scores
from pivot_actors.reports.pooled import PooledData
from pivot_actors.reports.scores import Guesses
from pivot_actors.reports.stability import index_by_chance, score_spread, stability_index

# More would make `evaluate` wait for a plain model that is hardly better.
_MOST_PLAIN_ROWS = 200_000


async def evaluations(front_end: FrontEnd, name: str, enough: str | None = None) -> list[KeptEvaluation]:
    """This party's evaluations of a model, oldest first. Once the job `enough` is kept, no more are sought."""
    config, state = front_end.config, StateDirectory(front_end.config.state)
    model, info = state.load_model(name), state.load_model_info(name)
    found = sorted(kept_evaluations(state, name), key=lambda kept: kept.finished)
    known = {kept.job for kept in found}
    if enough in known:
        return found
    new = [
        (record.finished, record)
        for record in await front_end.status()
        if _evaluates(record, info, config.name) and record.finished and record.id not in known
    ]
    for finished, record in sorted(new, key=lambda pair: pair[0]):
        result = await front_end.predictions(record.id)
        assert result.truth is not None
        guesses = Guesses(
            model.task,
            model.label.classes,
            result.truth,
            result.values,
            result.probabilities,
            result.weights,
            objective_of(model).deviance_power,
            cut_offs=result.cut_offs,
        )
        report = await asyncio.to_thread(_report, config, model, info, record, result, guesses)
        spread = score_spread(guesses) if report["metrics"] else None
        report["metrics"] |= _stability(found, guesses) if spread else {}
        found.append(KeptEvaluation(job=record.id, finished=finished, report=report, score_spread=spread))
        with suppress(StorageError):  # It can be worked out again.
            keep_evaluation(state, name, found[-1])
    return found


def _evaluates(record: JobRecord, info: ModelInfo, me: str) -> bool:
    job, mine = record.order.job, record.order.submitter == me
    if not (isinstance(job, EvaluateJob) and job.name == info.name and mine and record.state == "done"):
        return False
    return record.finished is not None and record.finished >= info.created  # An older model may have had the name.


def _stability(earlier: list[KeptEvaluation], guesses: Guesses) -> dict[str, Any]:
    for kept in earlier:
        if kept.score_spread and (index := stability_index(kept.score_spread, guesses)) is not None:
            chance = index_by_chance(kept.score_spread, guesses)
            return {"score_psi": index, "score_psi_against": kept.report["dataset"], "score_psi_by_chance": chance}
    return {}


def _report(
    config: PartyConfig, model: Model, info: ModelInfo, record: JobRecord, result: PredictionResult, guesses: Guesses
) -> dict[str, Any]:
    from pivot_actors.reports.validation import all_scores  # scikit-learn takes seconds to import

    job = record.order.at(config.name).job
    assert isinstance(job, EvaluateJob)
    report: dict[str, Any] = record.report() | {
        "dataset": job.dataset,
        "metrics": all_scores(guesses),
        **guesses.plots(),
    }
    report["warnings"] += calibration_warnings(model)
    if model.options.early_stopping and model.options.validation == job.dataset:
        report["warnings"].append(
            f"early stopping chose the rounds on {job.dataset!r}, so these scores flatter a little"
        )
    if result.importance is not None:
        report["metrics"] |= importance_scores(model, result.importance)
    if result.weighted_by and report["metrics"]:
        report["metrics"]["weighted_by"] = result.weighted_by
    if report["metrics"] and job.dataset in config.datasets:
        try:
            plain = _beside_own_columns(config, model, info, job.dataset, result)
        except (InputError, ValueError) as error:  # A comparison that fails must not cost the scores.
            plain = {"warnings": [f"there is no model on {config.name}'s columns to compare with: {error}"]}
        report |= plain | {"warnings": report["warnings"] + plain["warnings"]}
    return report


def _beside_own_columns(
    config: PartyConfig, model: Model, info: ModelInfo, dataset: str, result: PredictionResult
) -> dict[str, Any]:
    """scikit-learn on this party's columns alone: trained on the model's rows, and scored on the evaluation's."""
    from pivot_actors.reports.comparison import alone_scores

    if info.dataset not in config.datasets:
        raise InputError(f"{config.path} no longer has [datasets.{info.dataset}]")
    test = read_table(config.datasets[dataset])
    train = test if dataset == info.dataset else read_table(config.datasets[info.dataset])
    test, warnings = _evaluated_rows(test, model, dataset, result), []
    joining, rows = model.options.joining, training_rows(StateDirectory(config.state), info.job, train)
    if rows is None or (joining.is_hidden and not joining.is_left):
        rows = np.flatnonzero(has_label(train, model.label))
        warnings.append(
            f"the model's training rows are not known, so the model on {config.name}'s columns alone was trained on "
            f"all that {info.dataset!r} has now"
        )
    # In another dataset an id may stand for the same customer at a later time, which is a fair test.
    if dataset == info.dataset and (seen := int(np.isin(result.rows, rows).sum())):
        warnings.append(f"{seen:,} of these {test.rows:,} rows are training rows, so the scores flatter the model")
    if len(rows) > _MOST_PLAIN_ROWS:
        rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_PLAIN_ROWS, replace=False))
    data = PooledData.of(model, {config.name: train.take(rows)}, {config.name: test}, result.weights)
    return {"alone_metrics": alone_scores(model, data), "warnings": warnings}


def _evaluated_rows(table: Table, model: Model, dataset: str, result: PredictionResult) -> Table:
    if result.rows.max() < table.rows:
        rows = table.take(result.rows)
        truth = match_labels(rows, model.label, model.task)
        if rows.ids in (None, result.ids) and result.truth is not None and np.array_equal(truth, result.truth):
            return rows
    raise InputError(f"the dataset {dataset!r} has changed since the job")
