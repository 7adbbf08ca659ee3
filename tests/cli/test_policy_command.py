import json
import shlex

import pytest
from structlog.testing import capture_logs

from pivot_actors import client
from pivot_actors.org import PartyConfig, load_config, write_trial_federation
from pivot_actors.org.config import parse_party_file
from pivot_actors.org.policy.rules import DatasetPolicy, Policy, rules_of
from pivot_actors.org.policy.strict import strict_dataset_settings, strict_settings
from pivot_actors.org.policy.texts import trial_policy
from pivot_actors.org.setup import doctor
from tests.support.commands import customers, pivot
from tests.support.federation import small_tables

OFFER = "--id", "id", "--submitter", "bank", "--predictions", "bank=1000"


@pytest.fixture
def init(tmp_path):
    def init(*flags):
        customers(20).to_csv(tmp_path / "c.csv", index=False)
        pivot("init", "shop", "--dir", tmp_path, "--dataset", f"c={tmp_path / 'c.csv'}", *OFFER, *flags)
        return tmp_path / "party.toml"

    return init


def policy_in(path):
    return parse_party_file(path.read_text(), path).policy


def report(path):
    return json.loads(pivot("policy", "--config", path, "--json").out)


def bits(path):
    return [report(path)["partners"]["bank"][f"bits_{name}"] for name in ("an_answer", "a_row", "in_all")]


def test_the_warning_names_a_command_that_bounds_the_answers(init):
    path = init()
    (warning,) = report(path)["warnings"]
    assert bits(path) == [None] * 3 and "whole row" in pivot("policy", "--config", path).out
    pivot(*shlex.split(warning["fix"])[1:])
    assert bits(path) == [2, 6, 2000] and not report(path)["warnings"]
    assert "From all answers about one id: at most 6 bits." in pivot("policy", "--config", path).out


def test_open_labels_are_warned_of_too(init):
    path = init("--set", "policy.max_answers=2", "--set", "policy.predictions_a_row=1")
    (warning,) = report(path)["warnings"]
    pivot(*shlex.split(warning["fix"])[1:])
    assert policy_in(path).datasets["c"].labels == () and not report(path)["warnings"]


def test_strict_never_loosens_yields_to_set_and_covers_later_datasets(init, tmp_path):
    path = init("--strict", "--set", "policy.max_answers=2")
    before = policy_in(path)
    assert (before.max_answers, before.datasets["c"].labels, before.datasets["c"].trainings) == (2, (), 10)
    assert "logistic" not in before.models and path.read_text().count("max_answers = ") == 1
    pivot("configure", "--config", path, "--strict")
    assert policy_in(path) == before
    pivot("configure", "--config", path, "--dataset", f"later={tmp_path / 'c.csv'}")
    assert policy_in(path).datasets["later"] == before.datasets["c"]


def test_strict_hides_the_shape_unless_cheats_must_be_caught(init):
    path = init("--strict", "--set", "policy.min_security=malicious")
    assert policy_in(path).min_hiding == "shape"
    (warning,) = report(path)["warnings"]
    pivot(*shlex.split(warning["fix"])[1:])
    pivot("configure", "--config", path, "--strict")
    assert policy_in(path).min_hiding == "owner" and not report(path)["warnings"]
    assert "tell of single people" in " ".join(report(path)["partners"]["bank"]["learns"])


def test_strict_closes_all_that_a_trial_opens_but_who_asks_and_for_what():
    trial = Policy.model_validate(trial_policy(["bank"], ["c"]))
    written = strict_settings(trial) | strict_dataset_settings(trial.datasets["c"])
    opened = {name for table in (Policy, DatasetPolicy) for name, rule in rules_of(table).items() if rule.in_trials}
    assert opened - written.keys() == {"columns", "serving", "align", "max_open_jobs", "max_depth", "max_trees"}


@pytest.mark.parametrize("hiding", ["owner", "shape"])
def test_an_owner_of_hidden_ids_is_told_whether_a_shape_can_show_one(init, hiding):
    path = init("--set", "policy.ids=hidden", "--set", f"policy.min_hiding={hiding}")
    assert ("can tell from a shape" in " ".join(pivot("policy", "--config", path).out.split())) == (hiding != "shape")


def test_the_report_has_every_rule_and_counts_reasons(init):
    path = init("--strict", "--set", "policy.reasons=2")
    names = {name.removeprefix("datasets.c.") for name in report(path)["rules"]}
    assert names == {*Policy.model_fields, *DatasetPolicy.model_fields} - {"datasets"}
    assert bits(path)[0] == pytest.approx(2 + 2 * 14.3, abs=0.1)


async def test_the_doctor_and_the_clients_first_line_give_the_warning(tmp_path, monkeypatch):
    async def no_network(*_):
        return []

    monkeypatch.setattr(doctor, "check_network", no_network)
    monkeypatch.setattr(PartyConfig, "transport", lambda _: 1 / 0)
    _, path = write_trial_federation(tmp_path, small_tables(parties=2), "amqp://localhost")
    fix = f"pivot configure --config {path} --strict"
    assert fix in [check.fix for check in await doctor.run_checks(load_config(path))]
    with capture_logs() as lines, pytest.raises(ZeroDivisionError):
        await client.serve(load_config(path))
    assert (lines[0]["event"], lines[0]["fix"]) == ("policy_open", fix)
    pivot("configure", "--config", path, "--strict")
    assert "policy" not in [check.name for check in await doctor.run_checks(load_config(path))]
