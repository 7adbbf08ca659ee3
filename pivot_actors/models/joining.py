"""Whose rows a job is about, and whether the parties see which ids they share."""

from typing import Literal, NamedTuple

JoinKind = Literal["inner", "left"]
IdSecrecy = Literal["shown", "hidden"]


class Joining(NamedTuple):
    join: JoinKind = "inner"
    ids: IdSecrecy = "shown"

    @property
    def is_left(self) -> bool:
        return self.join == "left"

    @property
    def is_hidden(self) -> bool:
        return self.ids == "hidden"

    @property
    def leaves_gaps(self) -> bool:
        """Whether the job can have rows that a party lacks."""
        return self.is_left or self.is_hidden
