"""Acclaim ASF: the skeleton that a subject's AMC files move."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from scusum.data.trajectory import Array
from scusum.io.motion.lines import REFETCH, Line, Lines, quoted
from scusum.io.motion.skeleton import Joint, check_limits

TURNS = ("rx", "ry", "rz")
SHIFTS = ("tx", "ty", "tz")


@dataclass(frozen=True)
class Skeleton:
    """Joints named after the bone that starts at each, and the columns that each bone's AMC line fills."""

    joints: list[Joint]
    columns: dict[str, range]
    radians: bool


@dataclass
class _Bone:
    start: Line
    vector: Array  # from the start of the bone to its end, in the rest pose
    basis: Rotation
    freedoms: list[str]
    children: list[str] = field(default_factory=list)
    link: Line | None = None  # the line of the hierarchy that gives it a parent


class _Fields:
    """Lines of the form `keyword values…` that describe one thing."""

    def __init__(self, start: Line, lines: list[Line]) -> None:
        self.start = start
        self._lines: dict[str, Line] = {}
        for line in lines:
            # Joint limits run on over lines that start with a bracket, and are not needed.
            if line.keyword[0].isalpha() and self._lines.setdefault(line.keyword, line) is not line:
                raise line.error(f"a second {quoted(line.keyword)} since line {start.number}")

    def get(self, keyword: str, default: str | None = None) -> Line:
        """The line with that keyword, reduced to its values."""
        if line := self._lines.get(keyword):
            return line._replace(words=line.words[1:])
        if default is None:
            raise self.start.error(f"the block that starts here has no {keyword!r}")
        return self.start._replace(words=default.split())

    def numbers(self, keyword: str, count: int, default: str | None = None) -> Array:
        line = self.get(keyword, default)
        return np.array(line.finite(line.words, count))


def read_asf(path: Path) -> Skeleton:
    """The skeleton in an ASF file."""
    sections = _read_sections(path)
    radians = ":units" in sections and _in_radians(sections[":units"])
    start, *body = sections[":root"]
    bones = {"root": _read_root(_Fields(start, body), radians)}
    for fields in _blocks(sections[":bonedata"][1:]):
        label = fields.get("name")
        if len(label.words) != 1 or label.keyword in bones:
            raise label.unexpected("a name of one word that no other bone has")
        bones[label.keyword] = _read_bone(fields, radians)
        check_limits(label, len(bones))
    _link(bones, sections[":hierarchy"][1:])
    return _assemble(bones, radians)


def _read_sections(path: Path) -> dict[str, list[Line]]:
    """The lines of each section, its title first."""
    lines = Lines(path, comment="#")
    sections: dict[str, list[Line]] = {}
    section: list[Line] = []
    for line in lines:
        if line.keyword.startswith(":"):
            if line.keyword in sections:
                raise line.error(f"a second section {quoted(line.keyword)}")
            section = sections[line.keyword] = []
        section.append(line)
    for title in (":root", ":bonedata", ":hierarchy"):
        if title not in sections:
            raise lines.last.error(f"the file ends with no section {title}", REFETCH)
    return sections


def _in_radians(section: list[Line]) -> bool:
    unit = _Fields(section[0], section[1:]).get("angle", "deg")
    if not unit.words or unit.keyword[:3] not in ("deg", "rad"):
        raise unit.unexpected("deg or rad")
    return unit.keyword.startswith("rad")


def _blocks(lines: list[Line]) -> list[_Fields]:
    blocks = []
    block: list[Line] = []
    for line in lines:
        if (line.keyword == "begin") == bool(block):
            raise line.unexpected("'end'" if block else "'begin'")
        block.append(line)
        if line.keyword == "end":
            blocks.append(_Fields(block[0], block[1:-1]))
            block = []
    if block:
        raise block[0].error("this 'begin' has no 'end'")
    return blocks


def _read_root(fields: _Fields, radians: bool) -> _Bone:
    basis = _basis(fields.numbers("orientation", 3, "0 0 0"), fields.get("axis", "XYZ"), radians)
    return _Bone(fields.start, np.zeros(3), basis, _freedoms(fields.get("order"), TURNS + SHIFTS))


def _read_bone(fields: _Fields, radians: bool) -> _Bone:
    axis = fields.get("axis")
    angles = np.array(axis.finite(axis.words[:3], 3))
    basis = _basis(angles, axis._replace(words=axis.words[3:]), radians)
    vector = fields.numbers("direction", 3) * fields.numbers("length", 1)
    return _Bone(fields.start, vector, basis, _freedoms(fields.get("dof", ""), TURNS))


def _basis(angles: Array, order: Line, radians: bool) -> Rotation:
    """Turns about the fixed x, y and z axes by `angles`, made in the given order."""
    axes = "".join(order.words).lower()
    if sorted(axes) != ["x", "y", "z"]:
        raise order.unexpected("an order of axes such as XYZ")
    return Rotation.from_euler(axes, [angles["xyz".index(axis)] for axis in axes], degrees=not radians)


def _freedoms(line: Line, allowed: tuple[str, ...]) -> list[str]:
    freedoms = [word.lower() for word in line.words]
    if len(set(freedoms)) < len(freedoms) or not set(freedoms) <= set(allowed):
        raise line.error(
            f"expected some of {', '.join(allowed)}, each once, found {quoted(' '.join(line.words))}",
            "Correct the line. Export bones that slide or stretch as BVH.",
        )
    return freedoms


def _link(bones: dict[str, _Bone], lines: list[Line]) -> None:
    for line in lines:
        if len(line.words) == 1 and line.keyword in ("begin", "end"):
            continue
        parent, *children = names = [word.lower() for word in line.words]
        for name in names:
            if name not in bones:
                raise line.error(f"the bone {quoted(name)} is not in :bonedata")
        for name in children:
            if name == "root" or bones[name].link:
                raise line.error(
                    f"making {quoted(name)} a child of {quoted(parent)} gives a cycle or a second parent",
                    "List each bone but the root as a child exactly once.",
                )
            bones[name].link = line
            bones[parent].children.append(name)


def _assemble(bones: dict[str, _Bone], radians: bool) -> Skeleton:
    """Joints in depth-first order, as a BVH file lists them."""
    joints: list[Joint] = []
    columns: dict[str, range] = {}

    def add(name: str, parent: int | None, offset: Array, depth: int) -> None:
        bone, index = bones[name], len(joints)
        check_limits(bone.link or bone.start, index + 1, depth)
        first = columns[joints[-1].name].stop if joints else 0
        columns[name] = range(first, first + len(bone.freedoms))
        joint = Joint(name, parent, offset, basis=bone.basis)
        # The rotation listed first is made first, so it is the rightmost factor.
        for freedom, column in reversed(list(zip(bone.freedoms, columns[name], strict=True))):
            (joint.turns if freedom in TURNS else joint.shifts)[freedom[1].upper()] = column
        joints.append(joint)
        for child in bone.children:
            add(child, index, bone.vector, depth + 1)

    add("root", None, np.zeros(3), 1)
    for name, bone in bones.items():
        if name not in columns:
            raise (bone.link or bone.start).error(
                f"the bone {quoted(name)} does not hang from the root",
                "Look in :hierarchy for a cycle or a missing line.",
            )
    return Skeleton(joints, {name: span for name, span in columns.items() if span}, radians)
