"""How numbers, dates and missing values are spelled. The patterns suit both `re` and polars."""

import re
from enum import Enum

# In lower case.
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "+nan", "nan(ind)", "-nan(ind)", "null", "none", "nil", "nat"}
    | {"<na>", "<null>", "(null)", "missing", "undefined", "\\n", "-", "--", "---", "–", "—", "?", "."}
    | {"#n/a", "#na", "#n/a n/a", "#nv", "#value!", "#div/0!", "#num!", "#ref!", "#name?", "#null!"}
    | {"unavailable", "not available", "unknown", "no data", "nodata", "no value", "invalid"}
    | {"1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan"}
)
WORDS = {
    "true": "1",
    "false": "0",
    "∞": "inf",
    "-∞": "-inf",
    "1.#inf": "inf",
    "-1.#inf": "-inf",
}

GROUP_SPACES = " '’\u00a0\u202f\u2009"


def _number(decimal: str, thousands: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands}{GROUP_SPACES}][0-9]{{3}})+)"
    return rf"^[-+−]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[ed][-+−]?[0-9]+)?$"


NUMBER = {".": _number(".", ","), ",": _number(",", ".")}  # by decimal mark, for lower-case text

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_WEEKDAY = "(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_YEAR = "(?P<year>[0-9]{4}|[0-9]{2})"
_HOUR, _MINUTE = "(?P<hour>[0-9]{1,2})", "(?P<minute>[0-9]{2})"
_SECOND, _HALF = "(?P<second>[0-9]{2})(?:[.,:](?P<fraction>[0-9]+))?", r"\s*(?P<half>[ap]m)?"
_CLOCK = f"{_HOUR}:{_MINUTE}(?::{_SECOND})?{_HALF}"
_CLOCK_AFTER_DATE = f"{_HOUR}[-:.]{_MINUTE}(?:[-:.]{_SECOND})?{_HALF}"  # there, 18.00 can be nothing else
_TIGHT_CLOCK = "(?P<hour>[0-9]{2}):?(?P<minute>[0-9]{2})?:?(?P<second>[0-9]{2})?(?:[.,](?P<fraction>[0-9]+))?"
# A zone's name, such as CET, is no offset that could be applied: such stamps stay in local time.
_ZONE = " *(?:z|utc|[a-z]{2,3}t)?(?:(?P<sign>[-+])(?P<zone_hour>[0-9]{2}):?(?P<zone_minute>[0-9]{2})?)?"
_AT = f"(?:(?:[t_:]|,? +){_CLOCK_AFTER_DATE}{_ZONE})?$"

# For lower-case text. In "either", the day and the month may be the other way round.
DATES = {
    "iso": "^(?P<year>[0-9]{4})[-/.](?P<month>[0-9]{1,2})[-/.](?P<day>[0-9]{1,2})" + _AT,
    "either": "^(?P<day>[0-9]{1,2})[-/.](?P<month>[0-9]{1,2})[-/.]" + _YEAR + _AT,
    "day month": rf"^{_WEEKDAY}(?P<day>[0-9]{{1,2}})\.?[-/ ]?(?P<month>{_MONTH})\.?[-/ ]?{_YEAR}{_AT}",
    "month day": rf"^{_WEEKDAY}(?P<month>{_MONTH})\.? +(?P<day>[0-9]{{1,2}}),? +{_YEAR}{_AT}",
    "ctime": f"^{_WEEKDAY}(?P<month>{_MONTH}) +(?P<day>[0-9]{{1,2}}) +{_CLOCK} (?:utc |gmt )?{_YEAR}$",
    "month": "^(?P<year>[12][0-9]{3})-(?P<month>[01][0-9])$",
    "clock": f"^(?:(?P<days>[0-9]{{1,5}}) days?,? )?{_CLOCK}{_ZONE}$",
    "dotted clock": rf"^{_HOUR}\.{_MINUTE}\.{_SECOND}{_HALF}$",
    "compact": "^(?P<year>(?:19|20)[0-9]{2})(?P<month>[01][0-9])(?P<day>[0-3][0-9])"
    f"(?:[-t_ ]?{_TIGHT_CLOCK}{_ZONE})?$",
}


class Kind(Enum):
    """What a cell holds."""

    NUMBER = "number"
    DATE = "date"
    MISSING = "missing"
    TEXT = "text"


_IS_NUMBER = re.compile("|".join([*NUMBER.values(), "^[-+]?inf(?:inity)?$"]))
_IS_DATE = re.compile(re.sub(r"\?P<\w+>", "?:", "|".join(DATES.values())))
_LONGEST_VALUE = 400  # characters; the largest float written in full has 309 digits


def kind_of(cell: str) -> Kind:
    """What one cell holds, under either decimal mark."""
    text = cell.strip().lower()
    if text in MISSING:
        return Kind.MISSING
    if len(text) > _LONGEST_VALUE:
        return Kind.TEXT
    if text in WORDS or _IS_NUMBER.match(text):
        return Kind.NUMBER
    return Kind.DATE if _IS_DATE.match(text) else Kind.TEXT


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date."""
    return kind_of(cell) in (Kind.NUMBER, Kind.DATE)
