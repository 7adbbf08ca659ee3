"""What a training announces that it will send, beside what it sends."""

from pivot_actors import learners
from pivot_actors.phases.keygen import key_bits_needed
from tests.support.learning import own, run_parties


async def announced_and_sent(tables, label, chosen):
    """In bytes, for all parties together."""
    announced = []

    async def protocol(party):
        async def accept(expected_bytes):
            announced.append(expected_bytes)

        table = own(party, tables)
        await learners.train(party, table, label, chosen, on_accepted=accept, whole=table)
        return party.session.meter.bytes

    sent = await run_parties(tables, protocol, key_bits=key_bits_needed(chosen))
    assert announced == announced[:1] * len(tables), "the parties announce different figures"
    return announced[0], sum(sent)
