"""Flags made from the fields of pydantic models, so that an option is declared once."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import click
from pydantic import BaseModel, FiniteFloat, TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from pivot_actors.models.limits import MAX_REASONS
from pivot_actors.models.question import BANDS_HELP, REASONS_HELP, CutOffs
from pivot_actors.models.refusals import flag

F = TypeVar("F", bound=Callable[..., Any])


def model_flags(model: type[BaseModel]) -> Callable[[F], F]:
    """One flag for each described field. A flag that is not given arrives as None."""

    def decorate(function: F) -> F:
        for name, field in reversed(model.model_fields.items()):
            if field.description:
                function = _option(name, field)(function)
        return function

    return decorate


def answer_flags(function: F) -> F:
    """`--bands` and `--reasons`, as a `Question` takes them, for a command that is no job."""
    bands = click.option("--bands", callback=_cut_offs, metavar="A,B,...", help=BANDS_HELP)
    reasons = click.option("--reasons", type=click.IntRange(0, MAX_REASONS), default=0, metavar="K", help=REASONS_HELP)
    return bands(reasons(function))


def _cut_offs(_context: click.Context, _option: click.Parameter, text: str | None) -> tuple[float, ...]:
    try:
        return () if text is None else TypeAdapter(CutOffs).validate_python(text)
    except ValidationError as error:
        raise click.BadParameter(error.errors()[0]["msg"].removeprefix("Value error, ")) from None


def given(model: type[BaseModel], values: dict[str, Any]) -> dict[str, Any]:
    """Those of a command's values that belong to the model and that the user typed."""
    return {name: value for name, value in values.items() if name in model.model_fields and value not in (None, ())}


def _option(name: str, field: FieldInfo) -> Callable[[F], F]:
    kinds = list(_alternatives(field.annotation))
    text = field.description or ""
    if kinds == [bool]:
        spelling = flag(name) if field.default is False else f"{flag(name)}/{flag('no_' + name)}"
        return click.option(spelling, name, is_flag=True, default=None, help=text)
    if not field.is_required() and field.default is not None and "Default" not in text:
        text += f" Default: {field.default}."
    settings: dict[str, Any] = {"required": field.is_required(), "help": text}
    origins = {get_origin(kind) for kind in kinds}
    if origins == {Literal}:
        choices = {str(choice): choice for kind in kinds for choice in get_args(kind)}
        settings.update(type=click.Choice(list(choices)), callback=lambda _context, _option, word: choices.get(word))
    elif origins == {dict}:
        settings.update(type=json_file, metavar="FILE")
    elif kinds == [tuple[FiniteFloat, ...]]:
        settings.update(metavar="A,B,...")
    elif kinds == [tuple[str, ...]]:
        settings.update(multiple=True, metavar="COL")
    elif len(kinds) == 1:
        settings.update(type=kinds[0])
    else:
        settings.update(type=_number_or_word, metavar="VALUE")
    return click.option(flag(name), name, **settings)


def _alternatives(annotation: Any) -> Iterator[Any]:
    origin = get_origin(annotation)
    if origin is Annotated:
        yield from _alternatives(get_args(annotation)[0])
    elif origin in (Union, UnionType):
        for member in get_args(annotation):
            yield from _alternatives(member)
    elif annotation is not NoneType:
        yield annotation


def _number_or_word(word: str) -> int | float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(word)
    return word


def json_file(path: str) -> Any:
    try:
        value = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise click.BadParameter(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise click.BadParameter(f"{path} is not JSON: {error}") from None
    if not isinstance(value, dict):
        raise click.BadParameter(f"{path} must hold a JSON object")
    return value
