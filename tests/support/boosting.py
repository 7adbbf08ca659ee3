"""Generated claims, and boosting jobs that validate or continue, at every party of an in-process federation."""

import numpy as np
import pandas as pd

from pivot_actors import learners
from pivot_actors.learners.continuation import open_earlier
from pivot_actors.learners.sources import ValidationRows
from pivot_actors.models.continuing import continued_options
from pivot_actors.models.options import TrainOptions
from pivot_actors.phases.keygen import key_bits_needed
from tests.support.learning import deal_columns, own, run_parties

WITH_LABEL = ("y", "weight", "years", "prior")


def claims(rows, seed=0, amounts=False, rate=0.4):
    """Policies that ran for some `years`, with the number of their claims in `y`, or what those cost."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(rows, 6))
    years = np.minimum(random.uniform(0.02, 1.5, rows), 1)
    risk = 0.5 * x[:, 0] + 0.6 * (x[:, 3] > 0.5) - 0.4 * np.abs(x[:, 4]) + 0.3 * x[:, 1] * (x[:, 5] > 0)
    y = random.poisson(rate * years * np.exp(risk))
    if amounts:
        y = random.gamma(1.5 * y, 900 * np.exp(0.3 * x[:, 2]))
    return pd.DataFrame(x, columns=[f"x{index}" for index in range(6)]).assign(years=years, y=y)


def dealt(frame, parties=2, holder=0):
    return deal_columns(frame, parties, holder, WITH_LABEL)


async def boost(tables, chosen, *, validation=None, shown_to=None, earlier=None, tap=None, journals=None):
    """Each party's `Trained`, and each party's last curve. `earlier` are the `Trained` that the job continues."""
    curves = [None] * len(tables)
    if earlier:
        chosen = continued_options(TrainOptions.parse({"continue": "earlier", **chosen}), earlier[0].model)

    async def protocol(party):
        me, table, sources = party.session.me, own(party, tables), {}

        async def keep(curve):
            curves[me] = list(curve)

        if validation:
            sources["validation"] = ValidationRows(own(party, validation), own(party, validation), shown_to, keep)
        if earlier:
            sources["earlier"] = await open_earlier(party.session, earlier[me].model, earlier[me].part)
        return await learners.train(party, table, "y", chosen, journals and journals[me], whole=table, **sources)

    return await run_parties(tables, protocol, tap, key_bits_needed(chosen)), curves
