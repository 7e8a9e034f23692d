import json
import math

import numpy as np
import pytest
from matplotlib.text import Text

import scusum
from scusum.detection.alarm import Alarm
from scusum.detection.monitor import Trace
from scusum.evaluation.sketch import HIGHEST, INDEX, LOWEST, MAX_BINS, REGIME, Sketch
from scusum.report.canvas import text
from scusum.storage.results import FileNames, json_line, write_csv


@pytest.mark.parametrize("name", ["$x$", r"$\broken{$", r"a\$b$", "cost in $"])
def test_a_dollar_is_not_mathematics(name):
    assert Text()._preprocess_math(text(name)) == (name, False)


def test_csv_holds_no_formula(kit, tmp_path):
    write_csv(
        tmp_path / "t.csv", [{"=name": value} for value in ("=1+1", "+a", "-a", "@a", " =a", "a=b", -1.5)]
    )
    cells = [row["'=name"] for row in kit.read_table(tmp_path / "t.csv")]
    assert cells == ["'=1+1", "'+a", "'-a", "'@a", "' =a", "a=b", "-1.5"]


def test_json_is_strict():
    assert json.loads(json_line({"a": [math.inf, np.float32("nan"), np.int64(2)]})) == {"a": [None, None, 2]}


def test_file_names_stay_in_the_folder_and_apart():
    names = FileNames()
    assert [names.of(name) for name in ("../up", "UP", "..", "a/b")] == ["up", "UP_2", "unnamed", "a_b"]


@pytest.mark.parametrize("size", [7, 1000, 50_000])
def test_a_sketch_is_bounded_and_keeps_extremes_and_the_change(size):
    s = np.random.default_rng(0).standard_normal(50_000)
    frames = np.column_stack([s, np.arange(len(s))])
    sketch, alarm = Sketch(["a", "b"], tracking=True), Alarm(30_010, 30_000, 1.0, "post", ["b", "a"])
    for start in range(0, len(s), size):
        part = s[start : start + size]
        alarms = [alarm] if start <= alarm.index < start + size else []
        sketch.add(Trace(start, part, part, np.ones(len(part)), part), alarms, frames[start : start + size])
    envelope = sketch.envelope()
    assert len(envelope) <= MAX_BINS
    starts = envelope[:, INDEX].astype(int)
    np.testing.assert_array_equal(starts, np.arange(0, len(s), sketch.width))
    np.testing.assert_array_equal(envelope[:, LOWEST], np.minimum.reduceat(s, starts))
    np.testing.assert_array_equal(envelope[:, HIGHEST], np.maximum.reduceat(s, starts))
    np.testing.assert_array_equal(envelope[:, REGIME], starts + sketch.width > alarm.index)
    np.testing.assert_array_equal(sketch.excerpt.values[:, 0], np.arange(29_900, 30_110))


def test_the_plot_keeps_the_increment_s_sign_and_shades_the_regime(fitted):
    detector = scusum.load(fitted.detector)
    change, back = (alarm.index for alarm in detector.detect(fitted.stream))
    figure = detector.plot(fitted.stream)
    increments = figure.axes[0].lines[0].get_ydata()
    assert increments[:200].mean() < 0 < increments[change + 1 : 400].mean()
    (band,) = (one for one in figure.axes[0].collections if one.get_label() == "regime post")
    assert [tuple(path.get_extents().intervalx) for path in band.get_paths()] == [(change, back)]
    assert figure._repr_png_().startswith(b"\x89PNG")
