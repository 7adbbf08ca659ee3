"""What the reference makes of a case: the model, and its answers and contributions for any rows."""

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

from pivot_actors.models.options import TrainOptions
from tests.combinations.cases import options_of
from tests.reference import boosting, claims, samples, trees
from tests.reference.contributions import contributions
from tests.support.joins import cut_on, pooled, union_of


def _follow_orders(patch, orders, ids, counted):
    """A job draws its samples in a row order of its own, and no tree sees a row that does not count."""

    def of_job(draw, order, options, *more):
        return draw(options, len(order), *more)[pd.Index(order).get_indexer_for(ids)]

    def times_drawn(options, _, tree):
        return of_job(samples.times_drawn, orders[-1 if tree else 0], options, tree) * ids.isin(counted)

    for module in (trees, boosting):
        patch.setattr(module, "times_drawn", times_drawn)
    for module in (boosting, claims):
        patch.setattr(module, "held_out", lambda options, _: of_job(samples.held_out, orders[0], options))


def _on_the_union(frames):
    """The size of the union sets the rounding, so the bank gets a row that weighs nothing for each that it lacks."""
    bank = frames["bank"].assign(weight=frames["bank"].get("weight", 1))
    strangers = pd.Index(union_of(frames)).difference(bank.index)
    return frames | {"bank": pd.concat([bank, bank[: len(strangers)].set_axis(strangers).assign(weight=0)])}


class Expected:
    """`orders` has the bank's ids as each training had them, and `rounds` is how many boosting is to run."""

    def __init__(self, parties, orders, rounds):
        case, ids = parties.case, parties.ids("train")
        frames = {party: each.drop(columns="leak", errors="ignore") for party, each in parties.frames["train"].items()}
        options = options_of(case - {"--continue"}) | ({"trees": rounds} if "gbdt" in case else {})
        if "--validation" in case:
            options |= {"validation": None, "early_stopping": None}
        self._cut_on, self._totals = pooled(frames, ids), []
        if "hidden" in case:
            self._cut_on = cut_on(frames, parties.join, "bank")
            frames, options = _on_the_union(frames), options | {"sample_weight": "weight"}
            ids = frames["bank"].index
        with pytest.MonkeyPatch.context() as patch:
            _follow_orders(patch, orders, ids, parties.ids("train"))
            chosen = TrainOptions.parse(options)
            self.model = trees.train_reference(pooled(frames, ids), "y", chosen, self._totals, self._cut_on)

    def answers(self, tables, rounds=None):
        model = self.model
        if rounds is not None:
            model = model.model_copy(update={"trees": model.trees[: rounds * len(model.base)]})
        return trees.predict_reference(model, self._cut_on, tables)

    def scores(self, tables):
        """What bands cut."""
        answers = self.answers(tables)
        return answers.probabilities[:, -1] if self.model.label.classes else answers.values

    def contributions(self, tables):
        """A frame with a column for each PARTY/COLUMN."""
        names = [f"{party.name}/{column}" for party in self.model.parties for column in party.columns]
        return pd.DataFrame(contributions(self.model, self._totals, self._cut_on, tables)[0], columns=names)

    def loss(self, frames, ids, rounds=None):
        """The loss's name in a report, and its mean over these rows."""
        rows, answers = frames["bank"].loc[ids], self.answers(pooled(frames, ids), rounds)
        weights = {"sample_weight": rows.get("weight")}
        if self.model.label.classes:
            shares = answers.probabilities / answers.probabilities.sum(1, keepdims=True)
            return "log_loss", metrics.log_loss(rows.y, shares, **weights)
        if self.model.objective in trees.LOGARITHMIC:
            power = self.model.options.tweedie_power or 1
            return "deviance", metrics.mean_tweedie_deviance(rows.y, answers.values, power=power, **weights)
        return "mse", np.average((rows.y - answers.values) ** 2, weights=rows.get("weight"))
