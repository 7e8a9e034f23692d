"""Forms that other tools write: each kind by its rule, and the look-alikes that the rule must leave alone."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
import zstandard
from numpy.testing import assert_allclose, assert_array_equal

import scusum
from scusum import InputError
from scusum.io.formats import text
from scusum.io.options import ReadOptions
from scusum.io.reading import read_all

N = 24
X = np.random.default_rng(2).normal([5, 300], 1, (N, 2)).round(2)
TIMES = pd.date_range("2024-03-14 23:00", periods=N, freq="5min")
EPOCHS = [int(time.timestamp()) for time in TIMES]
WIDE = pd.DataFrame({"time": TIMES, "a": X[:, 0], "b": X[:, 1]})


def table(header, row, times=TIMES):
    rows = [
        row.format(a=a, b=b, t=t, i=i, hhmm=100 * t.hour + t.minute, hours=t.hour + t.minute / 60)
        for i, (t, (a, b)) in enumerate(zip(times, X, strict=False))
    ]
    return "\n".join([header] * bool(header) + rows) + "\n"


CLEAN = table("time,a,b", "{t},{a},{b}")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,a,b", "{t:%Y%m%d:%H%M},{a},{b}"),
        ("time,a,b", "{t:%Y-%m-%d_%H%M%S},{a},{b}"),
        ("time,a,b", "{t:%y%m%d%H%M%S},{a},{b}"),
        ("time,a,b", "{t:%Y/%m/%d/%H:%M:%S.%f},{a},{b}"),
        ("time,a,b", "{t:%Y:%j:%H:%M:%S},{a},{b}"),
        ("time,a,b", "{t:%Y-%jT%H:%M}-00:00,{a},{b}"),
        ("period,a,b", "{t:%Y-%m-%dT%H:%M:%S}/2025-01-01T00:00:00,{a},{b}"),
        ("Year,DOY,MST,a,b", "{t:%Y,%j},{hhmm},{a},{b}"),
        ("year,day,time,a,b", "{t:%Y,%j,%H:%M},{a},{b}"),
        ("date,time,a,b", "{t:%Y%m%d,%H%M%S},{a},{b}"),
        ("a,Hour,Date,b", "{a},{t:%H%M,%m/%d/%Y},{b}"),
        ("", "{t:%Y %j %m %d %H %M} {hours:.3f} {a} {b}"),
        ("", "{t:%Y %m %d %H %M} 0 {a} {b}"),
        ("", "{t:%d,%m,%Y,%H,%M},{a},{b}"),
        ("", "{t:%Y,%j},{hhmm},{a},{b}"),
        ("", "{t:%Y%m%d %H%M} {a} {b}"),
    ],
)
def test_dates_in_any_columns(from_file, header, row):
    found = from_file(table(header, row))
    assert_array_equal(found.frames, X)
    assert_array_equal(found.time, TIMES)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,a,b", " {t:%m/%d  %H:%M:%S},{a},{b}"),
        ("time,a,b", "{t:%b %d %H:%M:%S},{a},{b}"),
        ("time,a,b", "{t:%d.%m. %H:%M},{a},{b}"),
        ("date clock a b", "{t:%m-%d %H:%M:%S} {a} {b}"),
        ("month,day,hour,minute,a,b", "{t:%m,%d,%H,%M},{a},{b}"),
    ],
)
def test_stamps_without_a_year_pass_new_year(from_file, caplog, header, row):
    times = pd.date_range("2001-12-31 23:00", periods=N, freq="5min")
    assert_array_equal(from_file(table(header, row, times)).time, times)
    assert "no year" in caplog.text


def test_a_29_february_without_a_year(from_file):
    found = from_file(table("time,a,b", "{t:%m/%d %H:%M},{a},{b}", pd.date_range("2024-02-20", periods=N)))
    assert (found.period, found.breaks.tolist(), len(found)) == (86_400, [], N)


def test_a_calendar_of_ones(from_file):
    times = pd.date_range("2016-01-01", periods=N, freq="5min")
    assert_array_equal(from_file(table("", "{t:%Y %j %m %d %H %M} {a} {b}", times)).time, times)


@pytest.mark.parametrize("header", ["doy,time,a,b", ""])
@pytest.mark.parametrize("row", ["{t:%j,%H:%M}", "{t:%j},{hhmm}"])
def test_a_day_of_the_year_with_a_clock(from_file, header, row):
    found = from_file(table(header, row + ",{a},{b}"))
    assert_array_equal(found.frames, X)
    assert_array_equal(found.time, 74 * 86_400 + 82_800 + 300 * np.arange(N))


def test_an_offset_is_no_second(from_file):
    assert from_file("time,a\n2024-03-14T08:00-05:00,1\n").time[0] == np.datetime64("2024-03-14T13:00")


def test_seconds_and_their_nanoseconds_are_one_clock(from_file):
    rows = [f"{600 + i // 20},{i % 20 * 50_000_000},{a}" for i, a in enumerate(X[:, 0])]
    found = from_file("\n".join(["stamp.secs,stamp.nsecs,a", *rows]))
    assert (found.channels, found.time[0], found.period) == (["a"], 600, 0.05)


@pytest.mark.parametrize(
    ("name", "is_time"),
    {
        "Test_Time(s)": True,
        "Dauer [s]": True,
        "": False,
        "gas": False,
        "run_hours": False,
        "v (m/s)": False,
    }.items(),
)
def test_an_uneven_time_and_a_meter(from_file, caplog, name, is_time):
    rising = np.cumsum(np.random.default_rng(0).exponential(size=N))
    found = from_file(pd.DataFrame({name: rising, "a": X[:, 0]}).to_csv(index=False, header=bool(name)))
    assert (found.time is not None, len(found.channels)) == (is_time, 2 - is_time)
    assert ("time=false" if is_time else "rises steadily and is kept") in caplog.text


def test_a_counter_or_a_constant_is_no_part_of_the_time(from_file):
    found = from_file(table("", "{i},{t:%H:%M},{a},{b}"))
    assert (found.channels, found.time) == (["2", "3"], None)
    assert from_file(table("", "2024-03-14,2000,{a},{b}")).channels == ["1", "2", "3"]


@pytest.mark.parametrize("minutes", [[60], [15, 30, 45, 60]])
def test_hours_and_minutes_that_count_from_one(from_file, minutes):
    stamps = [
        f"1999,1,{day},{hour},{minute}" for day in (1, 2) for hour in range(1, 25) for minute in minutes
    ]
    rows = [f"{stamp},?9?9E0" + f",{X[row % N, 0]}" * 9 for row, stamp in enumerate(stamps)]
    found = from_file(
        "\n".join(["LOCATION,Town,,X,5,40.1", "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31", *rows])
    )
    assert found.channels == list(map(str, range(6, 15)))
    assert_array_equal(found.time, pd.date_range("1999-01-01", "1999-01-03", freq=f"{minutes[0]}min")[1:])


def test_a_header_of_numbers_is_remarked_on(from_file, caplog):
    rows = table("", "{t:%j}\t{hhmm}\t{a}\t12\t{b}\t12")
    from_file(rows)
    assert "could be a header" not in caplog.text
    content = "94255\t2024\t1000\t0\t2010\t0\n" + rows
    assert len(from_file(content)) == N + 1
    assert "line 1 could be a header or data, and was taken as data; header=true" in caplog.text
    found = from_file(content, header=True)
    assert (found.channels, found.period, len(found)) == (["1000", "0", "2010", "0.1"], 300, N)


def test_an_epoch_with_thousands_separators(from_file):
    found = from_file(
        "stamp;a\n" + "".join(f"{epoch:,};{a}\n" for epoch, a in zip(EPOCHS, X[:, 0], strict=True))
    )
    assert found.channels == ["a"]
    assert_array_equal(found.time, TIMES)


def test_one_wild_stamp_makes_no_channel_a_clock(from_file):
    rows = [f"{10**9 // 2 if i == 0 else i},{1000 * (i % 8 == 0)},{a}" for i, a in enumerate(X[:, 0])]
    assert from_file("\n".join(["time,pulse,a", *rows])).channels == ["pulse", "a"]


def test_numbers_that_only_look_like_a_calendar_or_a_clock(from_file):
    counts = np.random.default_rng(0).integers([1990, 1, 1, 0], [2030, 13, 29, 24], (N, 4))
    assert_array_equal(from_file(pd.DataFrame(counts).to_csv(index=False, header=False)).frames, counts)
    found = from_file(table("date,time,score,a", "2024-03-14,{i},10-12,{a}"))
    assert (found.channels, found.time.tolist()) == (["a"], list(range(N)))


@pytest.mark.parametrize(
    ("pattern", "header", "delimiter"),
    [
        ("%Hh%M on %d|%m|%Y", "when,a,b", ","),
        ("%y-%m-%d %H:%M", "", " "),
        ("%d%m%y%H%M", "k,a,b", ","),
        ("%G-W%V-%u %H.%M", "t;a;b", ";"),
    ],
)
def test_time_format(from_file, from_pipe, pattern, header, delimiter):
    content = table(header, delimiter.join([f"{{t:{pattern}}}", "{a}", "{b}"]))
    for found in (from_file(content, time_format=pattern), from_pipe(content, size=400, time_format=pattern)):
        assert_array_equal(found.frames, X)
        assert_array_equal(found.time, TIMES)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_format": "%d.%m.%Y"}, "fits no column. The first row has '2024-03-14 23:00:00'"),
        ({"time_format": "%d.%m.%Y", "time": "time"}, r"line 2, column 'time'.*\(%d.%m.%Y\)"),
        ({"time_format": "yyyy-MM-dd"}, "give a strptime pattern"),
        ({"time_format": "%Y", "time": False}, "either it or time=false"),
    ],
)
def test_a_time_format_that_does_not_fit(from_file, options, message):
    with pytest.raises(InputError, match=message):
        from_file(CLEAN, **options)


@pytest.mark.parametrize(
    "footer",
    [
        "\na: into the tank (L/s)\nb: height (mm, 0 = empty, 9 = full, or more)\n",
        "Total,120.5,7200\nMean,5,300\n",
        "$COUNT$,24,\n",
        "*** end ***",
    ],
)
@pytest.mark.parametrize("content", [CLEAN, table("a,b,", "{a},{b},")], ids=["timed", "untimed"])
def test_what_stands_below_a_table(from_file, caplog, monkeypatch, content, footer):
    monkeypatch.setattr(text, "BLOCK_BYTES", len(content) + 5)
    assert_array_equal(from_file(content + footer).frames, X)
    assert "below the table" in caplog.text and "too few" not in caplog.text
    with pytest.raises(InputError, match=r"line 2[67]"):
        from_file(content + footer, bad_rows="error")


@pytest.mark.parametrize(
    "end", ["soon,1,2\n", "2024-03-15 01:00:00,oops,2\n", "oops\n2024-03-15 01:00:00,1,2\n"]
)
def test_a_damaged_row_is_no_footer(from_file, end):
    with pytest.raises(InputError, match="line 26"):
        from_file(CLEAN + end)


def test_missing_values_at_the_end_are_no_footer(from_file):
    found = from_file(table("state,a,b", "on,{a},{b}") + "on,,\non,Bad,Bad\n", na_values="bad")
    assert len(found) == N + 2


@pytest.mark.parametrize(("label", "count"), [("max", 3), ("end", 1)])
def test_a_last_label_is_no_footer(from_file, label, count):
    found = from_file(table("phase,a,b", "run,{a},{b}") + f"{label},1,2\n" * count, label="phase")
    assert found.labels.tolist() == ["run"] * N + [label] * count


def test_lists_in_a_cell_are_text_and_thousands_are_numbers(from_file, from_pipe):
    content = 'a,codes,ip,bytes\n1.5,,192.168.200.101,"512,345,078"\n'
    content += '2,"118,118,118,118,118",192.168.200.102,"512,346,978"\n'
    assert from_file(content).frames.tolist() == [[1.5, 512_345_078], [2, 512_346_978]]
    assert np.isnan(from_pipe('a,codes\n1.5,\n2,"118,118,118,118,118"\n').frames[:, 1]).all()


@pytest.mark.parametrize(
    "rows",
    [
        "(1.8),2\n3,(1234.5)",
        '1.8-,2\n3,"1,234.5-"',
        "(1,8);2\n3;1.234,5-",
        "($1.8),2 kW\n$3,1234.5- kW",
        "-$1.8,2%\n$3,(1234.5%)",
    ],
)
def test_negative_numbers(from_file, rows):
    assert from_file(("a;b\n" if ";" in rows else "a,b\n(1),(2)\n") + rows).frames.tolist() == [
        [-1.8, 2],
        [3, -1234.5],
    ]


def test_numbers_among_names_above_units(from_file):
    assert from_file(table("Frame,1,2\n,V,V", "{i},{a},{b}")).channels == ["1", "2"]
    content = table(",Type,Body,Body\n,Name,wand,cart\nFrame,Time,X,X", "{i},{i}.5,{a},{b}")
    assert from_file(content).channels == ["wand X", "cart X"]
    assert_array_equal(from_file(content, wanted=["Body wand X", "Body cart X"]).frames, X)
    assert from_file(content, ignore="Body cart X").channels == ["Body wand X"]


def series(name, values, order=1):
    return [[time, name(value)][::order] for time, value in zip(EPOCHS, values.tolist(), strict=True)]


RECORDS = json.loads(WIDE.to_json(orient="records", date_format="iso"))
COLUMNS = dict(zip("ab", X.T, strict=True))
DOCUMENTS = {
    "records": RECORDS,
    "wrapped": {"channel": {"id": 7, "tags": [{"name": "x"}]}, "feeds": RECORDS},
    "columns": {
        "height": 12.5,
        "units": {"a": "m"},
        "hourly": {"time": EPOCHS, "a": X[:, 0].tolist(), "b": X[:, 1].tolist()},
    },
    "prometheus": {
        "data": {
            "result": [
                {"metric": {"__name__": k, "job": "x"}, "values": series(str, v)} for k, v in COLUMNS.items()
            ]
        }
    },
    "graphite": [{"target": k, "datapoints": series(float, v, -1)} for k, v in COLUMNS.items()],
    "influx": {
        "results": [
            {"series": [{"name": "m", "columns": list(WIDE), "values": [list(r.values()) for r in RECORDS]}]}
        ]
    },
    "history": [
        [{"entity_id": k, "state": str(r[k]), "last_changed": r["time"]} for r in RECORDS] for k in "ab"
    ],
    **{
        orient: json.loads(WIDE.set_index("time").to_json(orient=orient, date_format="iso"))
        for orient in ("split", "index", "table")
    },
    "pandas": json.loads(WIDE.to_json(date_format="iso")),
}


@pytest.mark.parametrize("document", DOCUMENTS.values(), ids=DOCUMENTS)
def test_json_documents(from_file, from_pipe, document):
    for found in (
        from_file(json.dumps(document)),
        from_pipe(json.dumps(document, indent=1), ["a", "b"], 500),
    ):
        assert found.channels == ["a", "b"]
        assert_array_equal(found.frames, X)
        assert_array_equal(found.time, TIMES)


def test_json_by_key_in_a_folder_and_broken(tmp_path, from_file):
    (tmp_path / "a.json").write_text(json.dumps({"long": RECORDS, "short": RECORDS[:3]}))
    assert [len(scusum.read(tmp_path)), len(scusum.read(tmp_path, key="short"))] == [N, 3]
    assert len(from_file("[\n" + ",\n".join(map(json.dumps, RECORDS)) + "\n]")) == N
    with pytest.raises(InputError, match="line 4: is not valid JSON"):
        from_file('[\n{"a": 1},\n{"a": 2},\n{"a"')
    (tmp_path / "log.csv").write_text(CLEAN)
    assert [found.source for found in read_all(tmp_path, ReadOptions())] == [str(tmp_path / "log.csv")]


@pytest.mark.parametrize(
    ("header", "row", "lost"),
    [
        ("time,b,a", "{t},{b},{a}", False),
        ("time,new,a,B", "{t},7,{a},{b}", False),
        ("time,a", "{t},{a}", True),
        ("time,a", "{t},{a},{b}", False),
        ("titime,b,a", "{t},{b},{a}", False),
    ],
    ids=["swapped", "added", "dropped", "cut", "after a cut one"],
)
def test_a_new_header_is_matched_by_name(from_file, from_pipe, header, row, lost):
    content = "".join(CLEAN.splitlines(keepends=True)[:4]) + table(header, row, TIMES + pd.Timedelta(hours=1))
    content += "time,a,b\n2024-03-16,1,2\n"
    expected = [*X[:3], *(X * [1, np.nan if lost else 1]), [1, 2]]
    for found in (from_file(content), from_pipe(content, ["a", "b"], 150)):
        assert found.channels == ["a", "b"]
        assert_array_equal(found.frames, expected)


def test_a_new_header_without_the_channels_ends_a_pipe_after_its_rows(chunks_of_pipe):
    chunks = chunks_of_pipe(CLEAN + "time,c,d\n2024-03-16,1,2\n", ["a", "b"], 10_000)
    assert len(next(chunks)) == N
    with pytest.raises(InputError, match="line 26: is a new header, which lacks 'a', 'b'"):
        next(chunks)


def test_rotated_logs_are_data(tmp_path):
    names = ["log.csv", "log.csv-20240314", "log.csv.1"]
    for name in [*names, "log.csv.bak"]:
        (tmp_path / name).write_text(CLEAN)
    found = read_all(tmp_path / "log.csv*", ReadOptions())
    assert [one.source for one in found] == [str(tmp_path / name) for name in names]


def test_a_long_zstd_window(tmp_path):
    parameters = zstandard.ZstdCompressionParameters(window_log=30, enable_ldm=True, write_content_size=False)
    packer = zstandard.ZstdCompressor(compression_params=parameters).compressobj()
    (tmp_path / "a.csv.zst").write_bytes(data := packer.compress(CLEAN.encode()) + packer.flush())
    assert zstandard.get_frame_parameters(data).window_size == 2**30
    assert_allclose(scusum.read(tmp_path / "a.csv.zst").frames, X)


def test_formulas_with_no_saved_value(tmp_path, caplog):
    for name, first in (("some", 1.5), ("all", "=1+1")):
        book = openpyxl.Workbook()
        for row in (["a", "b"], [first, "=A2*2"], [first, "=A3*2"]):
            book.active.append(row)
        book.save(tmp_path / f"{name}.xlsx")
    assert scusum.read(tmp_path / "some.xlsx").channels == ["a"]
    assert "formulas with no saved value, first in B2" in caplog.text
    with pytest.raises(InputError, match="formulas with no saved value, first in A2, B2"):
        scusum.read(tmp_path / "all.xlsx")
