"""The public files: each party's card, and the federation file that every party pins."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from pivot_actors.errors import InputError
from pivot_actors.models.base import Record
from pivot_actors.models.limits import MAX_PARTIES
from pivot_actors.org.files import read_record
from pivot_actors.org.names import Name
from pivot_actors.runtime import AmqpTransport, Card, Roster

PUBLIC_MODE = 0o644


class Member(Record):
    """`key` is an Ed25519 public key."""

    name: Name
    key: bytes = Field(min_length=32, max_length=32)

    @property
    def card(self) -> Card:
        return Card(name=self.name, key=self.key)


class PartyCard(Member):
    format: Literal[1] = 1


class Federation(Record):
    """A party's number is its place in `parties`. A trial's parties share one machine, and so their secrets."""

    format: Literal[1] = 1
    name: Name
    broker: str | None = Field(repr=False)
    trial: bool = False
    parties: tuple[Member, ...]

    @field_validator("broker")
    @classmethod
    def _broker_url(cls, url: str | None) -> str | None:
        return url if url is None else check_broker_url(url)

    @model_validator(mode="after")
    def _distinct_parties(self) -> Self:
        if not 2 <= len(self.parties) <= MAX_PARTIES:
            raise ValueError(f"a federation has 2 to {MAX_PARTIES} parties, not {len(self.parties)}")
        for place, party in enumerate(self.parties):
            for earlier in self.parties[:place]:
                if earlier.name.lower() == party.name.lower() or earlier.key == party.key:
                    raise ValueError(f"the parties {earlier.name} and {party.name} have the same name or key")
        return self

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(party.name for party in self.parties)

    def card(self, name: str) -> Card:
        if name not in self.names:
            raise InputError(f"the federation {self.name} has no party {name}; it has {', '.join(self.names)}")
        return self.parties[self.names.index(name)].card

    def roster(self) -> Roster:
        return Roster(self.name, [party.card for party in self.parties])

    def fingerprint(self) -> str:
        """Covers the name and the cards, but not the broker, which may move."""
        return self.roster().digest.hex()[:32]


def read_federation(path: str | Path) -> Federation:
    return read_record(Path(path), Federation, "federation file")


def check_broker_url(url: str) -> str:
    try:
        AmqpTransport(url)
    except InputError as error:
        raise ValueError(str(error)) from None
    return url
