"""Commands that submit a job to this party's client, and wait for it."""

from functools import partial
from pathlib import Path
from shlex import quote
from typing import TYPE_CHECKING, Any

import click

from pivot_actors.cli.command import PATH, command, config_option, json_option, open_front_end, run
from pivot_actors.cli.dataset_flag import dataset_option
from pivot_actors.cli.flags import given, model_flags
from pivot_actors.errors import InputError
from pivot_actors.models.options import TrainOptions
from pivot_actors.org.orders import (
    AlignJob,
    DeleteJob,
    EvaluateJob,
    Job,
    PredictJob,
    RotateKeyJob,
    TrainJob,
    parse_job,
    read_job,
)
from pivot_actors.reports.files import prepare_file

if TYPE_CHECKING:
    from pivot_actors.org import FrontEnd
    from pivot_actors.org.storage.records import JobRecord

_detach_option = click.option("--detach", is_flag=True, help="Print the job's id and return; see `pivot wait`.")
_out_option = click.option("--out", type=PATH, metavar="FILE", help="Write the predictions or ids here, as CSV.")
_with_option = click.option(
    "--with",
    "partners",
    multiple=True,
    metavar="NAME",
    help="A partner who takes part; repeat it. Default: every member.",
)


@command
@config_option
@dataset_option
@model_flags(TrainJob)
@_with_option
@click.option("--drop", multiple=True, metavar="COL", help="Leave out this column, or PARTY/COL; repeat it.")
@model_flags(TrainOptions)
@_detach_option
def train(config: Path, detach: bool, **flags: Any) -> None:
    """Train a model together with the other parties."""
    options = TrainOptions.parse(given(TrainOptions, flags))
    _submit(config, parse_job(given(TrainJob, flags) | {"kind": "train", "options": options}), detach)


@command
@config_option
@dataset_option
@model_flags(PredictJob)
@_out_option
@_detach_option
def predict(config: Path, out: Path | None, detach: bool, **flags: Any) -> None:
    """Predict a dataset's rows. Only this party learns the answers."""
    _submit(config, parse_job(given(PredictJob, flags) | {"kind": "predict"}), detach, out)


@command
@config_option
@dataset_option
@model_flags(EvaluateJob)
@_out_option
@json_option
@_detach_option
def evaluate(config: Path, out: Path | None, as_json: bool, detach: bool, **flags: Any) -> None:
    """Score a model on a dataset whose labels this party holds."""
    _submit(config, parse_job(given(EvaluateJob, flags) | {"kind": "evaluate"}), detach, out, as_json)


@command
@config_option
@dataset_option
@model_flags(AlignJob)
@_with_option
@_out_option
@_detach_option
def align(config: Path, out: Path | None, detach: bool, **flags: Any) -> None:
    """Write the ids that the parties have in common, and train nothing. Each of them learns those ids."""
    _submit(config, parse_job(given(AlignJob, flags) | {"kind": "align"}), detach, out)


@command
@config_option
@model_flags(DeleteJob)
@_detach_option
def delete(config: Path, detach: bool, **flags: Any) -> None:
    """Remove a model at every party that holds it. Only a back-up brings it back."""
    _submit(config, parse_job(given(DeleteJob, flags) | {"kind": "delete"}), detach)


@command
@config_option
@model_flags(RotateKeyJob)
@_with_option
@_detach_option
def rotate_key(config: Path, detach: bool, **flags: Any) -> None:
    """Generate a new joint key. Older models still predict."""
    _submit(config, parse_job(given(RotateKeyJob, flags) | {"kind": "rotate-key"}), detach)


@command
@config_option
@click.argument("job_file", type=PATH, metavar="JOB.json")
@_out_option
@json_option
@_detach_option
def submit(config: Path, job_file: Path, out: Path | None, as_json: bool, detach: bool) -> None:
    """Run a job that a JSON file describes."""
    _submit(config, read_job(job_file), detach, out, as_json, needs_out=False)


@command
@config_option
@click.argument("job_id", metavar="JOB")
@_out_option
@json_option
def wait(config: Path, job_id: str, out: Path | None, as_json: bool) -> None:
    """Wait for a job that was submitted earlier, and get its result."""
    front_end = open_front_end(config)
    _check_out(run(front_end.job(job_id)).order.job, out)
    _follow(front_end, job_id, out, as_json)


def _submit(
    config: Path, job: Job, detach: bool, out: Path | None = None, as_json: bool = False, needs_out: bool = True
) -> None:
    from pivot_actors.cli.output import note, say, warn

    if detach and (out or as_json):
        raise click.UsageError("--out and --json do not apply with --detach; give them to `pivot wait` later")
    if needs_out and isinstance(job, PredictJob | AlignJob) and not detach and out is None:
        raise click.UsageError("Missing option '--out'.")
    front_end = open_front_end(config)
    _check_out(job, out)
    job_id = run(front_end.submit(job))
    if detach:
        say(job_id)
        if not front_end.client_running():
            warn(f"the job will not start until `python -m pivot_actors.client --config {quote(str(config))}` runs")
        return
    note(f"Submitted job {job_id}")
    _follow(front_end, job_id, out, as_json)


def _check_out(job: Job, out: Path | None) -> None:
    if out is not None:
        if job.goal not in ("predictions", "ids"):
            raise InputError(f"--out does not apply to a {job.kind} job, which makes no predictions")
        prepare_file(out)


def _follow(front_end: "FrontEnd", job_id: str, out: Path | None, as_json: bool) -> None:
    from pivot_actors.cli.output import note
    from pivot_actors.cli.progress import show_progress

    try:
        with show_progress() as on_progress:
            record = run(front_end.wait(job_id, on_progress))
    except KeyboardInterrupt:
        note(f"The job goes on. `pivot wait` follows it again, and this ends it: {_again('cancel', front_end, job_id)}")
        raise
    run(_present(front_end, record, out, as_json))


async def _present(front_end: "FrontEnd", record: "JobRecord", out: Path | None, as_json: bool) -> None:
    from pivot_actors.api.client import fetch_predictions, job_report
    from pivot_actors.cli import output
    from pivot_actors.org.jobs.kinds import kind_of
    from pivot_actors.org.jobs.steps.finished import FinishedJob
    from pivot_actors.reports.ids import write_ids
    from pivot_actors.reports.wording import counted

    job, report = record.order.job, await job_report(front_end, record)
    if out is not None and job.goal == "ids":
        write_ids(out, await front_end.common_ids(record.id))
    elif out is not None:
        (await fetch_predictions(front_end, record)).to_csv(out)
    for warning in report["warnings"]:
        output.warn(warning)
    if as_json:
        output.say_json(report)
        return
    parties = record.order.parties_among(front_end.config.federation.names)
    finished = FinishedJob(
        parties=", ".join(parties),
        submitter=record.order.submitter,
        own=record.order.submitter == front_end.config.name,
        counted=partial(counted, record.rows or 0),
        out=out,
        fetch=f"{_again('wait', front_end, record.id)} --out FILE",
        curve=record.curve,
    )
    if isinstance(job, TrainJob) and (model := await front_end.model_used_by(record)):
        output.say_task(model.label, chosen=job.options.task is None)
    for line in kind_of(job).present(job, finished):
        output.say(line)
    if isinstance(job, EvaluateJob) and report.get("metrics"):
        output.say_scores(await front_end.model(job.name), report)
        output.say_deciles(report["metrics"])
    if job.goal != "deletion":
        output.say_accounts(report, parties)


def _again(verb: str, front_end: "FrontEnd", job_id: str) -> str:
    return f"pivot {verb} --config {quote(str(front_end.config.path))} {job_id}"
