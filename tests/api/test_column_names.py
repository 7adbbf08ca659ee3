import unicodedata

import pandas as pd

from pivot_actors import PivotClassifier


def test_names_with_padding_or_loose_accents_are_columns_too():
    accented = unicodedata.normalize("NFD", "durée")
    X = pd.DataFrame({accented: [0, 0, 1, 1] * 5, "c ": [0, 1] * 10})
    bounds = {accented: [0, 1.0], "c ": [0, 1.0], " y": [0, 1]}
    estimator = PivotClassifier(parties=[[accented], ["c "]], max_depth=1, bounds=bounds).fit(X, X["c "].rename(" y"))
    assert estimator.predict(X).tolist() == [0, 1] * 10
    assert estimator.feature_importances_.tolist() == [0, 1]
