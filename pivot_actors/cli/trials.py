"""Commands that try the system on one machine."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from shlex import quote
from typing import TYPE_CHECKING, Any

import click

from pivot_actors.cli.command import PATH, FileList, command, run
from pivot_actors.cli.flags import answer_flags, given, json_file, model_flags
from pivot_actors.errors import InputError
from pivot_actors.models.limits import MAX_PARTIES
from pivot_actors.models.options import TrainOptions
from pivot_actors.models.question import IMPORTANCE_HELP, Question

if TYPE_CHECKING:
    import pandas as pd

    from pivot_actors.api.partition import Partition

Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def _all_of(*decorators: Decorator) -> Decorator:
    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def _kinds(_context: click.Context, _option: click.Parameter, words: tuple[str, ...]) -> dict[str, str] | None:
    if not all("=" in word for word in words):
        raise click.BadParameter("write it as COL=KIND")
    kinds: dict[str, str] = {}
    for name, _, kind in (word.rpartition("=") for word in words):
        if kinds.setdefault(name, kind) != kind:
            raise click.BadParameter(f"column {name!r} is given two kinds")
    return kinds or None


def _sheet(_context: click.Context, _option: click.Parameter, word: str | None) -> str | int | None:
    return int(word) if word and word.isdecimal() and len(word) < 4 else word


_parties_flag = click.option(
    "--parties", type=click.IntRange(2, MAX_PARTIES), metavar="M", help="Parties that share one file. Default: 3."
)
_test_size_flag = click.option("--test-size", type=float, help="Fraction of rows held out; 0 for none. Default: 0.2.")
_data_flags = _all_of(
    click.option("--label", required=True, metavar="COL", help="The column to learn."),
    click.option("--id", multiple=True, metavar="COL", help="Match rows by this column, not by position. Repeatable."),
    click.option(
        "--id-match",
        type=click.Choice(["exact", "number", "caseless"]),
        help="When two ids are the same. With number, 007 is 7.0. Default: exact.",
    ),
    _parties_flag,
    _test_size_flag,
    click.option("--drop", multiple=True, metavar="COL", help="Leave a column out. Repeat it for several."),
)
# The settings of a dataset in party.toml. Importing their model would import pandas, which --help does not need.
_reading_flags = _all_of(
    click.option("--separator", metavar="CHAR", help="Reading: a character, tab or space. Default: detected."),
    click.option("--encoding", metavar="NAME", help="Reading: such as cp1252. Default: detected."),
    click.option("--decimal", metavar="MARK", help="Reading: the decimal mark, . or , Default: detected."),
    click.option("--date-order", metavar="ORDER", help="Reading: the order of day and month, such as dmy."),
    click.option("--century-start", type=int, metavar="YEAR", help="Reading: the earliest year of two digits."),
    click.option("--blanks", multiple=True, metavar="TEXT", help="Reading: all that means a blank. Repeatable."),
    click.option("--extra-blanks", multiple=True, metavar="TEXT", help="Reading: a further blank. Repeatable."),
    click.option(
        "--kinds",
        multiple=True,
        metavar="COL=KIND",
        callback=_kinds,
        help="Reading: number, boolean, date or category. Repeatable.",
    ),
    click.option("--sheet", callback=_sheet, metavar="NAME", help="Reading: a workbook's sheet, by name or number."),
    click.option("--header/--no-header", default=None, help="Reading: whether a row names the columns."),
    click.option("--names", multiple=True, metavar="COL", help="Reading: the next column's name. Repeatable."),
    click.option("--header-row", type=int, metavar="N", help="Reading: the row with the names, from 1."),
    click.option("--first-row", type=int, metavar="N", help="Reading: the first row of data, from 1."),
    click.option("--skip-footer", type=int, metavar="N", help="Reading: rows to leave out at the end."),
    click.option("--reading", type=json_file, metavar="FILE", help="Reading: a JSON object, file stem to settings."),
)
_run_flags = _all_of(
    click.option("--broker", metavar="URL", help="Go through this RabbitMQ. Default: no server."),
    click.option("--state", type=PATH, metavar="DIR", help="Keep identities and keys here, for later runs."),
    click.option("--out", type=PATH, metavar="DIR", help="Write the model, predictions and reports here."),
    model_flags(TrainOptions),
    answer_flags,
    click.option("--importance", is_flag=True, help=IMPORTANCE_HELP),
)


@command
@_parties_flag
@_test_size_flag
@_run_flags
def demo(parties: int | None, test_size: float | None, **flags: Any) -> None:
    """Train and predict privately on real data, with no server.

    The data is scikit-learn's breast cancer set, or its diabetes set with --task regression.
    """
    options = TrainOptions.parse(given(TrainOptions, flags))

    from pivot_actors.cli.demo_data import import_ahead, load_patients, rare_collections, scikit_learn_worker

    with rare_collections(), scikit_learn_worker() as worker:
        if not isinstance(worker, ThreadPoolExecutor):  # Two threads that import the same packages can deadlock.
            worker.submit(import_ahead, "pivot_actors.api.simulation", "pivot_actors.reports.comparison")
        partition = _partition_patients(*load_patients(options.task == "regression"), parties, test_size, options)
        _run_trial(partition, options, flags, worker)


def _partition_patients(
    source: str, label: str, frame: "pd.DataFrame", parties: int | None, test_size: float | None, options: TrainOptions
) -> "Partition":
    from pivot_actors.api.partition import partition_tables
    from pivot_actors.cli.output import say
    from pivot_actors.data import Table

    say(f"Data: the {source} set that ships with scikit-learn, {len(frame)} patients.")
    return partition_tables(
        {"demo": Table.from_frame(frame)},
        None,
        label,
        parties=parties,
        test_size=test_size,
        seed=options.seed,
        beside_label=options.beside_label,
        join=options.join,
    )


@command
@click.argument("files", nargs=-1, required=True, type=PATH, metavar="FILE...")
@_data_flags
@click.option("--test", cls=FileList, multiple=True, type=PATH, metavar="FILE...", help="The rows to predict.")
@_run_flags
@_reading_flags
def simulate(files: tuple[Path, ...], test: tuple[Path, ...], **flags: Any) -> None:
    """Run the real protocol on your files, on this machine.

    One FILE is dealt to --parties parties. Several are one party each.
    """
    options = TrainOptions.parse(given(TrainOptions, flags))
    with _naming_flags(several_files=len(files) + len(test) > 1):
        partition = _partition_files(files, test, flags, options.seed)
        _run_trial(partition, options, flags)


@command
@click.argument("file", type=PATH)
@_data_flags
@click.option("--broker", required=True, metavar="URL", help="The RabbitMQ that the parties will use.")
@click.option("--out", required=True, type=PATH, metavar="DIR", help="Receives one folder a party.")
@click.option("--sample-weight", metavar="COL", help="A column of row weights, which stays with the label.")
@click.option("--offset", metavar="COL", help="A column of offsets, which stays with the label.")
@click.option("--exposure", metavar="COL", help="A column of exposures, which stays with the label.")
@click.option("--seed", type=click.IntRange(0), default=0, help="Seeds the hold-out. Default: 0.")
@_reading_flags
def split(file: Path, broker: str, out: Path, seed: int, **flags: Any) -> None:
    """Divide a file among the parties of a ready trial federation.

    Each party gets a party.toml with the datasets train and test. party0 may submit any job.
    """
    from pivot_actors.cli.output import say, warn
    from pivot_actors.org import write_trial_federation
    from pivot_actors.reports.files import prepare_folder

    with _naming_flags():
        partition = _partition_files((file,), (), flags, seed)
        prepare_folder(out)
        configs = [quote(str(path)) for path in write_trial_federation(out, partition.datasets(), broker)]
    _introduce(partition)
    for note in partition.train[partition.holder].notes:
        warn(note)
    say("\nStart each party in a terminal of its own:")
    for config in configs:
        say(f"  python -m pivot_actors.client --config {config}")
    say("Then:")
    say(f"  pivot train --config {configs[0]} --dataset train --label {quote(partition.label)} --name first")
    if partition.test is not None:
        say(f"  pivot predict --config {configs[0]} --dataset test --name first --out predictions.csv")


@contextmanager
def _naming_flags(several_files: bool = False) -> Iterator[None]:
    from pivot_actors.cli.advice import with_flags

    try:
        yield
    except InputError as error:
        raise InputError(with_flags(str(error), several_files)) from error


def _partition_files(files: tuple[Path, ...], tests: tuple[Path, ...], flags: dict[str, Any], seed: int) -> "Partition":
    from pivot_actors.api.partition import ReadSettings, partition_tables, read_files
    from pivot_actors.data import DatasetSource

    if flags["label"] in flags["drop"]:
        raise click.UsageError("the label cannot be dropped")
    if flags["label"] in flags["id"]:
        raise click.UsageError("the label cannot be --id too")
    return partition_tables(
        *read_files(files, tests, ReadSettings(given(DatasetSource, flags), flags["reading"] or {})),
        flags["label"],
        parties=flags["parties"],
        test_size=flags["test_size"],
        seed=seed,
        beside_label=[flags[name] for name in ("sample_weight", "offset", "exposure") if flags[name]],
        join=flags.get("join") or "inner",
    )


def _introduce(partition: "Partition") -> None:
    from pivot_actors.api.joining import joined
    from pivot_actors.api.simulation import TRIAL_NOTICE
    from pivot_actors.cli.output import say
    from pivot_actors.reports.wording import counted

    say(TRIAL_NOTICE)
    parts = [joined(tables, partition.left, allow_empty=True) for tables in (partition.train, partition.test) if tables]
    for party, table in partition.train.items():
        train, test, *_ = *(int(part[party].present.sum()) for part in parts), 0
        holds = party == partition.holder
        columns = counted(len(table.columns) - holds, "column") + " and the label" * holds
        rows = f"{counted(train, 'row')} to train on" + f", {test:,} to predict" * (partition.test is not None)
        unmatched = table.rows - train + (partition.test[party].rows - test if partition.test else 0)
        lacked = sum(part[party].rows for part in parts) - train - test
        rows += f", {unmatched:,} unmatched" * (unmatched > 0)
        say(f"  {party}: {columns}; {rows}" + f"; blank in {lacked:,} more" * (lacked > 0))


def _run_trial(
    partition: "Partition", options: TrainOptions, flags: dict[str, Any], worker: Executor | None = None
) -> None:
    from pivot_actors.api import simulation
    from pivot_actors.cli import output
    from pivot_actors.cli.advice import with_flags
    from pivot_actors.cli.progress import show_progress

    out, question = flags["out"], Question(False, flags["bands"], flags["reasons"], flags["importance"])
    label = simulation.check(partition, options)
    simulation.check_question(partition, options, label, question)
    if out is not None:
        simulation.prepare_outputs(out)
    _introduce(partition)
    output.say_task(label, chosen=options.task is None)
    if options.key_bits < 2048:
        output.warn(f"{options.key_bits}-bit keys protect nothing")
    with show_progress() as on_progress:
        outcome = run(
            simulation.simulate(
                partition,
                options,
                question=question,
                broker=flags["broker"],
                state=flags["state"],
                on_progress=on_progress,
                worker=worker,
            )
        )
    written = [] if out is None else outcome.write(out)
    output.say_outcome(outcome.model, outcome.report | {"warnings": list(map(with_flags, outcome.report["warnings"]))})
    if out is None:
        output.say("\nAdd --out DIR to keep the model, the predictions and a report.")
        return
    output.say(f"\nWrote {', '.join(written)} in {out}")
    if outcome.predictions is None and (out / "predictions.csv").exists():
        output.warn(f"{out / 'predictions.csv'} is from an earlier run: this one predicted nothing")
