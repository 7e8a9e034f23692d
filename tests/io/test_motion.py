"""The motion readers against values that are known, on small files and on the CMU trials."""

import logging

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from scusum.io.motion import cmu, read_motion
from scusum.io.options import ReadOptions

ZYX = "Zrotation Yrotation Xrotation"
XYZ_POSITION = "Xposition Yposition Zposition"


def read(path, motion="angles"):
    return read_motion(path, ReadOptions(motion=motion))


def write_bvh(path, joints, rows):
    """`joints` maps each name, parents first, to (parent, offset, channels)."""

    def block(name):
        parent, offset, channels = joints[name]
        children = "".join(block(child) for child in joints if joints[child][0] == name)
        return (
            f"{'JOINT' if parent else 'ROOT'} {name}\n{{\nOFFSET {offset}\n"
            f"CHANNELS {len(channels.split())} {channels}\n"
            + (children or "End Site\n{\nOFFSET 0 1 0\n}\n")
            + "}\n"
        )

    table = "".join(" ".join(map(str, row)) + "\n" for row in rows)
    hierarchy = block(next(iter(joints)))
    path.write_text(f"HIERARCHY\n{hierarchy}MOTION\nFrames: {len(rows)}\nFrame Time: 0.04\n{table}")
    return path


def one_joint(folder, rows, channels=ZYX):
    return read(write_bvh(folder / "one.bvh", {"a": (None, "0 0 0", channels)}, rows)).frames


def wrapped(degrees):
    return (np.asarray(degrees) + 180) % 360 - 180


def test_forward_kinematics_by_hand(tmp_path):
    joints = {
        "hip": (None, "5 5 5", f"{XYZ_POSITION} {ZYX}"),
        "left knee": ("hip", "2 0 0", "Xrotation Zrotation"),
        "foot": ("left knee", "3 0 0", ""),
        "slider": ("hip", "9 1 0", "Xposition"),
    }
    rows = [[0, 0, 0, 0, 0, 0, 0, 0, 9], [7, 8, 9, 90, 0, 0, 90, 90, 4]]
    trajectory = read(write_bvh(tmp_path / "leg.bvh", joints, rows), "positions")
    assert trajectory.channels[2:5] == ["hip_z", "left knee_x", "left knee_y"]
    assert trajectory.period == 0.04
    # At the knee, Rx Rz takes x to y and then to z, which the hip's turn about z leaves alone.
    assert trajectory.frames.tolist() == [
        [0, 0, 0, 2, 0, 0, 5, 0, 0, 9, 1, 0],
        [0, 0, 0, 0, 2, 0, 0, 2, 3, -1, 4, 0],
    ]


def test_any_channel_order_becomes_zyx(tmp_path):
    # Rx(90) Rz(30) = Ry(−30) Rx(90), since Rx(90) takes z to −y.
    assert one_joint(tmp_path, [[90, 0, 30]], "Xrotation Yrotation Zrotation").tolist() == [[0, -30, 90]]


@pytest.mark.parametrize(("header", "quarter"), [(":DEGREES", 90), (":RADIANS", np.pi / 2)])
def test_amc_turns_about_the_axes_of_its_asf(tmp_path, header, quarter):
    bone = "begin\nname {}\ndirection 1 0 0\nlength 2\naxis 0 0 {} XYZ\n{}end\n"
    (tmp_path / "arm.asf").write_text(
        ":root\norder TX TY TZ RX RY RZ\n:bonedata\n"
        + bone.format("lower", 0, "")
        + bone.format("upper", 90, "dof rx\nlimits (0 90)\n")
        + ":hierarchy\nbegin\nupper lower\nroot upper\nend\n"
    )
    (tmp_path / "arm.amc").write_text(
        f"# wave\n{header}\n:SAMPLES-PER-SECOND 50\n1\nupper {quarter / 3}\nroot 4 5 6 0 0 0\n"
        f"2\nroot 4 5 6 {quarter} 0 {quarter}\nupper {quarter / 3}\n"
    )
    angles = read(tmp_path / "arm.amc")
    assert angles.channels[::3] == ["root_rz", "upper_rz", "lower_rz"]
    assert angles.period == 0.02
    # The upper bone's own x axis is its parent's y axis.
    assert angles.frames.tolist() == [[0, 0, 0, 0, 30, 0, 0, 0, 0], [90, 0, 90, 0, 30, 0, 0, 0, 0]]
    elbow = read(tmp_path / "arm.amc", "positions").frames[:, 6:]
    assert_allclose(elbow, [[3**0.5, 0, -1], [-1, 3**0.5, 0]], atol=1e-7)


@pytest.mark.parametrize(
    "path",
    [
        pytest.param([[z, 10, -z] for z in range(100, 200, 5)], id="wrap"),
        pytest.param([[z, 10, 0] for z in range(185, 100, -5)], id="wrap in the first frame"),
        pytest.param([[z, 0, 0] for z in range(-1000, 1001, 100)], id="fast spin"),
        pytest.param([[10, y, 20] for y in range(1, 130, 4)], id="other branch"),
        pytest.param([[10, y, 20] for y in range(97, 0, -4)], id="other branch in the first frame"),
        pytest.param([[10, y, 20] for y in range(-90, 120, 5)], id="gimbal lock"),
        pytest.param([[160, 0, 0]] * 40 + [[200, 0, 0]] * 30, id="leap over the wrap"),
        pytest.param([[180, 0, 180]] * 3, id="still at the wrap"),
    ],
)
def test_a_path_comes_back_from_its_principal_angles(tmp_path, path):
    path = np.array(path)
    principal = wrapped(np.where(np.abs(path[:, 1:2]) > 90, path * [1, -1, 1] + 180, path))
    assert_array_equal(one_joint(tmp_path, principal), path)


@pytest.mark.parametrize(
    "glitch",
    [
        pytest.param([[125, 10, 15], [-115, 10, 15]], id="full circle"),
        pytest.param([[5, 80, 15], [-175, 40, -165], [-175, -30, -165], [5, -70, 15]], id="over the poles"),
        pytest.param([[-175, 60, -165], [-110, 0, -100]], id="onto the other branch"),
    ],
)
@pytest.mark.parametrize("before", [0, 1, 60])
def test_a_glitch_leaves_no_offset(tmp_path, glitch, before):
    pose = [5, 10, 15]
    frames = one_joint(tmp_path, [pose] * before + glitch + [pose] * 60)
    assert frames[-60:].tolist() == [pose] * 60
    assert before < 60 or frames[:60].tolist() == [pose] * 60


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    rows=st.lists(st.tuples(*[st.sampled_from([0, 90, -90, 180]) | st.floats(-720, 720)] * 3), min_size=1),
    order=st.permutations("XYZ"),
)
def test_the_angles_describe_the_rotations_in_the_file(tmp_path_factory, rows, order):
    frames = one_joint(tmp_path_factory.mktemp("any"), rows, " ".join(f"{axis}rotation" for axis in order))
    written = Rotation.from_euler("".join(order), rows, degrees=True)
    assert (Rotation.from_euler("ZYX", frames, degrees=True) * written.inv()).magnitude().max() < 1e-5


def test_a_missing_value_spoils_only_what_depends_on_it(tmp_path):
    joints = {"a": (None, "0 0 0", "Zrotation"), "b": ("a", "1 0 0", "Zrotation"), "c": ("b", "1 0 0", "")}
    path = write_bvh(tmp_path / "gap.bvh", joints, [[0, 170], [0, "nan"], [0, "inf"], [0, -175], [0, 175]])
    assert_array_equal(read(path).frames[:, [0, 3]].T, [[0] * 5, [170, np.nan, np.nan, 185, 175]])
    assert np.isnan(read(path, "positions").frames[1]).tolist() == [False] * 6 + [True] * 3


def cmu_bvh(folder, rows, rename=str):
    joints = {
        rename(name): (
            parent and rename(cmu.BONES[parent][1]),
            "0 -7 0",
            ZYX if parent else f"{XYZ_POSITION} {ZYX}",
        )
        for parent, name in cmu.BONES.values()
    }
    return write_bvh(folder / "trial.bvh", joints, rows)


def cmu_amc(folder, rows):
    asf = ":root\norder TX TY TZ RZ RY RX\n:bonedata\n"
    limbs = list(cmu.BONES)[1:]
    for bone in limbs:
        asf += f"begin\nname {bone}\ndirection 0 -1 0\nlength 7\naxis 0 0 0 XYZ\ndof rz ry rx\nend\n"
    asf += ":hierarchy\n" + "".join(f"{cmu.BONES[bone][0]} {bone}\n" for bone in reversed(limbs))
    (folder / "trial.asf").write_text(asf)
    with (folder / "trial.amc").open("w") as amc:
        for number, row in enumerate(rows, 1):
            print(number, file=amc)
            for bone, values in zip(cmu.BONES, np.split(row, range(6, 96, 3)), strict=True):
                print(bone, *values, file=amc)
    return folder / "trial.amc"


ZEROS = np.zeros(96)
STANDING = np.r_[1, 17, 2, np.zeros(93)]
MOVING = np.r_[1, 17, 2, np.full(93, 1.5)]
T_POSE = STANDING.copy()
T_POSE[[9, 24, 48, 51, 54, 58, 79]] = -21, 21, -16, 21, 11, -8, 8


def test_the_cmu_skeleton_has_the_same_channels_in_either_format(tmp_path):
    amc, bvh = (read(write(tmp_path, [MOVING])) for write in (cmu_amc, cmu_bvh))
    assert amc.channels == bvh.channels
    assert amc.channels[6:9] == ["LeftUpLeg_rz", "LeftUpLeg_ry", "LeftUpLeg_rx"]


def test_only_the_added_t_pose_is_dropped(tmp_path):
    assert read(cmu_bvh(tmp_path, [T_POSE, MOVING])).frames.tolist() == [[1.5] * 93]
    for rows in ([STANDING, MOVING], [MOVING, MOVING], [T_POSE, T_POSE, MOVING], [T_POSE]):
        assert len(read(cmu_bvh(tmp_path, rows))) == len(rows)
    assert len(read(cmu_bvh(tmp_path, [T_POSE, MOVING], rename=str.upper))) == 2
    assert len(read(cmu_amc(tmp_path, [T_POSE, MOVING]))) == 2


@pytest.mark.parametrize("write", [cmu_amc, cmu_bvh])
@pytest.mark.parametrize("motion", ["angles", "positions"])
def test_frames_that_were_not_captured_are_missing(tmp_path, caplog, write, motion):
    with caplog.at_level(logging.INFO, "scusum"):
        frames = read(write(tmp_path, [ZEROS, ZEROS + 1e-14, MOVING, ZEROS]), motion).frames
    assert np.isnan(frames).sum(axis=1).tolist() == [93, 93, 0, 93]
    assert "3 of 4" in caplog.text


def test_a_rest_pose_is_not_missing(tmp_path):
    on_the_spot = np.r_[0, 0.1, 0, MOVING[3:]]
    for rows in ([STANDING, MOVING], [ZEROS, on_the_spot, MOVING], [ZEROS, ZEROS]):
        assert not read(cmu_bvh(tmp_path, rows)).frames[0].any()
    assert not read(cmu_bvh(tmp_path, [ZEROS, MOVING], rename=str.upper)).frames[0].any()


@pytest.mark.parametrize("trial", ["02_04", "06_02", "09_01"])
@pytest.mark.parametrize(("motion", "still"), [("angles", 22), ("positions", 12)])
def test_cmu_trials_read_the_same_from_both_formats(public_data, trial, motion, still):
    amc, bvh = (read(public_data / f"cmu/both_formats/{trial}.{kind}", motion) for kind in ("amc", "bvh"))
    assert amc.channels == bvh.channels
    assert_allclose(amc.frames, bvh.frames, rtol=0, atol=2e-4)
    constant = np.ptp(amc.frames, axis=0) == 0
    assert constant.sum() == still
    assert_array_equal(amc.frames[:, constant], bvh.frames[:, constant])


def test_a_cmu_trial_that_starts_before_the_capture(public_data):
    frames = read(public_data / "cmu/running/train/09_10.bvh").frames
    assert np.isnan(frames).any(axis=1).tolist() == [True] * 4 + [False] * 128
    assert frames[4, :3].tolist() == [2.9251, -1.7279, 7.1549]
