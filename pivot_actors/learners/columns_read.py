"""Which of its columns a party reads for a model's answers."""

from pivot_actors.learners.logistic.terms import Scaling
from pivot_actors.learners.prediction import open_part
from pivot_actors.models.columns import ColumnCuts
from pivot_actors.models.model import Model, Split


def columns_read(model: Model, stored: bytes, owner: str) -> list[ColumnCuts]:
    """As they were in the whole dataset of training, or for a model of an earlier release in its rows.

    The list follows from the released model, so it shows nothing that the model hides.
    """
    state = open_part(model, stored, owner)["state"]
    if model.kind == "logistic" and "feed" not in state:
        return Scaling.model_validate_json(state["scaling"]).used_columns()
    splits = {(node.party, node.column) for tree in model.trees for node in tree.nodes if isinstance(node, Split)}
    any_column = not model.trees or not splits.isdisjoint({(None, None), (owner, None)})
    columns = map(ColumnCuts.model_validate, state["feed" if "feed" in state else "columns"])
    return [column for column in columns if any_column or (owner, column.name) in splits]
