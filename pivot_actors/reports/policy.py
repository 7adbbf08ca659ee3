"""A policy in plain words: what each partner can do, and what it can learn."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pivot_actors.org.policy.dataset_rules import ColumnChoice
from pivot_actors.org.policy.exposure import answer_bits, may_ask, policy_warnings
from pivot_actors.org.policy.rules import DatasetPolicy, Policy, rules_of
from pivot_actors.reports.wording import counted

_MODELS = {"tree": "single trees", "forest": "forests", "gbdt": "boosted trees", "logistic": "logistic regressions"}
_RELEASED = {
    "none": "the whole model: every threshold, category, leaf value and weight. A leaf sums up the rows in it",
    "threshold": "each tree's shape, and the owner and column of each split, but no threshold or leaf value",
    "feature": "each tree's shape, and the owner of each split, but no column, threshold or leaf value",
    "owner": "each tree's shape, but no owner, column, threshold or leaf value",
    "shape": "nothing of the model but its options",
}


def policy_report(policy: Policy, owner: str, path: Path, used: Mapping[str, int]) -> dict[str, Any]:
    """`used` maps every partner to the number of predictions that it has had."""
    partners = {}
    for partner, spent in used.items():
        bits = answer_bits(policy, partner)
        partners[partner] = {
            "may_submit": partner in policy.submitters,
            "can": list(_can(policy, partner, spent)),
            "learns": [*_learns_from_jobs(policy), *_learns_from_answers(policy, partner, asdict(bits))],
            **{f"bits_{name}": value for name, value in asdict(bits).items()},
            "predictions_used": spent,
        }
    return {
        "party": owner,
        "partners": partners,
        "warnings": [asdict(warning) for warning in policy_warnings(policy, owner, path)],
        "rules": dict(_rules(policy)),
    }


def _rules(policy: Policy) -> Iterator[tuple[str, dict[str, Any]]]:
    tables = {"": policy, **{f"datasets.{name}.": rules for name, rules in policy.datasets.items()}}
    for prefix, table in tables.items():
        values = table.model_dump(mode="json")
        for name, rule in rules_of(type(table)).items():
            if name != "datasets":
                said = {"value": values[name], "meaning": rule.help, "binds_own_jobs": rule.binds_own_jobs}
                yield prefix + name, said


def _can(policy: Policy, partner: str, spent: int) -> Iterator[str]:
    if partner not in policy.submitters:
        yield "It may submit no job. It takes part only in the jobs of others."
        return
    if policy.approval:
        jobs = "Each of its jobs" if policy.approval is True else "Each of its jobs, but for predictions,"
        yield f"{jobs} waits for approval here."
    if not policy.datasets:
        yield "No dataset is offered to it."
        return
    if policy.models:
        yield (
            f"Train {_listed([_MODELS[kind] for kind in policy.models])}, on {counted(policy.min_intersection, 'row')} "
            f"or more: at most {counted(policy.max_trees, 'tree')} (in boosting, rounds) of depth {policy.max_depth}, "
            f"with {counted(policy.min_leaf, 'row')} or more in a leaf. Rows that weigh nothing count towards that, "
            "and in a left join so do rows that you lack."
        )
    for name, rules in policy.datasets.items():
        yield f"In {name}: {'; '.join(_uses(policy, rules, partner))}."
    if policy.align and policy.ids == "shown":
        yield "List the common ids."
    if not may_ask(policy, partner):
        yield "It may receive no predictions."
        return
    quota, limit = policy.predictions[partner], policy.predictions_a_row
    rows = "any number of rows" if quota == "unlimited" else counted(quota, "row")
    each = "as often as it likes" if limit is None else f"at most {counted(limit, 'time')}"
    how = "in batches or one at a time" if _serves(policy) else "in batches"
    yield f"Have {rows} predicted {how}, and each id {each}. It has had {spent:,}."


def _serves(policy: Policy) -> bool:
    return policy.serving and policy.approval is not True and policy.ids == "shown"


def _uses(policy: Policy, rules: DatasetPolicy, partner: str) -> Iterator[str]:
    yield f"use {_columns(rules.columns)}"
    yield f"name {_columns(rules.labels)} as the label"
    for use, choice in (
        ("weigh rows by", rules.weights),
        ("offset scores by", rules.offsets),
        ("drop", rules.droppable),
    ):
        if columns := (() if policy.hides else "all") if choice is None else choice:
            yield f"{use} {_columns(columns)}"
    if rules.bounds == "any" or not policy.hides:
        yield "place the cuts"
    if monotone := (() if policy.hides else "any") if rules.monotone is None else rules.monotone:
        yield f"give a direction to {_columns('all' if monotone == 'any' else tuple(monotone))}"
    most = rules.trainings.get(partner, 0) if isinstance(rules.trainings, dict) else rules.trainings
    yield "train without limit" if most is None else f"train {counted(most, 'time')}"
    if rules.epsilon_budget is not None:
        yield f"only with differential privacy, to a total epsilon of {rules.epsilon_budget:g}, and never predict"


def _learns_from_jobs(policy: Policy) -> Iterator[str]:
    if not policy.datasets:
        return
    ids = "how many ids you share, but not which" if policy.ids == "hidden" else "which ids you share"
    yield f"From a job that it takes part in: {ids}, how many rows you have, and the names of the columns offered."
    if policy.ids == "hidden":
        yield "A partner that picks its ids can tell from that number whether you have one of them."
    yield f"From a training: {_RELEASED[policy.min_hiding]}."
    if policy.min_hiding != "shape":
        yield (
            "Outside any bound on answers: a partner that picks the rows and their weights can make a tree's shape, "
            "or the round at which boosting stops, tell of single people."
        )
    if policy.ids == "hidden" and policy.min_hiding != "shape":
        yield 'A partner that picks its columns can tell from a shape whether you have an id; see min_hiding = "shape".'
    if any(rules.labels for rules in policy.datasets.values()):
        yield "Of a column of yours that is the label: its class names or rough scale. The model then predicts it."
    if policy.summaries:
        yield (
            "Outside any bound on answers: the exact validation loss of each round, and importances of up to 10 bits "
            "a column. Whoever picks the rows and their weights can make these tell of one person."
        )
    if policy.broken_feed != "quiet":
        yield "When it asks for predictions: whether your dataset as a whole looks broken."


def _learns_from_answers(policy: Policy, partner: str, bits: Mapping[str, float | None]) -> Iterator[str]:
    if not policy.datasets or not may_ask(policy, partner):
        return
    reasons = f", and up to {counted(policy.reasons, 'column')} named as reasons" if policy.reasons else ""
    if policy.max_answers is None:
        exact = "exact numbers and probabilities" if policy.probabilities else "classes and exact numbers"
        yield f"From answers: {exact}{reasons}. Nothing bounds this: one answer can give a whole row away."
        return
    yield f"From an answer: one of {counted(policy.max_answers, 'value')}{reasons}: {_bits(bits['an_answer'])}."
    yield f"From all answers about one id: {_bits(bits['a_row'])}."
    yield (
        f"From all its answers together: {_bits(bits['in_all'])}. Only this bounds what it learns of a person in the "
        "training rows, since a model can repeat that in answers about other ids."
    )


def _bits(count: float | None) -> str:
    return "no bound" if count is None else f"at most {f'{count:,.1f}'.removesuffix('.0')} bits"


def _columns(choice: ColumnChoice) -> str:
    return "any column" if choice == "all" else _listed(choice) if choice else "no column"


def _listed(words: Sequence[str]) -> str:
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
