"""How an owner tells an asker that its dataset looks broken, in one bit. See protocol_specs/prediction.md."""

from typing import Literal

from pivot_actors.runtime import Message, Purpose, Session

BROKEN_FEED = Purpose("broken_feed", "that a party's dataset, taken as a whole, is unlike the one of training")
_UNLIKE_TRAINING = "its dataset is unlike that of training"
FEED_STOPPED = f"its feed looks broken: {_UNLIKE_TRAINING}"

FeedChoice = Literal["warn", "quiet", "stop"]


class FeedAlarm(Message):
    """To the asker: whether the sender's dataset looks broken. An owner that keeps quiet always says no."""

    raised: bool


def feed_warning(party: str) -> str:
    return f"the feed of {party} looks broken: {_UNLIKE_TRAINING}, so the answers may be wrong"


async def exchange_alarms(session: Session, asker: int, raised: bool) -> list[str]:
    """Every party calls it. The asker gets the names of the partners that raised theirs."""
    if session.me != asker:
        if raised:
            session.ledger.record(BROKEN_FEED, [asker], detail=session.names[session.me])
        await session.send(asker, FeedAlarm(raised=raised))
        return []
    partners = [session.names[party] for party, alarm in (await session.gather(FeedAlarm)).items() if alarm.raised]
    for name in partners:
        session.ledger.record(BROKEN_FEED, [asker], detail=name)
    return partners
