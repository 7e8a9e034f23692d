"""The keywords of a Python call, as the option classes that the commands fill from their settings."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from scusum.errors import InputError
from scusum.io.options import ReadOptions


def check_keywords(function: str, keywords: Mapping[str, Any], others: Iterable[str] = ()) -> None:
    """Refuse a keyword that is neither one of `scusum.read` nor among `others`."""
    known = [*others, *(field.name for field in fields(ReadOptions))]
    for name in keywords.keys() - known:
        close = difflib.get_close_matches(name, known, n=1)
        remedy = f"Did you mean {close[0]!r}?" if close else f"Its further settings are {', '.join(known)}."
        raise InputError(f"{function} has no setting {name!r}. {remedy}")
