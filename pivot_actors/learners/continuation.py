"""Opening a stored model so that boosting can go on from it."""

from pivot_actors.errors import public_input_error
from pivot_actors.learners.offsets import read_spellings
from pivot_actors.learners.prediction import check_trainers, compare_trainings, open_part
from pivot_actors.learners.sources import EarlierModel
from pivot_actors.learners.tree_models import stored_trees
from pivot_actors.models.columns import ColumnCuts
from pivot_actors.models.model import Model
from pivot_actors.mpc import ring
from pivot_actors.runtime import Session


async def open_earlier(session: Session, model: Model, stored: bytes) -> EarlierModel:
    check_trainers(session, model)
    part = open_part(model, stored, session.names[session.me])
    await compare_trainings(session, part)
    state = part["state"]
    if "slots" not in state:
        raise public_input_error(
            "--continue does not apply to a model of release 0.1, which grew trees by another rule"
        )
    layout, ensemble = stored_trees(model, state, session.me)
    known = model.model_copy(update={"label": model.label.model_copy(update=state.get("scale", {}))})
    columns = tuple(ColumnCuts.model_validate(column) for column in state["columns"])
    return EarlierModel(
        known, columns, read_spellings(state), layout, ensemble, ring.wrap(state["base"], ensemble.bits)
    )
