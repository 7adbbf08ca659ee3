"""What an order says on the wire, and what its digest covers.

An option that is unset is in neither, so parties need no common release for a job that uses no new option.
"""

import hashlib
import json
from typing import Any

from pivot_actors.models.base import Record

_JOB = "format deadline kind"
# Releases up to 0.2 put these in every order, and stored digests cover them. A new option is never added here.
_ALWAYS_STATED = {
    "Order": "id submitter job parties",
    "TrainJob": f"{_JOB} partners dataset label name options",
    "PredictJob": f"{_JOB} dataset name probabilities",
    "EvaluateJob": f"{_JOB} dataset name probabilities",
    "RotateKeyJob": f"{_JOB} partners key_bits insecure_test_keys",
    "AlignJob": f"{_JOB} partners dataset",
    "DeleteJob": f"{_JOB} name",
    "TrainOptions": "model preset task protocol hide security max_depth max_splits category_slots min_samples_split "
    "min_samples_leaf trees learning_rate max_features subsample early_stopping validation_fraction epochs batch_size "
    "l2 min_gain sample_weight class_weight probabilities epsilon bounds seed encryption key_bits insecure_test_keys "
    "row_mask",
}


def stated_fields(record: Record, *, with_nulls: bool = False) -> dict[str, Any]:
    """As JSON holds them. A digest is taken `with_nulls`, as the earlier releases wrote them."""
    always = _ALWAYS_STATED.get(type(record).__name__, _JOB).split()
    dumped, stated = record.model_dump(mode="json"), {}
    for name, field in type(record).model_fields.items():
        value = getattr(record, name)
        if name in always:
            is_unset = value is None and not with_nulls
        else:
            is_unset = value == field.get_default(call_default_factory=True)
        if not is_unset:
            stated[name] = stated_fields(value, with_nulls=with_nulls) if isinstance(value, Record) else dumped[name]
    return stated


def order_digest(fields: Any) -> bytes:
    """Of an order as JSON holds it."""
    return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).digest()
