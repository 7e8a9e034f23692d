"""`experiment=compare`, `scusum.Method`, `scusum.scan`, and procedures of one's own."""

import math
import sys
from pathlib import Path

import numpy as np
import pytest

import scusum
from scusum.data.trajectory import Trajectory
from scusum.evaluation.experiments.bench import Bench
from scusum.evaluation.experiments.runner import run_trials
from scusum.extensions import REGISTERED
from scusum.report.scenarios import swept_run_length
from scusum.report.tables import Table

OWN = """
import numpy as np, scusum

class Shift(scusum.Kernel):
    dim = 1
    def __init__(self, regime):
        self.level = float(regime == "post")
    def mean(self, x):
        return 0 * x + self.level
    def scale(self, x):
        return 1.0

scusum.register("shift")(Shift)

@scusum.register("mine")
class Mine(scusum.Method):
    def __init__(self, gain=1):
        self.gain = gain
    def fit(self, pre, post):
        self.middle = np.concatenate(pre + post)[:, 0].mean()
    def increments(self, frames):
        return self.gain * (frames[1:, 0] - self.middle)

class Loud(scusum.Method):
    def increments(self, frames):
        return np.minimum(frames[1:, 1] ** 2, 20) - 6

def run(context):
    (context.out / "made.txt").write_text(str(context.settings["options"]["x"]))
"""
SMALL = [
    "run",
    "experiment=compare",
    "imports=[own]",
    "frames=1000",
    "options.runs=100",
    "options.longest=60",
]
SMALL += ["options.quiet_frames=10000", "options.run_lengths=[100,500,1e4]"]


@pytest.fixture(autouse=True)
def own_module(monkeypatch):
    Path("own.py").write_text(OWN)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("own", None)
    REGISTERED["method"].clear()
    REGISTERED["kernel"].pop("shift", None)


def test_delays_against_siegmunds_approximation(cli, kit, rendered):
    methods = "options.methods=[truth,mine,{name:mine,gain:3,label:a_b}]"
    result = cli(*SMALL, "kernel=shift", methods, "options.seeds=[0,1,5]", "out=o")
    assert "up to 2,000, so longer ones are left out" in result.err
    summary, rows = kit.read_table("o/summary.csv"), kit.read_table("o/results.csv")
    assert len(summary) == 6 and {row["seed"] for row in rows} == {"0", "1", "5"}
    # For a shift of one deviation and h = b + 1.166: ARL = 2(eʰ − h − 1), and delay = 2(e⁻ʰ + h − 1).
    for mean in summary:
        h = {100: 4.008, 500: 5.549}[float(mean["arl"])]
        assert float(mean["delay"]) == pytest.approx(2 * (math.exp(-h) + h - 1), rel=0.12)
        delays = [float(r["delay"]) for r in rows if (r["method"], r["arl"]) == (mean["method"], mean["arl"])]
        assert float(mean["delay_se"]) == pytest.approx(np.std(delays, ddof=1) / 3**0.5)
        assert float(mean["measured_arl"]) == pytest.approx(float(mean["arl"]), rel=0.1)
    assert float(summary[4]["b"]) == pytest.approx(3 * float(summary[2]["b"]))
    assert r"a\_b & " in Path("o/table.tex").read_text() and Path("o/compare.pdf").stat().st_size


def test_scusum_and_a_method_of_ones_own_on_recordings(cli, kit, fitted):
    for seed, regime in enumerate(("calm", "loud")):
        kit.write_table(f"{regime}.csv", kit.frames_of((regime, 1000), seed=20 + seed))
    Path("conf/experiment").mkdir(parents=True)
    regimes = ", ".join(f"{n}: {{train: {getattr(fitted, n)}, test: {n}.csv}}" for n in ("calm", "loud"))
    Path("conf/experiment/noise.yaml").write_text(
        "# @package _global_\ndefaults: [compare, _self_]\nkernel: null\ndata_dir: .\n"
        f"regimes: {{{regimes}}}\nscenarios: {{noise: {{pre: calm, post: loud}}}}\n"
    )
    words = ["run", "experiment=noise", "--config-dir", "conf", "options.seeds=1", "options.runs=20"]
    assert "truth needs kernel" in cli(*words, status=2).err
    quick = ["trainer.max_epochs=0", "data.cross_fit_below=0", "order=1", "arl=100"]
    cli(*words, "options.methods=[linear,own.Loud]", *quick, "out=o")
    linear, own = kit.read_table("o/summary.csv")
    assert 1 <= float(linear["delay"]) < 3 and 1 <= float(own["delay"]) < 5 and linear["delay_se"] == ""


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("options.methods=[mien]", "imports=[MODULE]"),
        ("options.methods=[{name:mine,gian:2}]", "gian"),
        ("options.methods=[{name:scusum,modle:mlp}]", "modle"),
        ("options.methods=[own.Shift]", "no subclass"),
        ("options.seeds=[1,1]", "none twice"),
        ("options.run_lengths=[1e9]", "Give more frames"),
        ("sweep.b=1", "no effect"),
    ],
)
def test_mistakes(cli, setting, message):
    assert message in cli(*SMALL, setting, status=2).err


def test_the_guides_method_is_about_as_quick_as_the_truth(cli, kit):
    page = (Path(__file__).parents[2] / "docs/guides/comparing.md").read_text("utf-8")
    Path("own.py").write_text(page.partition("```python\n")[2].partition("```")[0])
    cli(*SMALL, "kernel=paper", "options.methods=[truth,mine]", "options.seeds=1", "options.runs=20", "out=o")
    truth, _, mine, _ = (float(row["delay"]) for row in kit.read_table("o/summary.csv"))
    assert mine == pytest.approx(truth, abs=0.5)


def tried(increments):
    frames = np.random.default_rng(0).normal(size=(1000, 2))
    stream, method = Trajectory.unnamed(frames), type("Own", (scusum.Method,), {"increments": increments})
    bench = Bench("d", 0, None, {"pre": [stream]}, [stream], [Trajectory.unnamed(frames[:40] + 1)], 1, [20])
    return next(run_trials([lambda _: bench], {"own": method}, [0]))


def test_wrong_increments_are_refused_and_looking_ahead_is_noticed(caplog):
    with pytest.raises(scusum.InputError, match=r"shape \(999, 2\)"):
        tried(lambda _, frames: frames[1:])
    with pytest.raises(scusum.InputError, match="nan"):
        tried(lambda _, frames: frames[1:, 0] * np.nan)
    tried(lambda _, frames: frames[1:, 0] - 0.5)
    assert "looks ahead" not in caplog.text
    tried(lambda _, frames: frames[1:, 0] - frames[:, 0].mean() - 0.5)
    assert "looks ahead" in caplog.text


def test_a_method_never_sees_a_gap_or_a_missing_value():
    steps = type("Steps", (scusum.Method,), {"increments": lambda _, frames: np.diff(frames[:, 0])})()
    frames = np.array([0, 1, 3, np.nan, 10, 14, 50, 55.0])[:, None]
    stream = Trajectory(frames, ["a"], breaks=np.array([6]))
    assert steps.on_stream(stream).tolist() == [1, 2, 0, 0, 4, 0, 5]


def test_a_method_of_ones_own_watches_a_plant(cli, kit):
    stream = kit.frames_of(("calm", 300), ("loud", 100), ("calm", 300), seed=1)
    kit.write_table("streams/fan/normal/0.csv", kit.frames_of(("calm", 3000)))
    kit.write_table("streams/fan/watch/0.csv", stream, label=np.repeat([0, 1, 0], [300, 100, 300]))
    cli("run", "experiment=plants", "data_dir=.", "options.methods=[own.Loud]", "out=o")
    (row,) = kit.read_table("o/results.csv")
    assert (row["found"], row["false_alarms"]) == ("1", "0") and float(row["held"]) > 0.8


@pytest.mark.parametrize("name", ["own", "own.run"])
def test_a_procedure_of_ones_own(cli, name):
    cli("run", f"procedure={name}", "+options.x=3", "out=o")
    assert Path("o/made.txt").read_text() == "3"
    assert "compare, objectives" in cli("run", "procedure=nothing", status=2).err


def test_scan_takes_streams_in_any_form():
    pre, post = np.tile([3.0, -9, -9, -9], 25), [[1.0] * 7, np.ones(7)]
    (row,) = scusum.scan(pre.tolist(), post, b=3, M=None)
    assert (row["arl"], row["false_alarms"], row["delay"], row["detections"]) == (4, 25, 3, 4)
    assert scusum.scan(pre[:, None], np.ones((2, 7)), b=3, M=None) == [row]
    assert scusum.scan(pre, b=3, M=2)[0]["delay"] is None
    assert len({row["M"] for row in scusum.scan(pre, post)}) == 3
    for wrong in ([], [1.0, np.nan], np.ones((50, 3)), "file.csv"):
        with pytest.raises(scusum.InputError, match=r"^pre "):
            scusum.scan(wrong, post)


@pytest.mark.parametrize(
    ("low", "high", "said"),
    [(300, 900, "more often"), (700, 1400, None), (1200, 4000, None), (2500, None, "more rarely")],
)
def test_the_report_says_when_the_sweep_contradicts_the_calibration(low, high, said):
    cell = {"arl": 1.5 * low, "arl_low": low, "arl_high": high, "false_alarms": 9}
    _, warning = swept_run_length(cell, {"arl": 1000, "arl_estimate": 1000, "arl_interval": [500, 2000]})
    assert warning is None if said is None else said in warning


def test_latex_holds_no_command_of_a_name():
    text = Table(["a"], [[r"\input{x} 5% & $"], ["[1]"]]).as_latex()
    assert r"\textbackslash{}input\{x\} 5\% \& \$ \\" in text and "{}[1]" in text
