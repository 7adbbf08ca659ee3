"""A bank whose partners each know some of its customers, and strangers too; and their joins, done by pandas."""

import numpy as np
import pandas as pd

from pivot_actors.data import Table

KNOWN = {"party1": 0.68, "party2": 0.62}


def customers(rows=200, classes=2, seed=0, prefix="c"):
    """One frame a party, by id. party0 holds the label `y`, which also depends on whether party2 knows the row."""
    generator = np.random.default_rng(seed)
    everyone = rows + rows // 4
    frame = pd.DataFrame(generator.normal(size=(everyone, 4)).round(2), columns=["a", "b", "c", "d"])
    frame.index = pd.Index([f"{prefix}{number:04}" for number in range(everyone)], name="id")
    frame["kind"] = generator.choice(list("pqrs"), everyone)
    known = {party: generator.random(everyone) < share for party, share in KNOWN.items()}
    signal = frame.a + frame.b + frame.d + frame.kind.isin(["q", "s"]) + known["party2"]
    frame["y"] = pd.qcut(signal, classes, labels=False) if classes else signal
    frames = {
        "party0": frame[["a", "y"]][:rows],
        "party1": frame[["b", "c"]][known["party1"]],
        "party2": frame[["d", "kind"]][known["party2"]],
    }
    return {party: each.sample(frac=1, random_state=seed) for party, each in frames.items()}


def tables_of(frames):
    return {party: Table.from_frame(frame.reset_index(), id="id") for party, frame in frames.items()}


def ids_that_count(frames, join, lead="party0"):
    """In the order of the lead's frame."""
    ids = frames[lead].index
    return ids if join == "left" else ids[np.all([ids.isin(frame.index) for frame in frames.values()], axis=0)]


def pooled(frames, ids):
    """Each party's table of these ids, with blank cells where it lacks one."""
    return tables_of({party: frame.reindex(pd.Index(ids, name="id")) for party, frame in frames.items()})


def spread(frames, ids):
    """Each party's table as an alignment that put these ids in this order would leave it."""
    return {party: table.spread(frames[party].index.get_indexer(ids)) for party, table in tables_of(frames).items()}


def union_of(frames):
    return np.random.default_rng(0).permutation(sorted(set().union(*(frame.index for frame in frames.values()))))


def cut_on(frames, join, holder="party0"):
    """What owners fit their cuts to under hidden ids: their whole tables, and for a left join's partner a blank."""
    gaps = {party: ["nobody"] * (join == "left" and party != holder) for party in frames}
    return {party: pooled({party: frame}, [*frame.index, *gaps[party]])[party] for party, frame in frames.items()}
