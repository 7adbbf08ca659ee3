"""A model's documentation, as one self-contained page. It has no script and may load nothing."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from pivot_actors.models.model import Model
from pivot_actors.reports import html_scores, plots, tables, text
from pivot_actors.reports.drawing import draw_tree, markup, party_colour
from pivot_actors.reports.html_parts import bar, cells, grid_section, notices, section, table_section
from pivot_actors.reports.tables import Grid
from pivot_actors.reports.wording import counted, moment
from pivot_actors.version import VERSION

_MOST_NODES_DRAWN = 4000  # Later trees are given as text, which a browser lays out much faster.
_MOST_TREES_LISTED = 8
_CONSTRAINTS = {"increasing": "the score never falls as it rises", "decreasing": "the score never rises as it rises"}
_OVERVIEW_NOTE = (
    "A split's size is how far its two sides differ, or 1 where the leaves are hidden. It takes no account of how many "
    "rows go each way, so this is not importance: a column that moves a few rows far can lead. "
    "<code>--importance</code>, of <code>pivot evaluate</code> or <code>pivot simulate</code>, finds the main drivers."
)
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2433; background: #fff; max-width: 1090px; margin: 0 auto;
  padding: 24px 24px 48px; overflow-wrap: break-word }
h1 { font-size: 26px; line-height: 1.25; margin: 8px 0 }
h2 { font-size: 18px; margin: 32px 0 8px }
h3 { font-size: 15px; margin: 16px 0 4px }
p { margin: 6px 0 }
.quiet, th, dt, footer { color: #596275 }
.notice { background: #fff6e0; border-left: 4px solid #d99a00; padding: 8px 12px; margin: 12px 0 }
.scroll, pre { overflow-x: auto }
.beside { display: flex; flex-wrap: wrap; gap: 0 56px }
.plots { gap: 0 20px }
section { max-width: 100% }
table { border-collapse: collapse }
th, td { text-align: left; vertical-align: top; padding: 5px 20px 5px 0; border-bottom: 1px solid #e4e7ec }
th { font-weight: 600; font-size: 13px }
dl { columns: 240px; column-gap: 40px; margin: 0 }
dl div { display: flex; justify-content: space-between; gap: 16px; padding: 3px 0; break-inside: avoid;
  border-bottom: 1px solid #e4e7ec }
dd { margin: 0; min-width: 0; text-align: right }
.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums }
.phase { padding-left: 18px }
.bar { display: block; width: 180px; height: 10px; margin-top: 6px; background: #eef0f4 }
.bar i { display: block; height: 100% }
summary { cursor: pointer; padding: 4px 0 }
div > svg { display: block; margin: 8px 0; font-size: 12px }
svg path { fill: none; stroke: #98a2b3 }
svg .split rect { fill: #fff; stroke-width: 1.5 }
svg .leaf rect { fill: #f2f4f7; stroke-width: .5 }
svg .answer { font-size: 10px; fill: #596275 }
svg .axis { fill: #596275 }
details details { margin-left: 18px }
svg .owner { font-size: 11px; font-weight: 600 }
footer { margin-top: 40px; font-size: 13px }
"""


def render_report(model: Model, report: Mapping[str, Any] | None = None) -> str:
    """`report` is shaped like report.json. Whatever it lacks is left off the page."""
    report = report or {}
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">""",
        f"<title>{markup(report.get('name') or text.headline(model))}</title><style>{_STYLE}</style></head><body>",
        *_introduction(model, report),
        *html_scores.scores(model, report),
        *_weights(model),
        *_trees(model),
        *_jobs(model, report),
        f"<footer>pivot-actors {VERSION}</footer></body></html>\n",
    ]
    return "\n".join(parts)


def _introduction(model: Model, report: Mapping[str, Any]) -> Iterator[str]:
    headline = text.headline(model)
    yield f"<h1>{markup(report.get('name') or headline)}</h1>"
    if report.get("name"):
        yield f"<p>{markup(headline)}.</p>"
    rows = f" on {counted(report['rows'], 'row')}" if report.get("rows") else ""
    when = f", at {moment(report['created'])}" if report.get("created") else ""
    asked = f" {report['submitter']} asked for it." if report.get("submitter") else ""
    origin = f"Trained{rows} by {', '.join(model.party_names)}{when}.{asked} {model.label.party} holds the label."
    yield f'<p class="quiet">{markup(origin)}</p>'
    yield f'<p class="quiet">{text.protocol_note(model)}.</p>'
    yield from notices(report.get("warnings", ()))
    yield _parties(model, report.get("datasets", {}))
    yield _settings(model)
    limits = [[column, words] for name, words in _CONSTRAINTS.items() for column in model.settings.get(name) or ()]
    if limits := limits + [[column, "left out"] for column in report.get("dropped", ())]:
        yield grid_section(Grid("Constraints", ["column", ""], limits, numeric_from=2))


def _settings(model: Model) -> str:
    entries = (
        f"<div><dt>{markup(name.replace('_', '-'))}</dt>"
        f"<dd>{markup(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))}</dd></div>"
        for name, value in model.settings.items()
        if name not in _CONSTRAINTS
    )
    return section("Settings", f"<dl>{''.join(entries)}</dl>")


def _weights(model: Model) -> Iterator[str]:
    if terms := text.shown_terms(model):
        rows = [[text.term_text(t), t.party, *(f"{weight:+.6g}" for weight in t.weights)] for t in terms]
        start = [["(every row)", "", *(f"{value:+.6g}" for value in model.base)]] if model.base else []
        yield grid_section(Grid("Weights", ["term", "party", *text.score_names(model)], start + rows, numeric_from=2))
    if note := text.terms_note(model):
        yield f'<p class="quiet">{markup(note)}</p>'


def _trees(model: Model) -> Iterator[str]:
    if not model.trees:
        return
    if len(model.trees) > 1 and model.hide != "owner" and any(len(tree.nodes) > 1 for tree in model.trees):
        yield section("What each tree splits on", plots.draw_overview(model))
        yield f'<p class="quiet">{_OVERVIEW_NOTE}</p>'
    yield f"<h2>{'The tree' if model.kind == 'tree' else 'The trees'}</h2>"
    if model.base is not None:
        yield f'<p class="quiet">Every row starts from {markup(text.base_text(model))}.</p>'
    nodes = 0
    for number, tree in enumerate(model.trees):
        if number == 1 and len(model.trees) > _MOST_TREES_LISTED:
            yield f"<details><summary>The other {len(model.trees) - 1:,} trees</summary>"
        nodes += len(tree.nodes)
        if nodes <= _MOST_NODES_DRAWN:
            body = f'<div class="scroll">{draw_tree(model, tree)}</div>'
        else:
            body = "<pre>" + "\n".join(map(markup, text.tree_lines(model, tree))) + "</pre>"
        if model.kind == "tree":
            yield body
        else:
            summary = f"<summary>{markup(text.tree_title(model, number))}</summary>"
            yield f"<details{' open' if number == 0 else ''}>{summary}{body}</details>"
    if len(model.trees) > _MOST_TREES_LISTED:
        yield "</details>"


def _parties(model: Model, datasets: Mapping[str, str]) -> str:
    uses = tables.column_uses(model)
    total = sum(columns.total() for columns in uses.values())
    offered: dict[str | None, str] = {party.name: str(len(party.columns)) for party in model.parties}
    rows = []
    for party, columns in uses.items():
        unknown = party is not None and (
            model.hide in ("owner", "shape") or (model.kind == "logistic" and not model.terms)
        )
        used = ", ".join(f"{'hidden' if name is None else name} ({count})" for name, count in columns.most_common())
        rows.append(
            f"<td>{markup('hidden owner' if party is None else party)}</td>"
            f"{cells('td', [datasets.get(party or '', '')] if datasets else [], 1)}"
            f'<td class="number">{offered.get(party, "")}</td>'
            f'<td class="number">{"hidden" if unknown else columns.total()}</td>'
            f"<td>{bar(columns.total(), total, party_colour(model, party))}</td><td>{markup(used)}</td>"
        )
    what = "terms" if model.kind == "logistic" else "splits"
    words = ["party", "dataset"] if datasets else ["party"]
    header = cells("th", [*words, "columns", what], len(words)) + cells("th", ["", "columns used"], 2)
    return table_section(f"Each party's part in the {what}", header, rows)


def _jobs(model: Model, report: Mapping[str, Any]) -> Iterator[str]:
    """What each job cost and disclosed. A trial's report adds up its training and its prediction."""
    evaluations = report.get("evaluations", ())
    if not (report.get("disclosed") or evaluations or any(tables.has_run(report, stage) for stage in tables.STAGES)):
        return
    yield "<h2>Costs and disclosures</h2>"
    titles = [f"Training, job {report['job']}" if "job" in report else "All jobs"]
    titles += [f"Evaluation on {each['dataset']}, job {each['job']}" for each in evaluations]
    for title, job in zip(titles, [report, *evaluations], strict=True):
        yield f"<details{' open' if job is report else ''}><summary>{markup(title)}</summary>"
        yield from _costs(job)
        if job.get("disclosed"):
            yield grid_section(tables.ledger_grid(job["disclosed"], model.party_names), 3)
        yield "</details>"


def _costs(report: Mapping[str, Any]) -> Iterator[str]:
    stages = {title: report[stage] for stage, title in tables.STAGES.items() if tables.has_run(report, stage)}
    longest = max((cost["seconds"] for cost in stages.values()), default=0)
    rows = []
    for title, cost in stages.items():
        lines = [(f"<td><b>{title}</b></td>", cost, "#344054")]
        lines += [(f'<td class="phase">{markup(name)}</td>', part, "#98a2b3") for name, part in cost["phases"].items()]
        for name, part, colour in lines:
            rows.append(
                f"{name}{cells('td', tables.cost_cells(part), 0)}<td>{bar(part['seconds'], longest, colour)}</td>"
            )
    if rows:
        yield table_section("Time by phase", cells("th", [*tables.cost_grid(report).header, ""], 1), rows, 3)
