"""Biovision BVH: a nested hierarchy of joints, then one row of values for each frame."""

import re
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scusum.data.trajectory import Array
from scusum.io.motion.lines import REFETCH, REPAIR, Line, Lines, quoted
from scusum.io.motion.skeleton import Clip, Joint, check_limits, value_table


def read_bvh(path: Path) -> Clip:
    """The skeleton and the motion in a BVH file."""
    lines = Lines(path)
    hierarchy = _Hierarchy(lines)
    count = _setting(lines, "Frames")
    time = _setting(lines, "Frame Time")
    (period,) = time.finite(time.words, 1)
    if period < 0:
        raise time.error("the frame time is negative")
    # Some exporters write a frame time of 0 when they do not know it.
    return Clip(hierarchy.joints, _read_frames(lines, count, hierarchy.width), period or None)


class _Hierarchy:
    """Reads from HIERARCHY to MOTION."""

    def __init__(self, lines: Lines) -> None:
        self.joints: list[Joint] = []
        self.width = 0
        self._names: set[str] = set()
        self._statements = _statements(lines)
        self._expect("HIERARCHY")
        self._read_joint(self._expect("ROOT"), parent=None, depth=1)
        end = next(self._statements)
        if end.keyword == "root":
            raise end.error("a second skeleton starts here", "Export each skeleton to a file of its own.")
        if end.keyword != "motion":
            raise end.unexpected("MOTION")
        if not self.width:
            raise end.error("no joint has any CHANNELS", "Export the file again, with its motion.")

    def _expect(self, keyword: str) -> Line:
        line = next(self._statements)
        if line.keyword != keyword.lower():
            raise line.unexpected(keyword)
        return line

    def _read_joint(self, start: Line, parent: int | None, depth: int) -> None:
        joint = Joint(" ".join(start.words[1:]), parent)
        if not joint.name or joint.name in self._names:
            problem = f"a second joint is named {quoted(joint.name)}" if joint.name else "a joint has no name"
            raise start.error(problem, "Give each joint a name of its own.")
        index = len(self.joints)
        self.joints.append(joint)
        self._names.add(joint.name)
        check_limits(start, len(self.joints), depth)
        self._expect("{")
        seen = set()
        while (line := next(self._statements)).keyword != "}":
            if line.keyword in seen:
                raise line.error(f"joint {quoted(joint.name)} has a second {line.words[0]}")
            if line.keyword == "offset":
                joint.offset = np.array(line.finite(line.words[1:], 3))
                seen.add(line.keyword)
            elif line.keyword == "channels":
                self._read_channels(line, joint)
                seen.add(line.keyword)
            elif line.keyword == "joint":
                self._read_joint(line, index, depth + 1)
            elif line.keyword == "end":
                # An End Site only marks the tip of the last bone, and is no joint.
                for keyword in ("{", "OFFSET", "}"):
                    self._expect(keyword)
            else:
                raise line.unexpected("OFFSET, CHANNELS, JOINT, End Site or }")
        if "offset" not in seen:
            raise start.error(f"joint {quoted(joint.name)} has no OFFSET")

    def _read_channels(self, line: Line, joint: Joint) -> None:
        names = line.words[2:]
        if len(line.words) < 2 or line.whole(line.words[1]) != len(names):
            raise line.unexpected("CHANNELS, a count and that many names")
        for name in names:
            axis = name[0].upper()
            columns = {"rotation": joint.turns, "position": joint.shifts}.get(name[1:].lower())
            if columns is None or axis not in ("X", "Y", "Z"):
                raise line.error(f"{quoted(name)} is not a channel such as Xposition or Zrotation")
            if axis in columns:
                raise line.error(f"the channel {name} comes twice")
            columns[axis] = self.width
            self.width += 1


def _statements(lines: Lines) -> Iterator[Line]:
    """The lines of the hierarchy, with each brace as a line of its own."""
    while True:
        line = lines.take("MOTION")
        for part in re.split("([{}])", " ".join(line.words)):
            if words := part.split():
                yield line._replace(words=words)


def _setting(lines: Lines, name: str) -> Line:
    """The next line, which must read `name: value`, reduced to its value."""
    line = lines.take(f"'{name}:'")
    key, _, value = " ".join(line.words).partition(":")
    if key.strip().lower() != name.lower() or len(value.split()) != 1:
        raise line.unexpected(f"'{name}:' and a number")
    return line._replace(words=value.split())


def _read_frames(lines: Lines, count: Line, width: int) -> Array:
    declared = count.whole(count.words[0])
    promise = f"line {count.number} declares {declared:,} frames"
    values = array("d")
    for line in lines:
        if len(values) == declared * width:
            raise line.error(f"{promise}, and more follow", "Correct the count, or remove the extra lines.")
        if len(line.words) != width:
            problem = f"the frame has {len(line.words)} values, and the skeleton has {width} channels"
            cut = len(line.words) < width and next(iter(lines), None) is None
            raise line.error(problem, REFETCH if cut else REPAIR)
        values.fromlist(line.floats(line.words))
    if len(values) < declared * width:
        raise lines.last.error(f"{promise}, and the file ends after {len(values) // width:,}", REFETCH)
    if not declared:
        raise count.error("the file has no frames", "Export it again, with its motion.")
    return value_table(values, width)
