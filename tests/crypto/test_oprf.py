import numpy as np
import pytest

from pivot_actors.crypto.sets import oprf
from pivot_actors.crypto.sets.okvs import table_cells
from tests.support.ots import dealt_ots


@pytest.mark.parametrize("asked", [0, 1, 300])
def test_both_ends_agree_on_the_items_that_were_asked(asked):
    rng = np.random.default_rng(0)
    names = rng.integers(0, 256, (400, 16), np.uint8)
    question, answers = oprf.Asker(oprf.Items(names[:asked]), table_cells(300)).ask(dealt_ots(oprf.TRANSFERS)[0])
    values = oprf.evaluate(oprf.Items(names), question, dealt_ots(oprf.TRANSFERS)[1])
    assert np.array_equal(values[:asked], answers)
    assert len(np.unique(values, axis=0)) == 400


def test_an_asker_cannot_extend_its_answers_to_other_items():
    rng = np.random.default_rng(1)
    names = rng.integers(0, 256, (400, 16), np.uint8)
    question, _ = oprf.Asker(oprf.Items(names[:200]), table_cells(400)).ask(dealt_ots(oprf.TRANSFERS)[0])
    _, guesses = oprf.Asker(oprf.Items(names), table_cells(400)).ask(dealt_ots(oprf.TRANSFERS)[0])
    right = (guesses == oprf.evaluate(oprf.Items(names), question, dealt_ots(oprf.TRANSFERS)[1])).any(axis=1)
    assert right.tolist() == [True] * 200 + [False] * 200
