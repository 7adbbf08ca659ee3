"""A protocol that gets cheaper or dearer fails here, until the measured costs in learners/sizing/traffic.py follow."""

import pytest

from pivot_actors.models.options import TrainOptions
from tests.support.learning import deal_columns, synthetic
from tests.support.traffic import announced_and_sent

pytestmark = pytest.mark.usefixtures("toy_group")

# Closer than the 1.5 that users are promised, since these jobs are only a few of theirs.
MOST_FACTOR = 1.3
BOOSTING = {"model": "gbdt", "trees": 2}
# Classes, rows, columns and parties; and the options. The name says what sends most.
JOBS = {
    "exact ranking": ((2, 3_000, 18, 2), {}),
    "exact ranking of a numeric label": ((0, 2_000, 12, 3), {"max_depth": 3}),
    "boosted ranking": ((0, 2_000, 24, 2), BOOSTING | {"max_splits": 16}),
    "a forest's broadcast": ((2, 20_000, 9, 2), {"model": "forest", "trees": 2}),
    "gradients": ((2, 15_000, 4, 3), BOOSTING | {"max_depth": 1}),
    "rough gradients": ((2, 50_000, 4, 3), BOOSTING | {"max_depth": 1}),
    "gradients of many classes": ((3, 5_000, 4, 2), BOOSTING | {"max_depth": 2}),
    "hidden masks": ((0, 20_000, 9, 3), BOOSTING | {"protocol": "enhanced", "hide": "owner"}),
    "digests": ((2, 4_000, 8, 2), {"preset": "fast", "trees": 1}),
    "descent": ((2, 8_000, 30, 2), {"model": "logistic", "epochs": 1}),
}


@pytest.mark.parametrize("name", JOBS)
async def test_the_announced_traffic_is_near_what_is_sent(name):
    (classes, rows, columns, parties), values = JOBS[name]
    tables = deal_columns(synthetic(classes, rows, columns), parties)
    announced, sent = await announced_and_sent(tables, "y", TrainOptions.parse(values))
    assert 1 / MOST_FACTOR < announced / sent < MOST_FACTOR
