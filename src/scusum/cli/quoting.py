"""Paths and names as typed, in the quotes that Hydra's grammar needs.

Unquoted, Hydra refuses `=`, `,`, `~`, brackets and non-ASCII letters, and reads 2024_01 as 202401.
"""

import os
import re

from hydra.core.override_parser.types import Quote, QuotedString

from scusum.errors import InputError

PATH_LISTS = {"input", "val", "pre", "post", "calibration", "pre_input", "post_input"}
PATHS = {"out", "detector", "checkpoint", "state", "resume", "init", "cache", "data_dir", "db"}
PATHS |= {"hydra.sweep.dir", "hydra.sweep.subdir"}
NAME_LISTS = {"columns", "ignore", "time", "na_values", "context", "categories", "logger.tags"}
NAMES = {"label", "group", "pivot", "sheet", "key", "delimiter", "decimal", "encoding", "device"}
NAMES |= {"time_format", "host", "mqtt", "webhook", "source", "name", "verdict"}
NAMES |= {"logger.project", "logger.entity", "logger.name", "logger.group"}
NAMES |= {"logger.notes", "logger.artifact", "logger.tracking_uri"}
BY_CHANNEL = {"direction", "min_change"}  # {channel:value,…}
TEXT_SETTINGS = PATH_LISTS | PATHS | NAME_LISTS | NAMES

_PLAIN_KEY = re.compile(r"(?!(?:null|true|false|inf|nan)$)[a-z_][a-z0-9_]*", re.IGNORECASE | re.ASCII)


def exists(text: str) -> bool:
    """Whether the text, as it is or with `~` expanded, is a path."""
    return os.path.lexists(text) or os.path.lexists(os.path.expanduser(text))


def unquoted(text: str) -> str:
    """Without the quotes that a user of Hydra may have put around it."""
    if len(text) >= 2 and text[0] == text[-1] in "'\"" and not exists(text):
        return text[1:-1].replace(f"\\{text[0]}", text[0])
    return text


def literal(text: str) -> str:
    """Quoted, and safe from interpolation."""
    return quoted(escaped(text))


def escaped(text: str) -> str:
    """Safe from interpolation, as a value in a config."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def spelled(setting: str, text: str, multirun: bool) -> str:
    """The value of a text setting, in Hydra's grammar."""
    if multirun and not exists(text):
        if text.startswith("choice(") and text.endswith(")"):
            text = text.removeprefix("choice(")[:-1]
        if all(choices := _pieces(text)):
            return ",".join(_value(setting, choice) for choice in choices)
    return _value(setting, text)


def _value(setting: str, text: str) -> str:
    if text == "null" or (setting in ("time", "pivot") and text.lower() in ("true", "false")):
        return text
    is_path = setting in PATH_LISTS | PATHS
    if not (is_path and exists(text)):
        if setting in PATH_LISTS | NAME_LISTS and text.startswith("[") and text.endswith("]"):
            return listed(setting, [piece for piece in _pieces(text[1:-1]) if piece])
        if setting == "post" and text.startswith("{") and text.endswith("}"):
            return named_sources(_pieces(text[1:-1]))
    return _text(unquoted(text), is_path)


def listed(setting: str, items: list[str]) -> str:
    """Several values of a text setting, as a list in Hydra's grammar."""
    return f"[{','.join(_text(unquoted(item), setting in PATH_LISTS) for item in items)}]"


def named_sources(pieces: list[str]) -> str:
    """From pieces like "jump:dirA". Hydra cannot quote a key, so odd names travel as [name, source] pairs."""
    sources: dict[str, str] = {}
    name = None
    for piece in pieces:
        if found := re.fullmatch(r"""('[^']*'|"[^"]*"|[^:]+):(.*)""", piece, re.DOTALL):
            name = unquoted(found[1].strip())
            if name in sources:
                raise InputError(f"post names {name!r} twice. List its sources: {name}:[first,second].")
            sources[name] = found[2].strip()
        elif name is None:
            raise InputError(
                f"post={{{','.join(pieces)}}} needs a name for each source: post={{jump:A,walk:B}}."
            )
        else:
            sources[name] += f",{piece}"
    if all(map(_PLAIN_KEY.fullmatch, sources)):
        return "{" + ",".join(f"{name}:{_value('input', text)}" for name, text in sources.items()) + "}"
    return (
        "[" + ",".join(f"[{literal(name)},{_value('input', text)}]" for name, text in sources.items()) + "]"
    )


def by_channel(pieces: list[str]) -> str:
    """From "{T (°C):2,flow:1}", or the pieces that a shell makes of it. Odd names travel as [name, value] pairs."""
    if len(pieces) == 1 and pieces[0].startswith("{") and pieces[0].endswith("}"):
        pieces = [piece for piece in _pieces(pieces[0][1:-1]) if piece]
    if not pieces or not all(":" in piece and not piece.startswith("${") for piece in pieces):
        return pieces[-1] if pieces else "{}"
    pairs = [(unquoted(name.strip()), value) for name, _, value in (one.rpartition(":") for one in pieces)]
    if all(_PLAIN_KEY.fullmatch(name) for name, _ in pairs):
        return "{" + ",".join(f"{name}:{value}" for name, value in pairs) + "}"
    return "[" + ",".join(f"[{literal(name)},{value}]" for name, value in pairs) + "]"


def _text(text: str, is_path: bool) -> str:
    if is_path and text.startswith("~") and os.path.lexists(text):
        text = os.path.abspath(text)
    # A path that does not exist as typed may be an interpolation, such as ${oc.env:HOME}/data.
    folder = os.path.dirname(text)
    as_typed = not is_path or exists(text) or ("${" in folder and exists(folder))
    return literal(text) if as_typed else quoted(text)


def quoted(text: str) -> str:
    """As one value in Hydra's grammar, in which ${…} is still an interpolation."""
    return QuotedString(text, Quote.single).with_quotes()


def _pieces(text: str) -> list[str]:
    """Split at the commas that are outside quotes, brackets and the names of files that exist."""
    pieces, depth, quote, start = [], 0, "", 0
    for at, sign in enumerate(text):
        if quote:
            quote = "" if sign == quote and text[at - 1] != "\\" else quote
        elif sign in "'\"" and text[start:at].rstrip()[-1:] in ("", ":", "[", ",", "{"):
            quote = sign
        elif sign in "[{(":
            depth += 1
        elif sign in "]})":
            depth = max(depth - 1, 0)
        elif sign == "," and not depth:
            pieces.append(text[start:at])
            start = at + 1
    pieces.append(text[start:])
    joined = []
    while pieces:
        runs = range(min(len(pieces), 8), 1, -1)
        count = next((n for n in runs if _names_a_file(",".join(pieces[:n]).strip())), 1)
        joined.append(",".join(pieces[:count]).strip())
        pieces = pieces[count:]
    return joined


def _names_a_file(text: str) -> bool:
    """Also as the source after "name:", and as a glob in a folder that exists."""
    folder, pattern = os.path.split(text)
    return exists(text) or exists(text.partition(":")[2]) or ("," not in pattern and exists(folder))
