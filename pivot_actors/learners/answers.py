"""From a model's shared sums to the asker's answer. Votes are counted in secret, and only the outcome is opened."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from pivot_actors.learners.objectives import objective_of
from pivot_actors.learners.released import PROBABILITY_UNIT
from pivot_actors.learners.root_mask import RootMask
from pivot_actors.models.model import Model
from pivot_actors.mpc import Bits, Engine, Shared
from pivot_actors.mpc.arithmetic.adder import is_negative
from pivot_actors.mpc.arithmetic.selection import argmax, place_of
from pivot_actors.mpc.private_opening import open_to_each
from pivot_actors.mpc.products.by_bit import both
from pivot_actors.mpc.ring import Array, ring_for
from pivot_actors.mpc.work import pieces
from pivot_actors.runtime import Purpose

PREDICTIONS = Purpose("predictions", "the prediction for each row")
PROBABILITIES = Purpose("probabilities", "the class probabilities of each row")
KNOWN_IDS = Purpose("serving.known_ids", "for each asked id, whether every party has it")

_VALUES_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Answers:
    """Class numbers, numbers or bands; and if asked for, (rows, classes) probabilities, (rows, count) numbers of the
    columns that are reasons, and each column's importance.

    Where it is secret which rows have an answer, `known` marks them. The other rows' answers mean nothing.
    """

    values: Array = field(repr=False)
    probabilities: NDArray[np.float64] | None = field(default=None, repr=False)
    known: NDArray[np.bool_] | None = field(default=None, repr=False)
    reasons: NDArray[np.int64] | None = field(default=None, repr=False)
    importance: NDArray[np.float64] | None = field(default=None, repr=False)


def _members(model: Model) -> int:
    return model.options.growth.trees if model.kind == "forest" else 1


def _is_scored(model: Model) -> bool:
    return model.kind in ("gbdt", "logistic")


def _numbers(model: Model, sums: Array) -> NDArray[np.float64]:
    objective = objective_of(model)
    return objective.link.predict(model.label.offset + sums / _members(model) * objective.score_unit)


def _probabilities(model: Model, sums: Array) -> NDArray[np.float64]:
    """From a sum for each class."""
    numbers, objective = sums.astype(np.float64), objective_of(model)
    if _is_scored(model):
        return objective.link.predict(numbers * objective.score_unit)
    return numbers * PROBABILITY_UNIT / _members(model)


def last_answer(model: Model, sums: Array) -> NDArray[np.float64]:
    """The numbers, or the second of two classes' probabilities, that an asker would read from the model's last sums."""
    if model.task == "regression":
        return _numbers(model, sums)
    return _probabilities(model, np.column_stack([sums * 0, sums]))[:, 1]


async def _open_rows(engine: Engine, values: Shared, purpose: Purpose, asker: int) -> Array | None:
    runs = pieces(len(values), _VALUES_AT_ONCE // values[:1].size)
    opened = [await engine.open_to(values[rows], purpose, [asker]) for rows in runs]
    return np.concatenate([run for run in opened if run is not None]) if engine.me == asker else None


async def erase_unknown(
    engine: Engine, sums: Shared, held: RootMask, asker: int
) -> tuple[Shared, NDArray[np.bool_] | None]:
    """Zeros for the rows outside the mask. The asker learns which rows those are, and nobody whose lack it is."""
    if held.parties == (asker,):
        return await held.keep(engine, sums), held.present if engine.me == asker else None
    rows = Shared.concatenate([sums, engine.constant(np.ones((len(sums), 1), np.uint8), sums.bits)], axis=1)
    rows = await held.keep(engine, rows)
    known = await _open_rows(engine, rows[:, -1], KNOWN_IDS, asker)
    return rows[:, :-1], None if known is None else known != 0


async def open_digits(
    engine: Engine, digits: Bits, purpose: Purpose, asker: int, held: RootMask | None
) -> NDArray[np.int64] | None:
    """At the asker, the numbers that (rows, ..., digits) spell in binary: zeros for the rows outside the mask."""
    if held is not None:
        for party in held.parties:
            digits = await both(engine, engine.private_bits(party, held.present.astype(np.uint8)), digits)
    opened = await open_to_each(engine, {asker: digits}, purpose)
    return None if opened is None else opened @ (1 << np.arange(digits.shape[-1], dtype=np.int64))


async def _open_best_class(engine: Engine, sums: Shared, asker: int) -> Array | None:
    classes = sums.shape[1]
    runs = pieces(len(sums), _VALUES_AT_ONCE // classes)
    if classes == 2:
        second = Bits.concatenate([await is_negative(engine, sums[rows, 0] - sums[rows, 1]) for rows in runs])
        opened = await open_to_each(engine, {asker: second}, PREDICTIONS)
        return None if opened is None else opened.astype(np.int64)
    best = [await place_of(engine, await argmax(engine, sums[rows]), ring_for(classes)) for rows in runs]
    return await _open_rows(engine, Shared.concatenate(best), PREDICTIONS, asker)


async def _open_numbers(engine: Engine, model: Model, sums: Shared, asker: int) -> Answers | None:
    steps = await _open_rows(engine, sums[:, 0], PREDICTIONS, asker)
    return None if steps is None else Answers(_numbers(model, steps))


async def _open_classes(engine: Engine, model: Model, sums: Shared, asker: int, probabilities: bool) -> Answers | None:
    classes, scored = len(model.label.classes), _is_scored(model)
    if scored and classes == 2:
        sums = Shared.concatenate([sums * 0, sums], axis=1)
    labels = None
    if model.kind == "tree":
        labels = await _open_rows(engine, sums[:, 0], PREDICTIONS, asker)
    elif probabilities:
        # The asker can rank what it is about to learn, which spares the comparisons.
        engine.session.ledger.record(PREDICTIONS, [asker], len(sums))
    else:
        labels = await _open_best_class(engine, sums, asker)
    if not probabilities:
        return None if labels is None else Answers(labels)
    # Scores less the first class's say exactly what their softmax says; the scores themselves would say more.
    opened = await _open_rows(engine, sums - sums[:, :1] if scored else sums[:, -classes:], PROBABILITIES, asker)
    if opened is None:
        return None
    return Answers(opened.argmax(1) if labels is None else labels, _probabilities(model, opened))


async def open_answers(
    engine: Engine, model: Model, sums: Shared, asker: int, probabilities: bool, held: RootMask | None = None
) -> Answers | None:
    """`sums` is (rows, outputs). Only the asker gets a result. With `held`, only for the rows in that mask."""
    known = None
    if held is not None:
        sums, known = await erase_unknown(engine, sums, held, asker)
    if model.task == "regression":
        answers = await _open_numbers(engine, model, sums, asker)
    else:
        answers = await _open_classes(engine, model, sums, asker, probabilities)
    return answers and replace(answers, known=known)
