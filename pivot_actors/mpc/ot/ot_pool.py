"""A stock of random OTs with every peer, in both directions. Each is handed out once. See protocol_specs/ot.md."""

import asyncio
from collections.abc import Mapping

from pivot_actors.crypto.backend import warn_if_slow
from pivot_actors.crypto.ot.base_ot import BASE_OTS, BaseOffer, answer_offer
from pivot_actors.crypto.ot.iknp import OtReceiver, OtSender
from pivot_actors.crypto.ot.pads import ReceivedOts, SentOts
from pivot_actors.crypto.random import KEY_BYTES, random_bytes
from pivot_actors.mpc.blame import blame
from pivot_actors.mpc.ot.ot_stock import ReceiverStock, SenderStock, pair_context
from pivot_actors.runtime import Message, Session


class OtOffer(Message):
    """The first message of the base OTs: one group element."""

    point: bytes


class OtAnswers(Message):
    """One group element for each base OT."""

    points: bytes


class OtPool:
    def __init__(self, session: Session) -> None:
        self._session = session.scope("ot")
        self._senders: dict[int, SenderStock] = {}
        self._receivers: dict[int, ReceiverStock] = {}
        self.spent = 0  # as sender, so that the parties' counts add up to the job's

    async def take(
        self, send: Mapping[int, int], receive: Mapping[int, int]
    ) -> tuple[dict[int, SentOts], dict[int, ReceivedOts]]:
        """That many OTs as sender and as receiver, by peer. Every party calls this, if only to take none."""
        if not self._senders:
            await self._connect()
        self.spent += sum(send.values())
        return await self._take(send, receive)

    async def _take(
        self, send: Mapping[int, int], receive: Mapping[int, int]
    ) -> tuple[dict[int, SentOts], dict[int, ReceivedOts]]:
        # Each of these three steps waits only for what peers send in an earlier one.
        for peer, count in receive.items():
            await self._receivers[peer].order(count)
        sent = {peer: await self._senders[peer].take(count) for peer, count in send.items()}
        return sent, {peer: await self._receivers[peer].take(count) for peer, count in receive.items()}

    async def _connect(self) -> None:
        """Base OTs are slow, so each pair runs them in one direction only. Its first OTs are the base of the other."""
        warn_if_slow()
        session, me = self._session, self._session.me
        sending = [peer for peer in session.peers if (me + peer) % 2 == (me < peer)]
        offers = {peer: BaseOffer(pair_context(session, peer, me)) for peer in session.peers if peer not in sending}
        points, answers = {peer: OtOffer(point=offer.point) for peer, offer in offers.items()}, {}
        for peer, offer in (await session.exchange(points, OtOffer, sending)).items():
            context, choices = pair_context(session, me, peer), random_bytes(BASE_OTS // 8)
            with blame(session, peer):
                reply, keys = await asyncio.to_thread(answer_offer, context, offer.point, choices)
            answers[peer] = OtAnswers(points=reply)
            self._senders[peer] = SenderStock(session, peer, OtSender(choices, keys))
        for peer, answer in (await session.exchange(answers, OtAnswers, offers)).items():
            with blame(session, peer):
                zero, one = await asyncio.to_thread(offers[peer].keys, answer.points)
            self._receivers[peer] = ReceiverStock(session, peer, OtReceiver(zero, one))
        sent, received = await self._take(dict.fromkeys(sending, BASE_OTS), dict.fromkeys(offers, BASE_OTS))
        for peer, both in sent.items():
            self._receivers[peer] = ReceiverStock(session, peer, OtReceiver(*both.pads(8 * KEY_BYTES)))
        for peer, one_each in received.items():
            self._senders[peer] = SenderStock(session, peer, OtSender(*one_each.pads(8 * KEY_BYTES)))
