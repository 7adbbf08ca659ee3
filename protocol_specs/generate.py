"""Writes messages.md and the manual's tables of policy rules from the code: `python -m protocol_specs.generate`."""

import importlib
import inspect
import pkgutil
import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from pydantic import BaseModel

import pivot_actors
from pivot_actors.org.policy.texts import reference_tables
from pivot_actors.runtime import Message, Purpose

PAGE = Path(__file__).with_name("messages.md")
RULES_PAGE = PAGE.parents[1] / "docs" / "configuration.md"
HEADING = """# Messages and purposes

Generated from the code by `python -m protocol_specs.generate`; a test keeps it current. A message travels as its
name and a msgpack map of its fields ([wire](wire.md)). Ring elements are little-endian, in 4 bytes up to 32 bits and
in 8-byte words beyond. A ciphertext is its value modulo N^2, little-endian, at a fixed width.
"""


def _members() -> Iterator[tuple[ModuleType, object]]:
    for found in pkgutil.walk_packages(pivot_actors.__path__, "pivot_actors."):
        if found.name.split(".")[1] in ("runtime", "mpc", "phases", "learners", "org"):
            module = importlib.import_module(found.name)
            for value in vars(module).values():
                yield from ((module, each) for each in (value.values() if type(value) is dict else [value]))


def purposes() -> list[Purpose]:
    return sorted({value for _, value in _members() if isinstance(value, Purpose)}, key=lambda purpose: purpose.key)


def _fields(model: type[BaseModel]) -> str:
    def shown(annotation: object) -> str:
        text = annotation.__name__ if type(annotation) is type else inspect.formatannotation(annotation)
        text = re.sub(r"Annotated\[(\w+), .*\)\]", r"\1", text)  # Validators print their addresses.
        text = re.sub(r"Optional\[(.*)\]$", r"\1 | None", re.sub(r"(\w+\.)+(?=\w)", "", text))
        return text.replace("|", "\\|")

    return ", ".join(f"`{name}: {shown(field.annotation)}`" for name, field in model.model_fields.items())


def render() -> str:
    messages = {
        (module.__name__.removeprefix("pivot_actors."), value.__name__): value
        for module, value in _members()
        if inspect.isclass(value) and issubclass(value, Message) and value is not Message
        if value.__module__ == module.__name__
    }
    lines = [HEADING, "## Messages", "", "| message | module | fields | meaning |", "| --- | --- | --- | --- |"]
    for (module, name), message in sorted(messages.items()):
        meaning = " ".join((message.__doc__ or "").split("\n\n")[0].split()).replace("|", "\\|")
        lines.append(f"| `{name}` | `{module}` | {_fields(message)} | {meaning} |")
    lines += ["", "## Purposes", "", "| purpose | discloses |", "| --- | --- |"]
    lines += [f"| `{purpose.key}` | {purpose.description} |" for purpose in purposes()]
    return "\n".join(lines) + "\n"


def render_rules() -> str:
    marked = r"(?<=<!-- generated -->\n).*(?=\n<!-- end -->)"
    page, count = re.subn(marked, lambda _: f"\n{reference_tables()}\n", RULES_PAGE.read_text(), flags=re.DOTALL)
    assert count == 1
    return page


if __name__ == "__main__":
    PAGE.write_text(render())
    RULES_PAGE.write_text(render_rules())
