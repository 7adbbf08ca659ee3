"""Columns that pass for numbers, but may be codes or a spreadsheet's dates."""

import re

import numpy as np
import pyarrow.compute as pc

from pivot_actors.data.parsing.numbers import plain_numbers
from pivot_actors.data.parsing.words import number_text
from pivot_actors.data.sheet import Column, floats, matches, quote

_GLANCE, _SAMPLE = 1000, 10_000
_DATE_NAME = re.compile(
    r"(?i:(?:^|[\W_])(?:dob|born|dt|since|fecha|timestamp)(?:$|[\W_])|(?:^|[\W_]|birth|start|end)date(?:time)?(?:$|[\W_])"
    r"|datum|[\W_](?:at|on)$)|[a-z]Date(?:$|[A-Z\W_])"
)
_SO_FAR = re.compile(r"(?i)to[\W_]?date")
# 1927 to 2099, and the last day that a spreadsheet knows.
_USUAL_DAYS, _LAST_DAY = (10_000, 73_050), 2_958_465
# 1990 to 2039. Few quantities have many values and keep within so narrow a range.
_RECENT_DAYS, _ENOUGH_DAYS = (32_874, 51_135), 20


def sign_of_codes(column: Column) -> str | None:
    """What shows that these numbers are names: two spellings that one number would merge, or leading zeros."""
    if not column.is_text:
        return None
    sample = Column(column.sheet, column.name).head(_SAMPLE)
    # Most columns of measurements show in their first rows that they neither repeat nor start with a zero.
    start = sample.head(_GLANCE).text
    if pc.count_distinct(start).as_py() > 0.95 * _GLANCE and not matches(start, r"^0\d").any():
        return None
    if not matches(sample.text, r"^0\d|\.\d*0$|^\d{16}").any():
        return None
    text = number_text(sample).drop_null()
    values = pc.unique(text)
    values = values.filter(matches(values, r"^\d+(?:\.\d+)?$"))
    # Codes repeat. Measurements that seldom do may come from programs that round them differently.
    if 2 * len(values) <= len(text):
        apart = values.filter(~matches(values, r"\.0+$"))
        numbers = floats(apart)
        order = np.argsort(numbers, kind="stable")
        if len(same := np.flatnonzero(np.diff(numbers[order]) == 0)):
            one, other = sorted(apart[int(place)].as_py() for place in order[same[0] : same[0] + 2])
            return f"{quote(one)} and {quote(other)} count as one"
    padded = values.filter(matches(values, r"^0\d{2,}(?:\.|$)"))
    return f"{quote(padded[0].as_py())} loses its leading zero" if len(padded) else None


def is_named_like_a_date(column: Column) -> bool:
    return bool(_DATE_NAME.search(column.name)) and not _SO_FAR.search(column.name)


def may_be_day_numbers(column: Column) -> bool:
    """Whether its numbers are those by which spreadsheets count the days of our time."""
    named = is_named_like_a_date(column)
    low, high = _USUAL_DAYS if named else _RECENT_DAYS
    if not (plain := plain_numbers(Column(column.sheet, column.name))):
        return False
    for part in (plain[0][:_GLANCE], plain[0]):
        days = part[~np.isnan(part) & (part != _LAST_DAY)]
        if ((days < low) | (days > high)).any():
            return False
    return len(days) > 0 if named else len(np.unique(days)) >= _ENOUGH_DAYS
