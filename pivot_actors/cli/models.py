"""Commands about trained models."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pivot_actors.cli.command import PATH, command, config_option, json_option, open_front_end, run
from pivot_actors.errors import InputError
from pivot_actors.models.model import Model
from pivot_actors.reports.files import prepare_file, write_file

if TYPE_CHECKING:
    from pivot_actors.org import FrontEnd


def _which_model(function: Callable[..., None]) -> Callable[..., None]:
    function = click.option("--name", help="A model of this party; MODEL says the same.")(function)
    function = click.option("--config", type=PATH, envvar="PIVOT_CONFIG", metavar="FILE", help="A party.toml.")(
        function
    )
    return click.argument("model", required=False, metavar="[MODEL]")(function)


@command
@config_option
@json_option
def models(config: Path, as_json: bool) -> None:
    """List this party's models."""
    from pivot_actors.cli.output import say, say_grid, say_json
    from pivot_actors.reports.tables import Grid

    front_end = open_front_end(config)
    entries: list[dict[str, Any]] = []
    for info in run(front_end.models()):
        model = run(front_end.model(info.name))
        entries.append(
            {"name": info.name, "label": model.label.name}
            | model.model_dump(include={"kind", "task", "protocol", "hide"})
            | info.model_dump(include={"dataset", "submitter", "job", "rows"})
            | {"created": info.created.isoformat(timespec="seconds")}
            | {"parties": [party.name for party in model.parties], "aliases": front_end.aliases.of(info.name)}
        )
    if as_json:
        say_json(entries)
    elif entries:
        header = ["name", "kind", "protocol", "label", "dataset", "parties", "created", "rows"]
        shown = [entry | {"parties": ", ".join(entry["parties"])} for entry in entries]
        say_grid(Grid("Models", header, [[str(entry[key]) for key in header] for entry in shown], numeric_from=7))
        for entry in entries:
            for alias in entry["aliases"]:
                say(f"The alias {alias} points at {entry['name']}.")
    else:
        say("No models yet.")


@command
@_which_model
@click.option("--html", type=PATH, metavar="FILE", help="Also write a self-contained report here.")
def show(model: str | None, config: Path | None, name: str | None, html: Path | None) -> None:
    """Print a model as text, and draw it in an HTML report.

    MODEL is a model.json, or with --config the name of a model.
    """
    from pivot_actors.api.history import model_history
    from pivot_actors.cli.output import note
    from pivot_actors.reports.html import render_report
    from pivot_actors.reports.text import describe_model

    released, front_end = _find(model, config, name)
    if html is not None:
        prepare_file(html)
        history = None if front_end is None else run(model_history(front_end, name or model or ""))
        write_file(html, render_report(released, history))
        note(f"Wrote {html}")
    click.echo(describe_model(released), nl=False)


@command
@_which_model
@click.option("--out", required=True, type=PATH, metavar="FILE", help="The file to write.")
@click.option("--format", "form", type=click.Choice(["onnx", "json"]), help="Default: json for FILE.json, else onnx.")
def export(model: str | None, config: Path | None, name: str | None, out: Path, form: str | None) -> None:
    """Write a basic-protocol model as ONNX, or any model as JSON.

    MODEL is a model.json, or with --config the name of a model.
    """
    from pivot_actors.cli.output import note
    from pivot_actors.reports.onnx_export import to_onnx

    released, _ = _find(model, config, name)
    as_json = form == "json" or (form is None and out.suffix.lower() == ".json")
    content = released.to_json() if as_json else to_onnx(released)
    prepare_file(out)
    write_file(out, content)
    note(f"Wrote {out}")


def _find(model: str | None, config: Path | None, name: str | None) -> tuple[Model, "FrontEnd | None"]:
    if (model is None) == (name is None) or (name is not None and config is None):
        raise click.UsageError("give either the path of a model.json, or --config and --name")
    if model is not None and (config is None or Path(model).is_file()):
        path = Path(model) / "model.json" if Path(model).is_dir() else Path(model)
        try:
            return Model.from_json(path.read_bytes()), None
        except OSError as error:
            hint = "" if path.suffix else "; a model's name needs --config"
            raise InputError(f"cannot read {path}: {error.strerror}{hint}") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    assert config is not None
    front_end = open_front_end(config)
    return run(front_end.model(name or model or "")), front_end
