import numpy as np
import pandas as pd
import pytest

from pivot_actors.data import DatasetSource, bin_columns, fit_columns, read_table
from tests.support.commands import customers


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("rows", [[7, -1, 2], [-1], [-1, *range(159, 0, -1), -1]])
def test_a_row_that_the_dataset_lacks_is_blank_in_every_kind_of_column(tmp_path, suffix, rows):
    path, frame = tmp_path / f"t.{suffix}", customers().assign(price=lambda frame: frame.spend.map("${:.2f}".format))
    getattr(pd.DataFrame, f"to_{suffix}")(frame, path, index=False)
    table, rows = read_table(DatasetSource(path=path, id="id")), np.array(rows)
    columns, _ = fit_columns(table, table.columns, 4)
    assert {column.kind for column in columns} == {"number", "category", "date", "boolean"}
    spread = table.spread(rows)
    assert np.array_equal(
        bin_columns(spread, columns, 4), np.where(rows < 0, 5, bin_columns(table, columns, 4)[:, rows])
    )
    assert spread.present.tolist() == (rows >= 0).tolist()
    assert spread.own().ids == [table.ids[row] for row in sorted(rows[rows >= 0])]
