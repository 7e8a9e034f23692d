from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import scusum
from scusum.data.trajectory import Trajectory
from scusum.evaluation.plants.charts import Chart, hotelling, nearest_frame, var_residuals


def test_the_statistics_against_known_values(autoregression):
    training, fresh = autoregression(5000, 0, d=3), autoregression(2000, 1, d=3)
    np.testing.assert_allclose(
        nearest_frame(training)(fresh), cdist(fresh, training).min(axis=1) ** 2, atol=1e-9
    )
    for fit in (hotelling, var_residuals):  # both are χ² with 3 degrees of freedom
        assert fit(training)(fresh).mean() == pytest.approx(3, rel=0.12)
    # Residuals have no memory, and levels do.
    memories = [
        np.corrcoef(s[1:], s[:-1])[0, 1] for s in (f(training)(fresh) for f in (hotelling, var_residuals))
    ]
    assert memories == pytest.approx([0.64, 0], abs=0.1)


def test_a_chart_needs_three_in_a_row_and_holds_for_ten():
    normal = np.column_stack([np.random.default_rng(0).standard_normal(1000), np.ones(1000)])
    stream = np.tile([0.0, 1.0], (100, 1))
    stream[10:12, 0] = stream[40:43, 0] = 9
    stream[70:80] = np.nan
    alarms = Chart.fit("t2", [Trajectory.unnamed(normal)]).detect(Trajectory.unnamed(stream))
    assert [(alarm.index, alarm.regime) for alarm in alarms] == [(42, "unknown"), (52, "pre")]


def test_the_experiment_sums_a_source_and_counts_a_refusal_as_no_alarm(cli, kit):
    stream = kit.frames_of(("calm", 300), ("loud", 100), ("calm", 300), seed=1)
    for site, frames in (("pump-1", 1500), ("pump-2", 10), ("fan", 1500)):
        kit.write_table(f"streams/{site}/normal/0.csv", kit.frames_of(("calm", frames)))
        kit.write_table(f"streams/{site}/watch/0.csv", stream, label=np.repeat([0, 1, 0], [300, 100, 300]))
    words = ["run", "experiment=plants", "data_dir=.", *kit.quick]
    assert "cannot be fitted" in cli(*words, "options.sources=pump", "out=o").err
    figures = kit.read_json("o/metrics.json")
    for method in ("scusum", "t2", "var", "nearest"):
        ((name, source),) = figures[method]["sources"].items()
        assert (name, source["events"], source["found"], source["refusals"]) == ("pump", 2, 1, 1)
        assert (source["allowed_false_alarms"], figures[method]["mean_f1"]) == (3, source["f1"])
    detector = scusum.load("o/detectors/pump-1.pt")
    assert detector.metrics["arl"] == 3000
    assert (
        scusum.evaluate(detector, "streams/pump-1/watch")["f1"] == figures["scusum"]["sites"]["pump-1"]["f1"]
    )
    assert Path("o/report.html").read_text("utf-8").count("data:image/png") == 2
    assert "'fan', 'pump'" in cli(*words, "options.sources=pomp", status=2).err
    assert "SCUSUM_DATA" in cli(*words, "options.folder=none", status=2).err


def test_hotelling_on_public_data(cli, kit, public_data):
    if not (public_data / "streams").is_dir():
        pytest.skip("SCUSUM_DATA has no streams/")
    cli("run", "experiment=plants", "options.sources=[batadal,gecco,asd]", "options.methods=t2", "out=o")
    figures = kit.read_json("o/metrics.json")["t2"]
    found = {
        name: (round(one["f1"], 2), round(one["time_in_alarm"], 2))
        for name, one in figures["sources"].items()
    }
    # From an independent implementation of the chart and of the scoring.
    assert found == {"asd": (0.24, 0.01), "batadal": (0.05, 0.80), "gecco": (0.18, 0.81)}
    assert figures["batadal_s"] == pytest.approx(0.79, abs=0.005)
