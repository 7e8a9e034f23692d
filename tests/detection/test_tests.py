"""The tests of a detector without post: their brackets, choosing them, and one's own."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import scusum
from scusum import InputError
from scusum.detection.tests import TESTS
from scusum.detection.view import View
from scusum.extensions import REGISTERED

TILTS = {
    "shift": lambda u, view: u,
    "noise": lambda u, view: (1 + u**2).sqrt(),
    "shape": lambda u, view: -torch.cos(2.5 * u) / 2.5,
    "dynamics": lambda u, view: u * torch.as_tensor(view.past[:, 0]),
    "prediction": lambda u, view: u * torch.as_tensor(view.prediction),
    "volatility": lambda u, view: (1 + u**2).sqrt() * torch.as_tensor(view.log_scale),
}


@pytest.fixture(scope="module")
def model(quick):
    return scusum.train(np.random.default_rng(0).normal(size=(3_000, 2)), **quick)


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setitem(REGISTERED, "test", {})


@pytest.mark.parametrize("name", TILTS)
def test_a_feature_is_the_bracket_of_its_tilt(name):
    score, u, past, prediction, log_scale = np.random.default_rng(0).normal(size=(5, 40, 2))
    view = replace(
        View.of(u, u[:, 0], u[:, 0]), score=score, innovation=u, past=past[:, None], prediction=prediction,
        log_scale=log_scale,
    )  # fmt: skip
    at = torch.tensor(u, requires_grad=True)
    (slope,) = torch.autograd.grad(TILTS[name](at, view).sum(), at, create_graph=True)
    bend = torch.autograd.grad(slope.sum(), at)[0].numpy() if slope.requires_grad else 0
    np.testing.assert_allclose(
        TESTS[name]().features(view).reshape(40, 2), slope.detach().numpy() * score + bend
    )


def test_the_learned_score_raises_the_alarm(frames, models):
    detector, stream = scusum.fit(models("bimodal")[0], arl=5_000), frames("bimodal", "pre", 1_000, 3)
    other = scusum.Detector.from_dict(detector.to_dict())
    weights = other.models["pre"].network.shape_weights
    weights += torch.randn(weights.shape, generator=torch.Generator().manual_seed(0))
    assert len(detector.detect(stream)) <= 2 and other.detect(stream)[0].index < 100


def test_tests_chooses_what_is_seen(model):
    stream = np.random.default_rng(1).normal(size=(600, 2))
    stream[300:, 1] *= 0.2
    assert scusum.fit(model, tests=["level"]).detect(stream) == []
    assert scusum.fit(model, tests="noise").detect(stream)[0].channels[0] == "1"


def test_a_registered_test_runs_and_is_saved_by_name(model, registry, tmp_path):
    @scusum.register("whole")
    class Whole(scusum.Test):
        scales = (16, 64)

        def features(self, view):
            return 1e-3 * np.cos(20 * np.pi * view.frames)

    stream = np.random.default_rng(1).normal(size=(600, 2))
    stream[300:, 0] = stream[300:, 0].round(1)
    scusum.fit(model, tests=["level", "whole"]).save(tmp_path / "detector.pt")
    (alarm,) = scusum.load(tmp_path / "detector.pt").detect(stream)
    assert 300 <= alarm.index < 340 and alarm.channels[0] == "0"
    REGISTERED["test"].clear()
    with pytest.raises(InputError, match="test=whole is unknown"):
        scusum.load(tmp_path / "detector.pt")


@pytest.mark.parametrize(
    ("features", "said"),
    [
        (lambda view: view.frames[:, 0], "shape"),
        (lambda view: view.frames.cumsum(axis=0), "how a stream is cut"),
    ],
)
def test_a_test_that_breaks_the_contract_is_refused(model, registry, features, said):
    scusum.register("mine")(type("Mine", (scusum.Test,), {"features": staticmethod(features)}))
    with pytest.raises(InputError, match=said):
        scusum.fit(model, tests=["mine"])


def test_names_and_settings_that_cannot_work_are_refused(model):
    with pytest.raises(InputError, match="built in"):
        scusum.register("level")(TESTS["level"])
    for settings, said in [
        ({"tests": ["levle"]}, "test=levle is unknown"),
        ({"tests": []}, "names no test"),
        ({"tests": ["spell"]}, "none of these suits"),
        ({"tests": ["level"], "post": model}, "adapt=true"),
    ]:
        with pytest.raises(InputError, match=said):
            scusum.fit(model, **settings)


def test_a_saved_detector_keeps_its_parameters(model, tmp_path):
    detector = scusum.fit(model)
    detector.scheme = replace(
        detector.scheme, parameters=detector.scheme.parameters._replace(return_frames=40)
    )
    detector.save(tmp_path / "detector.pt")
    assert scusum.load(tmp_path / "detector.pt").scheme.parameters.return_frames == 40


@pytest.mark.parametrize(
    ("noise", "push", "offset", "within"), [(2.5, 0, 0, 15), (1, 8, 0, 5), (1, 0, 8, 100)]
)
def test_a_checkpoint_with_only_its_validation_fold_finds_plain_changes(quick, noise, push, offset, within):
    """An offset of the readings is the slowest: it is little more than the chain's own flips between ±2.5."""

    def chain(n, seed, change):
        x = np.random.default_rng(seed).normal(size=(n, 3))
        x[change:] = noise * x[change:] + push
        for t in range(1, n):
            x[t] += 0.6 * x[t - 1] + np.tanh(np.roll(x[t - 1], 1))
        return x + offset * (np.arange(n) >= change)[:, None]

    model = scusum.train(chain(2_000, 0, 2_000), data_settings={"cross_fit_below": 0}, **quick)
    assert 0 <= scusum.fit(model).detect(chain(300, 1, 200))[0].index - 200 < within
