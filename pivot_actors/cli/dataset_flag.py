"""`--dataset NAME`, and `--dataset PARTY=NAME` beside it."""

from collections.abc import Sequence

import click

from pivot_actors.cli.repeats import warn_of_repeat


def _last_plain_name_counts(_context: click.Context, _option: click.Parameter, words: Sequence[str]) -> list[str]:
    plain = [word for word in words if "=" not in word]
    if len(plain) > 1:
        warn_of_repeat("--dataset", len(plain))
    return [*plain[-1:], *(word for word in words if "=" in word)]


dataset_option = click.option(
    "--dataset",
    required=True,
    multiple=True,
    metavar="[PARTY=]NAME",
    callback=_last_plain_name_counts,
    help="A dataset that every party.toml names. Add PARTY=NAME for each party that uses another of its own.",
)
