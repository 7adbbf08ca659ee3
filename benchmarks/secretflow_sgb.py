"""Time SecretFlow SGB's trees, for comparison. Run it with the Python of an environment of its own:

    python3.10 -m venv sf && sf/bin/pip install secretflow==1.14.0b0
    sf/bin/python benchmarks/secretflow_sgb.py DATA.npz

DATA.npz holds the arrays `x` (rows, columns) and `y` (0 or 1). The columns are dealt in contiguous blocks, and the
first party holds the label. All parties share one process with no transport. `seconds` leaves out key generation.
"""

import argparse
import json
import os
import sys
import time

import numpy as np

KEY_BITS = 2048
SCHEMES = {"ou": "Okamoto-Uchiyama", "paillier": "Paillier"}


def train(x, y, given):
    import secretflow as sf
    import spu
    from secretflow.data import FedNdarray, PartitionWay
    from secretflow.ml.boost.sgb_v import Sgb

    parties = [f"party{number}" for number in range(given.parties)]
    sf.init(parties, debug_mode=True, logging_level="warning")  # debug mode: one process, and no Ray
    devices = [sf.PYU(party) for party in parties]

    def dealt(blocks):
        partitions = {device: device(np.array)(block) for device, block in zip(devices, blocks, strict=False)}
        return FedNdarray(partitions, PartitionWay.VERTICAL)

    features, labels = dealt(np.array_split(x, len(parties), axis=1)), dealt([y.reshape(-1, 1)])
    encryption = {
        "sk_keeper": {"party": parties[0]},
        "evaluators": [{"party": party} for party in parties[1:]],
        "mode": "PHEU",
        "he_parameters": {"schema": given.scheme, "key_pair": {"generate": {"bit_size": KEY_BITS}}},
        "encoding": {"cleartext_type": "DT_I32", "encoder": "IntegerEncoder", "encoder_args": {"scale": 1}},
    }
    settings = {
        "num_boost_round": given.trees,
        "max_depth": given.depth,
        "sketch_eps": 1 / (given.cuts + 1),
        "objective": "logistic",
        "tree_growing_method": "level",
        # On by default, which would grow the first tree in the clear from the label holder's columns alone.
        "first_tree_with_label_holder_feature": False,
    }

    start = time.perf_counter()
    heu = sf.HEU(encryption, spu.FieldType.FM128)
    keygen_seconds = time.perf_counter() - start

    start, cpu_start = time.perf_counter(), time.process_time()
    model = Sgb(heu).train(settings, features, labels)
    sf.wait([tree.leaf_weight for tree in model.trees])
    seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start

    predictions = np.asarray(sf.reveal(model.predict(features))).ravel() > 0.5
    return {
        "system": f"secretflow {sf.__version__} SGB, {SCHEMES[given.scheme]} {KEY_BITS}",
        "rows": len(x),
        "columns": x.shape[1],
        "trees": len(model.trees),
        "seconds": seconds,
        "cpu_seconds": cpu_seconds,
        "keygen_seconds": keygen_seconds,
        "train_accuracy": float(np.mean(predictions == y)),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", metavar="DATA.npz")
    parser.add_argument("--scheme", choices=SCHEMES, default="ou", help="default: ou, the faster")
    parser.add_argument("--parties", type=int, default=3)
    parser.add_argument("--trees", type=int, default=1)
    parser.add_argument("--cuts", type=int, default=8)
    parser.add_argument("--depth", type=int, default=4)
    given = parser.parse_args()
    try:
        with np.load(given.data) as arrays:
            x, y = arrays["x"].astype(np.float64), arrays["y"].astype(np.float64)
    except (OSError, KeyError, ValueError) as error:
        parser.error(f"cannot read the arrays x and y: {error}")
    if x.ndim != 2 or x.shape[1] < given.parties or y.shape != (len(x),) or set(np.unique(y)) != {0, 1}:
        parser.error(f"x needs at least {given.parties} columns, and y a 0 or 1 for each row: SGB has two classes")

    # SecretFlow's native libraries log to standard output, which is kept for the result.
    with os.fdopen(os.dup(sys.stdout.fileno()), "w") as output:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        print(json.dumps(train(x, y, given)), file=output)


if __name__ == "__main__":
    main()
