"""The table of docs/combinations.md, and a seeded set of jobs in which all that it allows meets in pairs.

A case is a set of words, with one from each of the `CHOICES` at most.
"""

import random
from functools import cache
from itertools import combinations, product
from pathlib import Path

from pivot_actors.errors import InputError
from pivot_actors.models.options import TrainOptions
from tests.support.federation import TEST_KEYS

MONOTONE, DATASET = "--increasing, --decreasing", "--dataset PARTY=NAME"
POISSON, TWEEDIE = "--objective poisson", "--objective tweedie"
SERVE, EXPORT = "serve, and its values", "export to ONNX"
ANSWERS = ("--bands", "--reasons", "--importance", SERVE, EXPORT)

_CLASSES = {"task": "classification", "probabilities": True}
_BOUNDS = {"a": [-2, 2], "b": [-2, 2], "c": [-2, 2], "kind": list("pqrs")}
# Each maps its words to their training options. None stands for leaving the choice alone.
CHOICES = [
    {model: {"model": model} for model in ("gbdt", "tree", "forest", "logistic")},
    {
        "2 classes": _CLASSES,
        "3+ classes": _CLASSES,
        "number": {"task": "regression"},
        POISSON: {"objective": "poisson"},
        TWEEDIE: {"objective": "tweedie", "tweedie_power": 1.3},
    },
    {"basic": {}}
    | {hide: {"protocol": "enhanced", "hide": hide} for hide in ("threshold", "feature", "owner", "shape")},
    {"lattice": {}, "paillier": {"encryption": "paillier", **TEST_KEYS}},
    {None: {}, "left": {"join": "left"}},
    {None: {}, "hidden": {"ids": "hidden"}},
    {None: {}, "epsilon": {"epsilon": 1e6}},
    {None: {}, "malicious": {"security": "malicious"}},
    {None: {}, MONOTONE: {"increasing": ["a"], "decreasing": ["shop/b"]}},
    {None: {}, "--offset": {"offset": "prior"}},
    {None: {}, "--exposure": {"exposure": "years"}},
    {None: {}, "--validation": {"validation": "held"}},
    {None: {}, "--early-stopping": {"early_stopping": 2}},
    {None: {}, "--continue": {"continue": "live"}},
    {None: {}, "--category-slots": {"category_slots": 4}},
    {None: {}, "--sample-cuts": {"sample_cuts": 2}},
    {None: {}, "--preset fast": {"preset": "fast"}},
    {None: {}, "--subsample": {"subsample": 0.7}},
    {None: {}, "--sample-weight": {"sample_weight": "weight"}},
    {None: {}, "--drop": {}},
    {None: {}, DATASET: {}},
    {None: {}, "blanks": {}},
    {None: {}, "third party": {}},
    {None: {}, "shop submits": {}},
]
_OPTIONS = {word: options for choice in CHOICES for word, options in choice.items() if word}
_AS_COLUMN = {
    "--join left": "left",
    "--ids hidden": "hidden",
    "--epsilon": "epsilon",
    "--security malicious": "malicious",
}

# Pairs alone would leave hidden ids almost always with a left join, and a left join with hidden ids.
_USUAL = {
    "gbdt",
    "lattice",
    MONOTONE,
    "--offset",
    "--validation",
    "--continue",
    "--sample-cuts",
    "--subsample",
    "blanks",
}
_CHOSEN = [
    frozenset({*_USUAL, POISSON, "--exposure", "--sample-weight", "--category-slots", "hidden", "threshold"}),
    frozenset({*_USUAL, POISSON, "--exposure", "--category-slots", "left", "basic"}),
    frozenset({*_USUAL, "2 classes", "--sample-weight", "--early-stopping", DATASET, "left", "feature"}),
    frozenset({*_USUAL, "number", "hidden", "shape"}),
]


def _read_table():
    lines = (Path(__file__).parents[2] / "docs/combinations.md").read_text().splitlines()
    (_, *columns), _, *rows = (
        [cell.strip(" *").replace("`", "") for cell in line[1:-1].split("|")] for line in lines if line[:1] == "|"
    )
    return {
        (_AS_COLUMN.get(row, row), column): {"yes": True, "no": False}[cell]
        for row, *cells in rows
        for column, cell in zip(columns, cells, strict=True)
        if _AS_COLUMN.get(row) != column
    }


TABLE = _read_table()
_REFUSED = {frozenset(pair) for pair, works in TABLE.items() if not works}
# How these two meet the models and hiding levels is in tests/learners.
PAIRED = {row for row, _ in TABLE} - {"epsilon", "malicious"}


def options_of(case):
    """Those of a tiny job."""
    options = {name: value for word in sorted(case) for name, value in _OPTIONS.get(word, {}).items()}
    if "logistic" in case:
        return options | {"epochs": 4}
    options |= {"max_depth": 1 if case & {"epsilon", "malicious"} else 2, "max_splits": 5}
    if "epsilon" in case:
        labels = [-8, 8] if "number" in case else list("012" if "3+ classes" in case else "01")
        options["bounds"] = _BOUNDS | {"y": labels}
    # A hidden model draws its columns in secret, where the reference cannot follow.
    return options | ({} if "tree" in case else {"trees": 2, "max_features": "all"})


def answers_of(case):
    """All that the table lets one ask of the case's model."""
    return {answer for answer in ANSWERS if not any({answer, word} in _REFUSED for word in case)}


def parses(case):
    """What --continue takes from its model is only checked once there is one, so the first job stands in."""
    try:
        TrainOptions.parse(options_of(case - {"--continue"}))
    except InputError:
        return False
    return True


def simplest_cases(*words):
    """The words, with each model, label and hiding level that they leave open."""
    open_choices = [choice for choice in CHOICES[:3] if choice.keys().isdisjoint(words)]
    return [frozenset({*words, *rest}) for rest in product(*open_choices)]


@cache
def _can_be_checked(case):
    if any(pair <= case for pair in _REFUSED) or any(len(case & choice.keys()) > 1 for choice in CHOICES):
        return False
    # Under a secret row order a continued job holds out other rows, which the reference cannot.
    if case >= {"--continue", "--early-stopping"} and "--validation" not in case and case & {"left", "hidden"}:
        return False
    if case >= {"epsilon", "forest", "left"}:  # Noise would break the ties that a few random rows can leave.
        return False
    # Noise and gradient descent are compared with the reference by the model that they release.
    return parses(case) and ("basic" in case or case.isdisjoint({"epsilon", "logistic"}))


def _pairs_in(case):
    pairs = combinations(sorted(case | answers_of(case)), 2)
    return {pair for pair in pairs if not PAIRED.isdisjoint(pair)}


def _grown(case, wanted, generator):
    """With each open choice made, in a random order, so that it adds the most of the wanted pairs."""
    for choice in generator.sample(CHOICES[3:], len(CHOICES) - 3):
        if case.isdisjoint(choice):
            fitting = filter(_can_be_checked, (case | {word} - {None} for word in choice))
            case = max(fitting, key=lambda each: len(_pairs_in(each) & wanted))
    return case


@cache
def covering_cases():
    generator, starts = random.Random(0), {}
    for words in combinations(_OPTIONS, 2):
        for case in filter(_can_be_checked, simplest_cases(*words)):
            for pair in _pairs_in(case):
                starts.setdefault(pair, []).append(case)
    cases = list(_CHOSEN)
    wanted = set(starts).difference(*map(_pairs_in, cases))
    while wanted:
        tries = [
            _grown(generator.choice(starts[pair]), wanted, generator) for pair in generator.choices(sorted(wanted), k=8)
        ]
        cases.append(max(tries, key=lambda case: len(_pairs_in(case) & wanted)))
        wanted -= _pairs_in(cases[-1])
    return cases


def name_of(case):
    return " ".join(word.removeprefix("--").split(",")[0].replace(" ", "-") for word in _OPTIONS if word in case)
