from pathlib import Path

import numpy as np
import pytest
import torch

import scusum

pytestmark = pytest.mark.usefixtures("unrendered")


def test_train_reports_the_error_against_the_true_score(cli, kit):
    result = cli("train", "kernel=paper", "regime=post", "frames=4000", "out=o", *kit.quick, "progress=true")
    metrics = kit.read_json("o/metrics.json")
    assert metrics["var_scale"] == pytest.approx(80, rel=0.1)
    assert metrics["rel_error"] < 0.08
    assert "RelError" in result.out
    assert "training" in result.err
    assert [row["epoch"] for row in kit.read_table("o/metrics.csv")] == ["0", "1"]
    assert {"best.ckpt", "last.ckpt", "config.yaml", "training.png"} <= {
        path.name for path in Path("o").iterdir()
    }


def test_resuming_in_the_same_out_gives_the_weights_of_one_run(cli, kit, fitted):
    common = [
        "train",
        f"input={fitted.calm}",
        *kit.quick,
        "model=mlp",
        "model.width=8",
        "optimizer.patience=null",
    ]
    cli(*common, "trainer.max_epochs=4", "out=whole")
    cli(*common, "trainer.max_epochs=2", "out=parts")
    before = kit.contents("parts")
    cli(*common, "model.width=9", "out=parts", "resume=parts/last.ckpt", status=2)
    assert kit.contents("parts") == before
    cli(*common, "trainer.max_epochs=4", "out=parts", "resume=parts/last.ckpt")
    whole, parts = (
        torch.load(f"{out}/last.ckpt", weights_only=True)["weights"] for out in ("whole", "parts")
    )
    torch.testing.assert_close(parts, whole, rtol=0, atol=0)
    assert kit.read_table("parts/metrics.csv") == kit.read_table("whole/metrics.csv")


def test_init_fine_tunes_a_checkpoint(cli, kit, fitted):
    cli("train", f"input={fitted.loud}", f"init={fitted.out}/pre/best.ckpt", "out=o", *kit.quick)
    assert scusum.load("o/best.ckpt").provenance["fine_tuned_from"]["sources"][0]["source"] == str(
        fitted.calm
    )


def test_two_processes_write_one_set_of_outputs(process, kit, fitted):
    process("train", f"input={fitted.calm}", "trainer=ddp", "out=o", *kit.quick, "trainer.max_epochs=2")
    rows = kit.read_table("o/metrics.csv")
    assert [row["epoch"] for row in rows] == ["0", "1", "2"]
    assert kit.read_json("o/metrics.json")["val_loss"] == min(float(row["val_loss"]) for row in rows)
    assert [path.name for path in Path().iterdir()] == ["o"]


def test_fit_is_the_python_call(kit, fitted):
    settings = {"model": "linear", "trainer": {"max_epochs": 1}, "data_settings": {"cross_fit_below": 0}}
    called = scusum.fit(fitted.calm, fitted.loud, b=6, M=2, arl=1000, **settings)
    saved = scusum.load(fitted.detector)
    np.testing.assert_array_equal(saved.increments(fitted.stream), called.increments(fitted.stream))
    assert kit.read_json(fitted.out / "metrics.json")["arl_estimate"] == called.metrics["arl_estimate"]


def test_fit_reuses_checkpoints_and_takes_calibration_data(cli, kit, fitted):
    result = cli("fit", *fitted.checkpoints, "arl=2000", "level=false", "out=kept")
    paths = [word.partition("=")[2] for word in fitted.checkpoints]
    assert scusum.load("kept/detector.pt").b == scusum.fit(*paths, arl=2000, level=False).b
    assert not list(Path("kept").rglob("*.ckpt"))
    assert "interval" in result.out
    assert "Expected delay" in result.out
    assert "too short" in result.err
    kit.write_table("more.csv", kit.frames_of(("calm", 1501), seed=9), note=["x"] * 1501)
    cli("fit", *fitted.checkpoints, "calibration=more.csv", "ignore=note", *kit.limits, "out=given")
    assert kit.read_json("given/metrics.json")["calibration_pairs"] == 1500


def test_fit_without_post_calls_a_change_unknown(cli, fitted):
    cli("fit", fitted.checkpoints[0], "arl=5000", "out=o")
    (alarm,) = cli(
        "detect", "detector=o/detector.pt", f"input={fitted.stream}", "after_alarm=stop", "plot=false"
    ).alarms
    assert (alarm["regime"], alarm["channels"][0]) == ("unknown", "b")
    assert 200 <= alarm["index"] < 230


def test_named_regimes_may_have_any_name(cli, kit, fitted):
    cli(
        "fit",
        fitted.checkpoints[0],
        f"post={{../läut:{fitted.loud},007:{fitted.wild}}}",
        *kit.limits,
        "out=o",
        *kit.quick,
    )
    kit.write_table("test.csv", kit.frames_of(("calm", 100), ("wild", 100), ("loud", 100), seed=5))
    alarms = cli("detect", "detector=o/detector.pt", "input=test.csv", "plot=false", "out=d").alarms
    assert [alarm["regime"] for alarm in alarms] == ["007", "../läut"]
    assert sorted(path.parts[:2] for path in Path().rglob("best.ckpt")) == [("o", "007"), ("o", "läut")]


def test_fit_and_detect_on_a_label_column(cli, kit):
    def labelled(path, stretches, seed):
        names = {"calm": "2024_01", "loud": "leak", "wild": "jam"}
        labels = np.concatenate([[names[regime]] * count for regime, count in stretches])
        kit.write_table(path, kit.frames_of(*stretches, seed=seed), mode=labels)

    labelled("history.csv", [("calm", 1500), ("loud", 2000), ("calm", 1500), ("wild", 2000)], 1)
    labelled("test.csv", [("loud", 100), ("calm", 100), ("wild", 100)], 2)
    assert "'leak'" in cli("fit", "input=history.csv", "label=mode", "pre=normal", status=2).err
    cli("fit", "input=history.csv", "label=mode", "pre=2024_01", *kit.limits, "out=o", *kit.quick)
    detector = scusum.load("o/detector.pt")
    assert (detector.regimes, detector.channels) == (["pre", "leak", "jam"], ["a", "b", "c"])
    assert [part["frames"] for part in detector.models["pre"].provenance["sources"]] == [1500, 1500]

    result = cli("detect", "detector=o/detector.pt", "input=test.csv", "label=mode", "out=d")
    (stream,) = kit.read_json("d/metrics.json")["streams"]
    assert [alarm["regime"] for alarm in result.alarms] == ["leak", "pre", "jam"]
    assert stream["delays"] == [alarm["index"] - 100 * n + 1 for n, alarm in enumerate(result.alarms)]
    assert "3 of 3; missed: 0; false alarms: 0" in result.err
