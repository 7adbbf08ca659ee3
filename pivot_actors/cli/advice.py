"""Messages advise settings as party.toml spells them. In a trial they are flags."""

import json
import re
import shlex
from collections.abc import Iterator

from pivot_actors.data.source import Settings
from pivot_actors.models.refusals import flag

_TEXT = r'"(?:[^"\\]|\\.)*"'
_VALUE = rf"{_TEXT}|\d+|false|\[(?:{_TEXT}(?:, )?)*\]|\{{ {_TEXT} = {_TEXT} \}}"
_NAMES = "|".join(Settings.model_fields)
_SETTING = re.compile(rf"\b({_NAMES}) = ({_VALUE})|`({_NAMES})`")
_EMPTY = '""'
_UNLIKE_FLAGS = {"header": "--no-header", "kinds": "--kinds COL=KIND", "class_weights": "--reading"}
# On a file that does not need them, these would lose rows in silence.
_OF_ONE_FILE = {"first_row", "header_row", "skip_footer"}


def with_flags(message: str, several_files: bool = False) -> str:
    found = _SETTING.findall(message)
    flags = ", ".join(dict.fromkeys(_flags(found)))
    if several_files and any((name or mentioned) in _OF_ONE_FILE for name, _, mentioned in found):
        flags += "; a flag applies to every file, so give the setting of one file under its stem in --reading"
    return f"{message} (on this command: {flags})" if flags else message


def _flags(settings: list[tuple[str, str, str]]) -> Iterator[str]:
    for name, written, mentioned in settings:
        try:
            value = json.loads(written.replace('" = "', '": "') if name == "kinds" else written)
        except ValueError:
            value = False
        if value is False:
            yield _UNLIKE_FLAGS.get(name or mentioned, flag(name or mentioned))
            continue
        if isinstance(value, dict):
            value = [f"{column}={kind}" for column, kind in value.items()]
        words = (value or [""]) if isinstance(value, list) else [str(value)]
        yield " ".join(f"{flag(name)} {shlex.quote(word) if word else _EMPTY}" for word in words)
