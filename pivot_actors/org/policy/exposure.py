"""How much the answers that a policy allows can tell a partner, in bits. It holds for any model."""

import math
from dataclasses import dataclass
from pathlib import Path
from shlex import quote

from pivot_actors.models.limits import MAX_COLUMNS, MAX_PARTIES
from pivot_actors.org.policy.rules import Policy


@dataclass(frozen=True)
class AnswerBits:
    """The most that one answer, all answers about one id, and all answers together can carry. None is no bound."""

    an_answer: float | None
    a_row: float | None
    in_all: float | None


@dataclass(frozen=True)
class PolicyWarning:
    message: str
    fix: str


def may_ask(policy: Policy, partner: str) -> bool:
    return partner in policy.submitters and policy.predictions.get(partner, 0) != 0


def answer_bits(policy: Policy, partner: str) -> AnswerBits:
    if not may_ask(policy, partner):
        return AnswerBits(0, 0, 0)
    if policy.max_answers is None:
        return AnswerBits(None, None, None)
    # A reason names any of the model's columns or none, and the submitter chooses how many of its own there are.
    each = math.log2(policy.max_answers) + policy.reasons * math.log2(MAX_PARTIES * MAX_COLUMNS + 1)
    quota = policy.predictions[partner]
    in_all = None if quota == "unlimited" else quota
    # The quota bounds the answers about one id too.
    a_row = min((limit for limit in (policy.predictions_a_row, in_all) if limit is not None), default=None)
    return AnswerBits(each, None if a_row is None else a_row * each, None if in_all is None else in_all * each)


def policy_warnings(policy: Policy, owner: str, path: Path) -> list[PolicyWarning]:
    """Where the policy lets a partner read this party's rows from its answers, or lets no training run."""
    configure = f"pivot configure --config {quote(str(path))}"
    warnings = _open_answers(policy, owner, configure)
    if (policy.min_hiding, policy.min_security) == ("shape", "malicious"):
        message = "no training can meet both min_hiding and min_security, since --security malicious shows the shape"
        warnings.append(PolicyWarning(message, f"{configure} --set policy.min_hiding=owner"))
    return warnings


def _open_answers(policy: Policy, owner: str, configure: str) -> list[PolicyWarning]:
    askers = [name for name in policy.submitters if name != owner and may_ask(policy, name)]
    if not askers or not policy.datasets:
        return []
    who = " and ".join(askers)
    if unset := [name for name in ("max_answers", "predictions_a_row") if getattr(policy, name) is None]:
        message = (
            f"answers to {who} are unbounded, since the policy sets no {' and no '.join(unset)}: "
            "whoever supplies the labels can read whole rows from them"
        )
        return [PolicyWarning(message, f"{configure} --strict")]
    warnings = [
        PolicyWarning(
            f"{who} may train on any column of {name!r} as the label, and then read it from answers about other ids",
            f"{configure} --set " + quote(f'policy.datasets."{name}".labels=[]'),
        )
        for name, rules in policy.datasets.items()
        if rules.labels == "all"
    ]
    if policy.summaries:
        message = f"{who} may see validation losses and importances, which the bound on answers does not cover"
        warnings.append(PolicyWarning(message, f"{configure} --set policy.summaries=false"))
    return warnings
