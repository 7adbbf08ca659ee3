import numpy as np
import pandas as pd
import pytest

from pivot_actors.data import Table, fit_columns
from pivot_actors.data.feed import feed_faults


def calls(rows=400, seed=0):
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "minutes": random.integers(-50, 900, rows) * 1.0,
            "plan": random.choice(["basic", "plus", "family"], rows),
            "roaming": np.where(random.random(rows) < 0.8, np.nan, random.integers(1, 9, rows)),
        }
    )


def faults(frame, bounds=None):
    trained = Table.from_frame(calls())
    return feed_faults(Table.from_frame(frame), fit_columns(trained, trained.columns, 8, bounds)[0])


@pytest.mark.parametrize("rows", [20, 60, 400])
def test_rows_like_trainings_raise_no_alarm(rows):
    assert not any(faults(calls(rows, seed)) for seed in range(1, 21))


@pytest.mark.parametrize(
    ("column", "change", "words"),
    [
        ("minutes", lambda cells: cells * np.nan, "100% of the rows are blank"),
        ("minutes", lambda cells: cells.mask(cells.index < 200), "50% of the rows are blank"),
        ("minutes", lambda cells: cells * 60, "check the unit"),
        ("minutes", lambda cells: cells * 0, "the same value"),
        ("plan", lambda cells: cells.str[0], "training never saw"),
        ("roaming", lambda cells: cells * np.nan, "every row is blank"),
    ],
)
def test_each_kind_of_broken_column_is_found(column, change, words):
    frame = calls(seed=1)
    (fault,) = faults(frame.assign(**{column: change(frame[column])}))
    assert fault.startswith(f"column {column!r}") and words in fault


def test_a_model_with_public_bounds_notices_a_blank_column():
    bounds = {"minutes": [0, 900], "plan": ["basic", "plus", "family"], "roaming": [0, 9]}
    assert faults(calls(seed=1), bounds) == []
    assert faults(calls(seed=1).assign(minutes=np.nan), bounds) == ["column 'minutes': every row is blank"]


def test_no_few_rows_and_no_single_cell_can_raise_the_alarm():
    assert faults(calls(19).assign(minutes=np.nan)) == []
    for cell in ("", "1e12", "many"):
        frame = calls(20).astype({"minutes": str})
        frame.loc[3, ["minutes", "plan"]] = cell, "new"
        assert faults(frame) == []
