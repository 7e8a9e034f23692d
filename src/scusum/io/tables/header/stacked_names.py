"""Names from a header of several rows, such as markers above their X, Y and Z."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import groupby, pairwise

from scusum.io.tables.column_names import Hint, suggests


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
    return [
        own[-1]
        if own and lowest[own[-1]] == 1 and suggests(own[-1], Hint.TIME, Hint.FRAME)
        else " ".join(own)
        for own in parts
    ]


def _without_ordinals(parts: list[list[str]]) -> list[list[str]]:
    """In Knee X1, Heel X2, the number only counts the markers, and would change with their order."""
    stacked = [own for own in parts if len(own) > 1]
    ordinals = {
        top: number for number, top in enumerate(dict.fromkeys(tuple(own[:-1]) for own in stacked), 1)
    }
    if len(stacked) > len(ordinals) and all(
        re.fullmatch(rf"\D+{ordinals[tuple(own[:-1])]}", own[-1]) for own in stacked
    ):
        for own in stacked:
            own[-1] = own[-1].rstrip("0123456789")
    return parts
