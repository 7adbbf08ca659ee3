"""What a database says of a column is kept, whatever the settings for text."""

import pytest

from pivot_actors.data import DatasetSource, read_table
from tests.data.samples import parsed


@pytest.mark.parametrize(
    ("server", "span"),
    [("postgresql", "interval '1.125 seconds'"), ("mariadb", "cast('00:00:01.125' as time(3))")],
    ids=["postgresql", "mariadb"],
)
def test_decimals_times_and_spans(request, server, span):
    query = f"select cast(2.5 as decimal(10, 3)) as amount, time '14:52:00' as paid, {span} as waited, '1,5' as written"
    source = DatasetSource(
        url=request.getfixturevalue(server), query=f"{query} union all select 1, null, null, '2'", decimal=","
    )
    assert parsed(read_table(source)) == {
        "amount": ("number", [2.5, 1]),
        "paid": ("number", [53520, None]),
        "waited": ("number", [1.125, None]),
        "written": ("number", [1.5, 2]),
    }
