"""The command that says which model is in use."""

from pathlib import Path

import click

from pivot_actors.cli.command import command, config_option, open_front_end


@command
@config_option
@click.option("--name", metavar="MODEL", help="The model.")
@click.option("--as", "alias", required=True, metavar="ALIAS", help="The alias, which --name then accepts.")
@click.option("--remove", is_flag=True, help="Remove the alias. Its model stays.")
def promote(config: Path, name: str | None, alias: str, remove: bool) -> None:
    """Point an alias of this party's at a model. A server of the alias moves over without failing a request."""
    from pivot_actors.cli.output import say

    if remove == (name is not None):
        raise click.UsageError("give either --name or --remove")
    aliases = open_front_end(config).aliases
    if name is None:
        aliases.remove(alias)
        say(f"Removed the alias {alias}.")
    else:
        say(f"The alias {alias} points at {aliases.point(alias, name).model}.")
