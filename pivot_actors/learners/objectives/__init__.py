"""The losses that boosting can minimise. CONTRIBUTING.md says how to add one."""

from pivot_actors.learners.objectives.many_classes import ManyClasses
from pivot_actors.learners.objectives.objective import Objective
from pivot_actors.learners.objectives.squared_error import SquaredError
from pivot_actors.learners.objectives.two_classes import TwoClasses
from pivot_actors.models.base import ObjectiveName
from pivot_actors.models.model import Model

OBJECTIVES: dict[ObjectiveName, type[Objective]] = {
    "squared-error": SquaredError,
    "logistic": TwoClasses,
    "softmax": ManyClasses,
}


def objective_of(model: Model) -> Objective:
    """Trees, forests and the models of earlier releases name none, and read their sums as their task's does."""
    return OBJECTIVES[model.objective or model.label.usual_objective](model)
