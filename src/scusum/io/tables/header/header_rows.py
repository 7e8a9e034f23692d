"""Telling, among the rows above a table's data, the names from titles and units. `body` is that data."""

import re
from collections.abc import Sequence

from scusum.io.tables.column_names import Hint, is_unit, suggests
from scusum.io.tables.header.body import Body, Row
from scusum.io.tables.spellings import Kind

_FIRST_NAMES = (Hint.TIME, Hint.SHORT_TIME, Hint.FRAME)


def row_of_names(above: Sequence[Row], body: Body) -> Row | None:
    """The one row of names among those above the data, if one fits it."""
    fitting: list[Row] = []
    for row in reversed(above):
        if looks_like_names(row, body) and names_in(row, body) is not None:
            fitting.insert(0, row)
        elif fitting and not body.may_be_data(row):
            break
    # Names, units, and a third row. With two columns these could all be settings, such as "Unit,kg".
    if len(fitting) > 2 and body.width > 2 and is_units(fitting[-2], body):
        fitting.pop()
    while len(fitting) > 1 and _yields_to(fitting[-1], fitting[-2], body):
        fitting.pop()
    return fitting[-1] if fitting else None


def is_units(row: Row, body: Body) -> bool:
    """Whether a row gives units, or something else that repeats, such as "Avg"."""
    return has_units(row, body) or (1 < len(set(row.filled)) < len(row.filled) and body.is_all_text(row))


def has_units(row: Row, body: Body) -> bool:
    """Whether a third or more of a row's cells are known units."""
    words = [cell for cell in row.filled if cell not in ("-", "1")]  # these two fit data as well
    is_text = body.texts(row) > 0 and body.values(row) <= row.filled.count("1")
    return is_text and 3 * sum(map(is_unit, words)) >= len(words)


def looks_like_names(row: Row, body: Body) -> bool:
    """Whether a row is rather names than data, whatever its width."""
    if Kind.TEXT not in row.kinds or 2 * len(row.filled) < body.occupied:
        return False
    if not body.values(row):
        return bool(body.texts(row)) or len(row.cells) != body.width
    # Numbers among the names, or a row of data with a stray cell?
    if not body.texts(row) or Kind.DATE in [row.kinds[i] for i in body.dated if i < len(row.kinds)]:
        return False
    numbers = [c.strip() for c, kind in zip(row.cells, row.kinds, strict=False) if kind is Kind.NUMBER]
    counting = len(numbers) > 1 and (counts_from(0, numbers) or counts_from(1, numbers))
    heads_time = suggests(row.cells[0], *_FIRST_NAMES) or (0 in body.dated and bool(row.cells[0]))
    return counting or heads_time or body.texts(row) > body.values(row)


def names_in(header: Row, body: Body) -> list[str] | None:
    """A name for each column, or None if this row cannot be the header of the data."""
    names = [" ".join(cell.split()) if "\n" in cell else cell.strip() for cell in header.cells]
    while len(names) > body.width and not names[-1]:
        names.pop()
    if body.spaced and len(names) > body.width:  # "flow (l/s)" is one name
        names = re.findall(r"\S+(?: [(\[]\S*)?", " ".join(names))
    if names and len(names) >= body.used_width:
        return None if body.spaced and len(names) > body.width else names
    # R and pandas may leave the column of row names out of the header.
    return ["", *names] if len(names) == body.used_width - 1 and body.starts_with_row_labels() else None


def _yields_to(row: Row, above: Row, body: Body) -> bool:
    """Whether of two rows of text the upper is the header, and this one units or spoiled data."""
    if len(above.filled) > body.width:
        return False
    more_names = len(set(above.filled)) - len(set(row.filled))
    if is_units(row, body):  # a title may hold numbers, as "Export,Site 4,2024" does
        titled = 0 < body.values(above) < body.texts(above) and not suggests(above.cells[0], *_FIRST_NAMES)
        return more_names > 0 or (more_names == 0 and not titled)
    return more_names > 0 or (body.values(row) > body.values(above) and len(above.filled) >= len(row.filled))


def counts_from(start: int, cells: list[str]) -> bool:
    """Whether the cells are `start`, `start` + 1, and so on."""
    return bool(cells) and cells == [str(start + place) for place in range(len(cells))]
