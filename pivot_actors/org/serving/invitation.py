"""The letter by which `pivot serve` calls its partners' clients to a session."""

from pydantic import Field

from pivot_actors.models.limits import MAX_PARTIES
from pivot_actors.org.names import JobId, Name
from pivot_actors.runtime import Message


class ServingInvitation(Message):
    """From the asker, before each session. `id` stays the same for as long as it serves this model.

    `replaces` is the invitation of the model that this one is about to take over from.
    """

    id: JobId
    members: tuple[Name, ...] = Field(min_length=2, max_length=MAX_PARTIES)
    model: Name
    dataset: Name
    probabilities: bool
    replaces: JobId | None = None
