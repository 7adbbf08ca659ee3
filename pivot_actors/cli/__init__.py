"""The `pivot` command. Its modules import what is slow only inside the command that needs it."""

import atexit
import gc
import io
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

import click

from pivot_actors.errors import PivotError
from pivot_actors.version import VERSION

INTERRUPTED = 130
# Each command's module and summary, so that the help page imports none of them.
_COMMANDS = {
    "demo": ("trials", "Train and predict privately on real data, with no server."),
    "simulate": ("trials", "Run the real protocol on your files, on this machine."),
    "split": ("trials", "Divide a file into a ready trial federation."),
    "init": ("setup", "Create an organisation."),
    "configure": ("setup", "Offer a dataset, open the policy, or change another setting."),
    "policy": ("policy", "Say what each partner can do and learn."),
    "federate": ("setup", "Make the federation file from the parties' cards."),
    "broker-config": ("setup", "Write RabbitMQ's configuration for a federation."),
    "join": ("members", "Take up an invitation, or a changed federation file."),
    "doctor": ("setup", "Check the configuration, broker, peers, keys and datasets."),
    "train": ("jobs", "Train a model together with the other parties."),
    "predict": ("jobs", "Predict a dataset's rows."),
    "evaluate": ("jobs", "Score a model."),
    "serve": ("serve", "Answer requests for single ids over HTTP."),
    "align": ("jobs", "Write the ids that the parties have in common."),
    "delete": ("jobs", "Remove a model at every party."),
    "rotate-key": ("jobs", "Generate a new joint key."),
    "submit": ("jobs", "Run a job that a JSON file describes."),
    "wait": ("jobs", "Wait for an earlier job, and get its result."),
    "status": ("queue", "List the jobs, or show one."),
    "cancel": ("queue", "End a job at every party."),
    "approve": ("queue", "Let a held job run, or refuse it."),
    "prune": ("queue", "Delete this party's records of old jobs."),
    "models": ("models", "List this party's models."),
    "show": ("models", "Print a model, or draw it in an HTML report."),
    "export": ("models", "Write a model as ONNX or JSON."),
    "promote": ("aliases", "Point an alias at a model, and move its servers over."),
    "add-member": ("members", "Add a party to the federation file."),
    "remove-member": ("members", "Remove a party from the federation file."),
    "replace-member": ("members", "Give a party a new card in the federation file."),
    "new-identity": ("members", "Make a new identity key for this party."),
    "backup": ("upkeep", "Save all that this party's client needs to run again."),
    "restore": ("upkeep", "Unpack a back-up."),
    "change-passphrase": ("upkeep", "Encrypt the stored secrets with another passphrase."),
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module = import_module(f"{__name__}.{_COMMANDS[cmd_name][0]}")
        command: click.Command = getattr(module, cmd_name.replace("-", "_"))
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in _COMMANDS.items()])


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(VERSION, message="pivot-actors %(version)s")
@click.option("--debug", is_flag=True, expose_value=False, help="Show logs and tracebacks.")
def pivot() -> None:
    """Train and use models across organisations that may not see each other's data. Start with `pivot demo`."""


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    words = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    atexit.register(gc.freeze)  # Python's last collection would scan all that pandas and pydantic have loaded.
    sys.exit(_run(words, debug="--debug" in words))


def _run(words: list[str], *, debug: bool) -> int:
    try:
        return int(pivot.main(words, prog_name="pivot", standalone_mode=False, obj={"debug": debug}) or 0)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (click.Abort, KeyboardInterrupt) as error:
        _explain(error, "Interrupted.", debug=debug)
        return INTERRUPTED
    except PivotError as error:
        _explain(error, f"Error: {error}", debug=debug)
        return error.exit_code
    except Exception as error:
        hint = "" if debug else " Run it again with --debug for a traceback."
        _explain(error, f"Error: unexpected {type(error).__name__}: {error}.{hint}", debug=debug)
        return 1


def _explain(error: BaseException, message: str, *, debug: bool) -> None:
    import traceback

    from pivot_actors.reports.wording import harmless

    if debug:
        traceback.print_exception(error)
    print(harmless(message), file=sys.stderr)
