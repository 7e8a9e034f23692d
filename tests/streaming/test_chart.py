import numpy as np
import pytest
from numpy.testing import assert_array_equal

from scusum.detection.alarm import Alarm
from scusum.report.chart import MAX_BINS, Chart


@pytest.mark.parametrize("size", [333, 20_000])
def test_a_chart_is_bounded_and_keeps_extremes_and_close_ups(size):
    values = np.random.default_rng(0).standard_normal((20_000, 70))
    band, index = np.stack([values, values - 1, values + 1], axis=1), np.arange(len(values))
    alarms = [
        Alarm(10_000, 9_995, 1.0, "unknown", ["5", "69"], incident=1, severity=3.0),
        Alarm(12_000, 11_990, 1.0, "pre", ["5"], kind="return", incident=1),
    ]
    chart = Chart(list(map(str, range(70))), tracking=True)
    for start in range(0, len(values), size):
        rows = slice(start, start + size)
        raised = [alarm for alarm in alarms if start <= alarm.index < start + size]
        chart.add(start, index[rows] / 2, values[rows, 0], band[rows], raised)
    bins = chart.binned()
    starts = bins.first.astype(int)
    assert MAX_BINS / 2 <= len(starts) <= MAX_BINS and chart.places[-1] == 69
    assert_array_equal(bins.latest, bins.last / 2)
    assert_array_equal(bins.distance, np.maximum.reduceat(values[:, 0], starts))
    assert_array_equal(bins.least[:, 5], np.minimum.reduceat(values[:, 5], starts))
    assert_array_equal(bins.high[-100:, -1], np.maximum.reduceat(values[:, 69] + 1, starts)[-100:])
    assert [(one.number, one.start, one.stop) for one in chart.incidents] == [(1, 9_995, 12_000)]
    assert_array_equal(chart.close_ups[0].rows[:, 5], values[9_895:10_100, 5])
