"""Which spellings of a label mean the same class."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from pivot_actors.data.parsing.words import are_booleans, filled_text, truth
from pivot_actors.data.sheet import Column, Integers, distinct


def class_meanings(words: Sequence[str]) -> list[Any]:
    """What sorts the classes and tells them apart: numbers if all are, truth if all are booleans, else the text."""
    pointed = [re.sub(r"^([-+]?\d+),(\d\d?)$", r"\1.\2", unicodedata.normalize("NFKC", word)) for word in words]
    try:
        numbers = pa.array(pointed, pa.string()).cast(pa.float64()).to_pylist()
    except pa.ArrowInvalid:
        return [truth(word) for word in words] if are_booleans(words) else list(words)
    if not all(abs(number) < 2**53 for number in numbers):
        return list(words)
    # Codes such as `01` and `1` are different classes, though `1` and `1.0` are not.
    return [
        (number, word if word[0] == "0" and word[1:2].isdigit() else "")
        for number, word in zip(numbers, words, strict=True)
    ]


def find_class(word: str, classes: Sequence[str]) -> int:
    if word in classes:
        return classes.index(word)
    if len(alike := [place for place, name in enumerate(classes) if name.casefold() == word.casefold()]) == 1:
        return alike[0]
    *known, meaning = class_meanings([*classes, word])
    if meaning in known:
        return known.index(meaning)
    truths = [truth(name) for name in classes]
    return truths.index(truth(word)) if set(truths) == {0, 1} and truth(word) is not None else -1


def class_indices(column: Column, classes: Sequence[str]) -> Integers:
    """-1 for a blank or any other class."""
    words, codes = distinct(filled_text(column, classes))
    return np.array([*(find_class(word, classes) for word in words), -1], dtype=np.int64)[codes]
