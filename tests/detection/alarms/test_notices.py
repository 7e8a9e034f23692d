import json

import numpy as np
import pandas as pd
import pytest

from scusum import InputError


def told(alarms):
    return [(alarm.kind, alarm.index, alarm.change_index, alarm.regime) for alarm in alarms]


def test_a_dead_channel_is_news_and_is_in_the_summary_from_its_first_frame(either, pump):
    data = pump(
        900,
        2,
        (100, 300, {"temp": np.nan}),
        (200, 500, {"pressure": -0.6}),
        (700, None, {"pressure": np.nan}),
    )
    monitor, after = either.monitor(notices=True), either.regimes[1]
    alarms = monitor.extend(data)
    notices = [alarm for alarm in alarms if alarm.is_notice]
    assert told(notices) == [
        ("silent", 149, 100, "pre"),
        ("resumed", 300, 300, after),
        ("silent", 749, 700, "pre"),
    ]
    assert [alarm.channels for alarm in notices] == [["temp"], ["temp"], ["pressure"]]
    assert pd.Timestamp(notices[0].change_time) == data.time[100]
    assert [alarm for alarm in alarms if not alarm.is_notice] == either.detect(data)
    stretches = [(one["channels"], one["from"], one["to"]) for one in monitor.summary()["unwatched"]]
    assert stretches == [(["temp"], 100, 299), (["pressure"], 700, None)]
    assert monitor.silent_channels == ["pressure"] and not monitor.silent


def test_a_stalled_feed_is_told_once_by_a_tick_or_by_its_next_row(plain, pump):
    before, after = pump(100, 2), pump(100, 3, start=400)
    ticked, unticked = plain.monitor(notices=True), plain.monitor(notices=True)
    assert ticked.extend(before) == unticked.extend(before) == []
    assert ticked.tick("2024-03-01T02:00") is None and ticked.tick(idle=2_900) is None
    assert told([ticked.tick(idle=3_000)]) == [("silent", 99, 99, "pre")] and ticked.silent
    assert ticked.tick("2024-03-01T05:00") is None
    assert told(ticked.extend(after)) == [("resumed", 100, 100, "pre")]
    assert [alarm.kind for alarm in unticked.extend(after)] == ["silent", "resumed"]
    assert ticked.summary() == unticked.summary() and ticked.summary()["unwatched_stretches"] == 1
    with pytest.raises(InputError, match="no time"):
        ticked.tick("soon")


def test_stamps_that_count_rows_are_not_taken_for_seconds(plain, pump):
    monitor = plain.monitor(notices=True)
    monitor.extend(pump(50, 2).assign(time=np.arange(50)))
    assert monitor.tick(idle=1e6) is None and monitor.tick(idle=400, period=10) is None
    assert monitor.tick(idle=500, period=10).kind == "silent"


def test_a_followed_channel_that_leaves_the_range_of_training_is_a_drift(pump, fit):
    trend = 0.005 * np.arange(4_000)
    detector = fit(pump(3_000, 0, (0, None, {"temp": trend[:3_000]})))
    data = pump(1_000, 1, (0, None, {"temp": trend[3_000:]}), start=3_000)
    (drift,) = detector.detect(data, notices=True)
    assert (drift.kind, drift.regime, drift.levels) == ("drift", "pre", {"temp": "up"})
    assert 75 < drift.evidence[0]["expected"] < drift.evidence[0]["observed"] < 80
    assert detector.detect(data) == []


def test_paused_frames_are_counted_and_neither_watched_nor_learned(either, pump):
    summaries = []
    for move in (0, 50):
        monitor = either.monitor(notices=True)
        monitor.extend(pump(100, 2))
        monitor.pause()
        assert monitor.extend(pump(200, 3, (0, None, {"pressure": -move}), start=100)) == []
        assert monitor.tick(idle=1e9) is None
        monitor.resume()
        (alarm,) = monitor.extend(pump(100, 4, (50, None, {"pressure": -0.6}), start=900))
        summaries.append((alarm, monitor.summary()))
    assert summaries[0] == summaries[1] and 350 <= alarm.index < 360
    assert [(one["reason"], one["from"], one["to"]) for one in monitor.summary()["unwatched"]] == [
        ("paused", 100, 299)
    ]


def test_the_record_of_a_flapping_channel_is_bounded(with_post, pump):
    data, monitor = pump(1_000, 2), with_post.monitor(silence=2)
    data.loc[data.index % 10 < 3, "temp"] = np.nan
    monitor.extend(data)
    summary = json.loads(json.dumps(monitor.summary(), allow_nan=False))
    assert (summary["unwatched_stretches"], len(summary["unwatched"])) == (100, 32)
