"""Writes messages.md and the manual's tables of policy rules from the code: `python -m protocol_specs.generate`."""

import importlib
import inspect
import pkgutil
import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import pivot_actors
from pivot_actors.org.policy.texts import reference_tables
from pivot_actors.runtime import Message, Purpose

PAGE = Path(__file__).with_name("messages.md")
RULES_PAGE = PAGE.parents[1] / "docs" / "configuration.md"
HEADING = """# Messages and purposes

`python -m protocol_specs.generate` writes this page from the code. The other pages say what each message means, and
[wire](wire.md) how it travels. A field holds bytes unless its type is given. Ring elements are little-endian, in
4 bytes up to 32 bits and in 8-byte words beyond. A ciphertext is its value modulo N^2, little-endian, at a fixed width.
"""


def _members() -> Iterator[object]:
    for found in pkgutil.walk_packages(pivot_actors.__path__, "pivot_actors."):
        if found.name.split(".")[1] in ("runtime", "mpc", "phases", "learners", "org"):
            module = importlib.import_module(found.name)
            for value in vars(module).values():
                yield from value.values() if type(value) is dict else [value]


def purposes() -> list[Purpose]:
    return sorted({value for value in _members() if isinstance(value, Purpose)}, key=lambda purpose: purpose.key)


def messages() -> list[type[Message]]:
    found = {value for value in _members() if inspect.isclass(value) and issubclass(value, Message)}
    return sorted(found - {Message}, key=lambda message: (message.__module__, message.__name__))


def _type_text(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is None:
        return {NoneType: "None", ...: "..."}.get(annotation) or annotation.__name__
    if origin is Annotated:
        return _type_text(arguments[0])
    if origin is Literal:
        return " | ".join(map(repr, arguments))
    if origin in (Union, UnionType):
        return " | ".join(map(_type_text, arguments))
    return f"{origin.__name__}[{', '.join(map(_type_text, arguments))}]"


def _schema(message: type[Message]) -> str:
    """One that only renames its base is given by that base."""
    base = message.__mro__[1]
    if base is not Message and issubclass(base, Message) and base.model_fields.keys() == message.model_fields.keys():
        return f"`{message.__name__}` (a `{base.__name__}`)"
    types = {name: field.annotation for name, field in message.model_fields.items()}
    fields = (name if kind is bytes else f"{name}: {_type_text(kind)}" for name, kind in types.items())
    return f"`{message.__name__}({', '.join(fields)})`"


def render() -> str:
    lines = [HEADING, "## Messages", ""]
    for module, own in groupby(messages(), lambda message: message.__module__.removeprefix("pivot_actors.")):
        lines.append(f"- `{module}`: {', '.join(map(_schema, own))}")
    lines += ["", "## Purposes", ""]
    lines += [f"- `{purpose.key}`: {purpose.description}" for purpose in purposes()]
    return "\n".join(lines) + "\n"


def render_rules() -> str:
    marked = r"(?<=<!-- generated -->\n).*(?=\n<!-- end -->)"
    page, count = re.subn(marked, lambda _: f"\n{reference_tables()}\n", RULES_PAGE.read_text(), flags=re.DOTALL)
    assert count == 1
    return page


if __name__ == "__main__":
    PAGE.write_text(render())
    RULES_PAGE.write_text(render_rules())
