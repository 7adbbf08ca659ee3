"""Dates and timestamps, as seconds since 1970 in UTC. A time without a zone is taken as UTC."""

import time

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pivot_actors.data.parsing.words import are_lettered_blanks, filled_text
from pivot_actors.data.parsing.zones import ZONE_NAME, seconds_ahead
from pivot_actors.data.sheet import Cells, Column, Flags, Floats, Integers, Sheet, flags, floats, matches, without
from pivot_actors.models.columns import DateOrder, Spelling

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?"
    "|nov(?:ember)?|dec(?:ember)?"
)
_CLOCK = (
    r"(?:[T:]|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?"
    rf"(?:\pZ?(?P<half>[ap])m)? ?(?P<zone>{ZONE_NAME})?"
    # After an offset, a name only repeats it.
    r"(?: ?(?P<sign>[+-])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?(?::(?P<zone_second>\d\d))?"
    r"(?: ?\[[\w/+-]+\]| \([\w ]+\)| [a-z]{3,4})?)?"
)
_TIME = f"(?:{_CLOCK})?$"
_START = r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_NEAR_YEAR = r"(?P<year>(?:19|20)\d\d)"
_MONTH_NUMBER = r"(?P<month>0?[1-9]|1[0-2])"
# The forms that can be read in one way only.
_DAYS = (
    *(
        _START + date + _TIME
        for date in (
            r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
            rf"{_DAY}\.?[-/ ]?(?P<month>{_MONTH})\.?,?[-/ ]?{_YEAR}",
            rf"(?P<month>{_MONTH})\.?(?:[-/]| +){_DAY},?[-/ ]{_YEAR}",
        )
    ),
    rf"{_START}(?P<month>{_MONTH}) +(?P<day>\d\d?){_CLOCK} (?P<year>\d{{4}})$",
)
# Clocks that Oracle, Db2 and the basic form of ISO 8601 write, and what the patterns above take for them.
_RESPELLED = (
    (r"^(\d{4}-\d\d-\d\d|\d\d?-\pL{3}-\d\d(?:\d\d)?)[- ](\d\d?)\.(\d\d)\.(\d\d)", r"\1 \2:\3:\4"),
    (r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)", r"\1-\2-\3T\4:\5:\6"),
    # PostgreSQL's open ends.
    (r"^infinity$", "9999-12-31"),
    (r"^-infinity$", "0001-01-01"),
)
_ZERO_DATE = r"^0000-00-00(?: 00:00:00(?:\.0+)?)?$"  # MySQL's blank
_CENTURY_START = 1969  # as POSIX reads two digits
_EXCEL_DAY_ZERO = -25569 * 86400.0
# A month or a quarter stands for its first day. `May-20` is how spreadsheets show May 2020.
_WHOLE_MONTHS = tuple(
    f"(?i)^{month}$"
    for month in (
        rf"{_NEAR_YEAR}[-/M]{_MONTH_NUMBER}",
        rf"{_MONTH_NUMBER}[-/]{_NEAR_YEAR}",
        rf"(?P<month>{_MONTH})\.?,?[-/ ]?{_NEAR_YEAR}",
        rf"{_NEAR_YEAR}[-/ ](?P<month>{_MONTH})",
        rf"(?P<month>{_MONTH})-(?P<year>\d\d)",
        rf"{_NEAR_YEAR}[-/ ]?Q(?P<quarter>[1-4])",
        rf"Q(?P<quarter>[1-4])[-/ ]?{_NEAR_YEAR}",
    )
)
_SEASON = r"^\d{4}[-/](?:1[3-9]|[2-9]\d|00)$"
_NUMERIC = _START + r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<middle>\d\d?)[-/.] ?(?P<last>\d{4}|\d\d)" + _TIME
_VERSION_NUMBER = r"^(?:\d\.\d+|\d+\.\d)\.\d\d$"
_ORDERS: dict[DateOrder, tuple[str, str, str]] = {
    "dmy": ("last", "middle", "first"),
    "mdy": ("last", "first", "middle"),
    "ymd": ("first", "middle", "last"),
}


def _respelled(text: Cells) -> Cells:
    for pattern, replacement in _RESPELLED:
        if matches(text, pattern).any():
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def day_numbers(text: Cells) -> Floats:
    """A spreadsheet's count of days, or NaN. Smaller numbers could be years, and larger ones are no dates."""
    fitting = matches(text, r"^(?:[3-9]\d{3}|[1-9]\d{4}|2958465)(?:[.,]\d+)?$")
    return floats(pc.replace_substring(without(text, pa.array(~fitting)), ",", "."))


def look_like_dates(text: Cells) -> Flags:
    text = _respelled(text)
    found = matches(text, _NUMERIC) & ~matches(text, _VERSION_NUMBER)
    # Beside `2012-13`, `2011-12` is a season too.
    for pattern in _DAYS if matches(text, _SEASON).any() else (*_DAYS, *_WHOLE_MONTHS):
        found |= matches(text, pattern)
    return found


def _iso_seconds(text: Cells) -> Floats | None:
    """The fast path, for a column wholly in ISO 8601 with or without zones."""
    for zone in (None, "UTC"):
        try:
            text.slice(0, 64).cast(pa.timestamp("us", zone))
            micros = text.cast(pa.timestamp("us", zone)).cast(pa.int64())
        except pa.ArrowInvalid:
            continue
        whole, rest = np.divmod(micros.fill_null(0).to_numpy(zero_copy_only=False), 10**6)
        return np.where(flags(micros.is_valid()), whole + rest / 1e6, np.nan)
    return None


def clear_seconds(text: Cells, century_start: int = _CENTURY_START) -> Floats:
    """NaN wherever a cell is not a date that can be read in one way only."""
    seconds = np.full(len(text), np.nan)
    for pattern in (*_DAYS, *_WHOLE_MONTHS):
        found = matches(text, pattern)
        if found.any():
            parts = pc.extract_regex(text.filter(found), pattern)
            seconds[found] = _seconds(parts, century_start, "year", "month", "day")
    return seconds


def parse_dates(column: Column, trained: Spelling | None = None) -> tuple[Floats, DateOrder | None]:
    """The seconds, NaN for a blank, and the order of day and month if the column needs one."""
    text = filled_text(column)
    if (seconds := _iso_seconds(text)) is not None:
        return seconds, None
    sheet, trained = column.sheet, trained or Spelling()
    century_start = sheet.settings.century_start or trained.century_start or _CENTURY_START
    text = _respelled(without(text, pa.array(are_lettered_blanks(text) | matches(text, _ZERO_DATE))))
    seconds = clear_seconds(text, century_start)
    numeric = matches(text, _NUMERIC)
    order = None
    if numeric.any():
        readings = _readings(text.filter(numeric), sheet.settings.date_order, century_start)
        order = _choose_order(column, numeric, readings, trained)
        seconds[numeric] = readings[order]
        column.refuse(
            numeric & np.isnan(seconds),
            f'is not a date in the order "{order}"; correct it, or change the dataset\'s `date_order` setting',
        )
    if (strays := flags(text.is_valid()) & np.isnan(seconds)).any():
        seconds[strays] = _counted_days(column, text, strays)
    column.refuse_strays(strays & np.isnan(seconds), "is not a date")
    return seconds, order


def _counted_days(column: Column, text: Cells, strays: Flags) -> Floats:
    """Only a workbook or the owner can say that a number is a spreadsheet's date: SAS and Stata count from 1960."""
    sheet, days = column.sheet, day_numbers(text)
    if sheet.day_zero is None and sheet.settings.kinds.get(column.name) != "date":
        problem = f"is not a date; if it is a spreadsheet's count of days, set {column.kind_setting('date')}"
        column.refuse(strays & ~np.isnan(days), problem)
    return np.round(days[strays] * 86400, 3) + (_EXCEL_DAY_ZERO if sheet.day_zero is None else sheet.day_zero)


def future_short_years(column: Column, seconds: Floats, trained: Spelling) -> tuple[Flags, str]:
    """The rows whose year of two digits was put into the future by default, and what to say of them."""
    rows = seconds > time.time() + 86400
    if column.sheet.settings.century_start or trained.century_start or not rows.any():
        return np.zeros(len(seconds), np.bool_), ""
    text = _respelled(column.text.filter(rows))
    # Only a short year reads differently in another century.
    earlier = clear_seconds(text, _CENTURY_START - 100)
    rows[rows] = (earlier < seconds[rows]) | (matches(text, _NUMERIC) & ~matches(text, r"^\D*\d+\D+\d+\D+\d{4}"))
    first = time.gmtime().tm_year - 99
    return rows, (
        f"have a year of two digits that is read as lying in the future, since {_CENTURY_START} is taken for the "
        f"earliest; for dates of the past set century_start = {first}, or confirm it with {_CENTURY_START}"
    )


def _readings(
    text: Cells, setting: DateOrder | None = None, century_start: int = _CENTURY_START
) -> dict[DateOrder, Floats]:
    """The seconds under each order in which people write this form."""
    parts = pc.extract_regex(text, _NUMERIC)
    marks = set(pc.unique(pc.struct_field(parts, "mark")).to_pylist())
    orders: list[DateOrder] = [setting] if setting else ["dmy"] if marks == {"."} else ["dmy", "mdy"]
    if not setting and marks == {"-"} and (_integers(parts, "last") < 100).all():
        orders.append("ymd")
    return {order: _seconds(parts, century_start, *_ORDERS[order]) for order in orders}


def _choose_order(column: Column, numeric: Flags, readings: dict[DateOrder, Floats], trained: Spelling) -> DateOrder:
    failures = {order: int(np.isnan(seconds).sum()) for order, seconds in readings.items()}
    best = [order for order in readings if trained.fixed or failures[order] == min(failures.values())]
    if len(best) == 1 or (failures[best[0]] and not trained.fixed):
        return best[0]
    sheet = column.sheet
    if not trained.fixed:
        shown = (_orders_shown(Column(sheet, column.name)) or _orders_in(sheet)) & set(best)
        if len(shown) == 1:
            return shown.pop()
        if trained.date_order in best and trained.separator == sheet.separator:
            return trained.date_order
    doubtful = numeric.copy()
    doubtful[numeric] = np.any([readings[order] != readings[best[0]] for order in best], axis=0)
    column.refuse(
        doubtful,
        "needs the order of day and month; set "
        + " or ".join(f'date_order = "{order}"' for order in best)
        + " for the dataset",
    )
    return best[0]


def _orders_shown(column: Column) -> set[DateOrder]:
    """The one order under which the whole column is dates, if it rules out the others."""
    if not column.is_text:
        return set()
    text = pc.unique(filled_text(column)).drop_null()
    if not len(text) or not matches(text, _NUMERIC).all():
        return set()
    readings = _readings(text)
    fitting = {order for order, seconds in readings.items() if not np.isnan(seconds).any()}
    return fitting if len(fitting) == 1 < len(readings) else set()


def _orders_in(sheet: Sheet) -> set[DateOrder]:
    if "date_order" not in sheet.evidence:
        sheet.evidence["date_order"] = {order for name in sheet.cells for order in _orders_shown(Column(sheet, name))}
    return set(sheet.evidence["date_order"])


def _field(parts: Cells, name: str) -> Cells:
    """What a pattern found under this name. A month's has no day and no time."""
    if parts.type.get_field_index(name) < 0:
        return pa.repeat("1" if name == "day" else "", len(parts))
    return pc.struct_field(parts, name)


def _integers(parts: Cells, name: str) -> Integers:
    text = _field(parts, name)
    if name == "month" and matches(text.slice(0, 1), r"^\D").any():
        text = pc.add(pc.index_in(pc.utf8_slice_codeunits(pc.ascii_lower(text), 0, 3), pa.array(_MONTHS)), 1)
        return floats(text).astype(np.int64)
    if name == "fraction":
        text = pc.utf8_rpad(pc.utf8_slice_codeunits(text, 0, 6), 6, "0")
    return np.nan_to_num(floats(without(text, pc.equal(text, "")))).astype(np.int64)


def _seconds(parts: Cells, century_start: int, year_field: str, month_field: str, day_field: str) -> Floats:
    """NaN where the calendar or the clock has no such moment."""
    year, month, day, hour, minute, second, micros, zone_hour, zone_minute, zone_second, quarter = (
        _integers(parts, name)
        for name in (
            *(year_field, month_field, day_field),
            *("hour", "minute", "second", "fraction", "zone_hour", "zone_minute", "zone_second", "quarter"),
        )
    )
    short = flags(pc.less(pc.binary_length(pc.struct_field(parts, year_field)), 3))
    year = np.where(short, century_start + (year - century_start) % 100, year)
    month = np.where(quarter > 0, 3 * quarter - 2, month)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    start, end = (edge.astype("datetime64[D]").astype(np.int64) for edge in (months, months + 1))
    half = _field(parts, "half")
    twelve = matches(half, ".")
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)
    valid &= (hour <= np.where(twelve, 12, 23)) & (minute < 60) & (second <= 60) & (zone_hour < 24)
    hour = np.where(twelve, hour % 12 + 12 * matches(half, "[pP]"), hour)
    local = (start + day - 1) * 86400 + hour * 3600 + minute * 60 + second
    sign = _field(parts, "sign")
    offset = (zone_hour * 3600 + zone_minute * 60 + zone_second) * np.where(matches(sign, "-"), -1, 1)
    ahead = np.where(matches(sign, "."), offset, seconds_ahead(_field(parts, "zone"), local))
    return np.where(valid, local - ahead + micros / 1e6, np.nan)
