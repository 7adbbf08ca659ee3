"""The tables of a report, as plain cells that a terminal or a page can lay out."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pivot_actors.models.model import Model, Split
from pivot_actors.reports.text import shown_terms
from pivot_actors.reports.wording import audience, byte_size

STAGES = {"align": "reading and alignment", "keygen": "key generation", "train": "training", "predict": "prediction"}


@dataclass(frozen=True)
class Grid:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric_from: int = 1  # This column and those after it hold numbers.


def cost_cells(cost: Mapping[str, Any]) -> list[str]:
    return [f"{cost['seconds']:.2f}", f"{cost['cpu_seconds']:.2f}", byte_size(cost["bytes"]), f"{cost['rounds']:,}"]


def cost_grid(report: Mapping[str, Any]) -> Grid:
    rows = [[title, *cost_cells(report[stage])] for stage, title in STAGES.items() if has_run(report, stage)]
    return Grid("Cost", ["", "seconds", "CPU seconds", "sent", "rounds"], rows)


def has_run(report: Mapping[str, Any], stage: str) -> bool:
    """Finding that all parties hold a key already takes a message, but is not key generation."""
    cost = report.get(stage)
    return bool(cost and cost["bytes"] and (stage != "keygen" or "keygen" in cost["phases"]))


def ledger_grid(entries: Sequence[Mapping[str, Any]], parties: Sequence[str]) -> Grid:
    rows = [
        [
            entry["description"] + (f" ({entry['detail']})" if entry.get("detail") else ""),
            audience(entry["recipients"], parties),
            f"{entry['count']:,}",
        ]
        for entry in entries
    ]
    return Grid("Disclosed", ["what", "to whom", "count"], rows, numeric_from=2)


def column_uses(model: Model) -> dict[str | None, Counter[str | None]]:
    """For each party, how many splits or terms use each of its columns. None stands for what is hidden."""
    uses: dict[str | None, Counter[str | None]] = {party.name: Counter() for party in model.parties}
    splits = [node for tree in model.trees for node in tree.nodes if isinstance(node, Split)]
    for party, column in [(s.party, s.column) for s in splits] + [(t.party, t.column) for t in shown_terms(model)]:
        uses.setdefault(party, Counter())[column] += 1
    return uses
