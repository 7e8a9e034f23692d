"""Time columns: their spellings, what is reported about them, and where they break a pair."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import scusum
from scusum import InputError
from scusum.data.groups import split_groups
from scusum.data.times import stamp


@pytest.fixture
def read(tmp_path):
    def read(stamps, name="time", **options):
        header = f"{name};a\n" if name is not None else ""
        rows = "".join(f"{cell};{row % 3}.5\n" for row, cell in enumerate(stamps))
        (tmp_path / "log.csv").write_text(header + rows)
        return scusum.read(tmp_path / "log.csv", **options)

    return read


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("when", "2024-03-15 14:05:{:02}"),
        (None, "2024-03-15T14:05:{:02}Z"),
        ("time", "2024-03-15T16:05:{:02}.000+02:00"),
        ("time", "2024-03-15 09:05:{:02},0 -0500"),
        ("time", "2024/3/15 14:05:{:02}"),
        ("Zeit", "15.03.2024 14:05:{:02}"),
        ("time", "15/03/24 14:05:{:02}"),
        ("time", "3/15/2024 2:05:{:02} PM"),
        ("time", "15-Mar-2024 14:05:{:02}"),
        ("time", "Fri, 15 Mar 2024 14:05:{:02} GMT"),
        ("time", "March 15, 2024 14:05:{:02}"),
        ("time", "Fri Mar 15 14:05:{:02} 2024"),
        ("time", "20240315T1405{:02}"),
        ("time", "202403151405{:02}"),
        ("Date;Time", "15/03/2024;14:05:{:02}"),
        ("timestamp", "17105115{:02}"),
        ("ts", "17105115{:02}000"),
        ("created_at", "17105115{:02}000000000"),
        (None, "17105115{:02}.0"),
    ],
)
def test_spellings(read, name, cell):
    found = read([cell.format(second) for second in (0, 2, 4)], name)
    assert [stamp(value) for value in found.time] == [f"2024-03-15T14:05:0{second}" for second in (0, 2, 4)]
    assert found.period == 2
    assert_array_equal(found.frames, [[0.5], [1.5], [2.5]])


@pytest.mark.parametrize(
    "cells", [["20240315", "20240316"], ["45366", "45367"], ["2024-03-15", "2024-03-16"]]
)
def test_days(read, cells):
    assert [stamp(day)[:10] for day in read(cells, "Date").time] == ["2024-03-15", "2024-03-16"]


@pytest.mark.parametrize("name", ["time", "Time (s)", "t", "elapsed_ms"])
def test_plain_numbers(read, name):
    found = read([0, 0.5, 1, 1.5], name)
    assert (found.channels, found.time.tolist(), found.period) == (["a"], [0, 0.5, 1, 1.5], 0.5)


def test_clock_passes_midnight(read):
    found = read(["23:59:58", "23:59:59", "00:00:00", "0:00:01"])
    assert (found.time.tolist(), found.breaks.tolist()) == ([86398, 86399, 86400, 86401], [])


def test_time_setting(read):
    assert read([1, 2, 3], time=False).channels == ["time", "a"]
    assert read([1, 5, 6], "odometer", time="odometer").time.tolist() == [1, 5, 6]
    assert read([1, 2, 3], ignore="time").time is None
    assert read([1, 2, 3], columns="a").time is not None


def test_day_or_month_first(read, caplog):
    cells = ["01/02/2024", "02/02/2024", "03/02/2024"]
    assert stamp(read(cells).time[0]) == "2024-02-01T00:00:00"
    assert "dayfirst=" in caplog.text
    caplog.clear()
    assert stamp(read(cells, dayfirst=False).time[0]) == "2024-01-02T00:00:00"
    assert stamp(read([*cells[:1], "01/13/2024"]).time[0]) == "2024-01-02T00:00:00"
    assert "dayfirst=" not in caplog.text


@pytest.mark.parametrize("cell", ["soon", "2024-02-30", "2024-02-03 10:61"])
def test_bad_stamp(read, cell):
    with pytest.raises(InputError, match=f"line 4, column 'time': '{cell}'"):
        read(["2024-02-01", "2024-02-02", cell, "2024-02-04"])


def test_gaps_repeats_and_disorder(read, caplog):
    found = read([0, 1, 2, 3, 3, 4, 20, 21, 19, 22, 23, 50, 51])
    assert found.breaks.tolist() == [6, 8, 11]
    assert len(found) == 13
    assert len(caplog.records) == 3
    for words in (
        "repeated, first at line 6",
        "first before line 8",
        "out of order in time, first at line 10",
    ):
        assert words in caplog.text
    assert read([0, 1, 2, 3, 20, 21], gap=20).breaks.tolist() == []


def test_missing_stamps_are_no_gap(read):
    found = read([0, 1, 2, *[""] * 9, 12, 13])
    assert (found.breaks.tolist(), found.period, stamp(found.time[3])) == ([], 1, None)


def test_a_slower_rate_does_not_break_every_pair(read):
    breaks = read([*range(50), *range(60, 1060, 10)]).breaks
    assert breaks[0] == 50 and breaks[-1] < 70


def test_time_is_judged_within_groups(read, caplog):
    cells = [
        f"{name};{t + 100 * (name == 'x') + 30 * (name == 'y' and t > 3)}" for t in range(6) for name in "yx"
    ]
    found = read(cells, "unit;time", group="unit")
    assert (found.breaks.tolist(), found.period) == ([8], 1)
    assert "out of order" not in caplog.text
    y, x = split_groups(found)
    assert (y.groups[0], y.breaks.tolist(), y.time.tolist()) == ("y", [4], [0, 1, 2, 3, 34, 35])
    assert x.breaks.tolist() == []
    assert_array_equal(x.frames, found.frames[1::2])


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (np.datetime64("2024-03-15T14:05:00.250000"), '"2024-03-15T14:05:00.250"'),
        (np.datetime64("NaT"), "null"),
        (np.float64(3), "3"),
        (np.float32(0.5), "0.5"),
        (np.int64(7), "7"),
        (np.inf, "null"),
        (None, "null"),
    ],
)
def test_stamp(value, expected):
    assert json.dumps(stamp(value)) == expected
