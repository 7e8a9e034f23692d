from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import scusum
from scusum.data.trajectory import Trajectory
from scusum.detection.alarm import Alarm
from scusum.evaluation.experiments.runner import Trial
from scusum.evaluation.plants.charts import Chart, hotelling, nearest_frame, var_residuals
from scusum.evaluation.plants.comparison import Scored, compared
from scusum.evaluation.plants.sites import Site
from scusum.evaluation.scorecard import score_events
from scusum.report.plants import comparison_table, detail_table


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


def trial(site, event, onset, end):
    """An event from frame 105 on, with 100 normal frames on either side, and one alarm."""
    alarms = [Alarm(onset, onset, 1.0, "unknown", []), Alarm(end, end, 1.0, "pre", [], kind="return")]
    score = score_events(np.repeat([0, 1, 0], [105, event, 130]), alarms)
    return Trial(site, "t2", 0, details=Scored(Site(Path(site)), [score]))


def test_the_means_are_over_sources_and_held_over_the_lasting_ones():
    trials = [
        trial("pump-1", 100, 105, 205),
        trial("pump-2", 400, 105, 305),
        trial("fan", 100, 105, 130),
        trial("server", 100, 20, 80),
        trial("valve", 10, 105, 115),
    ]
    methods = compared(trials, ["pump", "fan", "valve", "absent"])
    figures = methods["t2"]
    assert [one["held"] for one in figures["sites"].values()] == [1, 0.5, 0.25, 0, None]
    assert [one["held"] for one in figures["sources"].values()] == [0.75, 0.25, 0, None]
    assert [figures[f"mean_{name}"] for name in ("f1", "time_in_alarm", "held")] == [0.75, 0.075, 0.5]
    assert compared(trials)["t2"]["mean_held"] == pytest.approx(1 / 3)
    assert compared(trials, [])["t2"]["mean_held"] is None
    table = comparison_table(methods)
    assert dict(table.rows) == {
        "pump": "1.00, 0%, 75%",
        "fan": "1.00, 0%, 25%",
        "server": "0.00, 30%, 0%",
        "valve": "1.00, 0%, -",
        "mean F1": "0.75",
        "mean time in alarm": "7.5%",
        "mean held": "50%",
    }
    assert "over pump, fan." in table.note
    details = detail_table(figures["sites"], "site")
    assert details.rows[1][details.header.index("held")] == "50.0%"


def test_the_experiment_sums_a_source_and_counts_a_refusal_as_no_alarm(cli, kit):
    stream = kit.frames_of(("calm", 300), ("loud", 100), ("calm", 300), seed=1)
    for site, frames in (("pump-1", 1500), ("pump-2", 10), ("fan", 1500)):
        kit.write_table(f"streams/{site}/normal/0.csv", kit.frames_of(("calm", frames)))
        kit.write_table(f"streams/{site}/watch/0.csv", stream, label=np.repeat([0, 1, 0], [300, 100, 300]))
    words = ["run", "experiment=plants", "data_dir=.", *kit.quick]
    assert (
        "cannot be fitted" in cli(*words, "options.sources=pump", "options.lasting=[pump,well]", "out=o").err
    )
    figures = kit.read_json("o/metrics.json")
    for method in ("scusum", "t2", "var", "nearest"):
        ((name, source),) = figures[method]["sources"].items()
        assert (name, source["events"], source["found"], source["refusals"]) == ("pump", 2, 1, 1)
        assert (source["allowed_false_alarms"], figures[method]["mean_f1"]) == (3, source["f1"])
        assert (
            figures[method]["mean_held"] == source["held"] == figures[method]["sites"]["pump-1"]["held"] / 2
        )
    assert figures["scusum"]["mean_held"] > 0.4 and "held" in kit.read_table("o/results.csv")[0]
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
