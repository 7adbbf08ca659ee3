"""What follows from the rules: the policy of a new party.toml, that of a trial, and the manual's tables."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import tomlkit

from pivot_actors.models.base import Record
from pivot_actors.org.policy.rule import Rule
from pivot_actors.org.policy.rules import DatasetPolicy, Policy, rules_of

# Each is a table of its own in party.toml.
_TABLES = ("datasets", "predictions")


def policy_template(party: str) -> str:
    """Closed to every job but the party's own."""
    rules = rules_of(Policy)
    lines = ["[policy]"]
    for name, rule in rules.items():
        if name not in _TABLES:
            lines += _entry(name, rule, [party] if name == "submitters" else rule.default, rule.example is not None)
    lines += ["", f"# [policy.predictions]  # {_plain(rules['predictions'])}", f'# "{party}" = 10000']
    lines += ["", "# [policy.datasets.customers]"]
    for name, rule in rules_of(DatasetPolicy).items():
        lines += _entry(name, rule, rule.default, commented=True)
    return "\n".join(lines) + "\n"


def _entry(name: str, rule: type[Rule[Any]], value: Any, commented: bool) -> list[str]:
    comment = textwrap.wrap(_plain(rule), 116, initial_indent="## ", subsequent_indent="## ")
    return [*comment, f"{'# ' * commented}{name} = {as_toml(value if rule.example is None else rule.example)}"]


def _plain(rule: type[Rule[Any]]) -> str:
    return "In a partner's job: " * (not rule.binds_own_jobs) + rule.help.replace("`", "")


def as_toml(value: Any) -> str:
    """On one line."""
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update(value)
        return table.as_string()
    return str(tomlkit.item(value).as_string())


def trial_policy(submitters: Sequence[str], datasets: Sequence[str]) -> dict[str, Any]:
    """Lets the submitters run any job on the datasets."""
    return {
        "submitters": list(submitters),
        **_in_trials(Policy),
        "predictions": dict.fromkeys(submitters, "unlimited"),
        "datasets": {dataset: _in_trials(DatasetPolicy) for dataset in datasets},
    }


def _in_trials(table: type[Record]) -> dict[str, Any]:
    return {name: rule.in_trials for name, rule in rules_of(table).items() if rule.in_trials is not None}


def reference_tables() -> str:
    """In Markdown."""
    return "\n\n".join("\n".join(_rows(*each)) for each in (("rule", Policy), ("rule of a dataset", DatasetPolicy)))


def _rows(title: str, table: type[Record]) -> Iterator[str]:
    yield f"| {title} | default | meaning |"
    yield "| --- | --- | --- |"
    for name, rule in rules_of(table).items():
        default = rule.if_omitted or f"`{as_toml(rule.default)}`"
        yield f"| `{name}`{' †' * (not rule.binds_own_jobs)} | {default} | {rule.help} |"
