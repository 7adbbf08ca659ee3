from html.parser import HTMLParser

import pytest

from pivot_actors import PivotClassifier
from pivot_actors.models.model import Label, Leaf, PartyColumns, Term
from pivot_actors.reports.html import render_report
from pivot_actors.reports.importance import importances
from pivot_actors.reports.text import describe_model
from tests.support.commands import customers
from tests.support.released_models import no_or_yes, released, stump


@pytest.mark.parametrize(
    ("split", "words"),
    [
        ({"threshold": (0.1 + 0.2) / 2}, "age <= 0.15  (bank)"),
        ({"threshold": 3, "blank_left": True}, "age <= 3 or blank  (bank)"),
        ({"kind": "date", "threshold": 86400}, "age <= 1970-01-02  (bank)"),
        ({"kind": "boolean", "threshold": 0.5}, "age is false  (bank)"),
        ({"kind": "category", "category": "old"}, 'age is "old"  (bank)'),
        ({"kind": "category", "categories": ("a", "b")}, 'age is one of "a", "b"  (bank)'),
        ({}, "age is not blank  (bank)"),
        ({"kind": None}, "age (hidden cut)  (bank)"),
        ({"kind": None, "column": None}, "hidden split  (bank)"),
        ({"kind": None, "column": None, "party": None}, "hidden split  (hidden owner)"),
    ],
)
def test_each_kind_of_split_in_words(split, words):
    lines = describe_model(released(trees=(no_or_yes(**split),))).splitlines()
    assert lines[-3:] == [words, "|-- yes: -> no", "`-- no:  -> yes"]


def test_boosted_trees_and_weights_say_which_score_they_add_to():
    tree = stump(Leaf(value=1), Leaf(), output=2, threshold=0)
    text = describe_model(released("gbdt", ("a", "b", "c"), trees=(tree,), base=(0, 1, 2)))
    assert "adding to the score of c" in text and "yes: -> +1" in text and "hidden leaf" in text
    term = Term(party="bank", column="job", kind="category", category="cook", weights=(-2,))
    text = describe_model(released("logistic", terms=(term,), base=(0,)))
    assert "log-odds of yes" in text and '-2  job is "cook"  (bank)' in text


def test_a_hidden_shape_has_no_tree_to_show():
    model = released("gbdt", protocol="enhanced", hide="shape", settings={"trees": 5})
    for shown in (describe_model(model), render_report(model)):
        assert "5 rounds" in shown and "the shape" in shown


def test_many_trees_get_an_overview_and_a_column_counts_by_what_its_splits_change():
    strong = stump(Leaf(value=-3), Leaf(value=3), threshold=1)
    weak = stump(Leaf(value=0), Leaf(value=2), threshold=1, party="shop")
    model = released("gbdt", base=(0,), trees=(strong, weak) * 50)
    assert importances(model) == {("bank", "age"): 0.9, ("shop", "age"): 0.1}
    page = render_report(model)
    assert page.count("opacity=") == 200 and "90.0%" in page and "The other 99 trees" in page


def test_control_characters_cannot_steer_a_terminal():
    text = describe_model(released(trees=(no_or_yes(column="é\x1b[2J\n\u202e", threshold=1),)))
    assert r"é\x1b[2J\n\u202e <= 1" in text


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("kind", ["tree", "gbdt", "logistic"])
def test_users_text_stays_text_everywhere_on_the_page(kind):
    odd = '"><img src=x>'
    column = {"party": odd, "column": odd, "kind": "category", "category": odd}
    model = released(
        kind,
        parties=(PartyColumns(name=odd, columns=(odd,)), PartyColumns(name="shop", columns=())),
        label=Label(name=odd, party=odd, classes=(odd, odd + "2")),
        settings={odd: odd},
        base=(1,),
        **({"terms": (Term(**column, weights=(1,)),)} if kind == "logistic" else {"trees": (no_or_yes(**column),) * 2}),
    )
    cost = {"seconds": 1.5, "cpu_seconds": 1, "bytes": 2048, "rounds": 7}
    report = {
        "warnings": [odd],
        "metrics": {"accuracy": 0.875, "confusion_matrix": [[1, 2], [3, 4]]},
        "alone_metrics": {"accuracy": 0.5},
        "advice": [odd],
        "roc": [{"class": odd, "points": [[0, 0], [1, 1]]}],
        "train": cost | {"phases": {odd: cost}},
        "disclosed": [{"description": odd, "detail": odd, "recipients": [odd], "count": 4321}],
    }
    page = Page(render_report(model, report))
    assert not {"img", "script", "link"} & page.tags and not {"src", "href"} & page.attributes
    assert "polyline" in page.tags and ("rect" in page.tags) == (kind != "logistic")
    assert all(text in page.text for text in (odd, "0.8750", "2.0 KiB", "4,321"))


def test_the_page_keeps_every_evaluation_and_ends_with_each_jobs_costs():
    odd = "<img src=x>"
    ledger = [{"description": "the common ids", "recipients": ["bank"], "count": 7}]

    def evaluation(job, dataset, auc):
        metrics = {"auc": auc, "lift": [1.0] * 10, "calibration": [{"predicted": 0.2, "observed": 0.3, "rows": 9}]}
        facts = {"job": job, "dataset": dataset, "finished": "2030-01-02T03:04:05+00:00", "rows": 9, "warnings": [odd]}
        return facts | {"metrics": metrics | {"importance": {odd: 1.0}}, "disclosed": ledger}

    report = {"name": "risk-1", "job": "j0", "datasets": {"bank": "early"}, "dropped": [odd], "curve": [0.6, 0.4, 0.5]}
    report["evaluations"] = [evaluation("j1", "test", 0.733), evaluation("j2", "train", 0.82)]
    model = released(trees=(no_or_yes(threshold=1),), settings={"increasing": ["bank/age"]})
    page = Page(render_report(model, report))
    order = ["risk-1", "early", "never falls", "Evaluation on test, 2030-01-02 03:04", "0.7330", "Calibration", "Lift"]
    order += ["Evaluation on train", "0.8200", "lowest in round 2", "The tree", "job j1", "the common ids", "job j2"]
    rest = page.text
    for words in order:
        assert words in rest
        rest = rest.partition(words)[2]
    assert "img" not in page.tags


@pytest.mark.filterwarnings("ignore")
def test_a_logistic_model_lists_terms_only_for_blanks_that_training_had(toy_group):
    frame = customers(120).assign(balance=lambda frame: 1e6 + frame.spend**2)
    X = frame[["age", "joined", "member", "balance"]]
    model = PivotClassifier("logistic", parties=2, epochs=1).fit(X, frame.y).model_
    assert {term.column for term in model.terms if term.blank} == set(X.columns)
    for shown in (describe_model(model), render_report(model)):
        assert shown.count(" is blank") == 1 and "age is blank" in shown and "Where training had no blanks" in shown
