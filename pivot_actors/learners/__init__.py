"""Training and prediction: short coroutines that compose the phases."""

from pivot_actors.learners.answers import Answers
from pivot_actors.learners.checkpoints import Journal
from pivot_actors.learners.columns_read import columns_read
from pivot_actors.learners.prediction import check_explicable, predict
from pivot_actors.learners.training import Trained, train

__all__ = ["Answers", "Journal", "Trained", "check_explicable", "columns_read", "predict", "train"]
