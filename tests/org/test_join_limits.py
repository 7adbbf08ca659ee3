"""An owner's limits, where the job has rows that it lacks."""

import numpy as np
import pandas as pd
import pytest

from pivot_actors.errors import JobError
from tests.org.test_joins import HIDDEN, LEFT, TEST, Federation, datasets, quick, training  # noqa: F401
from tests.support.joins import tables_of

pytestmark = pytest.mark.usefixtures("quick")


@pytest.mark.parametrize("options", [LEFT, pytest.param(LEFT | HIDDEN, marks=pytest.mark.long)])
async def test_made_up_ids_do_not_count_towards_the_rows_of_an_importance(tmp_path, options):
    known = TEST["party0"].index.intersection(TEST["party1"].index)[0]
    padded = TEST | {"party0": TEST["party0"].rename(index=lambda id: id if id == known else f"made up {id}")}
    async with Federation(tmp_path, datasets(test=padded), {1: {"min_intersection": 20}}) as federation:
        await federation.run(training(**options, max_depth=1))
        with pytest.raises(JobError, match=r"party1 refused the job: --importance needs 20 common rows, \D*$"):
            await federation.predict(kind="evaluate", importance=True)


async def test_an_owner_that_counts_ids_can_release_an_importance(tmp_path):
    async with Federation(tmp_path, policies={1: {"predictions_a_row": 1, "min_intersection": 10}}) as federation:
        await federation.run(training(**LEFT, max_depth=1))
        assert (await federation.predict(kind="evaluate", importance=True)).importance.sum() == pytest.approx(1)


async def test_an_asker_beyond_the_limit_for_an_id_is_refused_before_any_overlap_shows(tmp_path):
    async with Federation(tmp_path, policies={1: {"predictions_a_row": 1}}) as federation:
        await federation.run(training(**HIDDEN, max_depth=1))
        await federation.predict()
        with pytest.raises(JobError, match=r"policy.predictions_a_row"):
            await federation.predict()
        refused = (await federation.front_ends[0].status())[-1]
    assert "align.overlap_sizes" not in {entry.purpose for entry in refused.disclosed}


@pytest.mark.long
@pytest.mark.parametrize("hide", ["owner", "shape"])
async def test_only_a_hidden_shape_keeps_one_id_from_a_holder_that_picks_its_column(tmp_path, hide):
    """The holder's only cut leaves five rows on one side, and so is valid just if all five count."""
    rows, models = pd.Index([f"c{number}" for number in range(20)], name="id"), []
    holder = pd.DataFrame({"a": (np.arange(20) < 5) * 1.5, "y": np.arange(20) % 2}, rows)
    for lacking in ("c0", "c10"):
        tables = tables_of({"party0": holder, "party1": pd.DataFrame({"b": 1.0}, rows.drop(lacking))})
        async with Federation(tmp_path / lacking, {name: {"train": own} for name, own in tables.items()}) as federation:
            await federation.run(training(**HIDDEN, hide=hide, max_depth=1))
            models.append(await federation.front_ends[0].model("m"))
    assert (models[0] == models[1]) == (hide == "shape")
