"""What release 0.2 made public is still there, with its defaults and its order. The list is never regenerated."""

from pathlib import Path

from tests.support.surface import REQUIRES, facts

RELEASED = set((Path(__file__).with_name("stored") / "surface-0.2.txt").read_text().splitlines())


def test_every_released_name_argument_flag_and_default_stays():
    assert sorted(fact for fact in RELEASED - facts() if REQUIRES not in fact) == []


def test_nothing_released_requires_more_than_it_did():
    subjects = {fact.partition(" is ")[0] for fact in RELEASED}
    assert sorted(fact for fact in facts() - RELEASED if fact.partition(REQUIRES)[0] in subjects) == []
