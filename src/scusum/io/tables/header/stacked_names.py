"""Names from a header of several rows, such as markers above their X, Y and Z."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import dropwhile, groupby, pairwise

from scusum.io.tables.column_names import Hint, suggests
from scusum.io.tables.header.body import Body, Row
from scusum.io.tables.header.header_rows import has_units

_MAX_ROWS = 8
_IDENTIFIERS = re.compile(r"(?i)(?:u|uu|gu)?id|serial(?: ?(?:no\.?|number))?")


def stack_above(above: Sequence[Row], body: Body) -> list[Row]:
    """The unbroken run of rows just above the data that may together be its header, from the top down."""
    stack, below = list[Row](), None
    for row in dropwhile(body.may_be_data, reversed(above)):
        spans = len(row.cells) >= body.used_width or len(row.filled) < len(row.cells)
        is_title = below and (not any(map(str.strip, row.cells[1:])) or below - row.number > body.spacing)
        if not spans or is_title or any(map(str.strip, row.cells[body.width :])):
            break
        below = row.number
        if stack and _IDENTIFIERS.fullmatch(row.filled[0]):  # they differ from one recording to the next
            continue
        if body.values(row) > row.filled.count("1") or len(stack) == _MAX_ROWS:
            break
        stack.insert(0, row)
    return stack


def namings(stack: list[Row], body: Body) -> list[tuple[list[Row], list[str]]]:
    """Choices of rows and their joined names. The first takes units and types only where the names need them."""
    unitless = [row for row in stack if not has_units(row, body)]
    untyped = [row for row in unitless if row.filled[0].lower() != "type" or row is stack[-1]]
    choices = filter(None, (untyped, unitless, stack))
    found = [(rows, joined_names([row.cells for row in rows], body.width)) for rows in choices]
    fit = (one for one in found if len(set(one[1][: body.used_width]) - {""}) >= sum(map(bool, one[1])))
    return [next(fit, found[-1]), *found]


def joined_names(rows: Sequence[Sequence[str]], width: int) -> list[str]:
    """A name for each of `width` columns: its cells from the top down, with merged cells spread out.

    Examples:
        >>> joined_names([["", "Knee", "", "Heel", ""], ["Time", "X", "Y", "X", "Y"]], 5)
        ['Time', 'Knee X', 'Knee Y', 'Heel X', 'Heel Y']
    """
    padded = [[" ".join(cell.split()) for cell in row[:width]] + [""] * (width - len(row)) for row in rows]
    columns = [list(column) for column in zip(*padded, strict=True)]
    for left, column in pairwise(columns):
        # A merged cell is written once, at its left. It spans the columns that are named further down.
        for level, cell in enumerate(column):
            if not cell and any(column[level + 1 :]) and any(left[level + 1 :]):
                column[level] = left[level]
            if column[level] != left[level]:
                break
    parts = _without_ordinals([[cell for cell, _ in groupby(filter(None, column))] for column in columns])
    lowest = Counter(own[-1] for own in parts if own)
    # Above the time and the frame number stand the captions of the rows, which are no part of their names.
    alone = {name for name, count in lowest.items() if count == 1 and suggests(name, Hint.TIME, Hint.FRAME)}
    return [own[-1] if own and own[-1] in alone else " ".join(own) for own in parts]


def _without_ordinals(parts: list[list[str]]) -> list[list[str]]:
    """In Knee X1, Heel X2, the number only counts the markers, and would change with their order."""
    stacked = [own for own in parts if len(own) > 1]
    ordinals = {top: n for n, top in enumerate(dict.fromkeys(tuple(own[:-1]) for own in stacked), 1)}
    are_counted = all(re.fullmatch(rf"\D+{ordinals[tuple(own[:-1])]}", own[-1]) for own in stacked)
    for own in stacked if are_counted and len(stacked) > len(ordinals) else ():
        own[-1] = own[-1].rstrip("0123456789")
    return parts
