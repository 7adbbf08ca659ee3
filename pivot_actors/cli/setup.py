"""Commands that set a federation up, and check it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from pivot_actors.cli.command import PATH, command, config_option, json_option, open_front_end, run
from pivot_actors.errors import InputError, JobError

_SETTING_OPTIONS = (
    click.option("--dataset", metavar="NAME=FILE", help="Offer this file to jobs under this name."),
    click.option("--id", "ids", multiple=True, metavar="COLUMN", help="The dataset's id column. May be repeated."),
    click.option("--column", "columns", multiple=True, help="A column that jobs may use. Repeat it. Default: all."),
    click.option("--submitter", "submitters", multiple=True, metavar="PARTY", help="Take part in this party's jobs."),
    click.option("--predictions", multiple=True, metavar="PARTY=ROWS", help="Its quota: a number, or unlimited."),
    click.option("--strict", is_flag=True, help="Bound what partners can learn from answers. --set overrides it."),
    click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Any setting: policy.max_trees=100."),
)


def _setting_options(function: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_SETTING_OPTIONS):
        function = option(function)
    return function


@command
@click.argument("name")
@click.option("--dir", "directory", required=True, type=PATH, metavar="DIR", help="This organisation's own folder.")
@click.option("--passphrase-env", metavar="VARIABLE", help="Encrypt its secrets with the passphrase in this variable.")
@_setting_options
def init(name: str, directory: Path, passphrase_env: str | None, **flags: Any) -> None:
    """Create an organisation: identity keys, party.toml and a public card."""
    from pivot_actors.cli.output import say
    from pivot_actors.org import init_party
    from pivot_actors.org.setup.settings import SettingFlags
    from pivot_actors.reports.files import prepare_folder

    prepare_folder(directory)
    config, card = init_party(name, directory, passphrase_env, SettingFlags(**flags))
    say(f"Created {name}. Next:")
    say(f"  1. Send the public card {card} to whoever runs `pivot federate`.")
    say("  2. Take up the invitation or the federation file that comes back, with `pivot join`.")
    if flags["dataset"] is None:
        say(f"  3. Offer a dataset and open the policy, which starts closed: `pivot configure`, or edit {config}")


@command
@config_option
@_setting_options
@click.option("--unset", "removals", multiple=True, metavar="KEY", help="Remove a setting or a table.")
def configure(config: Path, **flags: Any) -> None:
    """Change party.toml: offer a dataset, open the policy, or set anything else."""
    from pivot_actors.cli.output import say
    from pivot_actors.org.setup import settings

    if not any(flags.values()):
        raise click.UsageError("give at least one setting to change")
    settings.configure(config, settings.SettingFlags(**flags))
    say(f"Wrote {config}. A running client follows its policy and datasets; other settings need a restart.")


@command
@click.argument("cards", nargs=-1, required=True, type=PATH, metavar="CARD...")
@click.option("--broker", required=True, metavar="URL", help="The RabbitMQ that all reach. Commas part its hosts.")
@click.option("--out", required=True, type=PATH, metavar="FILE", help="The federation file to write.")
@click.option("--name", help="The federation's name. Default: one made from the cards.")
def federate(cards: tuple[Path, ...], broker: str, out: Path, name: str | None) -> None:
    """Make the public federation file from the parties' cards."""
    from pivot_actors import org
    from pivot_actors.cli.output import say
    from pivot_actors.reports.files import prepare_file

    prepare_file(out)
    federation = org.federate(cards, broker, out, name)
    say(f"Wrote {out} for {', '.join(federation.names)}. Its fingerprint is {federation.fingerprint()}.")
    say("Tell every party that fingerprint over a channel that it trusts: the file says who its partners are.")


@command
@click.argument("federation", type=PATH)
@click.option("--out", required=True, type=PATH, metavar="DIR", help="The folder to write.")
@click.option("--update", is_flag=True, help="Follow a changed federation file, and keep the folder's accounts.")
@click.option("--reissue", multiple=True, metavar="PARTY", help="Update, and replace this party's account.")
@click.option("--renew", is_flag=True, help="Update, and replace the broker's and the parties' certificates.")
def broker_config(federation: Path, out: Path, update: bool, reissue: tuple[str, ...], renew: bool) -> None:
    """Write RabbitMQ's configuration: TLS, and an account and invitation for each party."""
    from pivot_actors.cli.output import say
    from pivot_actors.org import read_federation
    from pivot_actors.org.setup.broker import invitation_path, update_broker_config, write_broker_config

    members = read_federation(federation)
    if update or reissue or renew:
        update_broker_config(members, out, reissue, renew=renew)
    else:
        write_broker_config(members, out)
    say(f"Wrote {out}. Keep it private: later changes start from it. Next:")
    say(f"  1. On the broker's machine, as root: sh {out / 'broker' / 'install.sh'}")
    say("  2. Send each of these to its party, for `pivot join`. Only that party can open the account in it.")
    for name in reissue if reissue and not (update or renew) else members.names:
        say(f"       {invitation_path(out, name)}")


@command
@config_option
@json_option
def doctor(config: Path, as_json: bool) -> None:
    """Check the configuration, broker, peers, keys and datasets."""
    from pivot_actors.cli.output import say, say_json
    from pivot_actors.reports.wording import counted

    try:
        front_end = open_front_end(config)
    except InputError as error:
        raise InputError(f"{error}. A client that is running keeps the last valid file") from None
    checks = run(front_end.doctor())
    if as_json:
        say_json([check.model_dump() for check in checks])
    else:
        for check in checks:
            say(f"{check.level:<8} {check.name}: {check.message}")
            if check.fix:
                say(f"{'':<8} To fix it: {check.fix}")
    if errors := sum(check.level == "error" for check in checks):
        raise JobError(f"{counted(errors, 'check')} failed")
