"""The simulation argument itself: a party's clear view follows from the model, the public facts and its own inputs.

A coalition's view is its members' views together. Shares and padded messages are the wiretap tests' concern.
"""

import json
from collections import defaultdict

import msgpack
import numpy as np
import pandas as pd
import pytest

from pivot_actors.learners.logistic.plan import released_base
from pivot_actors.learners.logistic.terms import Scaling
from pivot_actors.learners.preparation import read_training
from pivot_actors.learners.trees import shared_growth
from pivot_actors.models.model import Leaf, Split
from pivot_actors.mpc import Engine
from pivot_actors.phases.compare.announce import TREE_SHAPE
from pivot_actors.runtime import Message, Purpose
from tests.reference.trees import train_reference
from tests.support.boosting import boost, claims, dealt
from tests.support.learning import deal_columns, options, predict_all, train_all
from tests.support.views import Journal, Views

pytestmark = pytest.mark.usefixtures("toy_group")

PARTIES, ROWS, ASKER = 3, 100, 1
BOUNDS = {"a": [0, 9], "b": [0, 9], "c": [0, 9], "kind": list("pqrstu"), "y": ["0", "1", "2"]}
MODELS = {
    "tree": (3, {"probabilities": True}),
    "regression tree": (0, {"max_depth": 3, "min_samples_leaf": 20}),
    "paillier tree": (2, {"encryption": "paillier"}),
    "private tree": (3, {"epsilon": 1, "bounds": BOUNDS}),
    "forest": (3, {"model": "forest", "trees": 2}),
    "gbdt": (2, {"model": "gbdt", "trees": 2, "max_splits": 2, "category_slots": 6, "probabilities": True}),
    "regression gbdt": (0, {"model": "gbdt", "trees": 2, "max_depth": 1, "max_features": 2}),
    "stopping gbdt": (2, {"model": "gbdt", "trees": 3, "max_depth": 1, "early_stopping": 1}),
    "logistic": (2, {"model": "logistic", "max_depth": None, "max_splits": None, "epochs": 2}),
}
CASES = [
    (name, hide)
    for name in MODELS
    for hide in (None, "threshold", "feature", "owner", "shape")
    if hide
    in {"logistic": (None, "shape"), "stopping gbdt": (None, "owner"), "paillier tree": (None, "owner")}.get(
        name, [hide]
    )
]


def dataset(classes, blanks):
    generator = np.random.default_rng(classes)
    frame = pd.DataFrame(generator.integers(0, 10, (ROWS, 3)).astype(float), columns=list("abc"))
    frame["kind"] = generator.choice(list("pqrstu"), ROWS)
    signal = (frame.b > 4) + 2.0 * frame.kind.isin(list("qsu")) + 0.3 * generator.normal(size=ROWS)
    if blanks:
        frame.loc[frame.c > 7, "b"] = np.nan
    y = np.digitize(signal, np.quantile(signal, np.arange(1, classes) / classes)) if classes else signal
    return deal_columns(frame.assign(y=y))


def one_hot(index, size):
    return [int(place == index) for place in range(size)]


class Simulator:
    """Holds the released model, the job's options, the ledger's public facts, and one party's own table."""

    def __init__(self, model, chosen, me, table, term_counts):
        self.model, self.options, self.me, self.table = model, chosen, me, table
        self.term_counts = term_counts
        self.own = read_training(table, "y", chosen, whole=table)
        self.names = [party.name for party in model.parties]
        self.columns = [(party.name, column) for party in model.parties for column in party.columns]
        self.score_unit = model.label.step if model.objective == "squared-error" else 2**-16
        self.blanks = (model.candidates_a_column or 0) > chosen.growth.max_splits

    def levels(self):
        """(node, whether it is at the greatest depth) in the order of growth: a batch of trees, a level at a time."""
        trees = self.model.trees
        for batch in [[tree] for tree in trees] if self.model.kind == "gbdt" else [trees]:
            level = [(tree, 0) for tree in batch]
            for depth in range(self.options.max_depth + 1):
                nodes = [(tree, tree.nodes[index]) for tree, index in level]
                yield from ((node, depth == self.options.max_depth) for _, node in nodes)
                level = [(tree, i) for tree, node in nodes if isinstance(node, Split) for i in (node.left, node.right)]

    def spelling(self, split):
        column = next(column for column in self.own.columns if column.name == split.column)
        width, slots = self.model.candidates_a_column, self.options.growth.category_slots
        if split.categories is not None:
            place = width
        elif split.threshold is None and split.category is None:
            place = width - 1
        else:
            cut = split.threshold if split.category is None else split.category
            place = [*column.thresholds, *column.categories].index(cut) * (1 + self.blanks)
        cut = [1, *one_hot(place, width + bool(slots)), int(split.blank_left)]
        if split.left > 1:
            return cut
        values = [(each.name, value) for each in self.own.columns for value in each.grouped]
        left = [int(name == split.column and value in (split.categories or ())) for name, value in values]
        return [*cut, *left, *[0] * (slots - len(left))]

    def leaf(self, leaf):
        label = self.model.label
        if self.model.kind == "gbdt":
            return [round(leaf.value / self.score_unit)]
        if not label.classes:
            return [round((leaf.value - label.offset) / label.step)]
        shares = [round(share * 2**24) for share in leaf.probabilities or ()]
        return [leaf.label, *shares] if self.model.kind == "tree" else shares or one_hot(leaf.label, len(label.classes))

    def base(self):
        label = self.model.label
        return [round((score - label.offset) / self.score_unit) for score in self.model.base]

    def opened(self):
        model, opened = self.model, defaultdict(list)
        if model.kind == "logistic":
            return self._logistic_openings() if model.protocol == "basic" else {}
        if model.hide == "shape":
            return {}
        opened["cut_count"] = [int(not self.blanks)] if self.options.join == "inner" else []
        for node, deepest in self.levels():
            opened["tree_shape"] += [] if deepest else [int(isinstance(node, Leaf))]
            if isinstance(node, Leaf):
                if not model.hide:
                    probable = model.probabilities and model.kind != "gbdt"
                    opened["leaf_probabilities" if probable else "leaf_values"] += self.leaf(node)
            elif node.column:
                opened["split_column"] += one_hot(self.columns.index((node.party, node.column)), len(self.columns))
                if not model.hide and node.party == self.names[self.me]:
                    opened["own_cut"] += self.spelling(node)
            elif node.party:
                opened["split_owner"] += one_hot(self.names.index(node.party), PARTIES)
        if model.base:
            opened["leaf_values"] += self.base()
        if patience := self.options.early_stopping:
            rounds = len(model.trees)
            opened["stop_bit"] = [int(n == rounds) for n in range(patience + 1, min(rounds + 1, self.options.trees))]
        return {purpose: values for purpose, values in opened.items() if values}

    def _logistic_openings(self):
        """An owner's released terms are a linear image of its weights, under a map that its own rows give."""
        name = self.names[self.me]
        scaling = Scaling.fit(self.table, self.own.columns, self.options.l2)
        terms, _ = scaling.release(name, np.eye(scaling.terms))
        released = {(t.column, t.category, t.blank): t.weights[0] for t in self.model.terms if t.party == name}
        targets = [released.get((t.column, t.category, t.blank), 0) for t in terms]
        weights = np.linalg.lstsq(np.array([term.weights for term in terms]), targets)[0]
        return {
            "logistic.own_weights": np.rint(weights * 2**16).astype(int).tolist(),
            "logistic.base": [pytest.approx(score / released_base(np.ones(1, object))[0]) for score in self.model.base],
        }

    def told(self, sender, kind):
        """The fields of a plain message."""
        model, name = self.model, self.names[sender]
        if kind == "ColumnNames":
            return {"names": model.parties[sender].columns}
        if kind == "LabelFacts":
            facts = {"held": False, "classes": (), "offset": 0.0, "step": 1.0, "weighted": False}
            held = model.label.model_dump(include={"classes", "offset", "step"}) | {"held": True}
            return facts | (held if name == model.label.party else {})
        if kind == "CutMeanings":
            splits = [node for tree in model.trees for node in tree.nodes if getattr(node, "party", None) == name]
            return {"cuts": tuple(split.model_dump(exclude={"left", "right", "party", "column"}) for split in splits)}
        if kind == "ReleasedTerms":
            return {"terms": tuple(term.model_dump() for term in model.terms if term.party == name)}
        fixed = {"StoredSteps": {"steps": (), "final": ()}, "StepStored": {}, "MemoryVerdict": {"fits": True}}
        return {"terms": self.term_counts[sender]} if kind == "TermCount" else fixed.get(kind, "unexplained")

    def stored_node(self, node):
        """A hidden split's spelling is a share, of which only the length is fixed."""
        if isinstance(node, Leaf):
            return None
        known = [
            index
            for index, (party, column) in enumerate(self.columns)
            if node.party in (None, party) and node.column in (None, column)
        ]
        own = not self.model.hide and node.party == self.names[self.me]
        return [known[0], known[-1] + 1, bool(self.model.hide), bytes(self.spelling(node)) if own else b""]

    def stored_trees(self):
        trees = [tree.nodes for tree in self.model.trees]
        if self.model.hide == "shape":
            splits = 2**self.options.max_depth - 1
            trees = [[Split(left=0, right=0)] * splits + [Leaf()] * (splits + 1)] * self.options.growth.trees
        return [
            (
                [self.stored_node(node) for node in nodes],
                None if self.model.hide else [self.leaf(node) for node in nodes if isinstance(node, Leaf)],
            )
            for nodes in trees
        ]


def content(sealed):
    return msgpack.unpackb(msgpack.unpackb(sealed)[1])


def clear_part(tree, hidden, bits):
    assert tree.keys() == {"nodes", "leaves", "output", "covers"}
    nodes = [node and [*node[:3], b"" if node[2] else node[3]] for node in tree["nodes"]]
    half = 1 << (bits - 1)
    return nodes, None if hidden else [
        [(value + half) % (2 * half) - half for value in leaf] for leaf in tree["leaves"]
    ]


def audit_stores(simulator, part, journal):
    model, state, steps = simulator.model, content(part)["state"], content(journal.state)
    assert content(part).keys() == {"party", "training", "model", "state"}
    if model.kind == "logistic":
        assert state.keys() <= {"scaling", "terms", "shares", "weights"}
        assert state["terms"] == simulator.term_counts
        assert Scaling.model_validate_json(state["scaling"]) == Scaling.fit(
            simulator.table, simulator.own.columns, simulator.options.l2
        )
        return
    assert state.keys() - {"scale"} == {"columns", "max_splits", "blanks", "slots", "bits", "base", "trees"}
    assert state["columns"] == [column.model_dump(mode="json") for column in simulator.own.columns]
    assert state["blanks"] == (simulator.options.bounds is None if model.hide == "shape" else simulator.blanks)
    if "scale" in state:
        assert state["scale"] == simulator.own.facts.model_dump(include={"offset", "step"})
    saved = [tree for name, step in steps.items() if name.startswith(("trees/", "round/")) for tree in step["result"]]
    # What else a journal holds is the party's own coins, and shares of noise.
    assert all(name.startswith(("trees/", "round/", "noise/", "coins")) for name in steps)
    for trees in (state["trees"], saved):
        found = [clear_part(tree, model.hide, state["bits"]) for tree in trees]
        assert found == simulator.stored_trees(), "a store holds more than the model"


async def audit(monkeypatch, name, hide, present=None, **joining):
    classes, values = MODELS[name]
    hidden = {"protocol": "enhanced", "hide": None if name == "logistic" else hide} if hide else {}
    chosen, tables = options(**values, **hidden, **joining), dataset(classes, blanks="epsilon" not in values)
    if present is not None:
        rows = np.where(present, np.arange(ROWS), -1)
        tables = {party: table.spread(own) for (party, table), own in zip(tables.items(), rows, strict=True)}
    views, journals = Views(monkeypatch), [Journal() for _ in tables]
    trained, _ = await train_all(tables, chosen, views, journals)
    views.assert_complete(PARTIES)
    model, counts = trained[0].model, content(trained[0].part)["state"].get("terms")
    for me, table in enumerate(tables.values()):
        simulator = Simulator(model, chosen, me, table, counts)
        assert dict(views.opened[me]) == simulator.opened(), "an opening does not follow from the model"
        for sender, kind, fields in views.told[me]:
            assert fields == simulator.told(sender, kind), f"{kind} does not follow from the model"
        audit_stores(simulator, trained[me].part, journals[me])
    return trained, tables, views


@pytest.mark.parametrize(("name", "hide"), CASES)
async def test_a_partys_view_follows_from_the_model_and_its_own_inputs(monkeypatch, name, hide):
    trained, tables, views = await audit(monkeypatch, name, hide)
    model = trained[0].model
    views.opened.clear()
    views.told.clear()
    batch = {party: table.take(np.arange(5)) for party, table in tables.items()}
    answers, _ = await predict_all(trained, batch, ASKER, views)
    views.assert_complete(PARTIES)
    assert views.opened.keys() == {ASKER}
    opened, label = views.opened[ASKER], model.label.model_dump()
    if model.probabilities and model.kind != "tree":
        assert "predictions" not in opened
        opened["predictions"] = answers.probabilities.argmax(1).tolist()
    assert opened.keys() == {"predictions", *["probabilities"] * model.probabilities}
    for me, messages in views.told.items():
        for sender, kind, fields in messages:
            assert kind == "ModelTag" or (kind, me, hide) == ("LabelScale", ASKER, "shape")
            label |= fields if (kind, sender) == ("LabelScale", 0) else {}
    if model.label.classes:
        assert opened["predictions"] == answers.values.tolist()
    else:
        assert opened["predictions"] == np.rint((answers.values - label["offset"]) / label["step"]).tolist()
    if model.probabilities:
        chances = answers.probabilities
        numbers = np.log(chances / chances[:, :1]) * 2**16 if model.kind == "gbdt" else chances * 2**24
        assert opened["probabilities"] == np.rint(numbers).reshape(-1).tolist()


@pytest.mark.parametrize("shown_to", [None, ASKER])
async def test_a_validation_shows_its_stops_its_best_round_and_if_allowed_its_losses(monkeypatch, shown_to):
    """The rounds after the best are dropped, so the simulator is given them beside the model."""
    values = {"model": "gbdt", "objective": "tweedie", "exposure": "years", "learning_rate": 1, "max_splits": 2}
    chosen, frame = options(**values, trees=8, early_stopping=1, validation="new"), claims(150, amounts=True)
    tables, views = dealt(frame[:ROWS], PARTIES), Views(monkeypatch)
    trained, curves = await boost(tables, chosen, validation=dealt(frame[ROWS:], PARTIES), shown_to=shown_to, tap=views)
    views.assert_complete(PARTIES)
    model = trained[0].model
    longer = options(**values, trees=model.rounds + 1)
    grown = train_reference(tables, "y", longer)
    for me, table in enumerate(tables.values()):
        opened = dict(views.opened[me])
        losses = opened.pop("validation_loss", None)
        assert (losses is None) == (shown_to is None or me != 0)
        if losses:  # They say what the curve says: one is a multiple of the other, plus a constant.
            assert len(losses) == grown.rounds > 2
            assert np.polyval(np.polyfit(losses, curves[0], 1), losses) == pytest.approx(curves[0], rel=1e-9)
        assert opened == Simulator(grown, longer, me, table, None).opened() | {
            "stop_bit": one_hot(model.rounds - 1, model.rounds),
            "best_round": one_hot(model.rounds - 1, grown.rounds),
        }
        told = [(sender, fields["loss"]) for sender, kind, fields in views.told[me] if kind == "RoundLoss"]
        expected = [(sender, loss * (sender == 0)) for loss in curves[0] for sender in (0, 2)] if me == shown_to else []
        assert sorted(told) == sorted(expected)
        for sender, kind, fields in views.told[me]:
            assert kind == "RoundLoss" or fields == Simulator(model, chosen, me, table, None).told(sender, kind)


@pytest.mark.parametrize(
    ("name", "hide", "join", "ids"),
    [
        ("tree", None, "left", "shown"),
        ("regression gbdt", "owner", "left", "hidden"),
        ("forest", "shape", "inner", "hidden"),
    ],
)
async def test_no_opening_says_who_lacks_a_row_but_to_an_inner_joins_asker(monkeypatch, name, hide, join, ids):
    present = np.random.default_rng(0).random((PARTIES, ROWS)) < 0.8
    present[0] |= ids == "shown"
    trained, tables, views = await audit(monkeypatch, name, hide, present, join=join, ids=ids)
    views.opened.clear()
    answers, _ = await predict_all(trained, tables, ASKER, views)
    views.assert_complete(PARTIES)
    assert views.opened.keys() == {ASKER}
    opened = views.opened[ASKER]
    assert opened.pop("serving.known_ids", None) == (present.all(0).tolist() if join == "inner" else None)
    assert opened.keys() <= {"predictions", "probabilities"}
    if ids == "hidden":
        assert np.array_equal(answers.known, present[ASKER] if join == "left" else present.all(0))
        assert not np.array(opened["predictions"])[~answers.known].any()


class Gossip(Message):
    text: str


@pytest.mark.parametrize("leak", ["new purpose", "listed purpose", "plain message"])
async def test_a_planted_opening_fails_the_simulation(monkeypatch, leak):
    announce = shared_growth.announce

    async def leaky(engine, is_leaf, spelled, *rest):
        if leak == "plain message":
            await engine.session.all_gather(Gossip(text=json.dumps(list(spelled.place.stored()))))
        else:
            await Engine.open_bits(engine, spelled.place, Purpose("cut", "") if leak == "new purpose" else TREE_SHAPE)
        return await announce(engine, is_leaf, spelled, *rest)

    monkeypatch.setattr(shared_growth, "announce", leaky)
    with pytest.raises(AssertionError, match="does not follow from the model"):
        await audit(monkeypatch, "tree", None)
