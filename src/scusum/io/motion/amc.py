"""Acclaim AMC: numbered frames with one line for each bone that moves."""

import re
from array import array
from pathlib import Path

import numpy as np

from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.io.motion import cmu
from scusum.io.motion.asf import Skeleton, read_asf
from scusum.io.motion.lines import LARGEST, REFETCH, Line, Lines, is_whole, quoted
from scusum.io.motion.skeleton import Clip, value_table


def read_amc(path: Path) -> Clip:
    """The motion in an AMC file."""
    lines = Lines(path, comment="#")
    header = {}
    while (line := lines.take("the first frame")).keyword.startswith(":"):
        header[line.keyword] = line
    asf = find_asf(path)
    skeleton = read_asf(asf)
    values = _read_frames(line, lines, skeleton, asf)
    if ":radians" in header or (skeleton.radians and ":degrees" not in header):
        angles = [column for joint in skeleton.joints for column in joint.turns.values()]
        values[:, angles] = np.degrees(values[:, angles])
    return Clip(cmu.as_converted(skeleton.joints), values, _period(header.get(":samples-per-second")))


def find_asf(path: Path) -> Path:
    """The ASF of the same stem, else the subject's, else the only one unless it is another subject's."""
    try:
        found = sorted(p for p in path.parent.iterdir() if p.suffix.lower() == ".asf" and p.name[0] != ".")
    except OSError as error:
        raise InputError(f"{path.parent}: {error.strerror}. Allow the folder to be listed.") from None
    prefix = path.stem.rpartition("_")[0] or path.stem
    for stem in (path.stem, prefix):
        for asf in found:
            if asf.stem.lower() == stem.lower():
                return asf
    subject = _subject(path)
    if subject is not None and (own := [asf for asf in found if asf.stem.lstrip("0") == subject]):
        return own[0]
    if len(found) == 1 and (subject is None or _subject(found[0]) in (None, subject)):
        return found[0]
    wanted = path.stem if subject is None else path.stem.partition("_")[0]
    present = ", ".join(asf.name for asf in found[:5]) or "no ASF file"
    raise InputError(
        f"{path}: its skeleton is not in the folder, which has {present}. "
        f"Put the subject's ASF file beside it, as {wanted}.asf."
    )


def _subject(path: Path) -> str | None:
    """The number that starts a name such as 16_02.amc or 16.asf. A bare 3.amc counts trials instead."""
    pattern = r"(\d+)(_|$)" if path.suffix.lower() == ".asf" else r"(\d+)_"
    match = re.match(pattern, path.stem)
    return match[1].lstrip("0") if match else None


def _period(line: Line | None) -> float | None:
    if line is None:
        return None
    (rate,) = line.finite(line.words[1:], 1)
    if rate < 1 / LARGEST:
        raise line.unexpected("a positive rate")
    return 1 / rate


def _starts_frame(line: Line) -> bool:
    return len(line.words) == 1 and is_whole(line.words[0])


def _read_frames(start: Line, lines: Lines, skeleton: Skeleton, asf: Path) -> Array:
    if not _starts_frame(start):
        raise start.unexpected("the number of the first frame")
    if not skeleton.columns:
        raise start.error(f"no bone of {asf.name} can move", "Check that it is this trial's skeleton.")
    mismatch = f"Check that the file is whole, and that {asf.name} is its skeleton."
    values = array("d")
    bones: dict[str, list[float]] = {}

    def finish_frame(remedy: str) -> None:
        for name in skeleton.columns:
            if name not in bones:
                raise start.error(f"frame {start.words[0]} lacks the bone {quoted(name)}", remedy)
            values.fromlist(bones.pop(name))

    still = {joint.name for joint in skeleton.joints} - skeleton.columns.keys()
    for line in lines:
        name, words = line.keyword, line.words[1:]
        if _starts_frame(line):
            finish_frame(mismatch)
            if int(name) != int(start.keyword) + 1:
                problem = f"frame {name} follows frame {start.keyword}"
                raise line.error(problem, "Restore the frames in order, or split the file here.")
            start = line
        elif name in bones:
            raise line.error(f"the bone {quoted(name)} comes twice in frame {start.keyword}")
        elif name in skeleton.columns:
            if len(words) != (count := len(skeleton.columns[name])):
                raise line.error(f"{quoted(name)} has {len(words)} values, and needs {count}", mismatch)
            bones[name] = line.floats(words)
        elif words or name not in still:
            raise line.error(f"{quoted(name)} is no bone that moves in {asf.name}", mismatch)
    finish_frame(REFETCH if values else mismatch)
    return value_table(values, sum(map(len, skeleton.columns.values())))
