import json
import re
import subprocess
import sys
from pathlib import Path

import click
import pytest

import pivot_actors
from pivot_actors.cli import pivot as group
from pivot_actors.cli import trials
from pivot_actors.data.source import Settings
from pivot_actors.models.options import TrainOptions
from pivot_actors.models.refusals import flag
from tests.support.commands import customers, pivot
from tests.support.released_models import no_or_yes, released

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = customers(40)
    for name, table in {
        "all": frame,
        "one_class": frame.assign(y="no"),
        "blank_label": frame.assign(y=["NA", "ok"] * 20),
        "left": frame[["id", "age", "y"]],
        "short": frame[["id", "spend"]][:30],
        "strangers": frame[["id", "spend"]].assign(id=frame.id.astype(int)),
        "dates": frame.assign(joined=["01/02/2020", "03/04/2020"] * 20),
        "no_spend": frame.drop(columns="spend"),
        "bad_cell": frame.assign(spend=["lots", *frame.spend[1:]]),
    }.items():
        table.to_csv(f"{name}.csv", index=False)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("absent.csv --label y", "absent.csv"),
        ("all.csv --label [red]y", "all.csv has no column '[red]y'"),
        ("all.csv --label y --drop agee", "did you mean 'age'"),
        ("dates.csv --label y", "--date-order"),
        ("blank_label.csv --label y", '--blanks ""'),
        ("all.csv --label y --id y", "the label cannot be --id too"),
        ("one_class.csv --label y", "only one class"),
        ("left.csv short.csv --label y", "left.csv has 40 rows, short.csv has 30 rows"),
        ("left.csv strangers.csv --label y --id id", "no id is in every file"),
        ("left.csv all.csv --label y", "left and all each have a column 'y'"),
        ("left.csv short.csv --label y --id id --parties 3", "--parties 3 does not apply"),
        ("left.csv short.csv --label y --id id --test left.csv", "one file for each"),
        ("left.csv --label y --id id", "try --parties 2"),
        ("all.csv --label y --test no_spend.csv", "no_spend.csv has no column 'spend'"),
        ("left.csv short.csv --label y --id id --test all.csv left.csv", "its columns are 'id', 'age', 'y'"),
        ("all.csv --label y --test bad_cell.csv", "'lots'"),
        ("all.csv --label y --test-size 1", "--test-size must be"),
        ("all.csv --label y --trees 3", "--trees does not apply to --model tree"),
        ("all.csv --label y --key-bits 512", "needs --insecure-test-keys"),
        ("all.csv --label spend --probabilities", "--probabilities needs classes"),
        ("all.csv --label y --epsilon 1 --bounds all.csv", "all.csv is not JSON"),
        ("all.csv --label y --out all.csv", "it is a file"),
        ("all.csv --label y --sheet 2", "does not apply to the text file"),
        ("all.csv --label y --broker http://127.0.0.1", "amqp"),
    ],
)
def test_bad_input_is_named_before_key_generation(files, words, message):
    ran = pivot("simulate", *words.split(), code=2)
    assert message in ran.err
    assert "Traceback" not in ran.err and "Generating" not in ran.err


def test_split_reads_with_the_settings_given_and_deals_in_blocks(files):
    settings = ("--date-order", "dmy", "--drop", "member", "--sample-weight", "age", "--test-size", 0)
    pivot("split", "dates.csv", "--label", "y", "--id", "id", *settings, "--broker", "amqp://127.0.0.1", "--out", "f")
    dealt = [Path(f"f/party{number}/train.csv").read_text().splitlines() for number in range(3)]
    assert [lines[0] for lines in dealt] == ["id,job,y,age", "id,joined", "id,spend"]
    assert "2020-02-01" in dealt[1][1]


@pytest.mark.parametrize("words", [("--debug", "show", "absent.json"), ("show", "absent.json", "--debug")])
def test_debug_shows_the_traceback_wherever_it_stands(words):
    assert "Traceback" in pivot(*words, code=2).err


def test_version_and_trial_help_import_no_data_library():
    script = (
        "import sys; from pivot_actors.cli import _run; _run(['--version'], debug=False);"
        "_run(['--help'], debug=False);"
        "_run(['simulate', '--help'], debug=False); sys.exit(bool({'pandas', 'numpy', 'sklearn'} & set(sys.modules)))"
    )
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert pivot_actors.__version__ in ran.stdout


def test_every_job_option_and_reading_setting_has_a_flag():
    flags = {parameter.name for parameter in trials.simulate.params}
    assert flags >= TrainOptions.model_fields.keys() | Settings.model_fields.keys() - {"class_weights"}


def test_the_manual_names_every_command_option_and_export():
    commands, python = (DOCS / "commands.md").read_text(), (DOCS / "python.md").read_text()
    assert all(f"pivot {name}" in commands and pivot(name, "--help").out for name in group.list_commands(None))
    # The flags that write party.toml are described beside its settings.
    named = set(re.findall(r"--[a-z0-9-]+", commands + (DOCS / "configuration.md").read_text()))
    options = (option for name in group.list_commands(None) for option in group.get_command(None, name).params)
    spellings = ({*option.opts, *option.secondary_opts} for option in options if isinstance(option, click.Option))
    assert [either for either in spellings if not either & named] == []
    assert [name for name in TrainOptions.model_fields if flag(name) not in commands] == []
    assert all(f"`{name}" in python and getattr(pivot_actors, name) for name in pivot_actors.__all__)


def test_show_and_export_take_a_model_file(tmp_path):
    model = released(trees=(no_or_yes(column="[bold]:smile:", threshold=2),))
    (tmp_path / "model.json").write_text(model.to_json())
    assert "[bold]:smile: <= 2" in pivot("show", tmp_path / "model.json", "--html", tmp_path / "page.html").out
    assert "<svg" in (tmp_path / "page.html").read_text()
    pivot("export", tmp_path / "model.json", "--out", tmp_path / "model.onnx")
    assert (tmp_path / "model.onnx").read_bytes() == pivot_actors.to_onnx(model)


def test_init_and_federate_make_a_party_that_takes_detached_jobs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("bank", "shop"):
        pivot("init", name, "--dir", name)
    assert "never overwritten" in pivot("init", "bank", "--dir", "bank", code=2).err
    cards = ("bank/bank.card.json", "shop/shop.card.json")
    pivot("federate", *cards, "--broker", "amqp://127.0.0.1", "--out", "bank/federation.json")
    config = ("--config", "bank/party.toml")
    job = ("--dataset", "d", "--label", "y", "--name", "m", "--model", "forest", "--max-features", "0.5")
    ran = pivot("train", *config, *job, "--detach")
    assert "will not start until" in ran.err
    [listed] = json.loads(pivot("status", *config, "--json").out)
    assert (listed["id"], listed["job"]["options"]["max_features"]) == (ran.out.strip(), 0.5)
    assert "No models" in pivot("models", *config).out
