"""Numbers that are written with their unit, such as "5.27 L/s", "45%" or "$1.20"."""

import re
from collections import Counter

import polars as pl

from scusum.io.tables.column_names import is_unit

_FIGURES = "[-+−]?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?"
_WORD = r"[^-+\s0-9.,;:|\"'/_#][^\s,;:|\"]{0,15}"
_QUANTITY = rf"^(?P<sign>[-−]?)(?P<currency>[$€£¥])?\s?(?P<number>{_FIGURES})(?P<unit>\s?{_WORD})?$"
_IS_QUANTITY = re.compile(_QUANTITY)
# The minus of ($1.20), $(1.20), (1.8) kW and 1.8- kW. Of the three groups, all but the marks are kept.
_NEGATIVES = [
    r"^([$€£¥]? ?)\( ?([$€£¥]?[0-9.,][^()]*?) ?\)(.*)$",
    r"^([$€£¥]? ?)([0-9.,][0-9.,' ]*)[-−]( .*|)$",
]
_PREFIXES = {"n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2, "k": 1e3, "K": 1e3}
_PREFIXES |= {"": 1.0, "M": 1e6, "G": 1e9, "T": 1e12, "Ki": 2**10, "Mi": 2**20, "Gi": 2**30, "Ti": 2**40}
_SECONDS = {"ns": 1e-9, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "mins": 60.0, "h": 3600.0}
_SECONDS |= {"hour": 3600.0, "hours": 3600.0, "day": 86_400.0, "days": 86_400.0}


def is_quantity(cell: str) -> bool:
    """Whether a cell is a number with a unit. "3 pumps" is one, but "3rd" and "7A01" are not."""
    cell = cell.strip()
    for pattern in _NEGATIVES if len(cell) < 60 else ():
        cell = re.sub(pattern, r"-\1\2\3", cell)
    match = _IS_QUANTITY.match(cell) if len(cell) < 60 else None
    return match is not None and _may_be_unit(match["unit"] or match["currency"] or "")


def with_leading_sign(texts: pl.Series) -> pl.Series:
    """Trimmed cells with each negative number written as -1.8."""
    return texts.str.replace(_NEGATIVES[0], "-${1}${2}${3}").str.replace(_NEGATIVES[1], "-${1}${2}${3}")


def split_units(texts: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The number and the unit of each cell, as text. Both are null where a cell is no quantity."""
    quantities = with_leading_sign(texts.str.strip_chars()).str.extract_groups(_QUANTITY)
    sign, currency, numbers, units = quantities.struct.unnest()
    numbers, units = sign + numbers, units.zip_with(units.is_not_null(), currency)
    known = units.is_in([unit for unit in units.drop_nulls().unique() if _may_be_unit(unit)]).fill_null(False)
    return numbers.set(~known, None), units.set(~known, None).str.strip_chars()


def usual_unit(units: pl.Series, cells: int) -> str | None:
    """The commonest of a column's units, if it and its multiples stand in most of its `cells` filled cells."""
    counts = Counter(units.drop_nulls().to_list())
    if not counts:
        return None
    unit = counts.most_common(1)[0][0]
    alike = sum(count for other, count in counts.items() if conversion(other, unit) is not None)
    return unit if 2 * alike > cells else None


def conversion(unit: str, to: str) -> float | None:
    """The factor from one unit to another, where they differ only in a prefix or are both times."""
    if unit == to:
        return 1.0
    if unit in _SECONDS and to in _SECONDS:
        return _SECONDS[unit] / _SECONDS[to]
    if re.search("[²³^0-9]", unit.partition("/")[0]):  # the prefix would be squared too
        return None
    bases = {to[len(prefix) :]: size for prefix, size in _PREFIXES.items() if to.startswith(prefix)}
    for prefix, size in _PREFIXES.items():
        if unit.startswith(prefix) and (base := unit[len(prefix) :]) and base in bases:
            return size / bases[base]
    return None


def _may_be_unit(text: str) -> bool:
    return text[:1].isspace() or text in ("$", "€", "£", "¥") or is_unit(text)
