"""The tables of a model's scores, and the sentences that go with them."""

from collections.abc import Mapping, Sequence
from typing import Any

from pivot_actors.reports.scores import SCORE_NAMES
from pivot_actors.reports.tables import Grid
from pivot_actors.reports.wording import moment

_MOST_COLUMNS = 25
_MAIN_SCORES = ("auc", "deviance", "accuracy", "r2")
_IN_THE_LABELS_UNITS = ("mse", "deviance")
# How credit scoring commonly reads a population stability index.
_SHIFTS = ((0.1, "little"), (0.25, "somewhat"), (float("inf"), "far"))


def score_grid(report: Mapping[str, Any], holder: str) -> Grid:
    titles = {
        "metrics": "private",
        "alone_metrics": f"{holder} alone",
        "plaintext_metrics": "pooled",
        "tuned_metrics": "pooled, well set",
    }
    sides = {title: report[key] for key, title in titles.items() if report.get(key)}
    rows = [
        [title, *(_score_text(name, side.get(name)) for side in sides.values())]
        for name, title in SCORE_NAMES.items()
        if name in report["metrics"]
    ]
    return Grid("Scores", ["", *sides], rows)


def score_notes(report: Mapping[str, Any], holder: str) -> list[str]:
    """What the further columns of the scores are, and what follows from them."""
    ours, alone, notes = report["metrics"], report.get("alone_metrics") or {}, []
    if column := ours.get("weighted_by"):
        notes.append(f"Rows count by their {column}, except in the confusion matrix.")
    if "bands" in ours:
        notes.append("The private model is scored by its bands alone, so its exact answers would do better.")
    if alone:
        pooled = " and on all of them, then as well-set boosting" if report.get("plaintext_metrics") else ""
        notes.append(
            f"Beside the private model is scikit-learn on plain data: with these settings on {holder}'s columns "
            f"alone{pooled}."
        )
    elif report.get("plaintext_metrics"):
        notes.append("Pooled is scikit-learn on every party's plain data.")
    if name := next((name for name in _MAIN_SCORES if name in ours and name in alone), None):
        notes.append(f"With the partners, {SCORE_NAMES[name]} goes from {alone[name]:.4f} to {ours[name]:.4f}.")
    if (index := ours.get("score_psi")) is not None:
        shift = next(word for limit, word in _SHIFTS if index < limit)
        moved = (
            "no more than chance would move so few" if _SHIFTS[0][0] <= index < ours["score_psi_by_chance"] else shift
        )
        notes.append(
            f"Since the first evaluation, on {ours['score_psi_against']}, the answers have moved {moved}: "
            f"their stability index (PSI) is {index:.4f}."
        )
    return [*notes, *report.get("advice", ())]


def history_grid(evaluations: Sequence[Mapping[str, Any]], holder: str) -> Grid:
    """A line for each evaluation."""
    titles = {name: SCORE_NAMES[name] for name in (*_MAIN_SCORES, "ks", "log_loss", "mse")} | {"score_psi": "PSI"}
    names = [name for name in titles if any(name in each["metrics"] for each in evaluations)]
    rows = [
        [
            each["dataset"],
            moment(each["finished"]),
            f"{each['rows']:,}",
            *(_score_text(name, each["metrics"].get(name)) for name in names),
            *(_score_text(name, each.get("alone_metrics", {}).get(name)) for name in names[:1]),
        ]
        for each in evaluations
    ]
    header = ["dataset", "date", "rows", *map(titles.__getitem__, names)]
    return Grid("Evaluations", [*header, *(f"{titles[name]}, {holder} alone" for name in names[:1])], rows, 2)


def decile_grids(metrics: Mapping[str, Any]) -> list[Grid]:
    grids = []
    if lift := metrics.get("lift"):
        header = ["decile", *(str(number + 1) for number in range(len(lift)))]
        grids.append(Grid("Lift, highest scores first", header, [["lift", *(f"{times:.2f}" for times in lift)]]))
    if groups := metrics.get("calibration"):
        form = ".4f" if 0.01 <= max(abs(each["predicted"]) for each in groups) < 100 else ".6g"
        rows = [[f"{each['rows']:,}", f"{each['predicted']:{form}}", f"{each['observed']:{form}}"] for each in groups]
        grids.append(Grid("Calibration, highest scores first", ["rows", "predicted", "observed"], rows[::-1], 0))
    return grids


def band_grid(bands: Sequence[Mapping[str, Any]]) -> Grid:
    rows = [
        [str(each["band"]), f"{each['rows']:,}", "" if each["observed"] is None else f"{each['observed']:#.4g}"]
        for each in bands
    ]
    return Grid("Bands", ["band", "rows", "observed"], rows)


def importance_grids(metrics: Mapping[str, Any]) -> list[tuple[Grid, Mapping[str, float]]]:
    """Each with the shares that it shows."""
    titles = {"importance": "column", "importance_by_party": "party"}
    return [
        (
            Grid(
                f"Importance by {what}: share in the absolute contributions to these rows' scores",
                [what, "share"],
                [[name, f"{share:.1%}"] for name, share in metrics[key].items()][:_MOST_COLUMNS],
            ),
            metrics[key],
        )
        for key, what in titles.items()
        if key in metrics
    ]


def confusion_grid(classes: Sequence[str], matrix: Sequence[Sequence[int]]) -> Grid:
    rows = [[name, *(f"{count:,}" for count in row)] for name, row in zip(classes, matrix, strict=False)]
    return Grid("Confusion matrix", ["true \\ predicted", *classes], rows)


def _score_text(name: str, value: Any) -> str:
    if value is None:
        return ""
    if name == "auc_interval":
        return f"{value[0]:.3f} to {value[1]:.3f}"
    if name not in _IN_THE_LABELS_UNITS:
        return f"{value:.4f}"
    return f"{value:,.0f}" if 1e5 <= value < 1e15 else f"{value:.6g}"
