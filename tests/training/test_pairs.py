import numpy as np
import pytest

from scusum import InputError, PairsDataModule, Trajectory


def counters(lengths):
    """Channel 0 names the trajectory, and channel 1 counts its frames."""
    return [
        Trajectory.unnamed(np.c_[np.full(n, k), np.arange(n)].astype(float)) for k, n in enumerate(lengths)
    ]


def module(trajectories, order=1, **data):
    return PairsDataModule(trajectories, order, drop_wild=False, **data)


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("lengths", [[400], [90, 200], [40, 50, 60, 70, 45, 55, 65, 2]])
def test_an_epoch_has_each_pair_once_and_none_spans_a_seam_or_a_gap(order, lengths):
    trajectories = counters(lengths)
    trajectories[0].frames[20] = np.nan
    data = module(trajectories, order, scaling="none")
    y, x = (np.concatenate(part) for part in zip(*data.epoch(0), strict=True))
    for lag in range(order):
        np.testing.assert_array_equal(x[:, 2 * lag : 2 * lag + 2], y - [0, order - lag])
    assert len(np.unique(y, axis=0)) == len(y) == len(data.training)
    seen = {tuple(frame) for frame in np.concatenate([y, x[:, :2]])}
    assert not seen & {tuple(frame) for run in data.validation.runs for frame in run}


def test_validation_is_whole_trajectories_or_else_the_last_block():
    lengths = [40, 50, 60, 70, 45, 55, 65]
    assert all(len(run) == lengths[int(run[0, 0])] for run in module(counters(lengths)).validation.runs)
    (block,) = module(counters([500])).validation.runs
    np.testing.assert_array_equal(block[:, 1], np.arange(400, 500))


def test_scaling_sees_training_data_alone():
    assert module(counters([500])).profile.mean[1] == np.arange(1, 400).mean()


def test_too_few_frames_are_refused_and_an_empty_channel_is_named():
    with pytest.raises(InputError, match="too few frames"):
        module(counters([20])).train_dataloader()
    (holed,) = counters([500])
    holed.frames[:, 0] = np.nan
    with pytest.raises(InputError, match="Channel '0' is missing"):
        module([holed]).train_dataloader()
