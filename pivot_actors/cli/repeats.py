"""Flags that are given more often than they count."""

import sys
from collections import Counter

import click


def warn_of_repeats(command: click.Command, context: click.Context, words: list[str]) -> None:
    """The last value wins, so that a script can override its own defaults, but never in silence."""
    if context.resilient_parsing:
        return
    _, _, in_order = command.make_parser(context).parse_args(list(words))
    for option, times in Counter(in_order).items():
        if not isinstance(option, click.Option) or option.multiple or times == 1:
            continue
        if not option.is_flag or option.secondary_opts:
            name = " or ".join([max(option.opts, key=len), *option.secondary_opts])
            warn_of_repeat(name, times)


def warn_of_repeat(name: str, times: int) -> None:
    print(f"Warning: {name} is given {times} times, and only the last one counts", file=sys.stderr)
