"""Networks, objectives and kernels of one's own."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn

import scusum
from scusum import InputError
from scusum.extensions import REGISTERED

BRIEF = {"trainer": {"max_epochs": 2}, "data_settings": {"cross_fit_below": 0}}


@pytest.fixture(autouse=True)
def empty_table(monkeypatch):
    for group in REGISTERED:
        monkeypatch.setitem(REGISTERED, group, {})


@pytest.fixture
def data(autoregression):
    return 3 * autoregression(600, 0, d=2)


class Plain(nn.Module):
    def __init__(self, dim, order, width=8):
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear((order + 1) * dim, width), *self.middle(width), nn.Linear(width, dim)
        )

    def middle(self, width):
        return [nn.Tanh()]

    def forward(self, y, x):
        return self.layers(torch.cat([y, x], dim=1))


class Regularised(Plain):
    def middle(self, width):
        return [nn.BatchNorm1d(width), nn.Dropout(0.2), nn.SiLU(inplace=True), nn.LazyLinear(width)]


class Attending(nn.Module):
    def __init__(self, dim, order):
        super().__init__()
        self.memory, self.head = nn.LSTM(dim, 8, batch_first=True), nn.Linear(8, dim)
        self.attention = nn.TransformerEncoderLayer(8, 2, 8, activation="gelu", batch_first=True)

    def forward(self, y, x):
        frames = torch.cat([x, y], dim=1).reshape(len(y), -1, y.shape[1])
        return self.head(self.attention(self.memory(frames)[0])[:, -1])


class Float32Only(Plain):
    def forward(self, y, x):
        return super().forward(y @ torch.eye(y.shape[1]), x)


@pytest.mark.parametrize("kind", [Plain, Regularised, Attending, Float32Only])
def test_any_module_trains_saves_and_has_the_exact_divergence(data, kind):
    scusum.register("own")(kind)
    trained = scusum.train(data, model="own", order=2, **BRIEF)
    assert trained.metrics["val_loss"] < trained.history[0]["val_loss"]
    trained.save("own.ckpt")
    model, y, x = scusum.load("own.ckpt"), data[2:22], np.stack([data[:20], data[1:21]], axis=1)
    np.testing.assert_array_equal(model.score(y, x), trained.score(y, x))
    steps = 0.01 * np.eye(2)
    divergence = sum((model.score(y + h, x) - model.score(y - h, x)) @ h / 2e-4 for h in steps)
    np.testing.assert_allclose(
        model.hyvarinen(y, x), 0.5 * (model.score(y, x) ** 2).sum(1) + divergence, atol=2e-4
    )


def test_a_file_holds_the_name_alone_and_loading_imports_nothing(data, monkeypatch):
    Path("my_networks.py").write_text(
        "import torch\nclass Net(torch.nn.Bilinear):\n"
        "    def __init__(self, dim, order):\n        super().__init__(dim, dim, dim)\n"
    )
    monkeypatch.setattr(sys, "path", list(sys.path))
    scusum.train(data, model={"name": "paired", "_target_": "my_networks.Net"}, out="o", **BRIEF)
    del sys.modules["my_networks"], REGISTERED["model"]["paired"]
    for name in ("o/best.ckpt", "o/last.ckpt"):
        assert b"my_networks" not in Path(name).read_bytes()
        for load in (scusum.load, scusum.ScoreModule.load_from_checkpoint):
            with pytest.raises(InputError, match=r"paired.*register.*imports="):
                load(name)
    content = torch.load("o/best.ckpt", weights_only=True)
    content["architecture"] = {"name": "default", "_target_": "my_networks.Net"}
    torch.save(content, "changed.ckpt")
    with pytest.raises(InputError, match="_target_"):
        scusum.ScoreModule.load_from_checkpoint("changed.ckpt")
    assert "my_networks" not in sys.modules


def test_settings_are_checked_and_defaults_are_saved(data):
    scusum.register("own")(Plain)
    assert scusum.train(data, model=Plain, **BRIEF).architecture == {"name": "own", "width": 8}
    with pytest.raises(InputError, match="no setting 'depth'"):
        scusum.train(data, model={"name": "own", "depth": 2})
    with pytest.raises(InputError, match="built in"):
        scusum.register("mlp")(Plain)
    scusum.register("flat")(type("Flat", (Plain,), {"forward": lambda self, y, x: y.sum(1)}))
    with pytest.raises(InputError, match="in the shape of y"):
        scusum.train(data, model="flat")


def test_an_objective_of_ones_own_is_the_one_that_trains_and_is_not_needed_to_load(data):
    @scusum.register("halved")
    def halved(network, y, x, share=0.5):
        y = y.requires_grad_()
        psi = network(y, x)
        slopes = [torch.autograd.grad(psi[:, i].sum(), y, create_graph=True)[0][:, i] for i in range(2)]
        return share * (0.5 * psi.square().sum(1) + sum(slopes)).mean()

    own, usual = (
        scusum.train(data, objective=name, model="linear", out=name, **BRIEF)
        for name in ("halved", "surrogate")
    )
    assert own.history[1]["train_loss"] == pytest.approx(usual.history[1]["train_loss"] / 2, rel=1e-3)
    REGISTERED["objective"].clear()
    assert scusum.ScoreModule.load_from_checkpoint("halved/last.ckpt")(data, data).shape == data.shape


def test_a_plain_module_serves_fit_with_its_automatic_order_and_context():
    scusum.register("own")(Plain)
    frames = np.random.default_rng(0).standard_normal((2, 1_500, 3))
    for n in range(2, 1_500):
        frames[:, n] += 0.8 * frames[:, n - 2]
    pre, post = frames[0], frames[1] * [4, 4, 1]
    settings = BRIEF | {"trainer": {"max_epochs": 8}, "optimizer": {"lr": 0.02}}
    detector = scusum.fit(pre, post, model="own", context=[2], b=10, M=2, **settings)
    assert detector.models["pre"].order == 2
    assert detector.detect(post[500:600])[0].index < 40


def test_the_manuals_example_of_a_whitened_network_trains_and_detects(autoregression):
    page = (Path(__file__).parents[2] / "docs/extending.md").read_text("utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    scusum.register("own")(names["Network"])
    pre, post = (autoregression(3_000, k, noise=1 + 2 * k) for k in range(2))
    detector = scusum.fit(pre, post, model={"name": "own", "width": 8}, order=1, b=6, M=2, **BRIEF)
    assert detector.detect(autoregression(50, 2, noise=3))[0].index < 10


class Energy(Plain):
    """It takes the gradient as it would in a loop of its own, where gradients are always on."""

    def forward(self, y, x):
        y = y.requires_grad_()
        energy = super().forward(y, x).sum() + 0.5 * y.square().sum()
        return -torch.autograd.grad(energy, y, create_graph=True)[0]


class GuardedEnergy(Energy):
    @torch.enable_grad()
    def forward(self, y, x):
        return super().forward(y, x)


class DetachedEnergy(Energy):
    def forward(self, y, x):
        return super().forward(y.detach(), x)


class Rectified(Plain):
    def middle(self, width):
        return [nn.ReLU()]


class RectifiedEnergy(Energy):
    middle = Rectified.middle


class RectifiedPast(Plain):
    def forward(self, y, x):
        return super().forward(y, x.relu())


class Mixing(Plain):
    def middle(self, width):
        return [nn.BatchNorm1d(width, track_running_stats=False), nn.Tanh()]


@pytest.mark.parametrize("kind", [Energy, GuardedEnergy])
def test_a_network_may_differentiate_an_energy(data, kind):
    test_any_module_trains_saves_and_has_the_exact_divergence(data, kind)
    detector = scusum.fit("own.ckpt", arl=1000)
    assert np.isfinite(detector.trace(data[:50])["distance"][5:]).all()


@pytest.mark.parametrize(
    ("kind", "warning"),
    [
        (Rectified, "through ReLU"),
        (RectifiedEnergy, "through ReLU"),
        (Mixing, "other pairs"),
        (RectifiedPast, ""),
    ],
)
def test_a_network_whose_divergence_misleads_draws_a_warning(data, kind, warning, caplog):
    scusum.register("own")(kind)
    scusum.train(data, model="own", trainer={"max_epochs": 0})
    assert [warning in line for line in caplog.messages if "divergence" in line] == [True] * bool(warning)


def test_a_network_that_hides_y_from_autograd_is_refused(data):
    scusum.register("own")(DetachedEnergy)
    with pytest.raises(InputError, match="Do not detach y"):
        scusum.train(data, model="own")


def test_batch_normalisation_has_the_statistics_of_its_inputs(data):
    scusum.register("own")(Regularised)
    model = scusum.train(data, model="own", optimizer={"average": 0}, **BRIEF)
    first, norm = model.network.module.layers[:2]
    inputs = first(torch.cat(model.gather.sample(data[1:480], data[:479], torch.float64), dim=1))
    torch.testing.assert_close(norm.running_mean, inputs.mean(dim=0), rtol=0, atol=0.15)
    torch.testing.assert_close(norm.running_var, inputs.var(dim=0), rtol=0.3, atol=0)


def test_the_parameters_of_an_objective_are_trained(data):
    @scusum.register("weighted")
    class Weighted(nn.Module):
        def __init__(self):
            super().__init__()
            self.weight = nn.Parameter(torch.ones(()))

        def forward(self, network, y, x):
            return network.surrogate(y, x) + self.weight**2

    scusum.train(data, model="linear", objective="weighted", out="o", **BRIEF)
    assert scusum.ScoreModule.load_from_checkpoint("o/last.ckpt").objective.loss.weight < 0.9
    assert scusum.ScoreModule.load_from_checkpoint("o/last.ckpt", objective="sliced").to_model().order == 1
