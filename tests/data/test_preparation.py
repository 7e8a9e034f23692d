import numpy as np
import pytest

from scusum import InputError, Trajectory
from scusum.data.preparation import Preparation
from scusum.data.survey import survey, without_frozen

STEPS = np.random.default_rng(0).integers(1, 40, 2_000).astype(float)


def prepared(column, categories=()):
    recording = Trajectory.unnamed(np.array(column, float)[:, None])
    preparation = Preparation.from_dict(survey([recording], categories).to_dict(), 1)
    return preparation.of_recording(recording).frames[:, 0]


@pytest.mark.parametrize("modulus", [np.inf, 1_024, 10_000])
def test_a_counter_becomes_its_steps_across_wraps(modulus):
    np.testing.assert_array_equal(prepared(STEPS.cumsum() % modulus)[1:], STEPS[1:])


def test_a_reset_is_one_missing_step_and_a_countdown_is_a_counter():
    readings = STEPS.cumsum()
    np.testing.assert_array_equal(prepared(1e6 - readings)[1:], -STEPS[1:])
    readings[700:] -= readings[699]
    np.testing.assert_array_equal(
        prepared(readings), np.where(np.isin(np.arange(2_000), [0, 700]), np.nan, STEPS)
    )


def test_a_random_walk_is_left_alone():
    np.testing.assert_array_equal(prepared((STEPS - 19).cumsum()), (STEPS - 19).cumsum())


def test_a_slow_channel_is_held_but_not_through_an_outage():
    logged = np.where(np.arange(2_000) % 5 == 0, STEPS, np.nan)
    logged[1_001:1_200] = np.nan
    found = prepared(logged)
    np.testing.assert_array_equal(found[:1_000], np.repeat(STEPS[:1_000:5], 5))
    assert np.isnan(found[1_020:1_200]).all()


def test_categories_become_ranks_and_a_new_one_comes_last():
    recording = Trajectory.unnamed(np.array([7.0, 3, 7, 9, 7, 3])[:, None])
    later = Trajectory.unnamed(np.array([9.0, 7, 5, np.nan, 3])[:, None])
    np.testing.assert_array_equal(
        survey([recording], [0]).of_recording(later).frames[:, 0], [2, 0, 3, np.nan, 1]
    )
    with pytest.raises(InputError, match="different values"):
        prepared(np.arange(100), [0])


def test_a_frozen_stretch_is_left_out_and_a_machine_that_is_off_is_not():
    frames = np.random.default_rng(0).normal(10, size=(1_000, 2))
    frames[300:400] = 10.1, 0
    mended, names = without_frozen(Trajectory.unnamed(frames))
    assert names == ["0"] and np.argwhere(np.isnan(mended.frames)).tolist() == [
        [n, 0] for n in range(301, 400)
    ]
