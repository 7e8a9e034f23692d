"""What a column's name suggests. A name alone never takes a channel away: the values must agree."""

import re
from collections import Counter

from scusum.data.names import folded
from scusum.data.notes import Notes, quoted

_TIME_WORD = "(?:time|timestamp|time stamp|datetime|date time|date|epoch|elapsed|unixtime|zeit|temps|tiempo)"
_QUALIFIER = "(?:unix|posix|epoch|utc|local|elapsed|relative|rel|sample|log|event|sim|system|in)"
_TIME_UNIT = "(?:s|secs?|seconds?|ms|millis|milliseconds?|[uμ]s|micros|ns|mins?|minutes?|h|hrs?|hours?|days?)"
_TIME = re.compile(f"(?:{_QUALIFIER} ?)*{_TIME_WORD}(?: {_QUALIFIER})*(?: ?{_TIME_UNIT})?")
_PERHAPS_TIME = re.compile(f"(?:t|ts|unix|utc|stamp|clock|uptime)(?: {_TIME_UNIT})?|{_TIME_UNIT}|year")
_ABOUT_TIME = re.compile(r"time|date|stamp|epoch|\b(?:at|ts)$")
_INDEX = re.compile(r"|index|unnamed \d+|index level \d+|level 0|row ?names?")
_COUNTER = re.compile(
    "(?:row|line|frame|sample|record|rec|step|obs|observation|seq|sequence|scan|tick|point|entry|zeile)"
    "(?: ?(?:no|nr|num|number|id|idx|index))?|id|idx|i|k|n|no|nr|num|number|x|1|s no|lfd nr"
)


_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[°%/²³µμΩ^].*|h|m3|ft|in|lb"
    r"|[numckhMG]?(?:m|s|g|l|L|V|A|W|Wh|VA|Pa|Hz|N|Nm|J|K|C|F|dB|mol|ohm|Ohm)"
    r"|(?i:units?|deg ?[cfk]?|degrees?|celsius|kelvin|rpm|psi[ag]?|m?bar[ag]?|pp[mb]|secs?|seconds?|min"
    r"|hours?|volts?|amps?|watts?|percent|pct|counts?|rad|lux|utc|ts|rn|kph|mph|[gl]pm|hh:mm.*|yyyy.*|dd\..*)"
)


def _words(name: str) -> str:
    """A name as plain words: Time_(ms) becomes time ms."""
    return " ".join(re.findall(r"[^\W_]+", folded(name[:200])))


def is_time_name(name: str) -> bool:
    return bool(_TIME.fullmatch(_words(name)))


def is_perhaps_time_name(name: str) -> bool:
    """Such as "t". A capital "T" is more often a temperature."""
    return bool(_PERHAPS_TIME.fullmatch(_words(name))) and name.strip() not in ("T", "H", "S")


def is_about_time(name: str) -> bool:
    """Such as "created_at" or "response_time": time only if it holds dates."""
    return bool(_ABOUT_TIME.search(_words(name)))


def is_index_name(name: str) -> bool:
    """What pandas and R call their row labels, which need not be consecutive."""
    return bool(_INDEX.fullmatch(_words(name))) and (bool(_words(name)) or name.strip() in ("", "#"))


def is_counter_name(name: str) -> bool:
    # R renames an unnamed column to "X" or "...1"; in lower case, "x" is a channel.
    words = _words(name)
    return bool(_COUNTER.fullmatch(words)) and (words not in ("x", "1") or name in ("X", "...1"))


def is_unit(cell: str) -> bool:
    """Such as "kPa" or "[-]". "Flow (l/s)" is a name."""
    return len(cell) <= 30 and bool(_UNIT.fullmatch(cell)) and not re.match(r"\w{4,}[ _]*[(\[°]", cell)


def distinct(names: list[str], notes: Notes) -> list[str]:
    """A repeated name gets a number, as in pandas: a, a.1, a.2."""
    taken, repeats = set(names), Counter[str]()
    if len(taken) == len(names):
        return names
    unique = []
    for name in names:
        new = name
        if name and name in repeats:
            while new in taken:
                repeats[name] += 1
                new = f"{name}.{repeats[name]}"
            taken.add(new)
            notes.once(
                "same name", f"two columns are called {quoted([name])}; the second is now {quoted([new])}"
            )
        repeats.setdefault(name, 0)
        unique.append(new)
    return unique
