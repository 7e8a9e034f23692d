"""Clocks, counters, stacked headers and odd values, as loggers and capture systems write them."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import scusum
from scusum import InputError
from scusum.io.formats import text
from scusum.io.options import ReadOptions
from scusum.io.reading import read_all
from scusum.io.tables.text import delimited

N = 40
RNG = np.random.default_rng(1)
ROWS = np.arange(N)
X = RNG.normal(20, 2, (N, 4)).round(3)
TIMES = pd.date_range("2024-02-28 23:58", periods=N, freq="10s")
PLAIN = pd.DataFrame({"time": TIMES, "a": X[:, 0], "b": X[:, 1]})


def lines(template, count=N, **columns):
    return "".join(
        template.format(*X[i], i=i, t=TIMES[i], **{name: values[i] for name, values in columns.items()})
        + "\n"
        for i in range(count)
    )


BOOKKEEPING = {
    "PacketCounter": (65_520 + ROWS) % 65_536,
    "header.seq": 900 + ROWS + (ROWS > 9),
    "Lauf": 7 + ROWS,
    "msg_id": 4 * ROWS,
    "Sub Frame": ROWS % 4,
    "uptime_ms": 10_000 * ROWS + RNG.integers(0, 90, N),
    "gps_tow": 345_600.5 + 10 * ROWS,
    "received": 1_709_164_680_000 + 10_000 * ROWS + RNG.integers(0, 40, N),
    "SampleTimeFine": 16_667 * ROWS,
    "hour": TIMES.hour,
    "day_of_week": TIMES.day_of_week,
}
MEASUREMENTS = {
    "energy_kWh": 500 + np.cumsum(RNG.uniform(9, 11, N)),
    "gas": 500 + np.cumsum(RNG.uniform(9, 11, N)),
    "parts_total": ROWS,
    "run_hours": ROWS / 360,
    "errors": np.cumsum(RNG.poisson(1, N)),
    "rx": np.cumsum(RNG.integers(40, 60, N)) % 256,
    "setpoint": 20 + 0.5 * ROWS,
    "response_time": RNG.uniform(1, 2, N),
    "HR": RNG.integers(60, 70, N),
    "min": RNG.integers(0, 50, N),
    "dropped_frame": 0 * ROWS,
    "step": ROWS // 10,
}


@pytest.mark.parametrize("place", [0, 2, 3])
def test_clocks_and_counters_are_left_out_and_meters_stay(from_file, caplog, place):
    for name, values in (BOOKKEEPING | MEASUREMENTS).items():
        table = PLAIN.copy()
        table.insert(place, name, values)
        found = from_file(table.to_csv(index=False))
        assert (name in found.channels) == (name in MEASUREMENTS), name
        assert name in MEASUREMENTS or repr(name) in caplog.text
        assert_array_equal(found.time, TIMES)


def test_a_detector_or_a_setting_keeps_them(from_file, tmp_path):
    content = PLAIN.assign(Lauf=ROWS, hour=TIMES.hour).to_csv(index=False)
    assert from_file(content, wanted=["a", "Lauf", "hour"]).channels == ["a", "Lauf", "hour"]
    assert from_file(content, wanted=list("0123")).channels == ["a", "b", "Lauf", "hour"]
    assert read_all(tmp_path / "log.csv", ReadOptions(), context=["hour"])[0].channels == ["a", "b", "hour"]
    headless = lines("{0},{1},{i}")
    assert [len(from_file(headless, wanted=w).channels) for w in (None, list("01"), list("012"))] == [2, 2, 3]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "Year,Month,Day,Hour,Minute,Second,a",
            "{t.year},{t.month},{t.day},{t.hour},{t.minute},{t.second},{0}",
        ),
        ("a yy mm dd hh mm ss", "{0} {t:%y %m %d %H %M %S}"),
        ("Day;Month;Year;hr;min;sec;a", "{t:%d;%m;%Y;%H;%M;%S};{0}"),
        ("year,doy,hour,minute,second,a", "{t:%Y,%j,%H,%M,%S},{0}"),
        ("date,hour,minute,second,a", "{t:%Y-%m-%d,%H,%M,%S},{0}"),
        ("Date;Time;a", "{t:%d/%m/%Y;%H.%M.%S};{0}"),
        ("Aika;a", "{t:%d.%m.%Y %H.%M.%S};{0}"),
        ("time,a", "{t:%Y-%m-%d %H:%M:%S}:000,{0}"),
        ("YYYYMMDD,HH,MM,SS,a", "{t:%Y%m%d,%H,%M,%S},{0}"),
        ("time,a\n,Feed flow", "{t} CEST,{0}"),
        ("stamp,a", "{serial:.10f},{0}"),
    ],
)
def test_spellings_of_the_time(from_file, from_pipe, header, row):
    content = header + "\n" + lines(row, serial=(TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1))
    for found in [from_file(content)] + ([] if "stamp" in header else [from_pipe(content, ["a"])]):
        assert found.channels == ["a"]
        assert_array_equal(found.time, TIMES)


def test_other_parts_of_a_time(from_file):
    found = from_file(
        "stamp.sec,stamp.nanosec,a\n"
        + lines("{s},{ns},{0}", s=1_710_000_000 + ROWS // 4, ns=ROWS % 4 * 250_000_000)
    )
    assert (found.channels, found.period) == (["a"], 0.25)
    found = from_file("hour,minute,second,a\n" + lines("{t:%H,%M,%S},{0}"))
    assert (found.channels, found.time.tolist()) == (["a"], (86_280 + 10 * ROWS).tolist())
    assert from_file("time;a\n" + lines("{t:%H.%M.%S};{0}")).time[0] == 86_280
    assert from_file("Datum;a\n2024031423;5\n2024031500;6\n").period == 3600
    found = from_file("j,m,t,a\n2024,1,31,5\n2024,2,1,6\n", time=["j", "m", "t"])
    assert (found.channels, found.period) == (["a"], 86_400)


STACKED = {
    "merged": ",Knee,,Heel,\nTime,X,Y,X,Y\ns,mm,mm,mm,mm\n",
    "repeated": ",Knee,Knee,Heel,Heel\nTime,X,Y,X,Y\n",
    "time above": "Walk 3\nRate,100\nTime,Knee,,Heel,\n,X1,Y1,X2,Y2\n\n",
    "captions and ids": "Take 4,,,,\nName,Knee,Knee,Heel,Heel\nID,12,12,9,9\nTime,X,Y,X,Y\n",
    "pandas": ",Knee,Knee,Heel,Heel\n,X,Y,X,Y\nTime,,,,\n",
}


@pytest.mark.parametrize("top", STACKED.values(), ids=STACKED)
def test_stacked_headers(from_file, from_pipe, top):
    content, names = top + lines("{i}.5,{0},{1},{2},{3}"), ["Knee X", "Knee Y", "Heel X", "Heel Y"]
    for found in (from_file(content), from_pipe(content, names)):
        assert (found.channels, found.time[0]) == (names, 0.5)
        assert_array_equal(found.frames, X)


@pytest.mark.parametrize("line_end", ["\r\r\n", "\n\n"])
def test_a_stacked_header_in_a_double_spaced_file(from_file, line_end):
    found = from_file((STACKED["merged"] + lines("{i}.5,{0},{1},{2},{3}")).replace("\n", line_end))
    assert found.channels == ["Knee X", "Knee Y", "Heel X", "Heel Y"]
    assert_array_equal(found.frames, X)


def test_the_fences_of_a_table_copied_from_markdown_are_no_rows(from_file):
    found = from_file("```csv\nTime,a,b,c,d\n" + lines("{i}.5,{0},{1},{2},{3}") + "```\n")
    assert found.channels == list("abcd")
    assert_array_equal(found.frames, X)


def test_stacked_headers_by_setting_by_units_and_for_an_earlier_detector(from_file):
    body = lines("{i}.5,{0},{1},{2},{3}")
    assert from_file(",A,,B,\nt,p,q,r,s\n" + body).channels == list("pqrs")
    assert from_file(",A,,B,\nt,p,q,r,s\n" + body, header=[1, 2]).channels == ["A p", "A q", "B r", "B s"]
    assert from_file("Time,L1,L1,L2,L2\ns,V,A,V,A\n" + body).channels == ["L1 V", "L1 A", "L2 V", "L2 A"]
    earlier = ["X", "Y", "X.1", "Y.1"]
    assert_array_equal(from_file(STACKED["merged"] + body, wanted=earlier).frames, X)


@pytest.mark.parametrize(
    "preamble",
    [
        "".join(f"Setting {i},{i}.5\n" for i in range(1500)),
        "".join(f"Channel {i},{i},1.5\n" for i in range(1500)) + "[Data]\n",
        "".join(f"remark: number {i}, and more\n" for i in range(1500)),
        "Gain,Offset,Range\n1.5,0.25,10\n2.5,0.5,10\n\n",
        "Calibration\n1.5,2.5\n3.5,4.5\n",
        "Unit,V,V\nKind,DC,DC\nScale,1,2\n***,,\n",
    ],
    ids=range(6),
)
def test_long_preambles(from_file, preamble):
    found = from_file(preamble + PLAIN.to_csv(index=False))
    assert found.channels == ["a", "b"]
    assert_array_equal(found.frames, X[:, :2])


def test_codes_for_missing_values_are_warned_of(from_file, caplog):
    gone = ROWS % 9 == 4
    table = PLAIN.assign(off=np.where(gone, 0, X[:, 2]), state=ROWS % 3 * 50, top=np.minimum(X[:, 3], 21))
    from_file(table.to_csv(index=False))
    assert not caplog.text
    content = table.assign(a=np.where(gone, 9999.9, X[:, 0]), b=np.where(gone, -200, 30 * ROWS % 700)).to_csv(
        index=False
    )
    from_file(content)
    assert [m.rpartition(" ")[2] for m in caplog.messages] == ["na_values=-200", "na_values=9999.9"]
    caplog.clear()
    assert np.isnan(from_file(content, na_values=[-200, 9999.9]).frames[gone, :2]).all()
    assert not caplog.text


def test_units_in_cells(from_file, from_pipe, caplog):
    content = "p,q,r,s,room\n" + lines("{0} m³/h,{1}%,${2},{3}°C,{i}b") + "unavailable,1%,$2,3°C,4b\n"
    for found in (from_file(content), from_pipe(content)):
        assert_array_equal(found.frames, [*X, [np.nan, 1, 2, 3]])
    assert_allclose(
        from_file("a;b\n1,5 kW;2 ms\n950 W;1,5 s\n2 kW;3 ms\n").frames, [[1.5, 2], [0.95, 1500], [2, 3]]
    )
    assert "'a' has several units, and is read in kW" in caplog.text
    for rows in ("1 °C\n2 °C\n3 °F\n", "1\n2\n3 °F\n"):
        with pytest.raises(InputError, match="line 4, column 'b': '3 °F'"):
            from_file("a,b\n" + "".join(f"7,{row}" for row in rows.splitlines(keepends=True)))
    assert from_file("400 nm,500 nm\n" + lines("{0},{1}")).channels == ["400 nm", "500 nm"]


def test_newest_first(from_file, from_pipe, caplog, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 300)
    monkeypatch.setattr(delimited, "HEAD_ROWS", 5)
    table = PLAIN.assign(id=ROWS)[::-1]
    content = table.to_csv(index=False)
    for found in (from_file(content), scusum.read(table), from_pipe(content, size=600)):
        assert_array_equal(found.frames, X[:, :2])
        assert (found.period, found.breaks.tolist()) == (10, [])
    assert caplog.text.count("order is reversed") == 3


def test_merged_cells_and_text_numbers_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.append(["time", "Pump", None, "Fan", None, "phase"])
    sheet.append([None, "p", "n", "p", "n"])
    for i, phase in enumerate(["calm", None, None, "loud", None, None]):
        sheet.append([datetime.datetime(2024, 3, 14, i), "1.231,5", "1.444", 1.444 if i else "0,5", 7, phase])
    for cells in ("A1:A2", "B1:C1", "D1:E1", "F1:F2", "F3:F5", "F6:F7"):
        sheet.merge_cells(cells)
    book.save(tmp_path / "a.xlsx")
    found = scusum.read(tmp_path / "a.xlsx", label="phase")
    assert found.channels == ["Pump p", "Pump n", "Fan p", "Fan n"]
    assert found.frames[-1].tolist() == [1231.5, 1444, 1.444, 7]
    assert found.labels.tolist() == ["calm"] * 3 + ["loud"] * 2 + [""]
    assert scusum.read(pd.DataFrame({"a": ["1.231,5"], "b": ["1.444"]})).frames.tolist() == [[1231.5, 1444]]
