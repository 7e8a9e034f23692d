from pathlib import Path

import numpy as np
import pytest

import scusum
from scusum.evaluation.experiments.bench import delays_from_zero

SMALL = [
    "run",
    "experiment=objectives",
    "frames=1000",
    "arl=50",
    "options.seeds=1",
    "options.quiet_frames=2000",
    "options.runs=20",
    "options.kernels=[rotation]",
    "options.networks.default=null",
    "options.networks.energy=null",
    "progress=false",
    "out=o",
]


def test_a_delay_counts_the_alarming_frame_and_a_miss_counts_the_whole_run():
    increments = np.array([[5.0, 0, 0, 0], [-9, 2, 3, 0], [4, -4, 4, 0]])
    assert delays_from_zero(increments, 5).tolist() == [1, 3, 4]


def test_each_objective_trains_its_own_network(cli, kit):
    result = cli(*SMALL, "options.networks.mlp.trainer.max_epochs=1", "options.objectives=[surrogate,sliced]")
    limit, *rows = kit.read_json("o/metrics.json")["rows"]
    assert [row["objective"] for row in rows] == ["surrogate", "sliced"]
    assert rows[0]["rel_error"] != rows[1]["rel_error"]
    assert all(limit["delay"] < row["delay"] for row in rows)
    recipes = [scusum.load(path).provenance["recipe"] for path in Path("o/models").glob("*/best.ckpt")]
    assert sorted(recipe["objective"]["name"] for recipe in recipes) == ["sliced"] * 2 + ["surrogate"] * 2
    assert "sliced" in result.out
    assert "data:image/png" in Path("o/report.html").read_text()


def test_the_true_score_has_no_error_and_the_delay_of_the_limit(cli, kit):
    cli(*SMALL, "options.networks.mlp.model=truth", "options.objectives=[sliced]")
    limit, truth = kit.read_json("o/metrics.json")["rows"]
    assert truth["rel_error"] < 1e-12
    # With equal Gaussian noise, the score difference is half of the log-likelihood ratio.
    assert truth["delay"] == pytest.approx(limit["delay"], abs=0.2)


@pytest.mark.parametrize("setting", ["b=3", "objective=sliced", "kernel=echo", "sweep.b=[1]"])
def test_a_setting_without_effect_is_refused(cli, setting):
    assert "has no effect" in cli(*SMALL, setting, status=2).err
