"""The part of a model's page that says how good it is."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pivot_actors.models.model import Model
from pivot_actors.reports import plots, score_tables
from pivot_actors.reports.drawing import markup, party_colour
from pivot_actors.reports.html_parts import bar, cells, grid_section, notices, section, table_section
from pivot_actors.reports.tables import Grid
from pivot_actors.reports.wording import counted, moment

Report = Mapping[str, Any]


def scores(model: Model, report: Report) -> Iterator[str]:
    """A trial's report has one set of scores. A federation's lists its `evaluations`, oldest first."""
    if report.get("metrics"):
        yield f"<h2>{markup(_title(report))}</h2>"
        yield from _evaluation(model, report)
    yield from _evaluations(model, [each for each in report.get("evaluations", ()) if each["metrics"]])
    if curve := report.get("curve"):
        yield section("Learning curve", plots.draw_learning_curve(curve, report.get("earlier_rounds", 0) + 1))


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
    if (grid := score_tables.score_grid(report, holder)).rows:
        yield grid_section(grid, 3)
    if "bands" in metrics:
        yield grid_section(score_tables.band_grid(metrics["bands"]), 3)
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
    for grid, shares in score_tables.importance_grids(metrics):
        yield _importance(model, grid, shares)


def _importance(model: Model, grid: Grid, shares: Mapping[str, float]) -> str:
    rows = [
        cells("td", [name, text], 1)
        + f"<td>{bar(shares[name], max(shares.values()), party_colour(model, name.partition('/')[0]))}</td>"
        for name, text in grid.rows
    ]
    return table_section(grid.title, cells("th", [*grid.header, ""], 1), rows, 3)
