"""What a column's name suggests. A name alone never takes a channel away: the values must agree."""

import re
from collections import Counter

from scusum.data.names import folded
from scusum.data.notes import Notes, quoted

_TIME_WORD = (
    "(?:time|time ?stamp|date ?time|date|yyyymmdd[hms]*|epoch|elapsed|unixtime|zeit|datum|temps|tiempo)"
)
_QUALIFIER = "(?:unix|posix|epoch|utc|local|elapsed|relative|rel|sample|log|event|sim|system|in)"
_TIME_UNIT = "(?:s|secs?|seconds?|ms|millis|milliseconds?|[uμ]s|micros|ns|mins?|minutes?|h|hrs?|hours?|days?)"
_TIME = re.compile(f"(?:{_QUALIFIER} ?)*{_TIME_WORD}(?: {_QUALIFIER})*(?: ?{_TIME_UNIT})?")
_PERHAPS_TIME = re.compile(f"(?:t|ts|unix|utc|stamp|clock|uptime)(?: {_TIME_UNIT})?|{_TIME_UNIT}|year")
_ABOUT_TIME = re.compile(
    r"time|date|datum|stamp|epoch|elapsed|clock|millis|micros|\b(?:at|ts|ticks?|secs?|seconds)$"
)
_INDEX = re.compile(r"|index|unnamed \d+|index level \d+|level 0|row ?names?")
_NUMBERING = "(?: ?(?:no|nr|num|number|id|idx|index|count|counter|cnt))?"
_ONLY_COUNTS = f"(?:(?:sub ?)?frame|row|record|seq|sequence|scan){_NUMBERING}"
_COUNTED = "line|sample|rec|step|obs|observation|tick|point|entry|zeile|packet|pkt|msg|message"
_MAY_COUNT = f"(?:{_ONLY_COUNTS}|(?:{_COUNTED}){_NUMBERING})"
_COUNTER = re.compile(f"(?:.* )?(?:{_MAY_COUNT}|id|idx|index)|counter|i|k|n|no|nr|num|number|x|1|s no|lfd nr")
_METER = re.compile(
    r"total|cumul|accum|energy|volume|meter|produc|runtime|operating"
    r"|\b(?:sum|cum|[kmg]?wh|m3|km|kg|lit(?:re|er)s|bytes|parts|pieces|units|cycles|starts|pulses|run|running)\b"
)
_TAG = re.compile(
    "(?:.* )?(?:tag|variable|var|sensor|entity|field|metric|parameter|param|signal|channel|(?:data ?)?point|item"
    "|topic|series|measure|measurement|quantity|attribute|node|statistic)(?: ?(?:name|id|key|code|path|index))?"
    "|name|key|path"
)
_VALUE = re.compile(
    "(?:[a-z]+ )?(?:[a-z]*value|val|reading)(?: .*)?|(?:[a-z]+ )?v|state|result|measurement|(?:mess)?wert|valeur|valor"
)
_REMARK = re.compile(
    r"quality|status|flag|valid|integrity|milli|questionable|substituted|annotated|\b(?:table|id|index|good|q|qc)$"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[°%/²³µμΩ^].*|h|m3|ft|in|lb|[kKMGT]i?B"
    r"|[numckhMG]?(?:m|s|g|l|L|V|A|W|Wh|VA|Pa|Hz|N|Nm|J|K|C|F|dB|dBm|mol|ohm|Ohm)"
    r"|(?i:units?|deg ?[cfk]?|degrees?|celsius|kelvin|rpm|psi[ag]?|m?bar[ag]?|pp[mb]|secs?|seconds?|min"
    r"|hours?|volts?|amps?|watts?|percent|pct|counts?|rad|lux|utc|ts|rn|kph|mph|[gl]pm|hh:mm.*|yyyy.*|dd\..*)"
)


def words(name: str) -> str:
    """A name as plain words: Time_(ms) becomes "time ms", and PacketCounter "packet counter"."""
    return " ".join(re.findall(r"[^\W_]+", folded(re.sub("(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name[:200]))))


def is_time_name(name: str) -> bool:
    """Such as "timestamp" or "Time (s)"."""
    return bool(_TIME.fullmatch(words(name)))


def is_perhaps_time_name(name: str) -> bool:
    """Such as "t". A capital "T" is more often a temperature."""
    return bool(_PERHAPS_TIME.fullmatch(words(name))) and name.strip() not in ("T", "H", "S")


def is_about_time(name: str) -> bool:
    """Such as "created_at" or "response_time": time only if it behaves like it."""
    return bool(_ABOUT_TIME.search(words(name)))


def suggests_time(name: str) -> bool:
    """Any of the three above."""
    return is_time_name(name) or is_perhaps_time_name(name) or is_about_time(name)


def is_index_name(name: str) -> bool:
    """What pandas and R call their row labels, which need not be consecutive."""
    return bool(_INDEX.fullmatch(words(name))) and (bool(words(name)) or name.strip() in ("", "#"))


def is_counter_name(name: str) -> bool:
    """Such as "header.seq" or "n"."""
    # R renames an unnamed column to "X" or "...1"; in lower case, "x" is a channel.
    plain = words(name)
    return bool(_COUNTER.fullmatch(plain)) and (plain not in ("x", "1") or name in ("X", "...1"))


def is_only_counter_name(name: str) -> bool:
    """Such as "Sub Frame", which no measurement is called."""
    return bool(re.fullmatch(_ONLY_COUNTS, words(name)))


def is_meter_name(name: str) -> bool:
    """Such as "energy_kWh" or "run hours": a channel, however steadily it rises."""
    return bool(_METER.search(words(name)))


def is_tag_name(name: str) -> bool:
    """Such as "TagName" or "entity_id": in a long table, the column that names each row's channel."""
    return bool(_TAG.fullmatch(words(name)))


def is_value_name(name: str) -> bool:
    """Such as "_value" or "state": in a long table, the column of values."""
    return bool(_VALUE.fullmatch(words(name)))


def is_remark_name(name: str) -> bool:
    """Such as "Quality": in a long table, a column that says something about the value."""
    return bool(_REMARK.search(words(name)))


def is_unit(cell: str) -> bool:
    """Such as "kPa" or "[-]". "Flow (l/s)" is a name."""
    return len(cell) <= 30 and bool(_UNIT.fullmatch(cell)) and not re.match(r"\w{4,}[ _]*[(\[°]", cell)


def placeholder(name: str, place: int) -> str:
    """A channel's name, where the header may have left it empty."""
    return name or f"column {place}"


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
