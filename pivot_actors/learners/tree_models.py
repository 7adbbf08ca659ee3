"""Trees, forests and boosting as whole models: what is released, and what each party keeps."""

from functools import partial
from typing import Any

from pivot_actors.learners.boosting.booster import train_boosting
from pivot_actors.learners.preparation import Fitted, Training, scale_is_secret
from pivot_actors.learners.released import CutMeaning, describe_cut, released_base, released_leaf
from pivot_actors.learners.sources import ValidationRows
from pivot_actors.learners.trees.forest import train_forest
from pivot_actors.models.model import Leaf, Model, Split, Tree
from pivot_actors.mpc import ring
from pivot_actors.phases.party import Party
from pivot_actors.phases.splits.candidates import CandidateLayout, Candidates
from pivot_actors.phases.splits.choices import Choice
from pivot_actors.phases.splits.trees import Ensemble, HeldTree
from pivot_actors.runtime import Message, Purpose, Session

THRESHOLDS = Purpose("thresholds", "the threshold or category of each split, and where it sends blanks")
LABEL_SCALE = Purpose(
    "label_scale", "the offset and step of a numeric label, which a hidden shape keeps from the model"
)


class CutMeanings(Message):
    """What the sender's splits stand for, in the model's order."""

    cuts: tuple[CutMeaning, ...]


class LabelScale(Message):
    """The offset and step of a numeric label; the defaults if the sender does not hold it."""

    offset: float
    step: float


async def _publish_cuts(session: Session, candidates: Candidates, ensemble: Ensemble) -> dict[Choice, CutMeaning]:
    splits = [choice for tree in ensemble.trees for choice in tree.nodes if choice]
    owned = [[choice for choice in splits if choice.owner(candidates.layout) == party] for party in session.everyone]
    mine = tuple(describe_cut(candidates, choice) for choice in owned[session.me])
    published = await session.reveal(THRESHOLDS, CutMeanings(cuts=mine), None, len(splits))
    assert published is not None
    return {
        choice: cut
        for choices, message in zip(owned, published, strict=True)
        for choice, cut in zip(choices, message.cuts, strict=True)
    }


def _released_tree(
    model: Model, layout: CandidateLayout, tree: HeldTree, bits: int, cuts: dict[Choice, CutMeaning]
) -> Tree:
    names = [name for party in model.parties for name in party.columns]
    nodes: list[Split | Leaf] = []
    for choice, place in zip(tree.nodes, tree.places, strict=True):
        if choice is None:
            nodes.append(Leaf() if model.hide else released_leaf(model, ring.signed(tree.leaves[place], bits).tolist()))
            continue
        known: dict[str, Any] = {} if model.hide else cuts[choice].model_dump()
        if model.hide != "owner":
            known["party"] = model.parties[choice.owner(layout)].name
        if model.hide in (None, "threshold"):
            known["column"] = names[choice.columns.start]
        nodes.append(Split(left=place, right=place + 1, **known))
    return Tree(nodes=tuple(nodes), output=tree.output)


async def train_trees(
    party: Party, task: Training, candidates: Candidates, validation: ValidationRows | None
) -> Fitted:
    model, layout = task.model, candidates.layout
    if model.kind == "gbdt":
        ensemble, base = await train_boosting(party, task, candidates, validation)
    else:
        ensemble = await train_forest(party, task, candidates)
        base = ring.wrap([0] * ensemble.outputs, ensemble.bits)
    released: dict[str, Any] = {}
    if model.hide != "shape":
        with party.session.phase("leaves"):
            cuts = {} if ensemble.hidden else await _publish_cuts(party.session, candidates, ensemble)
        released = {
            "candidates_a_column": layout.width,
            "base": None if ensemble.hidden else released_base(model, ring.signed(base, ensemble.bits).tolist()),
            "trees": tuple(_released_tree(model, layout, tree, ensemble.bits, cuts) for tree in ensemble.trees),
        }
    state = {
        "columns": [column.model_dump(mode="json") for column in task.columns],
        "max_splits": layout.max_splits,
        "blanks": layout.blanks,
        "slots": layout.slots,
        "bits": ensemble.bits,
        "base": base.tolist(),
        "trees": [tree.to_stored() for tree in ensemble.trees],
    }
    if task.offset_spellings:
        state["offsets"] = {name: spelling.model_dump(mode="json") for name, spelling in task.offset_spellings.items()}
    if model.task == "regression" and scale_is_secret(task.options):
        state["scale"] = {"offset": model.label.offset, "step": model.label.step}
        released["label"] = model.label.model_copy(update={"offset": 0.0, "step": 1.0})
    return Fitted(model.model_copy(update=released), state)


def stored_trees(model: Model, state: dict[str, Any], me: int) -> tuple[CandidateLayout, Ensemble]:
    """From what `train_trees` kept. A part of format 1 has no slots, and numbers its splits by candidate."""
    columns, bits = tuple(len(each.columns) for each in model.parties), state["bits"]
    layout = CandidateLayout(columns, state["max_splits"], state["blanks"], state.get("slots", 0))
    read = Choice.from_stored if "slots" in state else partial(Choice.from_format_1, layout=layout, me=me)
    trees = [HeldTree.from_stored(tree, bits, read) for tree in state["trees"]]
    return layout, Ensemble(trees, len(state["base"]), bits, hidden=model.protocol == "enhanced")


def _with_scale(model: Model, scale: dict[str, float]) -> Model:
    return model.model_copy(update={"label": model.label.model_copy(update=scale)})


def model_for_holder(model: Model, state: dict[str, Any]) -> Model:
    """The model, with a secret scale filled in at the label's holder, who alone has it."""
    return _with_scale(model, state.get("scale", {}))


async def model_for_asker(session: Session, model: Model, state: dict[str, Any], asker: int) -> Model:
    """The model, with a secret scale filled in at the asker, who needs it to read numeric answers."""
    if "scale" not in state:
        return model
    scales = await session.reveal(LABEL_SCALE, LabelScale(**state["scale"]), [asker])
    if scales is None:
        return model
    return _with_scale(model, scales[session.names.index(model.label.party)].model_dump())
