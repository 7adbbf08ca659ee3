"""A whole trial: train, predict, and compare with scikit-learn."""

import asyncio
import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from pivot_actors.api.client import Predictions
from pivot_actors.api.joining import Tables, joined, joined_rows, spelling_advice
from pivot_actors.api.partition import Partition
from pivot_actors.api.trial import OnProgress, start_trial
from pivot_actors.data import bin_columns, column_values, fit_columns, has_label, match_labels, read_labels
from pivot_actors.data.weights import read_weights
from pivot_actors.errors import InputError, public_input_error
from pivot_actors.learners.objectives import objective_of
from pivot_actors.learners.objectives.labels import for_training
from pivot_actors.models.base import Task
from pivot_actors.models.limits import MAX_SPLITS
from pivot_actors.models.model import Label, Model
from pivot_actors.models.options import TrainOptions
from pivot_actors.models.question import Question
from pivot_actors.org.names import new_job_id
from pivot_actors.org.orders import EvaluateJob, PredictJob, TrainJob
from pivot_actors.org.storage.records import JobRecord, PredictionResult, StoredCost, StoredPhaseCost, merge_disclosures
from pivot_actors.reports.files import prepare_file, write_file
from pivot_actors.reports.html import render_report
from pivot_actors.reports.importance import importance_scores
from pivot_actors.reports.pooled import PooledData
from pivot_actors.reports.scores import Guesses
from pivot_actors.reports.tables import STAGES, has_run
from pivot_actors.reports.wording import counted

TRIAL_NOTICE = "This is a trial: one machine holds every party's secrets, so its keys serve no real federation."
OUTPUTS = ("model.json", "predictions.csv", "report.json", "report.html")


@dataclass(frozen=True)
class Outcome:
    model: Model
    predictions: Predictions | None
    report: dict[str, Any]

    def write(self, folder: Path) -> list[str]:
        """The names of the files written."""
        write_file(folder / "model.json", self.model.to_json())
        write_file(folder / "report.json", json.dumps(self.report, indent=1) + "\n")
        page = self.report | {"warnings": [TRIAL_NOTICE, *self.report["warnings"]]}
        write_file(folder / "report.html", render_report(self.model, page))
        if self.predictions is not None:
            self.predictions.to_csv(folder / "predictions.csv")
        return [name for name in OUTPUTS if self.predictions is not None or name != "predictions.csv"]


def prepare_outputs(folder: Path) -> None:
    for name in OUTPUTS:
        prepare_file(folder / name)


def check(partition: Partition, options: TrainOptions) -> Label:
    """Raise now what the parties would raise after key generation. A label without classes is a regression."""
    if options.continue_ is not None:
        raise public_input_error("--continue does not apply to a trial, which stores no model; use `pivot train`")
    if options.validation is not None and options.validation not in (names := partition.datasets()[partition.holder]):
        raise public_input_error(f"--validation names a dataset, and this trial has: {', '.join(names)}")
    train = joined(partition.train, partition.left)
    test = None if partition.test is None else joined(partition.test, partition.left, allow_empty=True)
    labels = read_labels(
        train[partition.holder],
        partition.label,
        options.task,
        options.bounds,
        options.sample_weight,
        options.class_weight,
    )
    if labels.task == "regression" and (options.probabilities or options.model == "logistic"):
        option = "--probabilities" if options.probabilities else "--model logistic"
        raise public_input_error(
            f"{option} needs classes, but {partition.label!r} is read as a quantity; "
            "if it is not, add --task classification"
        )
    labels = for_training(labels, train[partition.holder], partition.label, options, whole=train[partition.holder])
    label = Label(name=partition.label, party=partition.holder, classes=labels.classes)
    max_splits = options.max_splits or MAX_SPLITS
    left_out: list[str] = []
    usable = 0
    for party, table in train.items():
        own = (partition.label, *options.beside_label) if party == partition.holder else ()
        columns, warnings = fit_columns(table, [c for c in table.columns if c not in own], max_splits, options.bounds)
        usable += sum(bool(column.cuts or column.has_blanks) for column in columns)
        left_out += warnings
        if test is not None and test[party].rows:
            bin_columns(test[party], columns, max_splits)
        for column in columns if options.model == "logistic" else ():
            column_values(table, column)
    if not usable:
        raise public_input_error("; ".join(["no party has a column to learn from", *left_out[:5]]))
    if test is not None and (scored := _labelled(test, label))[partition.holder].rows:
        match_labels(scored[partition.holder], label, labels.task)
    return label


def _labelled(aligned: Tables, label: Label) -> Tables:
    rows = np.flatnonzero(has_label(aligned[label.party], label))
    return {party: table.take(rows) for party, table in aligned.items()}


def check_question(partition: Partition, options: TrainOptions, label: Label, question: Question) -> None:
    """Raise now what the test rows' job would raise after the training."""
    task: Task = "classification" if label.classes else "regression"
    facts = {"kind": options.model, "task": task, "protocol": options.protocol, "probabilities": options.probabilities}
    question.check(Model.model_validate(facts | {"parties": (), "label": label, "settings": options.settings()}))
    if partition.test is None and question != Question():
        raise InputError(f"{question.explanation or '--bands'} needs rows to predict; see --test and --test-size")
    if partition.test is not None and question.importance:
        match_labels(partition.test[partition.holder], label, task)


def _jobs_on_test_rows(name: str, options: TrainOptions, question: Question) -> list[PredictJob | EvaluateJob]:
    """Exact answers to score, and then one job each for the importance and the bands."""
    bands, reasons = question.bands or None, question.reasons or None
    jobs: list[PredictJob | EvaluateJob] = [
        PredictJob(dataset="test", name=name, probabilities=options.probabilities, reasons=None if bands else reasons)
    ]
    if question.importance:
        jobs.append(EvaluateJob(dataset="test", name=name, probabilities=False, weights=False, importance=True))
    return jobs + ([PredictJob(dataset="test", name=name, bands=bands, reasons=reasons)] if bands else [])


async def simulate(
    partition: Partition,
    options: TrainOptions,
    *,
    question: Question | None = None,
    broker: str | None = None,
    state: Path | None = None,
    on_progress: OnProgress | None = None,
    worker: Executor | None = None,
) -> Outcome:
    """The label's holder submits the jobs and receives the predictions. A `worker` runs scikit-learn."""
    name = f"trial-{new_job_id()}"
    question, results = question or Question(), []
    async with start_trial(partition.datasets(), broker, state) as trial:
        front_end = trial.front_ends[partition.holder]
        training = TrainJob(dataset="train", label=partition.label, name=name, options=options)
        jobs = [await trial.run(partition.holder, training, on_progress)]
        model = await front_end.model(name)
        for job in _jobs_on_test_rows(name, options, question) if partition.test is not None else ():
            jobs.append(await trial.run(partition.holder, job, on_progress))
            results.append(await front_end.predictions(jobs[-1][partition.holder].id))
    report = _report(partition, model, jobs)
    if partition.test is None:
        return Outcome(model, None, report)
    result = results[-1 if question.bands else 0]
    if partition.held_out is not None:
        result = replace(result, ids=[str(row) for row in partition.held_out[result.rows].tolist()])
    report |= {"rows_predicted": len(result.ids), "rows_not_predicted": len(result.missing_ids)}
    await asyncio.to_thread(_add_scores, report, model, partition.train, partition.test, results[0], worker)
    if question.importance and (shares := results[1].importance) is not None:
        report["metrics"] |= importance_scores(model, shares)
    return Outcome(model, Predictions(model, result), report)


def _add_scores(
    report: dict[str, Any], model: Model, train: Tables, test: Tables, result: PredictionResult, worker: Executor | None
) -> None:
    if not len(result.rows):
        return
    holder = model.label.party
    left = holder if model.options.join == "left" else None
    known = has_label(test[holder].take(result.rows), model.label)
    if not known.any():
        return
    if not known.all():
        report["warnings"].append(f"the scores leave out {counted(int((~known).sum()), 'test row')} without a label")

    # The result is in the file's order, and the join in that of the ids.
    in_order = np.searchsorted(result.rows, joined_rows(test, left, allow_empty=True)[holder])
    in_order = in_order[known[in_order]]
    scored = _labelled(joined(test, left, allow_empty=True), model.label)
    truth = match_labels(scored[holder], model.label, model.task)
    probabilities = None if result.probabilities is None else result.probabilities[in_order]
    column, weights = model.options.sample_weight, None
    try:
        weights = read_weights(scored[holder], column) if column and column in scored[holder].columns else None
    except InputError as error:
        report["warnings"].append(f"the scores count every row alike: {error}")
    private = Guesses(
        model.task,
        model.label.classes,
        truth,
        result.values[in_order],
        probabilities,
        weights,
        objective_of(model).deviance_power,
    )
    report |= {"metrics": private.scores(), **private.plots()}
    try:
        work = partial(_compare, model, private, PooledData.of(model, joined(train, left), scored, weights))
        comparison = work() if worker is None else worker.submit(work).result()
    except (ValueError, InputError, BrokenExecutor) as error:  # A comparison that fails must not cost the model.
        comparison = {"warnings": [f"there are no scores of scikit-learn to compare with: {error}"]}
    report |= comparison | {"warnings": report["warnings"] + comparison["warnings"]}
    if weights is not None and report["metrics"]:
        report["metrics"]["weighted_by"] = column


def _compare(model: Model, private: Guesses, data: PooledData) -> dict[str, Any]:
    from pivot_actors.reports.comparison import compare  # scikit-learn takes seconds to import

    return compare(model, private, data)


def _report(partition: Partition, model: Model, jobs: Sequence[Mapping[str, JobRecord]]) -> dict[str, Any]:
    seen = [records[partition.holder] for records in jobs]
    common = len(joined_rows(partition.train, partition.left)[partition.holder])
    warnings = [
        f"{party}: {counted(table.rows - common, 'row')} left out of training, because a partner lacks the id"
        for party, table in partition.train.items()
        if table.rows > common and not partition.left
    ]
    for tables in filter(None, (partition.train, partition.test)):
        matched = len(joined_rows(tables, allow_empty=True)[partition.holder])
        warnings += filter(None, [spelling_advice(tables, matched)])
    if common < 2 * (leaf := model.options.min_samples_leaf or 0):
        warnings.append(f"{counted(common, 'training row')} cannot fill two leaves of {leaf}; lower --min-samples-leaf")
    if model.options.validation == "test" and model.options.early_stopping:
        warnings.append("the test rows chose the number of rounds, so the scores on them are a little too good")
    parties_by_warning: dict[str, list[str]] = {}
    for party in partition.train:
        for warning in dict.fromkeys(warning for records in jobs for warning in records[party].warnings):
            parties_by_warning.setdefault(warning, []).append(party)
    for warning, parties in parties_by_warning.items():
        warnings.append(warning if len(parties) == len(partition.train) else f"{', '.join(parties)}: {warning}")
    steps = {name: [name] for name in STAGES}
    if not has_run(seen[0].report(), "keygen"):
        steps |= {"align": ["align", "keygen"], "keygen": []}
    return {
        "format": 1,
        "task": model.task,
        "rows": seen[0].rows,
        "rows_predicted": 0,
        "rows_not_predicted": 0,
        "metrics": {},
        "plaintext_metrics": {},
        "alone_metrics": {},
        "tuned_metrics": {},
        "advice": [],
        **({"curve": list(seen[0].curve)} if seen[0].curve else {}),
        **{name: _cost(parts, jobs, partition.holder) for name, parts in steps.items()},
        "disclosed": [
            entry.model_dump(mode="json") for entry in merge_disclosures(e for job in seen for e in job.disclosed)
        ],
        "padded": sum(job.padded for job in seen),
        "warnings": warnings,
    }


def _cost(steps: Sequence[str], jobs: Sequence[Mapping[str, JobRecord]], submitter: str) -> dict[str, Any]:
    """Bytes add up over the parties. They share one process, so time and rounds are as the submitter saw them."""
    total = StoredPhaseCost().model_dump()
    phases: defaultdict[str, dict[str, Any]] = defaultdict(StoredPhaseCost().model_dump)
    for records, step in product(jobs, steps):
        for party, record in records.items():
            cost = record.costs.get(step, StoredCost())
            for sums, spent in [(total, cost), *((phases[name], phase) for name, phase in cost.phases.items())]:
                for key in sums if party == submitter else ["bytes"]:
                    sums[key] += getattr(spent, key)
    return total | {"phases": dict(phases)}
