"""Matching channels between inputs, and to a detector."""

from dataclasses import replace

import numpy as np
import pytest

from scusum import InputError
from scusum.data.channels import align, channel_order, check_period, unify
from scusum.data.trajectory import Trajectory


def named(channels, source="new.csv", **fields):
    return Trajectory(np.tile(np.arange(len(channels)), (9, 1)), channels, source=source, **fields)


def unnamed(d, n=9, source="new.dat"):
    return Trajectory.unnamed(np.tile(np.arange(d), (n, 1)), source)


def test_by_name(caplog):
    trajectory = named([" B", "extra", "a"])
    for chunk in (trajectory, replace(trajectory, frames=trajectory.frames[:2])):
        aligned = align(chunk, ["a", "b"], True, "detector.pt")
        assert (aligned.channels, aligned.frames[0].tolist()) == (["a", "b"], [2, 0])
    assert caplog.messages == ["new.csv: left out 'extra', which detector.pt does not use"]
    with pytest.raises(InputError, match=r"new\.csv: has no channel 'c', which detector\.pt needs"):
        align(trajectory, ["a", "c"], True, "detector.pt")


def test_an_earlier_detector_finds_optitrack_channels_without_their_type():
    assert channel_order(["cart X", "wand X"], ["Rigid Body wand X", "Marker cart X"], "a", "b") == [1, 0]
    with pytest.raises(InputError, match="no channel 'Rigid Body wand X'"):
        channel_order(["wand X"], ["Rigid Body wand X", "Marker wand X"], "a", "b")


def test_names_that_differ_only_in_case():
    assert channel_order(["T", "t"], ["t", "T"], "a", "b") == [1, 0]
    with pytest.raises(InputError, match="no channel 't'"):
        channel_order(["T"], ["t", "T"], "a", "b")
    with pytest.raises(InputError, match="could be any of"):
        channel_order(["AB", "Ab"], ["ab"], "a", "b")


def test_by_position_without_a_copy():
    for trajectory, want, is_named in [
        (unnamed(2), ["a", "b"], True),
        (named(["b", "a"]), ["0", "1"], False),
    ]:
        aligned = align(trajectory, want, is_named, "d")
        assert aligned.channels == want and aligned.frames is trajectory.frames


def test_wrong_width():
    with pytest.raises(InputError, match=r"has 9 channels, but d has 3;.*transpose=true"):
        align(unnamed(9, n=3), list("012"), False, "d")
    with pytest.raises(InputError, match=r"has 2 channels.*columns="):
        align(unnamed(2), list("abc"), True, "d")


def test_column_numbers_chosen_in_training(caplog):
    assert align(unnamed(4), ["3", "1"], False, "d").frames[0].tolist() == [3, 1]
    assert "using columns '3', '1'" in caplog.text
    assert align(unnamed(2), ["3", "1"], False, "d").frames[0].tolist() == [0, 1]
    assert align(unnamed(2), ["1", "0"], False, "d").frames[0].tolist() == [1, 0]
    assert align(unnamed(2, source=None), ["1", "0"], False, "d").frames[0].tolist() == [0, 1]


def test_column_numbers_do_not_hide_another_table():
    with pytest.raises(InputError, match=r"columns=\[0,1,2\]"):
        align(unnamed(4), list("012"), False, "d")
    with pytest.raises(InputError, match="transpose=true"):
        align(unnamed(50, n=5), list("024"), False, "d")


def test_unify(caplog):
    first, second, bare = unify([named(["a", "b"], period=1.0), named(["B", "A"], period=2.0), unnamed(2)])
    assert first.channels == second.channels == bare.channels and bare.named
    assert second.frames[0].tolist() == [1, 0]
    assert "sampling rate differs" in caplog.text
    with pytest.raises(InputError, match=r"only old\.csv has 'b'; only new\.csv has 'c'.*columns=.*ignore="):
        unify([named(["a", "b"], "old.csv"), named(["a", "c"])])
    for step in (1, -1):
        with pytest.raises(InputError, match=r"^flipped\.dat.*transpose=true"):
            unify([unnamed(9, n=3, source="flipped.dat"), unnamed(3, n=20)][::step])


def test_check_period(caplog):
    check_period(1.02, 1.0, "a.csv")
    check_period(None, 1.0, "a.csv")
    assert not caplog.records
    check_period(0.5, 1.0, "a.csv")
    assert "a.csv: the sampling rate differs" in caplog.text
