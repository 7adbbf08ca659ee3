import json

import pytest

from pivot_actors.models.options import TrainOptions
from pivot_actors.org import parse_job
from pivot_actors.org.files import parse_record
from pivot_actors.org.order_fields import stated_fields
from pivot_actors.org.orders import Order
from pivot_actors.org.storage.records import JobRecord

# Jobs, and the start of the digest that release 0.2 gave each.
RELEASED = [
    (
        {
            "kind": "train",
            "dataset": "d",
            "name": "m",
            "label": "é",
            "options": {"preset": "accurate", "model": "tree", "key_bits": 3072, "encryption": "lattice"},
        },
        "bf7bde6715f02c1f",
    ),
    ({"kind": "predict", "dataset": "d", "name": "m"}, "97c370331db920f9"),
    ({"kind": "evaluate", "dataset": "d", "name": "m"}, "db275714ea332979"),
    ({"kind": "rotate-key", "with": "b"}, "dbcbe27ca1dd0d94"),
    ({"kind": "align", "dataset": "d"}, "397246c315faaa4b"),
    ({"kind": "delete", "name": "m"}, "af6fb3c8767c80cb"),
]


@pytest.mark.parametrize(("job", "digest"), RELEASED)
def test_an_order_travels_without_unset_options_and_keeps_its_digest(job, digest):
    order = Order(id="20260101-000000-0123456789", submitter="a", job=parse_job(job), parties=("a", "b"))
    received = parse_record(order.to_json(), Order, "the job")
    assert received == order and b"null" not in order.to_json()
    assert JobRecord(order=received, state="submitted").digest.hex().startswith(digest)


def test_an_option_of_a_later_release_is_stated_only_if_it_is_used():
    before = json.dumps(stated_fields(TrainOptions(), with_nulls=True))
    later = type("TrainOptions", (TrainOptions,), {"__annotations__": {"colour": str}, "colour": "red"})
    assert json.dumps(stated_fields(later(), with_nulls=True)) == before
    assert stated_fields(later(colour="blue"))["colour"] == "blue"
