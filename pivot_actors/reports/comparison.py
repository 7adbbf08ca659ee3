"""A model beside plain ones: what the partners add, and what other options would."""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

from pivot_actors.models.model import Model
from pivot_actors.reports.baseline import Baselines
from pivot_actors.reports.pooled import PooledData
from pivot_actors.reports.scores import SCORE_NAMES, Guesses
from pivot_actors.reports.validation import all_scores

# The scores by which models are compared, the most telling first, and the least gap that is worth a word.
_CLEAR_GAPS = {"auc": 0.01, "accuracy": 0.01, "r2": 0.03}
_SUSPECT_DROP = 0.1
_RESAMPLED_ROWS = 1_000_000
_FINEST_CUTS = 128


def compare(model: Model, private: Guesses, data: PooledData) -> dict[str, Any]:
    """Entries of report.json, and further `warnings`. `private` has the test rows of `data`, in their order."""
    baselines = Baselines(model, data)
    with threadpool_limits(1, "openmp"):  # On a small table or a busy machine, threads only wait for each other.
        best = baselines.well_set()
        return {
            "metrics": all_scores(private),
            "plaintext_metrics": all_scores(baselines.same_settings()),
            "alone_metrics": alone_scores(model, data),
            "tuned_metrics": all_scores(best),
            "advice": _advice(model, private, best),
            "warnings": [] if data.held_out else _test_files_differ(baselines, best),
        }


def alone_scores(model: Model, data: PooledData) -> dict[str, Any]:
    """Of a plain model with the same settings, on the columns of the label's holder."""
    with threadpool_limits(1, "openmp"):
        return all_scores(Baselines(model, data).same_settings(model.label.party))


def _main_score(guesses: Guesses) -> str | None:
    scores = guesses.scores()
    return next((name for name in _CLEAR_GAPS if name in scores), None)


def _resampled(guesses: Guesses, name: str) -> np.ndarray:
    """The score on bootstrap samples, which are the same for all guesses of as many rows."""
    random, rows = np.random.default_rng(0), len(guesses.truth)
    samples = min(200, max(20, _RESAMPLED_ROWS // rows))
    scores = (guesses.take(random.integers(rows, size=rows)).scores() for _ in range(samples))
    return np.array([each[name] for each in scores if name in each] or [0.0])


def _advice(model: Model, private: Guesses, best: Guesses) -> list[str]:
    if (name := _main_score(private)) is None:
        return []
    ours, theirs = private.scores()[name], best.scores().get(name, -np.inf)
    if theirs - ours < _CLEAR_GAPS[name]:
        return []
    luck = np.std(_resampled(best, name) - _resampled(private, name))
    if theirs - ours < 2 * luck:
        return []
    gap = f"Well-set boosting on the plain data reaches {SCORE_NAMES[name]} {theirs:.4f}, against {ours:.4f} here"
    return [f"{gap}. {_option_to_try(model)}."]


def _option_to_try(model: Model) -> str:
    options, growth = model.options, model.options.growth
    preset = "--preset accurate in place of any --model, --trees, --max-depth and --max-splits"
    if options.epsilon is not None:
        return f"Noise costs accuracy: raise --epsilon, or leave out it and --bounds and use {preset}"
    if options.security == "malicious":
        return f"To close the gap, leave out --security malicious and use {preset}"
    too_small = growth.trees < 100 or growth.max_depth < 4 or growth.max_splits < 32
    if options.preset is None or model.kind != "gbdt" or too_small:
        return f"To close the gap, use {preset}"
    if options.increasing or options.decreasing:
        return "It ignores --increasing and --decreasing: check that the labels go the way that you gave"
    if growth.max_splits < _FINEST_CUTS:
        return f"It cuts columns more finely: try --max-splits {_FINEST_CUTS}"
    return "It also orders categories as text: check that each column was read as the kind that you expect"


def _test_files_differ(baselines: Baselines, on_test: Guesses) -> list[str]:
    """A misread test file lowers every model's score alike. Rows of the training files show what it should be."""
    held_out = np.random.default_rng(0).random(len(baselines.data.labels.values)) < 0.2
    name = _main_score(on_test)
    if name is None or min(held_out.sum(), len(on_test.truth)) < 10:
        return []
    on_training = baselines.well_set(held_out)
    found, expected = on_test.scores()[name], on_training.scores().get(name, -np.inf)
    luck = np.hypot(_resampled(on_test, name).std(), _resampled(on_training, name).std())
    if expected - found < max(_SUSPECT_DROP, 2.5 * luck):
        return []
    return [
        f"well-set boosting reaches {SCORE_NAMES[name]} {expected:.2f} on rows held out of the training files, but "
        f"only {found:.2f} on the test files: check that they write each column alike, and in the same unit"
    ]
