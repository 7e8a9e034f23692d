"""How long training goes on, and what it says while it does and afterwards."""

import threading
import time

import numpy as np
import pytest
from matplotlib.figure import Figure

from scusum import progress
from scusum.data.trajectory import Trajectory
from scusum.report.curves import _draw_losses
from scusum.report.summaries import described
from scusum.training import callbacks
from scusum.training.learning import Job, learn
from scusum.training.recipe import Recipe


def trained(frames, job=None, **settings):
    recipe = Recipe.of({"data": {"cross_fit_below": 0}, **settings})
    return learn([Trajectory.unnamed(frames)], recipe, job or Job(keep_likelier=True))


def skewed():
    rng = np.random.default_rng(2)
    return np.c_[rng.gamma(4, 0.25, 3_000), rng.normal(size=3_000)]


def interacting():
    frames = 0.3 * np.random.default_rng(0).normal(size=(3_000, 2))
    for n in range(1, len(frames)):
        frames[n, 0] += 0.3 * np.tanh(frames[n - 1, 0] * frames[n - 1, 1] * 10)
    return frames


def marks(model):
    axes = Figure().add_subplot()
    _draw_losses(axes, "pre", model)
    points = {
        line.get_label(): tuple(line.get_xydata()[0]) for line in axes.lines if line.get_marker() == "o"
    }
    return points, axes.get_title()


def test_the_line_and_the_plot_say_that_the_start_was_kept_and_why():
    model = trained(skewed(), trainer={"max_epochs": 10}, optimizer={"patience": None})
    start, lowest = model.history[0], min(model.history, key=lambda row: row["val_loss"])
    assert (
        f"The start (epoch 0) is kept, with validation loss {start['val_loss']:.5g}. Epoch {lowest['epoch']} of 10 "
        f"reached {lowest['val_loss']:.5g}, but made the validation pairs no likelier."
    ) in described(model)
    points, title = marks(model)
    assert points == {
        "kept": (0, start["val_loss"]),
        "lowest loss, but no likelier": (lowest["epoch"], lowest["val_loss"]),
    }
    assert "the start is kept" in title and "no likelier" in title


def test_training_that_gains_is_not_cut_short_and_is_reported_as_kept():
    model, plain = (trained(interacting(), job, trainer={"max_epochs": 12}) for job in (None, Job()))
    assert model.history == plain.history and model.metrics == plain.metrics
    best = min(model.history, key=lambda row: row["val_loss"])
    assert best["epoch"] > 3
    assert f"Best validation loss {best['val_loss']:.5g}, at epoch {best['epoch']} of 12." in described(model)
    assert marks(model)[0] == {"kept": (best["epoch"], best["val_loss"])}


def test_training_that_gains_nothing_is_given_up():
    frames = np.random.default_rng(1).normal(size=(4_000, 3))
    model, plain = trained(frames), trained(frames, Job())
    assert model.metrics["best_epoch"] == 0 and model.metrics["epochs"] <= 5 < plain.metrics["epochs"]
    assert "The start is kept, as no epoch beat it." in described(model)
    assert trained(frames, trainer={"max_epochs": 9}, optimizer={"patience": None}).metrics["epochs"] == 9


def test_the_innermost_activity_is_reported_and_only_when_asked(monkeypatch, capsys):
    monkeypatch.setattr(progress, "INTERVAL", 0.01)
    threads = threading.active_count()
    with progress.activity("unasked"):
        time.sleep(0.1)
    with pytest.raises(KeyError), progress.activity("outer", shown=True):
        with progress.activity("inner"):
            time.sleep(0.2)
            progress.now_doing(None)
        time.sleep(0.2)
        raise KeyError
    lines = [line.partition("] ")[2] for line in capsys.readouterr().err.splitlines()]
    assert set(lines) == {"inner", "outer"} and lines[-1] == "outer"
    assert threading.active_count() == threads


def test_a_log_shows_each_phase_of_training(monkeypatch, capsys):
    monkeypatch.setattr(progress, "INTERVAL", 0.005)
    monkeypatch.setattr(callbacks.Console, "is_terminal", False)
    frames = np.random.default_rng(0).normal(size=(1_000, 40))
    trained(frames, Job("pre", progress=True), order="auto", trainer={"max_epochs": 3})
    shown = capsys.readouterr().err
    for phase in ("choosing the network", "pre: fitting the start", "pre: 1 of at most 3 epochs done"):
        assert phase in shown
