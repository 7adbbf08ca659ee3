"""One batch of ids within a serving session. The steps are those of protocol_specs/serving.md.

1. The asker looks the ids up, and tells everyone those that it has or was given a row for.
2. Each party checks its policy and the quota, looks the ids up, and says whether it is ready.
3. Each party charges the quota, durably.
4. They predict on shares, with a stand-in for a row that a party lacks.
5. They erase those rows' results in secret, and open the rest to the asker.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from pivot_actors.data.lookup import Found
from pivot_actors.errors import InputError, JobError, public_input_error
from pivot_actors.learners.answers import Answers
from pivot_actors.learners.prediction import Predictor
from pivot_actors.models.question import reason_names
from pivot_actors.org.broken_feed import FEED_STOPPED
from pivot_actors.org.jobs.failures import printable
from pivot_actors.org.policy.rule import Refusal
from pivot_actors.org.serving.feed_watch import FeedWatch
from pivot_actors.org.serving.permission import Permission
from pivot_actors.org.serving.row_finder import RowFinder
from pivot_actors.phases.party import Party
from pivot_actors.runtime import Message, Purpose

ASKED_IDS = Purpose("serving.ids", "each id that the asker asks about and has a row for, and when")
READINESS = Purpose("serving.readiness", "that a party cannot answer just now, and a fixed text for the cause")

MOST_IDS = 1000
LONGEST_ID = 1000
# Encoded rows that stand in for the asker's stored ones, by the place of their id.
GivenRows = Mapping[int, NDArray[Any]]


class Unavailable(JobError):
    """No answer can be given just now. The text names the party."""


class OverQuota(Unavailable):
    """A party's quota, or its limit for one id, does not cover the batch."""


@dataclass(frozen=True, repr=False)
class ServedAnswer:
    """A class, a number or a band; and if asked for, the probability of each class and the reasons."""

    prediction: str | float
    probabilities: dict[str, float] | None
    reasons: list[str] | None = None


class IdRule(Message):
    """How the sender's dataset spells and compares ids."""

    columns: int
    match: str = Field(max_length=20)


class AskedIds(Message):
    """Ids in the form in which they are compared. With none, the asker only checks that everyone is ready."""

    ids: tuple[Annotated[str, Field(max_length=LONGEST_ID)], ...] = Field(max_length=MOST_IDS)


class Readiness(Message):
    """Why the sender cannot answer this batch, if it cannot. It never says which ids the sender has."""

    problem: str = Field("", max_length=2000)
    over_quota: bool = False
    broken_feed: bool = False  # said to the asker only


class Batches:
    def __init__(
        self,
        party: Party,
        asker: int,
        predictor: Predictor,
        rows: RowFinder,
        permission: Permission,
    ) -> None:
        self.asked = 0
        self.charged = 0
        self.feeds = FeedWatch(party.session, asker)
        self._rehearsed = False
        self._party, self._session = party, party.session
        self._asker = asker
        self._predictor, self._rows, self._permission = predictor, rows, permission

    async def compare_id_rules(self) -> None:
        self._agreed_rule = self._id_rule()
        rules = await self._session.all_gather(self._agreed_rule)
        if len(set(rules)) > 1:
            each = (
                f"{name} has {rule.columns} id column{'s' * (rule.columns != 1)} and id_match {printable(rule.match)}"
                for name, rule in zip(self._session.names, rules, strict=True)
            )
            raise public_input_error(f"the parties differ in how they match ids: {', '.join(each)}")

    def _id_rule(self) -> IdRule:
        settings = self._rows.lookup.settings
        return IdRule(columns=len(settings.id_columns), match=settings.id_match)

    async def ask(self, ids: Sequence[str], given: GivenRows) -> dict[int, ServedAnswer]:
        """At the asker: the answers for the ids that every party has, by their place in `ids`."""
        spelled = enumerate(map(self._rows.lookup.key_of, ids))
        keys = {place: key for place, key in spelled if key is not None and len(key) <= LONGEST_ID}
        stored = np.array([place not in given for place in keys], np.bool_)
        found = await self._rows.find([key for place, key in keys.items() if place not in given])
        places: list[int] = []
        if isinstance(found, Found):
            held, rows = ~stored, np.zeros((len(keys), *found.rows.shape[1:]), found.rows.dtype)
            held[stored], rows[stored] = found.held, found.rows
            if not stored.all():
                rows[~stored] = [given[place] for place in keys if place in given]
            places = list(compress(keys, held))
            found = Found(held[held], rows[held])
        asked = AskedIds(ids=tuple(keys[place] for place in places))
        self._note(asked)
        await self._session.broadcast(asked)
        answers = await self._answer(asked.ids, found)
        if answers is None or answers.known is None:
            return {}
        classes, values, served = self._predictor.classes, answers.values.tolist(), {}
        reasons = None if answers.reasons is None else reason_names(self._predictor.model, answers.reasons.tolist())
        for row in np.flatnonzero(answers.known).tolist():
            value, chances = values[row], answers.probabilities
            by_class = None if chances is None else dict(zip(classes, chances[row].tolist(), strict=True))
            served[places[row]] = ServedAnswer(
                classes[value] if classes else value, by_class, reasons[row] if reasons else None
            )
        return served

    async def follow(self) -> None:
        """At a partner: take part in every batch, until the session ends."""
        while True:
            asked = await self._session.receive(self._asker, AskedIds)
            self._note(asked)
            try:
                await self._answer(asked.ids, await self._rows.find(asked.ids))
            except Unavailable:
                continue

    def _note(self, asked: AskedIds) -> None:
        if asked.ids:
            self._session.ledger.record(ASKED_IDS, count=len(asked.ids))
            self.asked += len(asked.ids)

    async def _exchange(self, mine: Readiness) -> list[Readiness]:
        """Every party's readiness, with what this party's policy makes of a broken feed."""
        session, faults, choice = self._session, self._rows.lookup.faults, self._permission.case.policy.broken_feed
        if faults and choice == "stop" and not mine.problem:
            mine = Readiness(problem=Refusal(("broken_feed", FEED_STOPPED)).public)
        alarm = mine.model_copy(update={"broken_feed": bool(faults) and choice == "warn" and session.me != self._asker})
        heard = await session.exchange(
            {peer: alarm if peer == self._asker else mine for peer in session.peers}, Readiness
        )
        states = [heard.get(party, alarm) for party in session.everyone]
        self.feeds.note(faults, [name for name, state in zip(session.names, states, strict=True) if state.broken_feed])
        return states

    async def _answer(self, ids: Sequence[str], found: Found | InputError) -> Answers | None:
        session = self._session
        self._permission.renew()
        if self._id_rule() != self._agreed_rule:
            raise public_input_error("its dataset now matches ids in another way than the session began with")
        try:
            bill = self._permission.bill(ids)
            readiness = Readiness(problem=found.public[:2000] if isinstance(found, InputError) else "")
        except Refusal as refusal:
            readiness = Readiness(problem=refusal.public, over_quota=True)
        for name, state in zip(session.names, await self._exchange(readiness), strict=True):
            if state.problem:
                session.ledger.record(READINESS, detail=name)
                if state.over_quota:
                    raise OverQuota(f"{name} refused: {printable(state.problem)}")
                raise Unavailable(f"{name} is not ready: {printable(state.problem)}")
        assert isinstance(found, Found)
        if not self._rehearsed:
            self._rehearsed = True
            await self._predictor.rehearse(self._party, np.zeros((1, *found.rows.shape[1:]), found.rows.dtype))
        if not ids:
            return None
        await bill.pay()
        self.charged += len(ids)
        return await self._predictor.answer_found(self._party, found.rows, self._asker, found.held)
