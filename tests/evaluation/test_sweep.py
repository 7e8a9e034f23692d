import math
from pathlib import Path

import numpy as np
import pytest
import yaml

import scusum
from scusum.cusum import bounds
from scusum.detection.detector import Detector
from scusum.evaluation.sweeps.cells import Grid, measure

MU = {"factor": 2.05, "l": None, "lambda": None}


def times_between_alarms(s, b, M):
    W, last, times = 0.0, 0, []
    for n, step in enumerate(np.clip(s, -M, M), 1):
        W = max(W, 0) + step
        if b <= W:
            times.append(n - last)
            W, last = 0.0, n
    return times


@pytest.mark.parametrize("statistic", ["hyvarinen", "likelihood"])
def test_the_table_matches_a_plain_loop(cli, kit, fitted, statistic):
    scoring = [f"statistic={statistic}", "metric=plain", "skip_jumps=false"]
    cli("sweep", *fitted.checkpoints, *fitted.inputs, "b=[2,1,900]", "M=[0.5,null]", "out=o", *scoring)
    pre, post = (scusum.load(word.partition("=")[2]) for word in fitted.checkpoints)

    def increments(path):
        frames = scusum.read(path).frames
        pair = frames[1:], frames[:-1]
        if statistic == "likelihood":
            return post.log_likelihood(*pair) - pre.log_likelihood(*pair)
        return pre.hyvarinen(*pair) - post.hyvarinen(*pair)

    before, after, rows = increments(fitted.calm), increments(fitted.loud), kit.read_table("o/sweep.csv")
    assert [(row["b"], row["M"]) for row in rows] == [
        (b, M) for M in ("0.5", "") for b in ("1.0", "2.0", "900.0")
    ]
    for row in rows:
        b, M = float(row["b"]), float(row["M"] or "inf")
        false_alarms = len(times_between_alarms(before, b, M))
        assert int(row["false_alarms"]) == false_alarms
        assert float(row["arl"]) == pytest.approx(len(before) / max(false_alarms, 1))
        assert row["arl_is_lower_bound"] == ("false" if false_alarms else "true")
        assert float(row["delay"]) == pytest.approx(np.mean(times_between_alarms(after, b, M) or len(after)))
        assert float(row["delta"]) == pytest.approx(-np.clip(before, -M, M).mean())
        assert float(row["I"]) == pytest.approx(np.clip(after, -M, M).mean())
        assert bool(row["arl_bound"]) == (b > 2.05 * M)
        assert bool(row["delay_bound"]) == ("heuristic" in row["mu_basis"]) == (math.inf > M)
    assert Path("o/sweep.png").is_file()


def test_bounds_against_closed_forms():
    # 4δ(b − μ)/μ² = 4·2·(12 − 4)/16 = 4
    assert bounds.run_length_bound(12, 4, 2) == pytest.approx(0.942809 * math.e**4)
    assert bounds.run_length_bound(4, 4, 2) is bounds.run_length_bound(12, 4, -1) is None
    assert math.isfinite(bounds.run_length_bound(1e9, 1, 1))
    assert bounds.delay_bound(13, 4, 2) == 9
    assert bounds.delay_bound(13, 4, 0) is bounds.finite_delay_bound(13, 4, -1) is None
    # n₀ = 8 and C = ½
    assert bounds.finite_delay_bound(13, 4, 2) == pytest.approx(
        10 + 6 * math.sqrt(math.pi) + 4 * math.exp(-2.25)
    )
    assert bounds.Concentration.of(2.05, 2, 0.5) == bounds.Concentration(12, guaranteed=True)
    for wrong in [(2.05, 2, None), (2.05, 1, 1.5), (0, None, None)]:
        with pytest.raises(scusum.InputError):
            bounds.Concentration.of(*wrong)


@pytest.mark.parametrize("drift", [0.05, 0.2])
def test_the_bounds_hold_for_a_random_walk_and_grow_as_its_exact_times_do(drift):
    """Independent steps of ±1 have M = 1, and μ = 2 by Hoeffding's inequality."""

    def exact(b, mean):
        moves = (1 + mean) / 2 * np.eye(b, k=1) + (1 - mean) / 2 * np.eye(b, k=-1)
        moves[0, 0] = (1 - mean) / 2
        return np.linalg.solve(np.eye(b) - moves, np.ones(b))[0]

    for b in (3, 10, 60):
        assert bounds.run_length_bound(b, 2, drift) < exact(b, -drift)
        assert exact(b, drift) < bounds.delay_bound(b, 2, drift) < bounds.finite_delay_bound(b, 2, drift)
    # The theorem's exponent is half of the true one, and its delay is exact in the limit.
    growth = math.log(bounds.run_length_bound(60, 2, drift) / bounds.run_length_bound(50, 2, drift))
    assert growth == pytest.approx(math.log(exact(60, -drift) / exact(50, -drift)) / 2, rel=0.05)
    assert bounds.delay_bound(500, 2, drift) == pytest.approx(exact(500, drift), rel=0.03)


@pytest.mark.parametrize("pairs", [1000, 20_000])
def test_intervals_cover_a_known_run_length(pairs):
    # An alarm comes with probability 0.01 at each step, so both means are 100.
    rng, grid = np.random.default_rng(0), Grid.of(1, None, MU)
    streams = [[np.where(rng.random(pairs) < 0.01, 1.0, -1.0)] for _ in range(200)]
    rows = [measure(grid, stream, stream)[0] for stream in streams]
    assert 0.9 <= np.mean([row["arl_low"] <= 100 <= row["arl_high"] for row in rows]) <= 0.995
    assert np.mean([row["delay_low"] <= 100 <= row["delay_high"] for row in rows]) >= 0.8


def test_a_delay_never_runs_on_into_the_next_stream():
    grid, quiet = Grid.of(4, None, MU), [-np.ones(10)]
    assert measure(grid, quiet, [np.ones(7), np.ones(7)])[0]["delay"] == 4
    row = measure(grid, quiet, [np.ones(7), np.zeros(20)])[0]
    assert (row["delay"], row["delay_is_lower_bound"]) == (12, True)


def test_a_kernel_sweep_with_true_likelihoods(cli, kit):
    for regime in ("pre", "post"):
        cli("train", "kernel=rotation", f"regime={regime}", "frames=1000", "model=truth", f"out={regime}")
    lengths, doeblin = ["pre_frames=20000", "post_frames=5000"], ["mu.l=1", "mu.lambda=0.5"]
    models = ["pre=pre/best.ckpt", "post=post/best.ckpt", "statistic=likelihood"]
    cli("sweep", *models, "kernel=rotation", "b=3", "M=[null,0.25]", "out=o", *lengths, *doeblin)
    free, clipped = kit.read_table("o/sweep.csv")
    # The divergence between the kernels is 10·0.81·(1 − cos 0.1)/0.19, and the likelihood CUSUM has ARL ≥ eᵇ.
    assert float(free["delta"]) == pytest.approx(0.213, rel=0.1)
    assert float(free["arl"]) > math.exp(3)
    assert (clipped["mu"], clipped["mu_basis"]) == ("2.0", "μ = 8 M, from the given l and λ")


def test_sweeps_never_simulate_the_training_data():
    from scusum.kernels.sampling import simulated

    first = {
        simulated("paper", "pre", 2, 0, use).frames[0, 0] for use in ("training", "sweep", "score error")
    }
    assert len(first) == 3


@pytest.mark.parametrize("wrong", ["b=[]", "b=0", "M=0", "M=auto", "kernel=paper", "pre_input=null"])
def test_mistakes(cli, fitted, wrong):
    inputs = [word for word in fitted.inputs if word.partition("=")[0] != wrong.partition("=")[0]]
    assert wrong.partition("=")[0] in cli("sweep", *fitted.checkpoints, *inputs, "b=1", wrong, status=2).err


@pytest.mark.parametrize("case", ["post", "post, with missing values", "no post"])
def test_a_detector_s_counts_are_those_of_detect(kit, fitted, case):
    detector = (
        scusum.load(fitted.detector) if case != "no post" else scusum.fit(fitted.out / "pre" / "best.ckpt")
    )
    length = 1500 if case == "post" else 300  # in the other cases, false alarms are far more frequent
    calm = [kit.frames_of(("calm", length), seed=seed) for seed in (11, 12)]
    loud = kit.frames_of(("loud", 100), seed=13)
    if "missing" in case:
        calm[0][::3, 0] = np.nan
    b = [0.1 * detector.b, 0.3 * detector.b]
    rows = scusum.sweep(detector, b=b, M=["auto", b[0]], pre_input=calm, post_input=loud)
    assert [row["M"] for row in rows] == [detector.M, detector.M, b[0], b[0]]
    for row in rows:
        limited = detector.with_limits(row["b"], row["M"])
        false, true = limited.detect(calm, "restart"), limited.detect(loud, "restart")
        assert (row["false_alarms"], row["detections"]) == (len(false), len(true))
        assert row["arl"] == pytest.approx(2 * (length - 1) / max(len(false), 1))
        if case != "no post":
            assert row["delay"] == pytest.approx(true[-1].index / len(true))
    assert rows[0]["false_alarms"] > 5


def test_without_post_a_delay_is_that_of_a_new_monitor(kit, fitted):
    detector, loud = scusum.fit(fitted.out / "pre" / "best.ckpt"), kit.frames_of(("loud", 3000), seed=13)
    (row,) = scusum.sweep(detector, b=detector.b, pre_input=kit.frames_of(("calm", 100)), post_input=loud)
    firsts = [detector.detect(part, "stop")[0].index for part in np.split(loud, 30)]
    assert row["delay"] == pytest.approx(np.mean(firsts))


def test_the_default_grids(cli, kit, fitted):
    cli("sweep", *fitted.checkpoints, *fitted.inputs, "out=o")
    rows = kit.read_table("o/sweep.csv")
    assert len({row["M"] for row in rows}) == 3
    assert float(rows[0]["arl"]) < 200
    assert rows[-1]["arl_is_lower_bound"] == "true"
    pre, post = (word.partition("=")[2] for word in fitted.checkpoints)
    in_python = scusum.sweep(pre, scusum.load(post), pre_input=fitted.calm, post_input=fitted.loud)
    assert [list(row) for row in in_python] == [list(row) for row in rows]
    assert [row["arl"] for row in in_python] == [float(row["arl"]) for row in rows]
    cli("sweep", f"detector={fitted.detector}", fitted.inputs[0], "out=own")
    assert ("6.0", "2.0", "") in [
        (row["b"], row["M"], row["delay"]) for row in kit.read_table("own/sweep.csv")
    ]


@pytest.mark.parametrize("wrong", ["statistic=likelihood", "pre=best.ckpt"])
def test_a_detector_takes_no_other_increments(cli, fitted, wrong):
    error = cli("sweep", f"detector={fitted.detector}", *fitted.inputs, wrong, status=2).err
    assert f"{wrong.partition('=')[0]} has no effect" in error


def test_the_grid_has_a_limit():
    with pytest.raises(scusum.InputError, match="100,000"):
        Grid.of(list(range(1, 1001)), list(range(1, 102)), MU)


def test_the_cache_is_keyed_by_content(cli, kit, fitted, monkeypatch):
    monkeypatch.setattr("scusum.cli.commands.sweep.plot_sweep", lambda *_: None)
    scored, increments = [], Detector.increments
    monkeypatch.setattr(Detector, "increments", lambda *arguments: scored.append(1) or increments(*arguments))

    def streams_scored(*words):
        scored.clear()
        cli("sweep", *fitted.checkpoints, "pre_input=pre.csv", fitted.inputs[1], "b=1", *words)
        return len(scored)

    kit.write_table("pre.csv", kit.frames_of(("calm", 500)))
    assert streams_scored("-m", "b=1,2", "M=5,null") == 2
    assert [streams_scored("cache=kept"), streams_scored("cache=kept")] == [2, 0]
    assert streams_scored("cache=kept", "metric=plain") == 2
    kit.write_table("pre.csv", kit.frames_of(("calm", 500), seed=1))
    assert streams_scored("cache=kept") == 1
    for entry in Path("kept").iterdir():
        entry.write_bytes(entry.read_bytes()[:-100])
    assert streams_scored("cache=kept") == 2


@pytest.mark.parametrize(("launcher", "plugin"), [("joblib", "joblib"), ("submitit_local", "submitit")])
def test_launchers_give_the_serial_results(cli, process, kit, fitted, launcher, plugin):
    pytest.importorskip(f"hydra_plugins.hydra_{plugin}_launcher")
    words = ["sweep", *fitted.checkpoints, *fitted.inputs, "b=[1,2]", "-m", "M=1,null"]
    cli(*words, "out=serial")
    process(*words, f"hydra/launcher={launcher}", "out=in parallel")
    for name in ("serial", "in parallel"):
        cli("gather", f"input={name}", f"out={name} gathered")
    rows = kit.read_table("serial gathered/results.csv")
    assert [(row["job"], row["b"], row["M"]) for row in rows] == [
        (job, b, M) for job, M in (("0", "1.0"), ("1", "")) for b in ("1.0", "2.0")
    ]
    assert kit.read_table("in parallel gathered/results.csv") == rows
    assert Path("serial gathered/results.png").is_file()

    failed = process("simulate", "-m", "frames=0,1", f"hydra/launcher={launcher}", "out=failed", status=2)
    assert "frames=0 must be" in failed.err
    assert not Path("failed").exists()


def test_the_optuna_example_minimises_the_validation_loss(cli, kit):
    pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")
    sweeper = ["hydra/sweeper=optuna", "hydra.sweeper.n_trials=3", "hydra.sweeper.sampler.seed=0"]
    space = "optimizer.lr=tag(log,interval(0.0001,0.01))"
    cli(
        "train", "-m", "kernel=bimodal", *sweeper, space, "out=search", "frames=1000", *kit.quick, "model=mlp"
    )
    losses = [kit.read_json(f"search/{job}/metrics.json")["val_loss"] for job in range(3)]
    best = yaml.safe_load(Path("search/optimization_results.yaml").read_text())
    assert len(set(losses)) == 3
    assert best["best_value"] == min(losses)
    assert f"in job {np.argmin(losses)} " in cli("gather", "input=search", "out=o").out
    assert best["best_params"]["optimizer.lr"] in [
        float(row["optimizer.lr"]) for row in kit.read_table("o/results.csv")
    ]


def test_gather_takes_only_the_latest_multirun_of_fit(cli, kit, fitted):
    cli("fit", *fitted.checkpoints, "arl=1000", "-m", "b=1,2,3", "out=jobs")
    cli("fit", *fitted.checkpoints, "arl=1000", "-m", "b=4,5", "out=jobs", "overwrite=true")
    assert "left out jobs 2" in cli("gather", "input=jobs", "out=o").err
    rows = kit.read_table("o/results.csv")
    assert [row["b"] for row in rows] == ["4", "5"]
    assert all(row["figure"] == row["expected_delay"] for row in rows)
