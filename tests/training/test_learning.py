import numpy as np
import pytest
import torch

import scusum
from scusum import InputError
from scusum.kernels import kernel_pair, simulate
from scusum.training.learning import Job, learn
from scusum.training.module import ScoreModule
from scusum.training.recipe import Recipe

ONE_FOLD = {"data_settings": {"cross_fit_below": 0}}


def relative_error(model, kernel, data):
    truth = kernel.score(data[1:], data[:-1])
    return ((model.score(data[1:], data[:-1]) - truth) ** 2).mean() / (truth**2).mean()


@pytest.mark.parametrize("regime", [0, 1])
def test_the_default_score_on_the_papers_kernel_is_within_0_8_percent(models, frames, regime):
    fresh = frames("paper", ["pre", "post"][regime], 20_000, 5)
    assert relative_error(models("paper")[regime], kernel_pair("paper")[regime], fresh) < 0.008


@pytest.mark.parametrize("objective", ["surrogate", "denoising", "sliced"])
def test_each_objective_teaches_the_papers_network_the_score(frames, objective):
    model = scusum.train(
        frames("coupling", "pre", 10_000), model={"name": "mlp", "width": 32, "depth": 2}, objective=objective,
        trainer={"max_epochs": 12}, optimizer={"lr": 0.01}, **ONE_FOLD,
    )  # fmt: skip
    assert relative_error(model, kernel_pair("coupling")[0], frames("coupling", "pre", 2_000, 1)) < 0.08


@pytest.mark.parametrize("name", ["default", "two_layer"])
def test_gradient_steps_learn_what_no_sum_of_curves_can(name):
    rng, path = np.random.default_rng(0), np.zeros((12_000, 3))

    def mean(x):
        return np.tanh(np.roll(x, 1, -1)) * np.tanh(np.roll(x, 2, -1)) * 2

    for n in range(1, len(path)):
        path[n] = mean(path[n - 1]) + rng.standard_normal(3)
    settings = {"name": name, "components": 0} if name == "default" else name
    model = scusum.train(
        path[:10_000], model=settings, trainer={"max_epochs": 12}, optimizer={"lr": 0.01}, **ONE_FOLD
    )
    y, x = path[10_001:], path[10_000:-1]
    assert (mean(x) ** 2).mean() > 0.5
    assert ((model.score(y, x) - (mean(x) - y)) ** 2).mean() < 0.05


def test_order_conditions_on_earlier_frames():
    rng, path = np.random.default_rng(0), np.zeros((6_000, 2))
    for n in range(2, len(path)):
        path[n] = 0.8 * path[n - 2] + rng.standard_normal(2)
    model = scusum.train(path, order=2, model="linear", **ONE_FOLD)
    y, x = path[2:], np.stack([path[:-2], path[1:-1]], axis=1)
    assert ((model.score(y, x) - (0.8 * x[:, 0] - y)) ** 2).mean() < 0.01


def test_a_known_kernel_gives_the_papers_metrics_and_training_stops_early():
    recipe = Recipe.of({"model": "linear", "optimizer": {"patience": 2}})
    metrics = learn(
        [simulate("paper", "pre", 25_000, 0)], recipe, Job(kernel=kernel_pair("paper")[0])
    ).metrics
    assert metrics["var_scale"] == pytest.approx(222, rel=0.03)
    assert metrics["rel_error"] == pytest.approx(metrics["mse"] / metrics["var_scale"])
    assert 0.01 < metrics["rel_error"] < 0.04
    assert metrics["epochs"] == metrics["best_epoch"] + 2


@pytest.mark.parametrize(
    ("model", "objective"), [("default", "surrogate"), ({"name": "mlp", "width": 16}, "denoising")]
)
def test_an_interrupted_run_resumes_to_the_weights_of_an_uninterrupted_one(
    frames, tmp_path, monkeypatch, model, objective
):
    settings = {"model": model, "objective": objective, "trainer": {"max_epochs": 3}, **ONE_FOLD}
    data, step = frames("coupling", "pre", 1_500), ScoreModule.training_step
    scusum.train(data, out=tmp_path / "whole", **settings)

    def interrupted(module, batch, index):
        if (module.current_epoch, index) == (2, 5):
            raise RuntimeError("power cut")
        return step(module, batch, index)

    with monkeypatch.context() as patch:
        patch.setattr(ScoreModule, "training_step", interrupted)
        with pytest.raises(RuntimeError, match="power cut"):
            scusum.train(data, out=tmp_path / "cut", **settings)
    assert scusum.load(tmp_path / "cut/last.ckpt").history[-1]["epoch"] == 2
    scusum.train(data, out=tmp_path / "resumed", resume=tmp_path / "cut/last.ckpt", **settings)
    for name in ("best.ckpt", "last.ckpt"):
        whole, resumed = (
            torch.load(tmp_path / run / name, weights_only=True) for run in ("whole", "resumed")
        )
        torch.testing.assert_close(resumed["weights"], whole["weights"], rtol=0, atol=0)
        assert resumed["history"] == whole["history"]
    with pytest.raises(InputError, match="other data"):
        scusum.train(data + 1, resume=tmp_path / "cut/last.ckpt", **settings)
    with pytest.raises(InputError, match="no training state"):
        scusum.train(data, resume=tmp_path / "whole/best.ckpt", **settings)


def test_fine_tuning_starts_from_the_checkpoint_and_moves_to_the_new_regime(models, frames):
    before, (_, kernel) = models("coupling")[0], kernel_pair("coupling")
    data, fresh = frames("coupling", "post", 20_000), frames("coupling", "post", 2_000, 1)
    start = relative_error(before, kernel, fresh)
    untouched = scusum.train(data, init=before, trainer={"max_epochs": 0}, **ONE_FOLD)
    assert relative_error(untouched, kernel, fresh) == pytest.approx(start, rel=1e-4)
    tuned = scusum.train(data, init=before, trainer={"max_epochs": 25}, **ONE_FOLD)
    assert relative_error(tuned, kernel, fresh) < 0.6 * start


def test_the_seed_decides_the_weights_and_leaves_the_callers_random_state(frames):
    data, state = frames("coupling", "pre", 500), torch.get_rng_state()
    trained = [
        scusum.train(data, seed, model="mlp", trainer={"max_epochs": 1}, **ONE_FOLD) for seed in (0, 0, 1)
    ]
    first, again, other = (model.score(data[1:], data[:-1]) for model in trained)
    assert np.array_equal(first, again) and not np.allclose(first, other)
    assert torch.equal(state, torch.get_rng_state())


def test_a_loss_that_diverges_is_an_error(frames):
    with pytest.raises(InputError, match=r"diverged.*optimizer\.lr"):
        scusum.train(frames("coupling", "pre", 500), model="mlp", optimizer={"lr": 1e4})


@pytest.mark.parametrize(
    "settings",
    [
        {"modle": "mlp"},
        {"model": "nope"},
        {"model": {"wdth": 3}},
        {"order": 0},
        {"trainer": {"nope": 1}},
        {"seed": -1},
    ],
)
def test_bad_settings_are_refused(frames, settings):
    with pytest.raises(InputError):
        scusum.train(frames("coupling", "pre", 500), **settings)


def test_a_large_npy_file_is_never_loaded_whole(tmp_path, autoregression):
    import tracemalloc

    mapped = np.lib.format.open_memmap(tmp_path / "long.npy", "w+", np.float32, (12_000_000, 5))
    mapped.reshape(24, -1, 5)[:] = autoregression(500_000, 0)
    mapped.flush()
    tracemalloc.start()
    model = scusum.train(
        tmp_path / "long.npy",
        model="linear",
        trainer={"max_epochs": 1},
        data_settings={"epoch_pairs": 50_000},
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    (tmp_path / "long.npy").unlink()
    assert peak < mapped.nbytes / 2
    fresh = autoregression(500, 99)
    truth = (0.8 * fresh[:-1] - fresh[1:]) / 0.36
    assert ((model.score(fresh[1:], fresh[:-1]) - truth) ** 2).mean() < 0.01 * (truth**2).mean()


def test_two_processes_share_the_batches_and_reduce_their_metrics(frames):
    data = frames("coupling", "pre", 4_001)
    alone, together = (
        scusum.train(data, model="mlp", trainer={"name": name, "max_epochs": 3}, **ONE_FOLD).history
        for name in ("default", "ddp")
    )
    # Each process sees half of the validation pairs, so the untrained losses agree only after reduction.
    assert together[0]["val_loss"] == pytest.approx(alone[0]["val_loss"], rel=1e-5)
    assert together[-1]["val_loss"] < together[0]["val_loss"] - 1
