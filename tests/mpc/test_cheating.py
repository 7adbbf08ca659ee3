"""A party that cheats in the engine is caught before the next opening, or changes nothing."""

import random
from functools import partial

import numpy as np
import pytest

from pivot_actors.crypto.ot import blocks
from pivot_actors.mpc.authenticated import CheckedChannel, CheckedEngine, Safeguard, Wires, random_bits
from pivot_actors.mpc.authenticated.checked_channel import Decommitment, Echo, Statement, TossedCoins, Whisper
from pivot_actors.mpc.authenticated.logic import every
from pivot_actors.mpc.authenticated.openings import MacSum, OpenedShares, PaddedShares
from pivot_actors.mpc.authenticated.products import BlockProducts
from pivot_actors.mpc.authenticated.random_bits import BitSource, ColumnCorrections, EndemicPoints, SeedTrees
from pivot_actors.mpc.authenticated.tags import load_tagged, store_tagged
from pivot_actors.mpc.authenticated.triples import HalfProducts, ProductBits
from pivot_actors.runtime import Purpose, message_types
from tests.support.cheating import Lie, flipped, run_with_cheaters

RESULT = Purpose("test.result", "what the test computed")
INPUTS = (np.random.default_rng(0).random((3, 64)) < 0.8).astype(np.uint8)
KINDS = [kind for kind in message_types() if issubclass(kind, Whisper | Statement) and not kind.__subclasses__()]
_turns = {}


async def small_job(session):
    """Opens the AND of everyone's inputs, and then the inputs."""
    engine = await CheckedEngine.start(CheckedChannel(session))
    given = Wires.stack(await engine.inputs(INPUTS[session.me], [64] * session.size))
    return await engine.open(await every(engine, given), RESULT), await engine.open(given, RESULT)


def is_right(result, honest):
    """For the inputs that were given: a cheater chooses its own."""
    product, given = result
    return (product == given.all(0)).all() and (given[list(honest)] == INPUTS[list(honest)]).all()


async def turns():
    """How often a party of `small_job` sends each kind of message."""
    if not _turns:
        honest = await run_with_cheaters(3, small_job, {})
        assert len(honest.finished) == 3 and all(is_right(result, range(3)) for result in honest.finished)
        _turns.update(honest.sessions[0].sent)
    return _turns


async def random_lie(draw, kind, **how):
    return Lie(kind, partial(flipped, place=draw.getrandbits(32)), draw.randrange((await turns())[kind]), **how)


def assert_harmless(outcome):
    assert all(is_right(result, outcome.results) for result in outcome.finished)
    assert len(outcome.finished) == len(outcome.results) or (outcome.caught and outcome.openings_after_lie <= 0)
    assert not {error.culprit for error in outcome.caught} & {f"party{honest}" for honest in outcome.results}


@pytest.mark.usefixtures("toy_group")
async def test_the_small_job_sends_every_kind_of_message():
    assert set(await turns()) == set(KINDS)


@pytest.mark.usefixtures("toy_group")
@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
async def test_a_corrupted_message_is_caught_or_harmless(kind):
    draw = random.Random(kind.__name__)
    cheater, other, honest = draw.sample(range(3), 3)
    committed = issubclass(kind, Decommitment)
    to_all, to_one = await random_lie(draw, kind, committed=committed), await random_lie(draw, kind, victim=other)
    aim = honest if issubclass(kind, Whisper) else None
    colluding = {
        cheater: await random_lie(draw, kind, victim=aim),
        other: await random_lie(draw, kind, victim=aim, committed=committed),
    }
    for cheaters in ({cheater: to_all}, {cheater: to_one}, colluding):
        outcome = await run_with_cheaters(3, small_job, cheaters)
        assert any(session.openings_at_lie is not None for session in outcome.sessions.values())
        assert_harmless(outcome)


@pytest.mark.usefixtures("toy_group")
async def test_two_lies_that_cancel_change_nothing():
    lies = {cheater: Lie(OpenedShares, partial(flipped, place=3)) for cheater in (0, 2)}
    (result,) = (await run_with_cheaters(3, small_job, lies)).finished
    assert is_right(result, [1])


def inverted(data):
    return bytes(byte ^ 0xFF for byte in data)


async def set_up(session):
    await BitSource.start(CheckedChannel(session))


async def plant_seeds(session):
    await BitSource(CheckedChannel(session))._plant_seeds()


async def draw_bits(session):
    source = BitSource(CheckedChannel(session))
    await source._plant_seeds()
    await source.draw([128] * session.size)


async def toss(session):
    return await CheckedChannel(session).toss()


async def agree_on_a_claim(session):
    channel = CheckedChannel(session)
    await channel.announce(PaddedShares, b"claim")
    await channel.agree()


def another_key_for_party_0(patch):
    """Party 1 chooses its base OTs with party 0 by a key that differs in one bit."""
    chooser, holder = random_bits.EndemicChooser, random_bits.KeyHolder

    def choosing(context, choices):
        return chooser(context, [bit ^ (context[:2] == b"\0\1" and i == 9) for i, bit in enumerate(choices)])

    def holding(context, delta, *rest):
        return holder(context, flipped(delta, 9) if context[:2] == b"\0\1" else delta, *rest)

    patch.setattr(random_bits, "EndemicChooser", choosing)
    patch.setattr(random_bits, "KeyHolder", holding)


def other_bits_for_party_0(patch):
    class TwoFaced(random_bits.BitHolder):
        def __init__(self, context, keys):
            super().__init__(context, keys)
            self.lies = context[:2] == b"\1\0"

        def extend(self, bits):
            return super().extend(blocks.blocks_of(flipped(bits.tobytes(), 5)) if self.lies else bits)

    patch.setattr(random_bits, "BitHolder", TwoFaced)


# For each check, a cheat by party 1 of 3 that no other check of that job can see.
CHEATS = {
    "short message": (Safeguard.LENGTH, agree_on_a_claim, (PaddedShares, lambda data: data[1:], 0), None),
    "two stories": (Safeguard.ECHO, agree_on_a_claim, (PaddedShares, inverted, 0, 0), None),
    "steered coins": (Safeguard.COMMITMENT, toss, (TossedCoins, inverted), None),
    "bad point": (Safeguard.POINT, plant_seeds, (EndemicPoints, lambda data: bytes(len(data)), 0, 0), None),
    "bad seeds": (Safeguard.SEED_TREE, plant_seeds, (SeedTrees, lambda data: inverted(data[:32]) + data[32:]), None),
    "uneven columns": (
        Safeguard.CORRELATION,
        draw_bits,
        (ColumnCorrections, lambda data: inverted(data[:256]) + data[256:]),
        None,
    ),
    "other bits": (Safeguard.CORRELATION, draw_bits, None, other_bits_for_party_0),
    "other key": (Safeguard.GLOBAL_KEY, set_up, None, another_key_for_party_0),
    "false products": (Safeguard.TRIPLE, small_job, (ProductBits, inverted, 0, None, True), None),
    "probed products": (
        Safeguard.TRIPLE,
        small_job,
        (HalfProducts, lambda data: bytes(byte ^ 2 for byte in data)),
        None,
    ),
    "false factor": (Safeguard.MAC, small_job, (PaddedShares, inverted, 1), None),
    "false result": (Safeguard.MAC, small_job, (OpenedShares, inverted), None),
}


@pytest.mark.parametrize("name", CHEATS)
async def test_each_check_stops_a_cheat_that_goes_unseen_without_it(name, monkeypatch, request):
    check, job, lie, rig = CHEATS[name]
    if check is not Safeguard.POINT:
        request.getfixturevalue("toy_group")
    if rig:
        rig(monkeypatch)
    parties = 2 if check in (Safeguard.POINT, Safeguard.TRIPLE, Safeguard.MAC) else 3
    outcome = await run_with_cheaters(parties, job, {1: lie and Lie(*lie)})
    assert outcome.caught and all(str(error).endswith(check.value) for error in outcome.caught)
    assert {error.culprit for error in outcome.caught} <= {None, "party1"}

    unchecked = await run_with_cheaters(parties, job, {1: lie and Lie(*lie)}, without=check)
    assert not unchecked.caught and (unchecked.finished or check is Safeguard.POINT)
    if check is Safeguard.MAC:
        assert not is_right(unchecked.finished[0], [0])


@pytest.mark.usefixtures("toy_group")
async def test_a_false_factor_is_caught_before_anything_is_opened():
    outcome = await run_with_cheaters(2, small_job, {1: Lie(PaddedShares, inverted, 1)})
    assert outcome.caught and not outcome.sessions[0].sent[OpenedShares] and not outcome.sessions[0].ledger.entries()


@pytest.mark.usefixtures("toy_group")
async def test_a_failed_check_does_not_show_the_sum_that_failed(monkeypatch):
    """That sum is a known multiple of the global key."""
    sums, opened, blinded, at_once = {}, [], BlockProducts._blinded, CheckedChannel.at_once

    async def noting_sums(products, share):
        sums[products._channel.session.me] = share.tobytes()
        return await blinded(products, share)

    async def noting_openings(channel, kind, value):
        opened.append((kind, await at_once(channel, kind, value)))
        return opened[-1][1]

    monkeypatch.setattr(BlockProducts, "_blinded", noting_sums)
    monkeypatch.setattr(CheckedChannel, "at_once", noting_openings)
    assert (await run_with_cheaters(2, small_job, {1: Lie(OpenedShares, partial(flipped, place=0))})).caught
    kind, shares = opened[-1]
    assert kind is MacSum and len({blocks.sum_of(each).tobytes() for each in (shares, sums.values(), [bytes(16)])}) == 3


@pytest.mark.usefixtures("toy_group")
async def test_a_false_echo_blames_nobody():
    def another_digest(message):
        return message.model_copy(update={"heard": bytes(32)})

    lie = Lie(Echo, None, victim=0)
    lie.told = another_digest
    (error,) = (await run_with_cheaters(3, agree_on_a_claim, {1: lie})).caught
    assert error.culprit is None and str(error).endswith(Safeguard.ECHO.value)


@pytest.mark.usefixtures("toy_group")
async def test_an_edited_share_of_a_stored_secret_is_caught():
    secret = INPUTS[0]

    async def store(session):
        engine = await CheckedEngine.start(CheckedChannel(session))
        return await store_tagged(engine, await engine.input_of(0, secret), b"model")

    stored = (await run_with_cheaters(2, store, {})).results

    async def load(place, context=b"model", without=None):
        async def job(session):
            engine = await CheckedEngine.start(CheckedChannel(session))
            share = flipped(stored[1], place) if session.me and place is not None else stored[session.me]
            return await engine.open(await load_tagged(engine, share, len(secret), context), RESULT)

        return await run_with_cheaters(2, job, {1: None}, without=without)

    assert ((await load(None)).finished[0] == secret).all()
    # In x, in the tag and in the secret; and the shares of another model.
    for outcome in (await load(7), await load(128 + 7), await load(256 + 7), await load(None, b"other")):
        assert [str(error) for error in outcome.caught] == [
            f"a party departed from the protocol: {Safeguard.MODEL_TAG.value}"
        ]
    assert ((await load(256 + 7, without=Safeguard.MODEL_TAG)).finished[0] != secret).any()
