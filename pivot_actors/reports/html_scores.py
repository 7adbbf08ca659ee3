"""The part of a model's page that says how good it is."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pivot_actors.models.model import Model
from pivot_actors.reports import plots, score_tables
from pivot_actors.reports.drawing import markup, party_colour
from pivot_actors.reports.html_parts import bar, cells, grid_section, notices, section, table_section
from pivot_actors.reports.wording import counted, moment

Report = Mapping[str, Any]

_MOST_COLUMNS = 25


def scores(model: Model, report: Report) -> Iterator[str]:
    """A trial's report has one set of scores. A federation's lists its `evaluations`, oldest first."""
    if report.get("metrics"):
        yield f"<h2>{markup(_title(report))}</h2>"
        yield from _evaluation(model, report)
    yield from _evaluations(model, [each for each in report.get("evaluations", ()) if each["metrics"]])
    if curve := report.get("curve"):
        yield section("Learning curve", plots.draw_learning_curve(curve))


def _evaluations(model: Model, evaluations: Sequence[Report]) -> Iterator[str]:
    if len(evaluations) > 1:
        yield grid_section(score_tables.history_grid(evaluations, model.label.party))
    newest = {each["dataset"]: each for each in evaluations}
    for each in evaluations:
        heading = f"{_title(each)}, {moment(each['finished'])}"
        if each is newest[each["dataset"]]:
            yield f"<h2>{markup(heading)}</h2>"
        else:
            yield f"<details><summary>{markup(heading)}</summary>"
        yield f'<p class="quiet">{counted(each["rows"] or 0, "row")}. Job {markup(each["job"])}.</p>'
        yield from notices(each["warnings"])
        yield from _evaluation(model, each)
        if each is not newest[each["dataset"]]:
            yield "</details>"


def _title(report: Report) -> str:
    return f"Evaluation on {report['dataset']}" if "dataset" in report else "Evaluation on the test rows"


def _evaluation(model: Model, report: Report) -> Iterator[str]:
    metrics, holder = report["metrics"], model.label.party
    yield '<div class="beside">'
    yield grid_section(score_tables.score_grid(report, holder), 3)
    if "confusion_matrix" in metrics:
        yield grid_section(score_tables.confusion_grid(model.label.classes, metrics["confusion_matrix"]), 3)
    yield "</div>"
    yield from (f"<p>{markup(note)}</p>" for note in score_tables.score_notes(report, holder))
    yield '<div class="beside plots">'
    for title, draw, points in (
        ("ROC curve", plots.draw_roc, report.get("roc")),
        ("Residuals", plots.draw_residuals, report.get("residuals")),
        ("Calibration", plots.draw_calibration, metrics.get("calibration")),
        ("Lift", plots.draw_lift, metrics.get("lift")),
    ):
        if points:
            yield section(title, draw(points), 3)
    yield "</div>"
    if importance := report.get("importance") or metrics.get("importance"):
        yield _importance(model, importance)


def _importance(model: Model, shares: Mapping[str, float]) -> str:
    largest = sorted(shares.items(), key=lambda entry: -entry[1])[:_MOST_COLUMNS]
    rows = [
        cells("td", [column, f"{share:.1%}"], 1)
        + f"<td>{bar(share, largest[0][1], party_colour(model, column.partition('/')[0]))}</td>"
        for column, share in largest
    ]
    return table_section("Importance", cells("th", ["column", "share", ""], 1), rows, 3)
