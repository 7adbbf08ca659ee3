"""The public surface, one fact a line. At a release: python -m tests.support.surface >tests/api/stored/surface-N.txt"""

import dataclasses
import inspect
from typing import get_args

import click
from pydantic import BaseModel

import pivot_actors
from pivot_actors import Model, client, runtime
from pivot_actors.cli import pivot
from pivot_actors.models.options import TrainOptions
from pivot_actors.org.config import PartyFile
from pivot_actors.org.federation import Federation
from pivot_actors.org.orders import Order

REQUIRES = " requires "
_PLAIN = (bool, int, float, str, bytes, tuple, type(None))


def _default(value):
    return f" = {value!r}" if isinstance(value, _PLAIN) else ""


def _signature(name, function):
    yield f"{name}() is {'awaited' if inspect.iscoroutinefunction(function) else 'called'}"
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"{name}() takes any {'keyword' if parameter.kind == parameter.VAR_KEYWORD else 'argument'}"
        elif parameter.name not in ("self", "cls"):
            where = "by name" if parameter.kind == parameter.KEYWORD_ONLY else f"at {place}"
            yield f"{name}() takes {parameter.name} {where}{_default(parameter.default)}"
            if parameter.default is parameter.empty:
                yield f"{name}(){REQUIRES}{parameter.name}"


def _records_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _records_in(argument)


def _fields(name, record):
    for key, field in record.model_fields.items():
        key = field.alias or key
        yield f"{name} has {key}{_default(field.get_default(call_default_factory=True)) if key != 'format' else ''}"
        for inner in _records_in(field.annotation):
            yield from _fields(f"{name}.{key}", inner)


def _class(name, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("pivot_actors")]
    if issubclass(kind, Exception):
        yield from (f"{name} is a {base.__name__}" for base in own[1:] if not base.__name__.startswith("_"))
    if issubclass(kind, BaseModel):
        yield from _fields(name, kind)
    elif dataclasses.is_dataclass(kind):
        yield from (f"{name} has {field.name}" for field in dataclasses.fields(kind) if field.name[0] != "_")
    elif any("__init__" in vars(base) for base in own):
        yield from _signature(name, kind.__init__)
    for key in {key for base in own for key in vars(base) if key[0] != "_" and not key.startswith("set_")}:
        member = inspect.getattr_static(kind, key)
        if isinstance(member, property):
            yield f"{name} has {key}"
        elif inspect.isroutine(member) and not key.startswith("model_"):
            yield from _signature(f"{name}.{key}", getattr(kind, key))


def _names(module):
    for name in module.__all__:
        yield f"{module.__name__} exports {name}"
        if inspect.isclass(value := getattr(module, name)):
            yield from _class(name, value)
        elif inspect.isfunction(value):
            yield from _signature(name, value)


def _command(name, command):
    yield f"{name} is a command"
    for parameter in command.params:
        for spelling in (*parameter.opts, *parameter.secondary_opts):
            alone = getattr(parameter, "is_flag", False)
            default = "" if alone or parameter.default in (None, ()) else _default(parameter.default)
            yield f"{name} takes {spelling}{' alone' if alone else default}"
            if parameter.required:
                yield f"{name}{REQUIRES}{spelling}"
            if parameter.multiple or parameter.nargs == -1:
                yield f"{name} repeats {spelling}"
            yield from (f"{name} takes {spelling} {choice}" for choice in getattr(parameter.type, "choices", ()))


def _all_facts():
    yield from _names(pivot_actors)
    yield from _names(runtime)
    context = click.Context(pivot)
    for name in pivot.list_commands(context):
        yield from _command(f"pivot {name}", pivot.get_command(context, name))
    yield from _command("pivot_actors.client", client.main)
    for name, record in (("party.toml", PartyFile), ("federation.json", Federation), ("model.json", Model)):
        yield from _fields(name, record)
    for job in _records_in(Order.model_fields["job"].annotation):
        yield from _fields(f"job {job.model_fields['kind'].default}", job)
    for given in (*({"model": kind} for kind in ("tree", "forest", "gbdt", "logistic")), {"preset": "accurate"}):
        options = TrainOptions.parse(given)
        yield from (f"options {given} mean {key}{_default(value)}" for key, value in options if value is not None)


def facts():
    return set(_all_facts())


if __name__ == "__main__":
    print(*sorted(facts()), sep="\n")
