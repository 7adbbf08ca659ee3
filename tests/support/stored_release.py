"""Writes what a release stores, with what its models predicted, for every later release to open.

Run it once, at the release, from the project's root: python -m tests.support.stored_release
"""

import asyncio
import gzip
import pickle
import tarfile
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from pivot_actors import PivotClassifier, PivotError, PivotRegressor, __version__
from pivot_actors.data import Table
from pivot_actors.org import write_trial_federation
from pivot_actors.org.setup.backup import write_backup
from tests.support.federation import TEST_KEYS, edit_config
from tests.support.stored_federation import run, serving

PASSPHRASE = "for a test"
BLOCKS = [["age", "region"], ["calls", "plan"], ["spend", "member"]]
LABELS = ("late", "grade", "loss")
BOUNDS = {
    "late": ["no", "yes"],
    "age": [18, 80],
    "region": ["east", "north", "south", "west"],
    "calls": [0, 10],
    "plan": ["basic", "family", "plus"],
    "spend": [0, 100],
    "member": [False, True],
}
_TREE = {"max_depth": 2, "max_splits": 4}
_FOREST = _TREE | {"model": "forest", "trees": 2}
_GBDT = _TREE | {"model": "gbdt", "trees": 2}
_LOGISTIC = {"model": "logistic", "epochs": 4}
_PRIVATE = {"epsilon": 50, "bounds": BOUNDS}
# Each model's label, and its options.
MODELS = {
    "tree": ("late", _TREE),
    "tree-threshold": ("grade", _TREE | {"hide": "threshold"}),
    "tree-feature": ("loss", _TREE | {"hide": "feature"}),
    "tree-owner": ("late", _TREE | {"hide": "owner", "class_weight": "balanced"}),
    "tree-shape": ("late", _TREE | {"hide": "shape"}),
    "tree-private": ("late", _TREE | _PRIVATE),
    "tree-paillier": ("late", _TREE | TEST_KEYS),
    "forest": ("loss", _FOREST),
    "forest-threshold": ("late", _FOREST | _PRIVATE | {"hide": "threshold"}),
    "forest-feature": ("late", _FOREST | {"hide": "feature"}),
    "forest-owner": ("grade", _FOREST | {"hide": "owner"}),
    "forest-shape": ("loss", _FOREST | {"hide": "shape"}),
    "gbdt": ("late", _GBDT),
    "gbdt-sets": ("loss", _GBDT | {"category_slots": 8, "early_stopping": 1, "validation_fraction": 0.2}),
    "gbdt-threshold": ("late", _GBDT | {"hide": "threshold"}),
    "gbdt-feature": ("grade", _GBDT | {"hide": "feature"}),
    "gbdt-owner": ("loss", _GBDT | {"hide": "owner", "category_slots": 8}),
    "gbdt-shape": ("late", _GBDT | {"hide": "shape"}),
    "logistic": ("late", _LOGISTIC),
    "logistic-hidden": ("grade", _LOGISTIC | {"protocol": "enhanced"}),
    "malicious": ("late", _TREE | {"security": "malicious"}),
    "malicious-owner": ("late", _TREE | {"security": "malicious", "hide": "owner"}),
}
ESTIMATORS = [name for name in MODELS if not name.startswith("forest-") and name != "malicious-owner"]


def customers(count, seed):
    """Numbers, categories, booleans and blanks, and a label of each kind."""
    generator = np.random.default_rng(seed)
    age, calls = generator.integers(18, 80, count), generator.integers(0, 10, count)
    region, plan = (generator.choice(BOUNDS[name], count) for name in ("region", "plan"))
    spend, member = generator.uniform(0, 100, count).round(1), generator.random(count) < 0.5
    risk = (age - 49) / 25 + (calls - 4.5) / 3 + (spend - 50) / 30 + 2.0 * np.isin(region, ["east", "south"]) - 1
    risk += (plan == "plus") - 0.5 * member + generator.normal(0, 0.3, count)
    frame = pd.DataFrame(
        {"age": age, "region": region, "calls": calls, "plan": plan, "spend": spend, "member": member}
    ).assign(
        late=np.where(risk > 0, "yes", "no"),
        grade=np.array(["a", "b", "c"])[np.digitize(risk, [-0.8, 0.8])],
        loss=(1000 + 200 * risk).round(2),
    )
    return frame.assign(spend=frame["spend"].mask(generator.random(count) < 0.15))


def options_of(name):
    label, options = MODELS[name]
    return ({"protocol": "enhanced"} if "hide" in options else {}) | {"probabilities": label != "loss"} | options


def _tables():
    tables = {f"party{party}": {} for party in range(len(BLOCKS))}
    for part, frame in (("train", customers(120, seed=0)), ("test", customers(24, seed=1))):
        frame.insert(0, "id", [f"{part}-{row:03}" for row in range(len(frame))])
        for label in LABELS:
            for party, block in enumerate(BLOCKS):
                columns = ["id", *block, *([label] if party == 0 else [])]
                tables[f"party{party}"][f"{part}-{label}"] = Table.from_frame(frame[columns], id="id")
    return tables


async def _fill(directory):
    paths = write_trial_federation(directory, _tables(), "amqp://127.0.0.1/")
    paths[1].with_name("passphrase").write_text(PASSPHRASE)
    edit_config(paths[1], passphrase_file="passphrase")
    edit_config(paths[2], policy={"max_depth": 8, "datasets": {"train-late": {"trainings": 100}}})
    async with serving(directory) as front_ends:

        async def train(name, label, options, **fields):
            fields |= {"dataset": f"train-{label}", "label": label, "name": name, "options": options}
            await run(front_ends, kind="train", **fields)
            await run(front_ends, kind="evaluate", dataset=f"test-{label}", name=name)

        for name, (label, _) in MODELS.items():
            await train(name, label, options_of(name))
        await train("two-members", "late", options_of("gbdt-threshold"), **{"with": ["party1"]})
        await train("deleted", "late", _TREE)
        await run(front_ends, kind="delete", name="deleted")
        await run(front_ends, kind="predict", dataset="test-late", name="gbdt")
        await run(front_ends, kind="align", dataset="test-late")
        await run(front_ends, kind="rotate-key", **TEST_KEYS)
        for label, options in (("absent", _TREE), ("late", {"max_depth": 9})):
            with suppress(PivotError):
                await run(front_ends, kind="train", dataset="train-late", label=label, name="no", options=options)
        await asyncio.sleep(2)  # Until every party has heard how the last job ended.
    write_backup(paths[1], directory / "party1.backup")


def _anonymous(entry):
    if Path(entry.name).name in ("reserve", "client.lock"):
        return None
    return entry.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def _estimators():
    train, test = customers(120, seed=0), customers(24, seed=1).drop(columns=list(LABELS))
    fitted = {}
    for name in ESTIMATORS:
        label = MODELS[name][0]
        estimator = (PivotRegressor if label == "loss" else PivotClassifier)(parties=BLOCKS, **options_of(name))
        estimator.fit(train[test.columns], train[label])
        shares = estimator.predict_proba(test).tolist() if estimator.probabilities else None
        fitted[name] = pickle.dumps(estimator), estimator.predict(test).tolist(), shares
    return test.to_dict("list"), fitted


if __name__ == "__main__":
    release = __version__.rpartition(".")[0]
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(_fill(Path(scratch)))
        with tarfile.open(f"tests/org/stored/release-{release}.tar.gz", "x:gz") as archive:
            for path in sorted(Path(scratch).iterdir()):
                archive.add(path, path.name, filter=_anonymous)
    with Path(f"tests/api/stored/estimators-{release}.pickle.gz").open("xb") as file:
        file.write(gzip.compress(pickle.dumps(_estimators())))
