import json
import re

import pytest

from pivot_actors.data import DatasetSource, fit_columns, read_table
from pivot_actors.errors import InputError
from pivot_actors.org import (
    FrontEnd,
    federate,
    init_party,
    load_config,
    open_trial,
    parse_job,
    read_job,
    write_trial_federation,
)
from pivot_actors.org.policy.rules import DatasetPolicy, Policy
from pivot_actors.org.storage.store import Store
from tests.support.broker import free_ports
from tests.support.federation import edit_config

URL = "amqps://broker.example:5671/"
TRAIN = {"kind": "train", "dataset": "d", "label": "y", "name": "m"}


@pytest.fixture
def bank(tmp_path):
    configs, cards = zip(*(init_party(name, tmp_path / name) for name in ("bank", "shop")), strict=True)
    federate(cards, URL, tmp_path / "bank" / "federation.json")
    return configs[0]


def test_a_new_party_is_closed_and_its_files_resolve_beside_the_configuration(bank, monkeypatch):
    assert load_config(bank).policy == Policy(submitters=["bank"])
    bank.write_text(re.sub(r"(?m)^# (?=\[|\S+ = )", "", bank.read_text()))
    monkeypatch.chdir(bank.parent.parent)
    monkeypatch.setenv("PIVOT_BROKER_PASSWORD", "p@ss/word")
    config = load_config("bank/party.toml")
    assert config.datasets["customers"].path == bank.parent / "customers.csv"
    address = config.transport().address
    assert (address.username, address.password, address.tls.ca_file) == ("bank", "p@ss/word", bank.parent / "ca.pem")


def test_an_identity_is_never_overwritten(bank, tmp_path):
    before = Store(load_config(bank)).identity().card
    for again in (lambda: init_party("other", bank.parent), lambda: open_trial(bank.parent, ["bank", "shop"])):
        with pytest.raises(InputError, match="choose another directory"):
            again()
    with pytest.raises(InputError, match="already exists"):
        federate(list(tmp_path.glob("*/*.card.json")), URL, bank.parent / "federation.json")
    assert Store(load_config(bank)).identity().card == before


def test_a_trial_is_reused_for_the_same_parties_only(tmp_path):
    first = open_trial(tmp_path, ["a", "b"])
    assert open_trial(tmp_path, ["a", "b"])[0].federation == first[0].federation
    with pytest.raises(InputError, match="holds the keys of a, b"):
        open_trial(tmp_path, ["a", "b", "c"])


def test_bad_federations(bank, tmp_path):
    cards = sorted(tmp_path.glob("*/*.card.json"))
    for given, url, cause in [
        (cards[:1], URL, "2 to 10 parties"),
        (cards[:1] * 2, URL, "same name or key"),
        (cards, "http://u:hunter2@host", "must have the form"),
        ([bank, cards[0]], URL, "is not JSON"),
    ]:
        with pytest.raises(InputError, match=cause) as caught:
            federate(given, url, tmp_path / "out.json")
        assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format": 2}, "has format 2"),
        ({"policy": {"max_dept": 3}}, "policy.max_dept: unknown setting"),
        ({"policy": {"submitters": ["bnak"]}}, "names 'bnak'"),
        ({"policy": {"datasets": {"d": {"columns": "all"}}}}, r"no \[datasets.d\]"),
        ({"federation": "nowhere.json"}, "`pivot federate` makes it"),
        ({"broker": {"password": "a", "password_env": "B"}}, "only one of"),
    ],
)
def test_bad_configurations(bank, changes, cause):
    edit_config(bank, **changes)
    with pytest.raises(InputError, match=cause):
        load_config(bank)


@pytest.mark.parametrize("name", ["../m", "a/b", "/etc", "..", ".hidden", "", "m\n", "a\\b", "a\0", "m" * 101])
async def test_names_are_never_paths(bank, name):
    front_end = FrontEnd(load_config(bank))
    for field in ("name", "dataset"):
        with pytest.raises(InputError, match="never a path"):
            parse_job(TRAIN | {field: name})
    with pytest.raises(InputError, match="never a path"):
        await front_end.model(name)
    with pytest.raises(InputError, match="not a job id"):
        await front_end.cancel(name)


def test_job_files(tmp_path):
    path = tmp_path / "job.json"
    path.write_text(json.dumps(TRAIN | {"options": {"model": "forest"}}))
    assert read_job(path).options.trees == 8
    for fields, cause in [
        ([], '"kind" is one of'),
        (TRAIN | {"max_depth": 3}, 'move max_depth into the object "options"'),
        (TRAIN | {"options": {"trees": 3}}, "--trees does not apply to --model tree"),
        ({"kind": "rotate-key", "key_bits": 512}, "needs --insecure-test-keys"),
    ]:
        with pytest.raises(InputError, match=cause):
            parse_job(fields)


async def test_doctor_says_what_to_fix(bank):
    (bank.parent / "d.csv").write_text("age,y\n1,2\n3,4\n")
    edit_config(
        bank,
        broker={"url": f"amqp://127.0.0.1:{free_ports(1)[0]}/"},
        datasets={"d": {"path": "d.csv"}, "lost": {"path": "lost.csv"}},
        policy={"datasets": {"d": {"columns": ["aeg"]}}},
    )
    (bank.parent / "state" / "identity.secret").chmod(0o644)
    faults = {check.name: check for check in await FrontEnd(load_config(bank)).doctor() if check.level != "ok"}
    assert {name for name, check in faults.items() if check.level == "error"} == {"dataset lost", "state", "broker"}
    assert "aeg" in faults["dataset d"].message and "chmod" in faults["state"].fix
    assert all(check.fix for check in faults.values())


def test_a_new_policy_names_every_rule_and_changes_no_default(bank):
    assert load_config(bank).policy == Policy(submitters=["bank"])
    assert not [rule for rule in (*Policy.model_fields, *DatasetPolicy.model_fields) if rule not in bank.read_text()]
    # With every example taken up, too.
    start, policy = bank.read_text().split("\n[policy]")
    bank.write_text(start + '[datasets.customers]\npath = "c.csv"\n[policy]' + policy.replace("\n# ", "\n"))
    assert load_config(bank).policy.datasets["customers"].trainings == 20


def test_a_trial_keeps_the_settings_that_give_cells_their_meaning(tmp_path):
    (tmp_path / "in.csv").write_text("id;zip;country\n007;0150;NA\n008;0151;-\n")
    table = read_table(DatasetSource(path=tmp_path / "in.csv", id="id", kinds={"zip": "category"}, blanks=["-"]))
    parties = {"a": {"train": table.select(["zip"])}, "b": {"train": table.select(["country"])}}
    for path, tables in zip(write_trial_federation(tmp_path, parties, URL), parties.values(), strict=True):
        again = read_table(load_config(path).datasets["train"])
        assert again.ids == ["007", "008"]
        assert fit_columns(again, again.columns, 8)[0] == fit_columns(tables["train"], again.columns, 8)[0]
