"""Data that a plant may well log gives a model to watch with, however little there is to learn from it."""

import numpy as np
import pytest

import scusum
from scusum.data.pairs import Pairs
from scusum.data.trajectory import Trajectory
from scusum.errors import InputError
from scusum.scores.aligned import AlignedModel
from scusum.training.gaps import with_enough_pairs
from scusum.training.learning import Job
from scusum.training.recipe import Recipe
from scusum.training.regimes import learn_regimes

COUNTS = np.tile([5.0, 10, 2], (2_000, 1))


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def burst(start):
    values = np.zeros((800, 1))
    values[start : start + 100, 0] = np.random.default_rng(0).poisson(5, 100)
    return values


def spikes(count):
    values, rng = np.zeros((3_000, 1)), np.random.default_rng(0)
    values[rng.choice(3_000, count, replace=False), 0] = rng.exponential(9, count)
    return values


def without(values, *places):
    for place in places:
        values[place] = np.nan
    return values


def learned(*regimes, **settings):
    """The models that `fit` would train. Each regime is an array, or a list of them."""
    data = {
        name: [Trajectory.unnamed(one) for one in (arrays if isinstance(arrays, list) else [arrays])]
        for name, arrays in zip(("pre", "post"), regimes, strict=False)
    }
    recipe = Recipe.of({"order": "auto", "trainer": {"max_epochs": 1}, **settings})
    return learn_regimes(data, recipe, {name: Job(name, keep_likelier=len(data) == 1) for name in data})


def held_out_innovations(model):
    """Of each fold, by the network that stands for it."""
    found = []
    for fold in model.held_out:
        own = fold.model or model
        y, x = Pairs(fold.runs, own.order).spread(10_000)
        assert np.isfinite(own.hyvarinen(y, x)).all() and np.isfinite(own.score(y, x)).all()
        found.append(AlignedModel(own, range(y.shape[1])).innovations(y, x))
    return np.concatenate(found)


ORDINARY = {
    "counts that never moved": COUNTS,
    "one spike": spikes(1),
    "a few spikes": spikes(7),
    "rare spikes": spikes(10),
    "a ramp": np.arange(1_000.0)[:, None],
    "40 rows": noise(40, 3),
    "40 constant rows": np.ones((40, 2)),
    "an incident cut out": without(noise(2_000, 3), np.s_[100:1_900]),
    "an incident cut out of zeros": without(np.zeros((800, 1)), np.s_[300:400]),
    "an empty channel": without(noise(500, 3), np.s_[:, 1]),
    "channels that are never there together": without(noise(1_000, 3), np.s_[:500, 1], np.s_[500:, 2]),
    "holes all over a wide table": without(noise(500, 40), noise(500, 40)[::-1] > 1.3),
    "a last file of three rows": [*noise(4, 300, 2), noise(3, 2)],
    "every other row missing at the end": without(noise(1_000, 2), np.s_[600::2]),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_every_fold_is_held_out_and_scores_finitely(name):
    model = learned(ORDINARY[name], trainer={"max_epochs": 1, "limit_train_batches": 4})["pre"]
    assert len(model.held_out) == 5
    assert len(innovations := held_out_innovations(model)) >= 30 and np.isfinite(innovations).all()


@pytest.mark.parametrize("start", [0, 200, 700])
def test_a_burst_is_learned_in_whichever_fold_it_falls(start, quick):
    for model in (learned(burst(start))["pre"], scusum.train(burst(start), **quick)):
        assert not model.profile.constant[0] and np.abs(held_out_innovations(model)).max() < 100
        assert sum(len(run) for fold in model.held_out for run in fold.runs) == 800


@pytest.mark.parametrize("network", ["default", "mlp", {"components": 2}])
def test_constants_train_no_network_and_any_step_stands_out(network, tmp_path):
    learned(COUNTS, model=network)["pre"].save(tmp_path / "still.ckpt")
    model = scusum.load(tmp_path / "still.ckpt")
    assert (model.architecture["name"], model.history, model.lags) == ("linear", [], [1])
    moved = AlignedModel(model, range(3)).innovations(np.array([[5.0, 11, 2]]), COUNTS[:1])
    assert moved[0, 0] == moved[0, 2] == 0 and moved[0, 1] > 1_000


def test_constants_are_refused_where_there_is_nothing_to_learn_or_tell_apart():
    with pytest.raises(InputError, match="every channel is constant"):
        scusum.train(COUNTS)
    with pytest.raises(InputError, match="cannot be told apart"):
        learned(COUNTS, COUNTS)
    models = learned(COUNTS, COUNTS + noise(2_000, 3))
    assert [model.architecture["name"] for model in models.values()] == ["linear", "default"]


def test_stand_ins_keep_a_channels_noise_and_leave_gaps_in_time(caplog):
    frames = without(noise(1_000, 3), np.s_[:985, 1], np.s_[:, 2], np.s_[100:200])
    before = frames.copy()
    (filled,) = with_enough_pairs([Trajectory.unnamed(frames)])
    np.testing.assert_array_equal(frames, before)
    np.testing.assert_array_equal(filled.frames[np.isfinite(frames)], frames[np.isfinite(frames)])
    assert np.flatnonzero(np.isnan(filled.frames).any(axis=1)).tolist() == list(range(100, 200))
    assert "no value in '2'" in caplog.text and "values of '1' are filled in" in caplog.text
    model, fresh = learned(frames)["pre"], noise(2_000, 3)[1_000:] * [1, 1, 0]
    assert model.lags == [1]
    assert 0.7 < AlignedModel(model, range(3)).innovations(fresh[1:], fresh[:-1])[:, 1].std() < 1.5


def test_nothing_is_filled_in_while_enough_pairs_are_complete():
    for frames in (without(noise(1_000, 2), np.s_[:600, 1]), without(noise(1_000, 2), np.s_[50:])):
        recordings = [Trajectory.unnamed(frames)]
        assert with_enough_pairs(recordings) is recordings
