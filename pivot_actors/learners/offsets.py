"""A boosted model's offsets at prediction. Their holder adds them to its share of each row's score."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pivot_actors.data import Table
from pivot_actors.data.offsets import read_offsets
from pivot_actors.errors import public_input_error
from pivot_actors.learners.objectives import objective_of
from pivot_actors.models.columns import Spelling
from pivot_actors.models.model import Model
from pivot_actors.mpc import Shared
from pivot_actors.mpc.arithmetic.adder import resize
from pivot_actors.mpc.ring import ring_for
from pivot_actors.phases.party import Party

# An offset rides behind a row's bins, as this many numbers of their type.
_WORDS = 4
_MOST_UNITS = 1 << 60


def check_asker(model: Model, asker: str) -> None:
    """An answer is the offset plus a few leaves, so nobody else may have one."""
    if model.options.offset_columns and asker != model.label.party:
        option = "--offset" if model.options.offset else "--exposure"
        raise public_input_error(
            f"the model was trained with {option}, a column that its answers would give away; "
            f"only {model.label.party}, which holds that column, can ask it"
        )


def read_spellings(state: dict[str, Any]) -> dict[str, Spelling]:
    return {name: Spelling.model_validate(spelling) for name, spelling in state.get("offsets", {}).items()}


class RowOffsets:
    """One party's share in them. Only the label's holder, of a model that has offsets, reads or adds any."""

    def __init__(self, model: Model, state: dict[str, Any]) -> None:
        self._options, self._spellings = model.options, read_spellings(state)
        objective = objective_of(model)
        self._unit = state["scale"]["step"] if "scale" in state and objective.scales_label else objective.score_unit
        self._most = min(objective.most_offset, _MOST_UNITS * self._unit)
        # A model's ring has room for a logarithm, but not for any number in the label's steps.
        self._bits = ring_for(_MOST_UNITS) + 1 if self._options.offset and objective.scales_label else 0

    def append(self, rows: NDArray[Any], table: Table) -> NDArray[Any]:
        """To the table's encoded rows."""
        if not self._spellings:
            return rows
        units = np.zeros(table.rows, "<i8")
        offsets = read_offsets(table.own(), self._options, self._most, self._spellings)
        units[table.own_rows()] = np.rint(offsets / self._unit)
        return np.hstack([rows, units.view("<u2").reshape(table.rows, _WORDS)])

    def strip(self, rows: NDArray[Any]) -> NDArray[Any]:
        return rows[:, :-_WORDS] if self._spellings else rows

    async def add(self, party: Party, sums: Shared, rows: NDArray[Any]) -> Shared:
        if sums.bits < self._bits:
            with party.session.phase("shared_prediction"):
                sums = await party.mpc.ask(resize, sums, self._bits)
        if not self._spellings:
            return sums
        return sums + party.shared(np.ascontiguousarray(rows[:, -_WORDS:], "<u2").view("<i8"), sums.bits)
