import numpy as np
import pytest

from pivot_actors.phases.compare.decoys import draw_decoys
from tests.support.learning import deal_columns, options, synthetic, train_all
from tests.support.mpc import deal_bits, evaluate

pytestmark = pytest.mark.usefixtures("toy_group")


async def test_every_valid_cut_is_the_decoy_equally_often():
    draws, valid = 1500, np.ones(17, np.uint8)
    valid[[1, 2]] = 0
    rows = np.vstack([np.tile(valid, (draws, 1)), np.zeros(17, np.uint8)])
    lots = list(np.random.default_rng(0).integers(1 << 32, size=(2, *rows.shape), dtype=np.uint32))
    won = await evaluate(2, draw_decoys, deal_bits(rows, 2), lots)
    assert (won.sum(1) == 1).all() and won[:, 0].tolist() == [0] * draws + [1]
    assert np.abs(won[:, 1:].sum(0) - valid * (draws / 15)).max() < 35 and not won[:, 2:4].any()


@pytest.mark.parametrize(
    "values",
    [
        {"model": "forest", "subsample": 1, "max_features": "all"},
        {"model": "forest", "subsample": 0.99, "max_features": "all"},
        {"model": "gbdt"},
    ],
)
async def test_trees_that_see_the_same_rows_draw_the_same_decoys(values):
    frame = synthetic(2, rows=200).assign(x0=np.arange(200) % 2, y=np.arange(200) % 2)
    chosen = options(trees=5, max_depth=2, max_splits=2, protocol="enhanced", **values)
    trained, _ = await train_all(deal_columns(frame), chosen)
    assert len({tuple(node.column for node in tree.nodes[:3]) for tree in trained[0].model.trees}) == 1
