"""A model in words."""

import math
from collections.abc import Iterator
from datetime import datetime, timedelta

from pivot_actors.learners.objectives import objective_of
from pivot_actors.models.model import Leaf, Model, Split, Term, Tree
from pivot_actors.reports.wording import counted, exact_number, harmless

_KIND_NAMES = {
    "tree": "Decision tree",
    "forest": "Random forest",
    "gbdt": "Gradient-boosted trees",
    "logistic": "Logistic regression",
}
_HIDDEN = {
    "threshold": "thresholds and leaves",
    "feature": "columns, thresholds and leaves",
    "owner": "owners, columns, thresholds and leaves",
    "shape": "the shape, owners, columns, thresholds and leaves",
}
_MOST_CATEGORIES_SHOWN = 12
_ROUND_NUMBER_BITS = 32


def describe_model(model: Model) -> str:
    lines = [f"{headline(model)}.", f"{protocol_note(model)}."]
    for verb, columns in (("falls", model.options.increasing), ("rises", model.options.decreasing)):
        if columns:
            lines.append(f"The score never {verb} with {', '.join(columns)}.")
    if model.options.join == "left":
        lines.append("It answers for every id of the asker's; a partner that lacks one is blank there.")
    if model.options.ids == "hidden":
        lines.append("Its training and its batch predictions tell no partner which ids are common.")
    if model.base is not None:
        lines.append(f"Every row starts from {base_text(model)}.")
    for number, tree in enumerate(model.trees):
        lines.append("")
        if model.kind != "tree":
            lines.append(tree_title(model, number))
        lines.extend(tree_lines(model, tree))
    if model.terms:
        lines += ["", f"Weights for {', '.join(score_names(model))}:"]
        for term in shown_terms(model):
            weights = "  ".join(f"{weight:+12.6g}" for weight in term.weights)
            lines.append(f"{weights}  {term_text(term)}  ({term.party})")
        lines += filter(None, [terms_note(model)])
    return "".join(harmless(line) + "\n" for line in lines)


def headline(model: Model) -> str:
    what = _KIND_NAMES[model.kind]
    if model.kind in ("forest", "gbdt"):
        what += f" ({_size(model)})"
    task = "regression" if model.task == "regression" else counted(len(model.label.classes), "class", "classes")
    if objective_of(model).deviance_power is not None:
        task = f"{str(model.objective).title()} {task}"
    for role, column in (("offset", model.options.offset), ("exposure", model.options.exposure)):
        task += f", with the {role} {column}" if column else ""
    return f"{what} for {model.label.name}: {task}"


def _size(model: Model) -> str:
    if model.hide != "shape":
        return counted(len(model.trees), "tree")
    return counted(model.options.growth.trees, "round" if model.kind == "gbdt" else "tree")


def protocol_note(model: Model) -> str:
    if model.protocol == "basic":
        return "Basic protocol: every party knows the whole model"
    hidden = "weights" if model.hide is None else _HIDDEN[model.hide]
    return f"Enhanced protocol: {hidden} are hidden from every party"


def score_names(model: Model) -> list[str]:
    """What each score of a boosted or logistic model stands for."""
    classes = model.label.classes
    if model.task == "regression":
        return [model.label.name if objective_of(model).scales_label else f"the logarithm of {model.label.name}"]
    return [f"the log-odds of {classes[1]}"] if len(classes) == 2 else [f"the score of {name}" for name in classes]


def base_text(model: Model) -> str:
    pairs = zip(model.base or (), score_names(model), strict=False)
    return ", ".join(f"{value:.6g} for {name}" for value, name in pairs)


def tree_title(model: Model, number: int) -> str:
    title = f"Tree {number + 1}"
    return f"{title}, adding to {score_names(model)[model.trees[number].output]}" if model.kind == "gbdt" else title


def tree_lines(model: Model, tree: Tree, index: int = 0, lead: str = "", indent: str = "") -> Iterator[str]:
    node = tree.nodes[index]
    if isinstance(node, Leaf):
        yield f"{lead}-> {' '.join(leaf_words(model, node))}"
        return
    yield f"{lead}{' '.join(split_words(node))}  ({owner_text(node)})"
    yield from tree_lines(model, tree, node.left, f"{indent}|-- yes: ", f"{indent}|   ")
    yield from tree_lines(model, tree, node.right, f"{indent}`-- no:  ", f"{indent}    ")


def owner_text(split: Split) -> str:
    return "hidden owner" if split.party is None else split.party


def split_words(split: Split) -> list[str]:
    """The condition under which a row goes left."""
    if split.column is None:
        return ["hidden split"]
    return [split.column, _condition(split), *(["or blank"] if split.blank_left else [])]


def _condition(split: Split) -> str:
    if split.kind is None:
        return "(hidden cut)"
    if split.category is not None:
        return f'is "{split.category}"'
    if split.categories is not None:
        shown = ", ".join(f'"{category}"' for category in split.categories[:_MOST_CATEGORIES_SHOWN])
        more = len(split.categories) - _MOST_CATEGORIES_SHOWN
        return f"is one of {shown or 'no values'}" + (f" and {more:,} more" if more > 0 else "")
    if split.threshold is None:
        return "is not blank"
    if split.kind == "boolean" and 0 <= split.threshold < 1:
        return "is false"
    # Twelve digits hide the binary noise of a midpoint; the model file has the exact number.
    limit = _date_text(split.threshold) if split.kind == "date" else exact_number(float(f"{split.threshold:.12g}"))
    return f"<= {limit}"


def _date_text(seconds: float) -> str:
    try:
        return (datetime(1970, 1, 1) + timedelta(seconds=seconds)).isoformat(" ").removesuffix(" 00:00:00")
    except OverflowError:
        return f"{exact_number(seconds)} s after 1970"


def leaf_words(model: Model, leaf: Leaf) -> list[str]:
    if leaf.value is not None:
        return [f"{leaf.value:+.6g}" if model.kind == "gbdt" else f"{leaf.value:.6g}"]
    shares = leaf.probabilities
    label = shares.index(max(shares)) if leaf.label is None and shares else leaf.label
    if label is None:
        return ["hidden leaf"]
    return [model.label.classes[label], *([f"(p = {shares[label]:.3f})"] if shares else [])]


def shown_terms(model: Model) -> list[Term]:
    """All but those for blanks that training never had."""
    values = {(t.party, t.column): t for t in model.terms if not t.blank and t.category is None}
    return [t for t in model.terms if not (t.blank and _only_fills_in(t, values.get((t.party, t.column))))]


def terms_note(model: Model) -> str | None:
    if len(shown_terms(model)) == len(model.terms):
        return None
    return (
        "Where training had no blanks, one counts as a round number near the column's mean; model.json has that term."
    )


def _only_fills_in(blank: Term, value: Term | None) -> bool:
    """Such a weight is the value's times a round number. Anyone can see that in the model, so it is no secret."""
    pairs = list(zip(value.weights, blank.weights, strict=True)) if value else []
    if not pairs or not pairs[0][0] or not math.isfinite(ratio := pairs[0][1] / pairs[0][0]):
        return False
    fraction, exponent = math.frexp(ratio)
    filler = math.ldexp(round(fraction * 2**_ROUND_NUMBER_BITS), exponent - _ROUND_NUMBER_BITS)
    return all(weight * filler == filled for weight, filled in pairs)


def term_text(term: Term) -> str:
    if term.blank:
        return f"{term.column} is blank"
    return term.column if term.category is None else f'{term.column} is "{term.category}"'
