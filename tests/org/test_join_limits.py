"""An owner's limits on answers, where the job has rows that it lacks."""

import pytest

from pivot_actors.errors import JobError
from tests.org.test_joins import HIDDEN, LEFT, TEST, Federation, datasets, quick, training  # noqa: F401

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
