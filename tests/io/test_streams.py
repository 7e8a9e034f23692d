"""A file read whole, in chunks and through a pipe is the same trajectory."""

import json
import os
import signal
from unittest.mock import patch

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import scusum
from scusum import InputError
from scusum.io import arrays
from scusum.io.following import follow
from scusum.io.formats import parquet, text
from scusum.io.options import ReadOptions
from scusum.io.reading import join, read_chunks
from scusum.io.tables.text import delimited, records

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)


@st.composite
def logs(draw):
    """The bytes of a log, the settings that it needs, and its frames."""
    d, n = draw(st.integers(1, 3)), draw(st.integers(1, 14))
    finite = st.floats(allow_nan=False, allow_infinity=False)
    rows = [draw(st.lists(st.floats() if row else finite, min_size=d, max_size=d)) for row in range(n)]
    names = ["α", "b", "c"][:d]
    table = [dict(zip(names, row, strict=True)) for row in rows]
    options = ReadOptions()
    if draw(st.booleans()):
        steps = draw(st.lists(st.sampled_from([1, 1, 1, 2, 0, -3, 40]), min_size=n, max_size=n))
        stamps = np.datetime64("2024-03-15T10:00:00") + np.cumsum(steps)
        table = [{"time": str(stamp), **row} for stamp, row in zip(stamps, table, strict=True)]
    if draw(st.booleans()):
        options.group = "unit"
        table = [{**row, "unit": draw(st.sampled_from(["m1", "m 2", 'a,;"\nb']))} for row in table]
    if draw(st.integers(0, 3)) == 0:
        lines = [json.dumps(row) for row in table]
    else:
        delimiter, decimal = draw(st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", "|."]))
        options.decimal = "comma" if decimal == "," else None
        quote_all = draw(st.booleans())

        def written(value):
            cell = repr(value).replace(".", decimal) if isinstance(value, float) else value
            return '"' + cell.replace('"', '""') + '"' if quote_all or {" ", '"'} & set(cell) else cell

        lines = [delimiter.join(map(written, row)) for row in [table[0], *map(dict.values, table)]]
        lines = draw(st.sampled_from([[], ["# made by a logger"], [""]])) + lines
    end = draw(st.sampled_from(["\n", "\r\n", "\r", "\n\n"]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
    return (end.join(lines) + draw(st.sampled_from([end, ""]))).encode(encoding), options, np.array(rows)


def assert_same(found, whole):
    assert (found.channels, found.named, found.period) == (whole.channels, whole.named, whole.period)
    for field in ("frames", "time", "breaks", "groups"):
        assert_array_equal(getattr(found, field), getattr(whole, field))


@seeded
@given(logs(), st.integers(1, 200))
def test_whole_chunked_and_followed_agree(tmp_path_factory, from_pipe, log, size):
    data, options, frames = log
    path = tmp_path_factory.getbasetemp() / "log.txt"
    path.write_bytes(data)
    whole = scusum.read(path, **vars(options))
    assert_array_equal(whole.frames, frames)
    with patch.object(text, "BLOCK_BYTES", size), patch.object(delimited, "HEAD_ROWS", 8):
        (chunks,) = read_chunks(path, options)
        assert_same(join(chunks), whole)
    assert_same(from_pipe(data, size=size, **vars(options)), whole)


@settings(seeded, max_examples=150)
@given(st.lists(st.sampled_from([*'0123.,,;\t "\n\n\n#-:e{}[]a', "NA", "time", "2024-01-02"]), max_size=40))
def test_any_text_is_read_or_refused(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "noise.csv"
    path.write_text("".join(pieces))
    try:
        found = scusum.read(path)
    except InputError as error:
        assert "noise.csv" in str(error)
    else:
        assert 0 < len(found) <= pieces.count("\n") + 1
        assert found.frames.shape[1] == len(set(found.channels))


JSON_VALUES = st.recursive(
    st.sampled_from([1, 2.5, 1_710_000_000, "2024-01-02", "a", None, True]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["time", "name", "columns", "index", "0", "1", "v"]), inner, max_size=3
        )
    ),
    max_leaves=14,
)


@seeded
@given(st.lists(JSON_VALUES, min_size=1, max_size=3), st.sampled_from([None, 1]))
def test_any_json_is_read_or_refused(tmp_path_factory, value, indent):
    path = tmp_path_factory.getbasetemp() / "noise.json"
    path.write_text(json.dumps(value if value[1:] else value[0], indent=indent))
    try:
        assert len(scusum.read(path))
    except InputError as error:
        assert "noise.json" in str(error)


@pytest.mark.parametrize("kind", ["npy", "fortran", "field", "parquet"])
def test_binary_files_come_in_chunks(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(arrays, "CHUNK_VALUES", 400)
    monkeypatch.setattr(parquet, "BLOCK_VALUES", 400)
    frames = np.random.default_rng(0).normal(size=(450, 4)).astype(np.float32)
    path = tmp_path / ("a.parquet" if kind == "parquet" else "a.npy")
    if kind == "parquet":
        time = np.arange(450) + 50 * (np.arange(450) >= 100)
        pl.DataFrame(frames, schema=list("abcd")).with_columns(time=time).write_parquet(path)
    else:
        np.save(
            path,
            {"npy": frames, "fortran": np.asfortranarray(frames), "field": frames.reshape(-1, 1, 2, 2)}[kind],
        )
    (stream,) = read_chunks(path, ReadOptions(ignore=[1]))
    chunks = list(stream)
    assert [len(chunk) for chunk in chunks] == [100, 100, 100, 100, 50]
    assert chunks[1].breaks.tolist() == ([0] if kind == "parquet" else [])
    assert_array_equal(join(chunks).frames, frames[:, [0, 2, 3]])
    assert_same(join(chunks), scusum.read(path, ignore=[1]))


def test_what_shows_late_in_a_file(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(text, "BLOCK_BYTES", 4000)
    path = tmp_path / "late.csv"
    path.write_text("date;a;b;event\n" + "01/02/2024;1;;\n" * 2000 + "13/02/2024;1,5;7;stop\n")
    found = scusum.read(path)
    assert (found.channels, found.frames[-1].tolist()) == (["a", "b"], [1.5, 7])
    assert found.time[0] == np.datetime64("2024-02-01")
    assert sum("repeated" in message for message in caplog.messages) == 1
    path.write_text("a,b\n" + "1,2\n" * 3000 + "3,oops\n")
    with pytest.raises(InputError, match="line 3002, column 'b'"):
        scusum.read(path)
    path = tmp_path / "late.jsonl"
    path.write_text('{"a": 1}\n' * 1000 + '{"a": 1, "b": 2}\n')
    assert join(next(read_chunks(path, ReadOptions(), ["b", "a"]))).frames[-1].tolist() == [1, 2]


@pytest.fixture
def pipe():
    """Both ends of a pipe. A read that blocks raises TimeoutError after a while."""

    def interrupt(*_):
        raise TimeoutError

    reading, writing = os.pipe()
    before = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, 20)
    with open(reading, "rb") as reader, open(writing, "wb", buffering=0) as writer:
        yield reader, writer
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, before)


@pytest.mark.parametrize(
    ("top", "line", "wanted"),
    [
        ("a,b\n", "{t}.5,7\n", None),
        ("", "{t}.5 7\r", None),
        ("", "{t},{t}.5,7\n", ["0", "1"]),
        ("Rate,100\nt,a,b\ns,kg,m\n", "{t},{t}.5,7\n", ["a", "b"]),
        ("", '{{"ts": 171051150{t}, "a": {t}.5, "b": 7}}\n', ["a", "b"]),
        ("", "[{t}.5, 7]\n", None),
    ],
)
def test_each_line_is_given_out_as_it_arrives(pipe, top, line, wanted):
    reader, writer = pipe
    chunks = follow(reader, ReadOptions(), wanted)
    writer.write(top.encode())
    for t in range(3):
        writer.write(line.format(t=t).encode())
        chunk = next(chunks)
        assert chunk.frames.tolist() == [[t + 0.5, 7]]
        assert (chunk.time is not None) == (wanted == ["a", "b"])
    writer.close()
    assert list(chunks) == []


def test_an_interrupted_wait_loses_nothing(pipe):
    reader, writer = pipe
    chunks = follow(reader, ReadOptions())
    writer.write(b"a,b\n" + b"1,2\n" * 5000 + b"3,4")
    assert len(next(chunks)) == 5000
    signal.setitimer(signal.ITIMER_REAL, 0.05)
    with pytest.raises(TimeoutError):
        next(chunks)
    writer.write(b"5\n")
    assert next(chunks).frames.tolist() == [[3, 45]]


def test_a_live_column_that_starts_empty(from_pipe, caplog):
    found = from_pipe(b"a,b,event\n1,,\n2,3,stop\n", size=1)
    assert_array_equal(found.frames, [[1, np.nan, np.nan], [2, 3, np.nan]])
    assert "'event'" in caplog.text


def test_a_live_stream_whose_first_stamp_is_missing(from_pipe):
    found = from_pipe(b"time,a\n,1\n2024-03-15,2\n2024-03-16,3\n", size=1)
    assert_array_equal(found.time, np.array(["NaT", "2024-03-15", "2024-03-16"], "datetime64[us]"))


def test_a_bad_date_beside_a_missing_clock(from_pipe):
    with pytest.raises(InputError, match="standard input, line 3, column 'day'"):
        from_pipe(b"a,day,at\n1,5,6\n2,never,\n", size=1, time=["day", "at"], bad_rows="error")


@pytest.mark.parametrize("objects", [True, False])
def test_uniform_json_lines_read_as_they_do_one_by_one(from_pipe, objects):
    rows = [
        [f"2024-03-15T10:00:{i % 60:02}", [i / 7, None, -1e-9][i % 3], ["{a: b]", None, "null"][i % 3]]
        for i in range(300)
    ]
    lines = [json.dumps(dict(zip("012", row, strict=True)) if objects else row) for row in rows]
    data = "\n".join(lines).encode()
    with patch.object(
        records.RecordParser, "decode", autospec=True, side_effect=records.RecordParser.decode
    ) as slow:
        quick = from_pipe(data, size=len(data) // 3, group="2")
    assert slow.call_count <= 2  # the first block, and the last line
    assert_same(quick, from_pipe(data, size=500, group="2"))
