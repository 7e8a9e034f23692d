"""Categories as numbers, so that a text column can travel in an array of frames."""

import hashlib
import math
from typing import Any

_CODE_BYTES = 6  # a float64 holds 48 bits exactly


def code(value: Any) -> float:
    """The same number for the same category, in every file and process. NaN for a missing one.

    A category that is spelled as a number is that number, so that "2", "2.0" and 2 agree.
    """
    text = "" if value is None else str(value).strip()
    try:
        return float(text) if text else math.nan
    except ValueError:
        return float(int.from_bytes(hashlib.sha256(text.encode("utf-8", "replace")).digest()[:_CODE_BYTES]))
