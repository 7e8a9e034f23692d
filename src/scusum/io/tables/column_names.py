"""What a column's name suggests. A name alone never takes a channel away: the values must agree."""

import re
from collections import Counter
from enum import Enum
from functools import lru_cache

from scusum.data.names import folded
from scusum.data.notes import Notes, quoted

_TIME = "(?:time|time ?stamp|date ?time|date|yyyymmdd[hms]*|epoch|elapsed|unixtime|zeit|datum|temps|tiempo)"
_QUALIFIER = "(?:unix|posix|epoch|utc|local|elapsed|relative|rel|sample|log|event|sim|system|in)"
_TIME_UNIT = "(?:s|secs?|seconds?|ms|millis|milliseconds?|[uμ]s|micros|ns|mins?|minutes?|h|hrs?|hours?|days?)"
_NUMBERING = "(?: ?(?:no|nr|num|number|id|idx|index|count|counter|cnt))?"
_FRAME = f"(?:(?:sub ?)?frame|row|record|seq|sequence|scan){_NUMBERING}"
_COUNTED = (
    f"(?:line|sample|rec|step|obs|observation|tick|point|entry|zeile|packet|pkt|msg|message){_NUMBERING}"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[°%/²³µμΩ^].*|h|m3|ft|in|lb|[kKMGT]i?B"
    r"|[numckhMG]?(?:m|s|g|l|L|V|A|W|Wh|VA|Pa|Hz|N|Nm|J|K|C|F|dB|dBm|mol|ohm|Ohm)"
    r"|(?i:units?|deg ?[cfk]?|degrees?|celsius|kelvin|rpm|psi[ag]?|m?bar[ag]?|pp[mb]|secs?|seconds?|min"
    r"|hours?|volts?|amps?|watts?|percent|pct|counts?|rad|lux|utc|ts|rn|kph|mph|[gl]pm|hh:mm.*|yyyy.*|dd\..*)"
)


class Hint(Enum):
    """The kinds of names, each with the pattern of its `words`."""

    TIME = f"(?:{_QUALIFIER} ?)*{_TIME}(?: {_QUALIFIER})*(?: ?{_TIME_UNIT})?"  # Time (s)
    SHORT_TIME = f"(?:t|ts|tout|unix|utc|stamp|clock|uptime)(?: {_TIME_UNIT})?|{_TIME_UNIT}|year"
    ABOUT_TIME = (  # created_at, response_time
        ".*(?:time|date|datum|stamp|epoch|elapsed|clock|millis|micros).*|(?:.* )?(?:at|ts|ticks?|secs?|seconds)"
    )
    IN_TIME_UNITS = f".* {_TIME_UNIT}"
    INDEX = r"index|unnamed \d+|index level \d+|level 0|row ?names?"  # of pandas and R; it may skip
    FRAME = _FRAME  # no measurement is called so
    COUNTER = f"(?:.* )?(?:{_FRAME}|{_COUNTED}|id|idx|index)|counter|i|k|n|no|nr|num|number|s no|lfd nr"
    METER = (  # a channel, however steadily it rises
        r".*(?:total|cumul|accum|energy|volume|meter|produc|runtime|operating|\b(?:sum|cum|[kmg]?wh|m3|km|kg"
        r"|lit(?:re|er)s|bytes|parts|pieces|units|cycles|starts|pulses|run|running)\b).*"
    )
    # The columns of a long table.
    TAG = (
        "(?:.* )?(?:tag|variable|var|sensor|entity|field|metric|parameter|param|signal|channel|(?:data ?)?point|item"
        "|topic|series|measure|measurement|quantity|attribute|node|statistic)(?: ?(?:name|id|key|code|path|index))?"
        "|name|key|path"
    )
    VALUE = (
        "(?:[a-z]+ )?(?:[a-z]*value|val|reading)(?: .*)?|(?:[a-z]+ )?v|state|result|measurement|(?:mess)?wert"
        "|valeur|valor"
    )
    REMARK = (
        ".*(?:quality|status|flag|valid|integrity|milli|questionable|substituted|annotated).*"
        "|(?:.* )?(?:table|id|index|good|q|qc)"
    )


TIMELY = (Hint.TIME, Hint.SHORT_TIME, Hint.ABOUT_TIME)
# Where the letter case or the signs matter: "T" is a temperature, and R calls an unnamed column "X" or "...1".
_AS_WRITTEN = {"T": None, "H": None, "S": None, "X": Hint.COUNTER, "...1": Hint.COUNTER, "#": Hint.INDEX}


@lru_cache(4096)
def words(name: str) -> str:
    """A name as plain words: Time_(ms) becomes "time ms", and PacketCounter "packet counter"."""
    return " ".join(re.findall(r"[^\W_]+", folded(re.sub("(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name[:200]))))


def suggests(name: str, *hints: Hint) -> bool:
    """Whether a name is of any of these kinds."""
    if name.strip() in _AS_WRITTEN:
        return _AS_WRITTEN[name.strip()] in hints
    return any(re.fullmatch(hint.value, words(name)) for hint in hints)


def is_time_name(name: str) -> bool:
    """Such as "timestamp" or "Time (s)"."""
    return suggests(name, Hint.TIME)


def is_perhaps_time_name(name: str) -> bool:
    """Such as "t"."""
    return suggests(name, Hint.SHORT_TIME)


def is_unit(cell: str) -> bool:
    """Such as "kPa" or "[-]". "Flow (l/s)" is a name."""
    return len(cell) <= 30 and bool(_UNIT.fullmatch(cell)) and not re.match(r"\w{4,}[ _]*[(\[°]", cell)


def placeholder(name: str, place: int) -> str:
    """A channel's name, where the header may have left it empty."""
    return name or f"column {place}"


def distinct(names: list[str], notes: Notes) -> list[str]:
    """A repeated name gets a number, as in pandas: a, a.1, a.2."""
    taken, repeats, unique = set(names), Counter[str](), list(names)
    for place, name in enumerate(names if len(taken) < len(names) else []):
        while name and name in repeats and unique[place] in taken:
            repeats[name] += 1
            unique[place] = f"{name}.{repeats[name]}"
        if unique[place] != name:
            taken.add(unique[place])
            notes.once(
                f"two columns are called {quoted([name])}; the second is now {quoted([unique[place]])}",
                "same",
            )
        repeats.setdefault(name, 0)
    return unique
