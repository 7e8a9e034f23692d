"""`gather`, on multiruns whose figures are made up so that the right ranking is known."""

import itertools
import json
from pathlib import Path

import pytest


@pytest.fixture
def gather(cli):
    def run(command, grid, figures):
        for number, values in enumerate(itertools.product(*grid.values())):
            figure, metrics = figures(*values)
            folder, overrides = Path(f"jobs/{number}"), dict(zip(grid, map(str, values), strict=True))
            folder.mkdir(parents=True)
            if figure is not None:
                record = {"command": command, "launch": "one", "overrides": overrides, "figure": figure}
                (folder / "job.json").write_text(json.dumps(record))
                (folder / "metrics.json").write_text(json.dumps(metrics))
        return cli("gather", "input=jobs", "out=o").out

    return run


def test_the_mean_over_seeds_ranks_and_not_the_luckiest_job(gather, kit):
    losses = {(0.1, 0): -9.0, (0.1, 1): -1.0, (0.2, 0): -6.0, (0.2, 1): -5.0}
    printed = gather("train", {"optimizer.lr": [0.1, 0.2], "seed": [0, 1]}, lambda *job: (losses[job], {}))
    assert "validation loss: -5.5 (mean of 2 seeds" in printed and "in jobs 2, 3 optimizer.lr=0.2" in printed
    rows = kit.read_table("o/summary.csv")
    assert [(row["seeds"], float(row["figure"])) for row in rows] == [("2", -5), ("2", -5.5)]
    assert float(rows[1]["figure_sd"]) == pytest.approx(0.5**0.5)
    assert len(kit.read_table("o/results.csv")) == 4


def test_candidates_are_ranked_on_the_seeds_that_all_finished(gather):
    losses = {(0.1, 0): -1.0, (0.1, 1): -9.0, (0.2, 0): -2.0, (0.2, 1): None}
    assert "lr=0.2" in gather(
        "train", {"optimizer.lr": [0.1, 0.2], "seed": [0, 1]}, lambda *job: (losses[job], {})
    )


def test_networks_are_ranked_by_their_error_and_not_their_loss(gather):
    figures = {"mlp": (-9.0, {"rel_error": 0.032}), "default": (-5.0, {"rel_error": 0.002})}
    assert "Lowest RelError: 0.200%, in job 1 model=default" in gather(
        "train", {"model": list(figures)}, figures.get
    )


@pytest.mark.parametrize("setting", ["model", "order", "input", "data.scaling"])
def test_losses_in_different_coordinates_are_not_ranked(gather, setting):
    printed = gather("train", {setting: [1, 2]}, lambda value: (-value, {}))
    assert "Lowest" not in printed and f"Not ranked across {setting}" in printed


def test_delays_are_ranked_within_each_false_alarm_rate(gather):
    def figures(arl, model):
        delay = arl / 100 + ((model == "mlp") == (arl == 100))
        return delay, {"expected_delay": delay, "arl": arl}

    printed = gather("fit", {"arl": [100, 900], "model": ["mlp", "linear"]}, figures)
    assert "arl=100 model=linear" in printed and "arl=900 model=mlp" in printed


def test_delays_at_a_given_threshold_are_not_ranked(gather):
    printed = gather("fit", {"M": [1, 2]}, lambda M: (5 / M, {"expected_delay": 5 / M, "arl": None}))
    assert "Lowest" not in printed and "give arl=" in printed


def test_sweeps_are_averaged_over_seeds(cli, kit):
    for regime in ("pre", "post"):
        cli("train", "kernel=bimodal", f"regime={regime}", "frames=1000", "model=truth", f"out={regime}")
    words = [
        "pre=pre/best.ckpt",
        "post=post/best.ckpt",
        "kernel=bimodal",
        "pre_frames=3000",
        "post_frames=500",
    ]
    cli("sweep", *words, "b=[1,2]", "M=1", "-m", "seed=0,1", "out=jobs")
    cli("gather", "input=jobs", "out=o")
    for mean in (summary := kit.read_table("o/summary.csv")):
        delays = [float(row["delay"]) for row in kit.read_table("o/results.csv") if row["b"] == mean["b"]]
        assert float(mean["delay_low"]) < float(mean["delay"]) == pytest.approx(sum(delays) / 2)
    assert len(summary) == 2
