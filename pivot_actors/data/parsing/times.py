"""Clock times, as seconds since midnight, and spans of time, as seconds."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pivot_actors.data.parsing.words import number_text
from pivot_actors.data.sheet import Cells, Column, Flags, Floats, flags, floats, matches, without

# The `unit` of a column of them.
TIME_UNIT = "h:m:s"

_DAY = 86400
# A year and a month are as long as PostgreSQL's driver makes them.
_SECONDS = {"years": 365 * _DAY, "months": 30 * _DAY, "weeks": 7 * _DAY, "days": _DAY}
_CLOCK_SECONDS = {"hours": 3600, "minutes": 60, "seconds": 1}
_SECOND = r"(?P<seconds>[0-5]\d(?:[.,]\d+)?)"
_CLOCK = rf"(?P<hours>\d{{1,6}}):(?P<minutes>[0-5]\d)(?::{_SECOND})?"
_DAY_CLOCK = rf"(?P<hours>[01]?\d|2[0-3]):(?P<minutes>[0-5]\d)(?::{_SECOND})?"
_FORMS = tuple(
    f"(?i)^{form}$"
    for form in (
        # 14:52 and -838:59:59; pandas' "-1 days +23:00:00", Python's "1 day, 2:03:04", PostgreSQL's "1 year 2 mons"
        r"(?:(?P<years>[+-]?\d+) years? ?)?(?:(?P<months>[+-]?\d+) mons? ?)?(?:(?P<days>[+-]?\d+) days?,? ?)?"
        rf"(?:(?P<clock_sign>[+-]?){_CLOCK})?",
        rf"(?P<hours>0?\d|1[0-2]):(?P<minutes>[0-5]\d)(?::{_SECOND})?\pZ?(?P<half>[ap])\.?m\.?",
        rf"{_DAY_CLOCK}(?P<zone>Z|[+-](?:0\d|1[0-4])(?::?(?:00|30|45))?)",
        # Oracle's "+01 02:03:04" and .NET's "1.02:03:04"
        rf"(?P<sign>[+-]?)(?P<days>\d+)[ .](?P<hours>[01]\d|2[0-3]):(?P<minutes>[0-5]\d):{_SECOND}",
        r"(?P<sign>-?)P(?:(?P<years>-?\d+)Y)?(?:(?P<months>-?\d+)M)?(?:(?P<weeks>-?\d+)W)?(?:(?P<days>-?\d+)D)?"
        r"(?:T(?:(?P<hours>-?\d+)H)?(?:(?P<minutes>-?\d+)M)?(?:(?P<seconds>-?\d+(?:[.,]\d+)?)S)?)?",
    )
)
# "2 years" and "P3D" alone are more likely the names of categories.
_TELLING = r"(?i):|day|mon|T\d|T-"
_OPENING_HOURS = r"^\d\d?:\d\d-\d\d:\d\d$"


def _fitting(text: Cells) -> Flags:
    return matches(text, "|".join(_FORMS)) & matches(text, r"\d") & ~matches(text, _OPENING_HOURS)


def look_like_times(text: Cells) -> Flags:
    found = _fitting(text)
    return found if (found & matches(text, _TELLING)).any() else np.zeros(len(text), np.bool_)


def holds_times(column: Column) -> bool:
    """For a column that is to be read as numbers. Its file's first filled cells decide."""
    if not column.is_text:
        return column.stated == "span"
    whole = Column(column.sheet, column.name)
    text = number_text(whole.head(1000)).drop_null()
    if len(text) < 10:
        text = number_text(whole).drop_null().slice(0, 1000)
    return 2 * int(look_like_times(text).sum()) > len(text)


def time_seconds(text: Cells) -> Floats:
    """NaN wherever a cell is neither a clock time nor a span."""
    seconds = np.full(len(text), np.nan)
    waiting = _fitting(text)
    for form in _FORMS:
        if waiting.any() and (found := waiting & matches(text, form)).any():
            seconds[found] = _seconds(pc.extract_regex(text.filter(found), form))
            waiting &= ~found
    return seconds


def parse_times(column: Column, each_alone: bool = False) -> Floats:
    """With `each_alone`, no cell depends on another."""
    if column.stated == "span":
        return floats(column.cells)
    text = number_text(column)
    seconds = time_seconds(text)
    column.refuse_strays(flags(text.is_valid()) & np.isnan(seconds), "is neither a clock time nor a span of time")
    if not each_alone and matches(text, r"^\d+:\d\d:\d\d").any():
        column.refuse(
            matches(text, r"^(?:2[5-9]|[3-5]\d):\d\d$"),
            "may be minutes and seconds, or hours and minutes; write every cell as hours:minutes:seconds",
        )
    return seconds


def span_text(seconds: Floats) -> Cells:
    """As hours, minutes and seconds, which `parse_times` reads back."""

    def written(value: float) -> str:
        minutes, micros = divmod(round(abs(value) * 1e6), 60 * 10**6)
        clock = f"{minutes // 60}:{minutes % 60:02}:{micros // 10**6:02}.{micros % 10**6:06}"
        return "-" * (value < 0) + clock.rstrip("0").removesuffix(".")

    return pa.array([None if np.isnan(value) else written(value) for value in seconds.tolist()], pa.string())


def _seconds(parts: Cells) -> Floats:
    def field(name: str) -> Cells:
        return pc.struct_field(parts, name) if parts.type.get_field_index(name) >= 0 else pa.repeat("", len(parts))

    def number(text: Cells) -> Floats:
        text = pc.replace_substring(pc.utf8_ltrim(text, "+"), ",", ".")
        return np.nan_to_num(floats(without(text, pc.equal(text, ""))))

    def sign(name: str) -> Floats:
        return np.where(matches(field(name), "^-"), -1.0, 1.0)

    clock: Floats = np.sum([number(field(name)) * size for name, size in _CLOCK_SECONDS.items()], axis=0)
    if matches(field("half"), ".").any():
        return clock % (_DAY / 2) + _DAY / 2 * matches(field("half"), "[pP]")
    if matches(field("zone"), ".").any():
        digits = pc.utf8_rpad(pc.replace_substring_regex(field("zone"), r"\D", ""), 4, "0")
        hours, minutes = np.divmod(number(digits), 100)
        return np.asarray((clock - sign("zone") * (3600 * hours + 60 * minutes)) % _DAY)
    days: Floats = np.sum([number(field(name)) * size for name, size in _SECONDS.items()], axis=0)
    return np.round(sign("sign") * (days + sign("clock_sign") * clock), 6) + 0.0
