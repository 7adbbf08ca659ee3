"""The letter by which `pivot serve` calls its partners' clients to a session."""

from pydantic import Field

from pivot_actors.models.limits import MAX_PARTIES, MAX_REASONS
from pivot_actors.models.question import CutOffs, Question
from pivot_actors.org.names import JobId, Name
from pivot_actors.org.orders import PredictJob
from pivot_actors.runtime import Message


class ServingInvitation(Message):
    """From the asker, before each session. `id` stays the same for as long as it serves this model.

    `replaces` is the invitation of the model that this one is about to take over from.
    """

    id: JobId
    members: tuple[Name, ...] = Field(min_length=2, max_length=MAX_PARTIES)
    model: Name
    dataset: Name
    datasets: dict[Name, Name] | None = Field(None, max_length=MAX_PARTIES)
    probabilities: bool
    bands: CutOffs | None = None
    reasons: int | None = Field(None, ge=1, le=MAX_REASONS)
    replaces: JobId | None = None

    @property
    def job(self) -> PredictJob:
        """The batch job that would ask the same."""
        asked = self.model_dump(include={"dataset", "datasets", "probabilities", "bands", "reasons"})
        return PredictJob(name=self.model, **asked)

    @property
    def question(self) -> Question:
        return Question(self.probabilities, self.bands or (), self.reasons or 0)
