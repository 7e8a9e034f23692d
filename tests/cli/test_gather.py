"""`gather`, on multiruns whose figures are made up so that the right ranking is known."""

import itertools
import json
import math
import shutil
from pathlib import Path

import pytest

from scusum.evaluation.seeds import sweeps_over_seeds

pytestmark = pytest.mark.usefixtures("unrendered")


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


@pytest.fixture
def seeded(fitted):
    """The files of a fit under runs/0 and runs/1, as training with two seeds would leave them."""
    for seed in "01":
        shutil.copytree(fitted.out, f"runs/{seed}")


def test_sweeps_are_averaged_over_seeds_that_name_their_inputs(cli, kit, fitted, seeded):
    for seed in range(2):
        kit.write_table(f"runs/{seed}/calm.csv", kit.frames_of(("calm", 2000), seed=20 + seed))
    words = [
        "sweep",
        "-m",
        "seed=0,1",
        "detector=runs/${seed}/detector.pt",
        "pre_input=runs/${seed}/calm.csv",
    ]
    cli(*words, "b=[1,2]", "hydra.sweep.subdir=seeds/s${seed}", "out=jobs")  # with no post_input
    result = cli("gather", "input=jobs", "out=o")
    assert "means over seeds" in result.out and not result.err
    for mean in (summary := kit.read_table("o/summary.csv")):
        lengths = [float(row["arl"]) for row in kit.read_table("o/results.csv") if row["b"] == mean["b"]]
        assert float(mean["arl_low"]) < float(mean["arl"]) == pytest.approx(sum(lengths) / 2)
        assert (mean["jobs"], mean["delay"]) == ("seeds/s0 seeds/s1", "")
    assert len(summary) == 2


def test_seeds_with_grids_of_their_own_are_read_at_the_same_run_lengths():
    def curve(seed, M, thresholds):
        """The run length is eᵇ, and the delay is b + seed."""
        row = {
            "job": seed,
            "seed": seed,
            "M": M,
            "delta": 1.0,
            "I": 1.0,
            "delay_low": None,
            "delay_high": None,
        }
        row |= {"arl_is_lower_bound": False, "delay_is_lower_bound": False}
        return [
            row | {"b": b, "arl": math.exp(b), "arl_low": math.exp(b), "delay": b + seed} for b in thresholds
        ]

    summary = sweeps_over_seeds([curve(0, 2.0, [1, 4, 5]), curve(1, 3.0, [2, 3, 7])], [])
    assert [math.log(row["arl"]) for row in summary] == pytest.approx([2, 3.5, 5])
    assert [row["delay"] for row in summary] == pytest.approx([2.5, 4, 5.5])
    assert all((row["seeds"], row["M"], row["delay_se"]) == (2, 2.5, pytest.approx(0.5)) for row in summary)


def test_evaluations_are_averaged_and_ranked_by_f1(cli, kit, seeded):
    stream = kit.frames_of(("calm", 200), ("loud", 100), ("calm", 100), seed=3)
    kit.write_table("s.csv", stream, label=[0] * 200 + [1] * 100 + [0] * 100)
    cli(
        "evaluate",
        "-m",
        "seed=0,1",
        "b=6,1e6",
        "detector=runs/${seed}/detector.pt",
        "input=s.csv",
        "out=e_${seed}_${b}",
    )
    assert "Highest event F1: 1 (mean of 2 seeds" in cli("gather", "input=e_*", "out=o").out
    assert [(row["seeds"], row["f1"]) for row in kit.read_table("o/summary.csv")] == [
        ("2", "1.0"),
        ("2", "0.0"),
    ]


def test_experiments_are_averaged(cli, kit):
    small = [
        "frames=600",
        "arl=100",
        "order=1",
        "adapt=false",
        "sweep.pre_frames=1000",
        "sweep.post_frames=200",
    ]
    cli(
        "run", "-m", "seed=0,1", "variants.paper=null", *small, *kit.quick, "trainer.max_epochs=0", "out=jobs"
    )
    cli("gather", "input=jobs", "out=o")
    (mean,) = kit.read_table("o/summary.csv")
    delays = [kit.read_json(f"jobs/{seed}/metrics.json")["expected_delay"] for seed in "01"]
    assert float(mean["expected_delay"]) == pytest.approx(sum(delays) / 2)
    assert {row["seeds"] for row in kit.read_table("o/sweep.csv")} == {"2"}


def test_a_comparisons_rows_are_kept_apart_from_a_setting_of_the_same_name(cli, kit):
    small = ["options.quiet_frames=500", "options.runs=5", "options.longest=9", "options.run_lengths=[20,50]"]
    words = ["run", "experiment=compare", "options.methods=[truth]", "options.seeds=2", "frames=9", *small]
    cli(*words, "-m", "seed=0,1", "arl=100,200", "out=jobs")
    cli("gather", "input=jobs", "out=o")
    found = [(row["setting.arl"], row["arl"], row["seeds"]) for row in kit.read_table("o/summary.csv")]
    assert found == [(setting, arl, "3") for setting in ("100", "200") for arl in ("20.0", "50.0")]
