"""Motion files as they arrive: oddly encoded, misplaced, cut or wrong."""

import re

import numpy as np
import pytest

from scusum.errors import InputError
from scusum.io.motion import read_motion
from scusum.io.motion.lines import MAX_LINE_LENGTH
from scusum.io.motion.skeleton import MAX_DEPTH, MAX_JOINTS
from scusum.io.options import ReadOptions

FILES = {
    "bvh": """HIERARCHY
ROOT root
{
  OFFSET 0 0 0
  CHANNELS 2 Xposition Zrotation
  JOINT arm {
    OFFSET 0 0 0
    CHANNELS 1 Xrotation
    End Site { OFFSET 2 0 0 }
  }
}
MOTION
Frames: 2
Frame Time: 0.5
1 10 20
2 11 21
""",
    "asf": """:units
  angle deg
:root
  order TX RZ
:bonedata
  begin
    name arm
    direction 1 0 0
    length 2
    axis 0 0 0 XYZ
    dof rx
  end
:hierarchy
  begin
    root arm
  end
""",
    "amc": """:DEGREES
1
root 1 10
arm 20
2
root 2 11
arm 21
""",
}
ANGLES = [[10, 0, 0, 0, 0, 20], [11, 0, 0, 0, 0, 21]]


def read(folder, kind, content=None, motion="angles"):
    """Read the trial whose file of this kind holds `content`."""
    for suffix, text in (FILES if content is None else FILES | {kind: content}).items():
        (folder / f"trial.{suffix}").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_motion(folder / ("trial.bvh" if kind == "bvh" else "trial.amc"), ReadOptions(motion=motion))


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_any_encoding_and_line_ends(tmp_path, kind, encoding):
    ends = ["\r\n", "\n", "\r", " \t\n\n"]
    text = "".join(line + ends[i % 4] for i, line in enumerate(FILES[kind].splitlines())).rstrip()
    assert read(tmp_path, kind, text.encode(encoding)).frames.tolist() == ANGLES


@pytest.mark.parametrize(
    ("kind", "old", "new", "line", "problem"),
    [
        ("bvh", "HIERARCHY", "a,b,c", 1, "expected HIERARCHY"),
        ("bvh", "Frames: 2", "Frames: 3", 16, "declares 3 frames, and the file ends after 2"),
        ("bvh", "Frames: 2", "Frames: 1", 16, "more follow"),
        ("bvh", "Frames: 2", "Frames: -2", 13, "not a count"),
        ("bvh", "Frames: 2", "Frames: " + "9" * 5000, 13, "not a count"),
        ("bvh", "0.5", "nan", 14, "finite"),
        ("bvh", "0.5", "-1", 14, "negative"),
        ("bvh", "1 10 20", "1 1O 20", 15, "'1O' is not a number"),
        ("bvh", "1 10 20", "1 10", 15, "2 values.*3 channels.*Correct"),
        ("bvh", "2 11 21", "2 11", 16, "2 values.*3 channels.*cut short"),
        ("bvh", "CHANNELS 1", "CHANNELS 3", 8, "that many names"),
        ("bvh", "Xrotation", "Xscale", 8, "not a channel"),
        ("bvh", "Xposition", "Zrotation", 5, "twice"),
        ("bvh", "JOINT arm", "JOINT root", 6, "second joint"),
        ("bvh", "    OFFSET 0 0 0\n", "", 6, "no OFFSET"),
        ("bvh", "  }\n", "", 11, "found 'MOTION'"),
        ("bvh", "MOTION", "ROOT other", 12, "second skeleton"),
        ("amc", "arm 20\n", "", 2, "frame 1 lacks the bone 'arm'"),
        ("amc", "arm 21\n", "", 5, "frame 2 lacks the bone 'arm'.*cut short"),
        ("amc", "arm 20", "leg 20", 4, "'leg' is no bone that moves in trial.asf"),
        ("amc", "arm 20", "arm 20 30", 4, "2 values, and needs 1"),
        ("amc", "arm 20", "arm 2,5", 4, "'2,5' is not a number"),
        ("amc", "\n2\n", "\n4\n", 5, "frame 4 follows frame 1"),
        ("amc", "\n2\n", "\n", 5, "twice"),
        ("amc", "\n1\n", "\n", 2, "number of the first frame"),
        ("amc", ":DEGREES", ":SAMPLES-PER-SECOND 0", 1, "positive rate"),
        ("amc", ":DEGREES", ":SAMPLES-PER-SECOND 1e-320", 1, "positive rate"),
        ("bvh", "    OFFSET 0 0 0", "OFFSET 1e308 0 0", 7, "finite"),
        ("asf", "length 2", "length 1e308", 9, "finite"),
        ("asf", "root arm", "root arm\narm root", 16, "cycle"),
        ("asf", "root arm", "arm arm", 15, "does not hang from the root.*cycle"),
        ("asf", "root arm", "root arm leg", 15, "'leg' is not in :bonedata"),
        ("asf", "name arm", "name root", 7, "no other bone has"),
        ("asf", "length 2", "length two", 9, "not a number"),
        ("asf", "length 2", "", 6, "no 'length'"),
        ("asf", "XYZ", "XXY", 10, "order of axes"),
        ("asf", "dof rx", "dof rx l", 11, "stretch"),
        ("asf", "rx\n  end", "rx", 6, "no 'end'"),
        ("asf", "deg", "turns", 2, "deg or rad"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_is_named_with_its_file_and_line(tmp_path, kind, old, new, line, problem):
    with pytest.raises(InputError, match=rf"trial\.{kind}, line {line}: .*{problem}"):
        read(tmp_path, kind, FILES[kind].replace(old, new))


@pytest.mark.parametrize(("kind", "whole"), [("bvh", "2 11 2"), ("asf", "root arm"), ("amc", "arm 2")])
def test_a_file_cut_anywhere_is_refused(tmp_path, kind, whole):
    for length in range(FILES[kind].index(whole) + len(whole)):
        with pytest.raises(InputError, match=rf"trial\.{kind}, line \d+"):
            read(tmp_path, kind, FILES[kind][:length])


def nested_bvh(count):
    joints = "".join(f"JOINT j{i} {{\nOFFSET 0 0 0\n" for i in range(count - 2)) + "}\n" * (count - 2)
    return FILES["bvh"].replace("End Site { OFFSET 2 0 0 }", joints)


def wide_bvh(count):
    joints = "".join(f"JOINT j{i} {{ OFFSET 0 0 0 }}\n" for i in range(count - 2))
    return FILES["bvh"].replace("End Site { OFFSET 2 0 0 }", joints)


def nested_asf(count):
    names = [f"j{i}" for i in range(count - 2)]
    bones = "".join(f"begin\nname {name}\ndirection 1 0 0\nlength 1\naxis 0 0 0 XYZ\nend\n" for name in names)
    links = "".join(f"{parent} {name}\n" for parent, name in zip(["arm", *names], names, strict=False))
    return FILES["asf"].replace(":hierarchy\n", f"{bones}:hierarchy\n{links}")


@pytest.mark.parametrize(
    ("kind", "build", "limit"),
    [("bvh", nested_bvh, MAX_DEPTH), ("asf", nested_asf, MAX_DEPTH), ("bvh", wide_bvh, MAX_JOINTS)],
)
def test_skeletons_are_read_up_to_the_limit(tmp_path, kind, build, limit):
    assert len(read(tmp_path, kind, build(limit), "positions").channels) == 3 * limit
    with pytest.raises(InputError, match=f"limit of {limit:,}"):
        read(tmp_path, kind, build(limit + 1))


def test_a_small_file_cannot_ask_for_a_huge_table(tmp_path):
    text = wide_bvh(MAX_JOINTS).replace("Frames: 2", "Frames: 100002") + "0 0 0\n" * 100_000
    with pytest.raises(InputError, match="100,002 frames of 2,000 joints"):
        read(tmp_path, "bvh", text)


def test_an_endless_line_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 2: .*limit"):
        read(tmp_path, "amc", ":DEGREES\n" + "1 " * MAX_LINE_LENGTH)


@pytest.mark.filterwarnings("error")
def test_a_value_that_would_overflow_is_missing(tmp_path):
    text = FILES["amc"].replace("DEGREES", "RADIANS").replace("arm 20", "arm 1e308")
    assert np.isnan(read(tmp_path, "amc", text).frames).sum(axis=1).tolist() == [3, 0]


@pytest.mark.parametrize(
    ("trial", "right", "others"),
    [
        ("16_02", "16_02.asf", ["16.asf"]),
        ("16_02", "16.ASF", ["09.asf", "skeleton.asf"]),
        ("9_1_slow", "09.asf", ["90.asf"]),
        ("ann_walk", "Ann.asf", ["bob.asf"]),
        ("16_02", "skeleton.asf", ["._skeleton.asf"]),
        ("walk", "09.asf", []),
        ("16_02", None, []),
        ("16_02", None, ["09.asf"]),
        ("walk", None, ["09.asf", "16.asf"]),
    ],
)
def test_the_skeleton_is_found_or_asked_for(tmp_path, trial, right, others):
    path = tmp_path / f"{trial}.amc"
    path.write_text(FILES["amc"])
    for name in others:
        (tmp_path / name).write_text(FILES["asf"].replace("dof rx", "dof ry"))
    if right:
        (tmp_path / right).write_text(FILES["asf"])
        assert read_motion(path, ReadOptions()).frames.tolist() == ANGLES
    else:
        with pytest.raises(InputError, match=f"beside it, as {trial.split('_')[0]}.asf"):
            read_motion(path, ReadOptions())


@pytest.mark.parametrize(
    ("name", "motion", "message"),
    [
        ("absent.bvh", "angles", "absent.bvh: No such file"),
        ("absent.amc", "angles", "absent.amc: No such file"),
        ("16.asf", "angles", "Give the .amc or .bvh file"),
        ("trial.bvh", "speed", "motion=angles or motion=positions"),
        ("trial.bvh", ["angles"], "motion=angles or motion=positions"),
    ],
)
def test_a_wrong_request(tmp_path, name, motion, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_motion(tmp_path / name, ReadOptions(motion=motion))
