"""How numbers, dates and missing values are spelled. The patterns suit both `re` and polars."""

import re
from enum import Enum
from functools import lru_cache

# In lower case.
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "+nan", "nan(ind)", "-nan(ind)", "null", "none", "nil", "nat"}
    | {"<na>", "<null>", "(null)", "missing", "undefined", "\\n", "-", "--", "---", "–", "—", "?", "."}
    | {"#n/a", "#na", "#n/a n/a", "#nv", "#value!", "#div/0!", "#num!", "#ref!", "#name?", "#null!"}
    | {"unavailable", "not available", "unknown", "no data", "nodata", "no value", "invalid"}
    | {"1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan"}
)
WORDS = {"true": "1", "false": "0", "∞": "inf", "-∞": "-inf", "1.#inf": "inf", "-1.#inf": "-inf"}
GROUP_SPACES = " '’\u00a0\u202f\u2009"


def _number(decimal: str, thousands: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands}{GROUP_SPACES}][0-9]{{3}})+)"
    size = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[ed][-+−]?[0-9]+)?"
    return rf"^(?:[-+−]?{size}|\( ?{size} ?\)|{size}[-−])$"  # accountants write (1.8), and SAP 1.8-


NUMBER = {".": _number(".", ","), ",": _number(",", ".")}  # by decimal mark, for lower-case text
ANY_NUMBER = "|".join([*NUMBER.values(), "^[-+]?inf(?:inity)?$"])

_YEAR, _FULL_YEAR = "(?P<year>[0-9]{4}|[0-9]{2})", "(?P<year>(?:19|20)[0-9]{2})"
_MONTH, _DAY = "(?P<month>[0-9]{1,2})", "(?P<day>[0-9]{1,2})"
_MONTH_NAME = r"(?P<month_name>jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_MMDD = "(?P<month>[01][0-9])(?P<day>[0-3][0-9])"
_WEEKDAY = "(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_HOUR, _MINUTE = "(?P<hour>[0-9]{1,2})", "(?P<minute>[0-9]{2})"
_SECOND, _HALF = "(?P<second>[0-9]{2})(?:[.,:]?(?P<fraction>[0-9]+))?", r"\s*(?P<half>[ap]m)?"
# A zone's name, such as CET, is no offset that could be applied: such stamps stay in local time.
_ZONE = " *(?:z|utc|[a-z]{2,3}t)?(?:(?P<sign>[-+])(?P<zone_hour>[0-9]{2}):?(?P<zone_minute>[0-9]{2})?)?"
_CLOCK = f"{_HOUR}:{_MINUTE}(?::{_SECOND})?{_HALF}{_ZONE}"
# Beside a date, 18.00 and 1800 can be nothing but a clock.
ANY_CLOCK = f"{_HOUR}[-:.h]?{_MINUTE}(?:[-:.]?{_SECOND})?{_HALF}{_ZONE}"
_THEN = "(?:[-t_:/]|,? +|,? +[-@] +| at )"
_AT = f"(?:{_THEN}{ANY_CLOCK})?"

# For lower-case text, by an example. Where that starts with DD, the month may come first instead.
DATES = {
    name: f"^{pattern}$"
    for name, pattern in {
        "YYYY-MM-DD": f"(?P<year>[0-9]{{4}})[-/.]{_MONTH}[-/.]{_DAY}{_AT}(?:/[0-9]{{4}}-.*)?",  # or an interval
        "YYYY-MM-DD hh": f"{_FULL_YEAR}-{_MONTH}-{_DAY}[t ](?P<hour>[0-9]{{2}}){_ZONE}",
        "DD/MM/YYYY": f"{_DAY}[-/.]{_MONTH}[-/.]{_YEAR}{_AT}",
        "DD/MM hh:mm": rf"{_DAY}[-/.]{_MONTH}\.?(?: +{_CLOCK})?",
        "14 Mar hh:mm": rf"{_WEEKDAY}{_DAY}\.?[-/ ]?{_MONTH_NAME} +{_CLOCK}",
        "14 Mar YYYY": rf"{_WEEKDAY}{_DAY}\.?[-/ ]?{_MONTH_NAME}[-/ ]?{_YEAR}{_AT}",
        "Mar 14 hh:mm": f"{_WEEKDAY}{_MONTH_NAME} +{_DAY},? +{_CLOCK}(?: {_FULL_YEAR})?",
        "Mar 14, YYYY": f"{_WEEKDAY}{_MONTH_NAME} +{_DAY},? +{_YEAR}{_AT}",
        "YYYY-MM": f"{_FULL_YEAR}-(?P<month>[01][0-9])",
        "YYYY-DDD": f"{_FULL_YEAR}[-/:_ ](?P<yday>[0-3][0-9]{{2}}){_AT}",
        "YYYYMMDD": f"{_FULL_YEAR}{_MMDD}(?:{_THEN}?{ANY_CLOCK})?",
        "YYYYMMDDhh": f"{_FULL_YEAR}{_MMDD}{_THEN}?(?P<hour>[0-9]{{2}}){_ZONE}",
        "YYMMDDhhmmss": f"(?P<year>[0-9]{{2}}){_MMDD}{_THEN}?(?P<hour>[0-9]{{2}}):?{_MINUTE}:?(?P<second>[0-9]{{2}})",
        "hh:mm:ss": f"(?:(?P<days>[0-9]{{1,5}})(?: days?,? |d ?| +))?{_CLOCK}",
        "DDD:hh:mm:ss": f"(?P<days>[0-9]{{3}})[-:/]{_CLOCK}",
        "hh.mm.ss": rf"{_HOUR}\.{_MINUTE}\.{_SECOND}{_HALF}",
    }.items()
}
COMPACT = ("YYYYMMDD", "YYYYMMDDhh", "YYMMDDhhmmss")  # which may be all digits


class Kind(Enum):
    """What a cell holds."""

    NUMBER = "number"
    DATE = "date"
    MISSING = "missing"
    TEXT = "text"


_IS_NUMBER = re.compile(ANY_NUMBER)
_IS_DATE = re.compile(re.sub(r"\?P<\w+>", "?:", "|".join(DATES.values())))
_LONGEST_VALUE = 400  # characters; the largest float written in full has 309 digits


@lru_cache(4096)
def kind_of(cell: str) -> Kind:
    """What one cell holds, under either decimal mark."""
    text = cell.strip().lower()
    if text in MISSING:
        return Kind.MISSING
    if len(text) > _LONGEST_VALUE:
        return Kind.TEXT
    if text in WORDS or _IS_NUMBER.match(text):
        return Kind.NUMBER
    is_range = len(text) <= 5 and ":" not in text  # 10-20 is more often that than a day without its year
    return Kind.DATE if not is_range and _IS_DATE.match(text) else Kind.TEXT


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date."""
    return kind_of(cell) in (Kind.NUMBER, Kind.DATE)
