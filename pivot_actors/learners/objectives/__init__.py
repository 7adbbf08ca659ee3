"""The losses that boosting can minimise. CONTRIBUTING.md says how to add one."""

from pivot_actors.learners.objectives.many_classes import ManyClasses
from pivot_actors.learners.objectives.objective import Objective
from pivot_actors.learners.objectives.squared_error import SquaredError
from pivot_actors.learners.objectives.tweedie import Poisson, Tweedie
from pivot_actors.learners.objectives.two_classes import TwoClasses
from pivot_actors.models.base import ObjectiveName
from pivot_actors.models.model import Model, usual_objective

OBJECTIVES: dict[ObjectiveName, type[Objective]] = {
    "squared-error": SquaredError,
    "logistic": TwoClasses,
    "softmax": ManyClasses,
    "poisson": Poisson,
    "tweedie": Tweedie,
}


def objective_of(model: Model) -> Objective:
    """Trees, forests and the models of earlier releases name none, and read their sums as their task's does."""
    return OBJECTIVES[model.objective or usual_objective(model.label.classes)](model)
