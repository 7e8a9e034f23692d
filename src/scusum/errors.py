"""The one exception that stands for a user's mistake, and the checks of settings that raise it."""

import difflib
import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any


class InputError(ValueError):
    """Bad data or a bad setting. The message names the file, the place and the remedy."""


def require_whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """The setting `name` as an int, if it is a whole number from `least` to `most`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or value % 1 != 0
        or not least <= float(value) <= most
    ):
        reach = f"of at least {least:,}" if most == math.inf else f"from {least:,} to {most:,}"
        raise InputError(f"{name}={value!r} must be a whole number {reach}.")
    whole: Any = value  # a Real need not have __int__, as far as mypy knows
    return int(whole)


def require_positive(name: str, value: Any, remedy: str = "") -> float:
    """The setting `name` as a float, if it is finite and above 0."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name}={value!r} must be a finite number above 0. {remedy}".strip())
    return float(value)


def require_choice(name: str, value: Any, choices: Sequence[str]) -> str:
    """The setting `name`, if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}={value!r} is unknown. Choose from {', '.join(choices)}.")
    return value


def suggestion(name: str, known: Iterable[str]) -> str:
    """A question that offers the known name closest to a misspelt one, or nothing."""
    close = difflib.get_close_matches(name, list(known), n=1)
    return f"Did you mean {close[0]!r}?" if close else ""


def require_known(owner: str, names: Iterable[str], known: Sequence[str]) -> None:
    """Refuse the first of the keywords given to `owner` that it does not have, and offer the closest."""
    for name in (name for name in names if name not in known):
        remedy = suggestion(name, known) or f"Its settings are {', '.join(known)}."
        raise InputError(f"{owner} has no setting {name!r}. {remedy}")
