import numpy as np
import pytest

from pivot_actors.crypto.ot import silent_ot
from pivot_actors.crypto.ot.base_ot import BaseOffer, answer_offer
from pivot_actors.crypto.ot.iknp import OtReceiver, OtSender
from pivot_actors.crypto.random import random_bytes
from tests.support.ots import dealt_ots, dealt_rows


def assert_correlated(delta, sent, received):
    choices = received[:, :1] & 1
    assert np.array_equal(received, sent ^ delta * choices)
    assert not (sent[:, 0] & 1).any()
    assert 0.4 < choices.mean() < 0.6


def all_differ(*streams):
    words = np.sort(np.concatenate([stream.view(np.uint64).reshape(-1) for stream in streams]))
    return (words[1:] != words[:-1]).all()


def test_extended_rows_are_correlated_and_never_repeat():
    offer, choices = BaseOffer(b"pair"), random_bytes(16)
    answers, keys = answer_offer(b"pair", offer.point, choices)
    sender, receiver, made = OtSender(choices, keys), OtReceiver(*offer.keys(answers)), []
    for count in (1024, 5 * 1024 + 128):
        received, message = receiver.extend(count)
        made.append(sender.extend(count, message))
        assert_correlated(sender.delta, made[-1], received)
    assert all_differ(*made)


def test_each_silent_batch_is_correlated_under_the_first_delta():
    (delta, sent, received), made = dealt_rows(silent_ot.SEED_ROWS), []
    for number in range(2):
        sender, message = silent_ot.send_batch(b"pair", number, sent, delta)
        receiver = silent_ot.receive_batch(b"pair", number, received, message)
        made.append(sender.rows(0, silent_ot.BATCH_ROWS))
        assert_correlated(delta, made[-1], receiver.rows(0, silent_ot.BATCH_ROWS))
        sent, received = sender.next_seed(), receiver.next_seed()
    assert all_differ(*(rows[:, 1].copy() for rows in made))


def test_a_batch_adds_one_noise_bit_to_each_tree():
    """With choices of 0 in the secret, the receiver's choices are the noise alone."""
    delta, sent, received = dealt_rows(silent_ot.SEED_ROWS)
    received[: silent_ot.SECRET] = sent[: silent_ot.SECRET]
    batch = silent_ot.receive_batch(b"pair", 0, received, silent_ot.send_batch(b"pair", 0, sent, delta)[1])
    noise = (batch.rows(0, silent_ot.BATCH_ROWS)[:, 0] & 1).reshape(850, 1024)
    assert (noise.sum(axis=1) == 1).all()
    assert len(set(noise.argmax(axis=1))) > 500


@pytest.mark.parametrize("bits", [128, 1024])
def test_pads_of_any_length_depend_on_the_pair_and_on_the_number_of_the_ot(bits):
    """The same rows, so that only the hash's key and tweak can tell the pads apart."""
    places = [(bytes(16), 0), (bytes(16), 1), (bytes([1] * 16), 0)]
    pads = [dealt_ots(100, key, index)[0].pads(bits) for key, index in places]
    # Unhashed rows would all differ by the sender's one secret.
    assert all_differ(*(stream for zero, one in pads for stream in (zero, one, zero ^ one)))


def test_ots_give_pads_once():
    for end in dealt_ots(8):
        end.pads(1)
        with pytest.raises(RuntimeError, match="have been used"):
            end.pads(1)


def test_an_offer_outside_the_group_is_refused():
    with pytest.raises(ValueError, match="prime-order group"):
        answer_offer(b"pair", bytes([1]) + bytes(31), random_bytes(16))
