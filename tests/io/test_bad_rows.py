"""A garbled row is one missing frame on a pipe, and in a file an error that comes after the rows before it."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from scusum import InputError
from scusum.io.options import ReadOptions
from scusum.io.reading import join, read_chunks
from scusum.io.tables import bad_rows
from scusum.io.tables.text import decoding

X = np.random.default_rng(0).normal(size=(12, 2)).round(3)
TIMES = np.datetime64("2024-03-14T08:00:00") + np.arange(12)
CSV = [b"time,a,b", *(f"{t},{a},{b}".encode() for t, (a, b) in zip(TIMES, X, strict=True))]
JSON = [json.dumps({"time": str(t), "a": a, "b": b}).encode() for t, (a, b) in zip(TIMES, X, strict=True)]
DAMAGE = {
    "text": lambda row: b"Connection lost, retrying",
    "joined": lambda row: row + row,
    "cut stamp": lambda row: row[5:],
    "cut": lambda row: row[:14],
    "zeros": lambda row: b"\0" * 30 + row,
    "only zeros": lambda row: b"\0" * 30,
    "bad byte": lambda row: row[:-3] + b"\xff" + row[-3:],
    "stray quote": lambda row: b'"' + row,
    "quote in a cell": lambda row: row[:-2] + b',"' + row[-2:],
    "endless": lambda row: row * 20,
}


def damaged(rows, damage, frame):
    place = frame + len(rows) - len(X)
    return b"\n".join([*rows[:place], DAMAGE[damage](rows[place]), *rows[place + 1 :]]) + b"\n", place + 1


@pytest.fixture(autouse=True)
def short_lines(monkeypatch):
    monkeypatch.setattr(decoding, "MAX_LINE_LENGTH", 300)


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize(("rows", "size"), [(CSV, None), (CSV, 250), (JSON, None), (JSON, 250)])
def test_on_a_pipe_it_is_a_missing_frame(chunks_of_pipe, caplog, rows, size, damage):
    content, line = damaged(rows, damage, 5)
    chunks, expected = list(chunks_of_pipe(content, ["a", "b"], size)), X.copy()
    expected[5] = np.nan
    assert_array_equal(join(chunks).frames, expected)
    assert_array_equal(np.delete(join(chunks).time, 5), np.delete(TIMES, 5))
    assert (sum(len(chunk.bad_rows) for chunk in chunks), join(chunks).breaks.tolist()) == (1, [])
    assert f"line {line}" in caplog.text and "bad_rows=error" in caplog.text


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("rows", [CSV, JSON], ids=["csv", "json"])
def test_the_first_and_last_rows_may_be_bad_too(from_pipe, rows, damage):
    assert_array_equal(from_pipe(damaged(rows, damage, 0)[0], ["a", "b"]).frames[-11:], X[1:])
    assert_array_equal(from_pipe(damaged(rows, damage, 11)[0], ["a", "b"]).frames, [*X[:11], [np.nan] * 2])


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("rows", [CSV, JSON], ids=["csv", "json"])
def test_in_a_file_the_rows_before_it_come_first(tmp_path, rows, damage):
    content, line = damaged(rows, damage, 5)
    (tmp_path / "a.txt").write_bytes(content)
    chunks = []
    with pytest.raises(InputError, match=f"line {line}"):
        chunks.extend(next(read_chunks(tmp_path / "a.txt", ReadOptions())))
    assert_array_equal(join(chunks).frames, X[:5])
    found = join(next(read_chunks(tmp_path / "a.txt", ReadOptions(bad_rows="missing"))))
    assert_array_equal(np.delete(found.frames, 5, axis=0), np.delete(X, 5, axis=0))


def test_a_stray_quote_holds_back_one_row_at_most(chunks_of_pipe):
    lengths = [len(chunk) for chunk in chunks_of_pipe(damaged(CSV, "stray quote", 5)[0])]
    assert lengths == [1] * 5 + [2] + [1] * 5


def test_a_garbled_row_founds_no_group(from_pipe):
    found = from_pipe("unit,a\nx,1\ny,2\nx,oops\nyx,3,4\nrebooting\ny,5\n", ["a"], group="unit")
    assert found.groups.tolist() == list("xyxy")
    assert_array_equal(found.frames[:, 0], [1, 2, np.nan, 5])


def test_a_bad_byte_does_not_change_the_names_of_groups(from_pipe):
    content = "unit,a\nSüd,1\n".encode() + b"\xff,\xfe\n" + "Süd,2\n".encode()
    assert from_pipe(content, ["a"], group="unit").groups.tolist() == ["Süd", "Süd"]


def test_rows_that_stay_short_are_read(from_pipe):
    found = from_pipe("a,b\n1,2\n3\n4\n5\n", ["a", "b"])
    assert_array_equal(found.frames[:, 0], [1, np.nan, 4, 5])


def test_warnings_come_at_a_limited_rate(from_pipe, caplog, monkeypatch):
    content = "a,b\n" + "1,2\nx,y\n" * 30
    from_pipe(content)
    assert len(caplog.records) == bad_rows.FIRST_WARNINGS + 1
    assert "30 rows in all" in caplog.messages[-1]
    monkeypatch.setattr(bad_rows, "WARNING_SECONDS", 0)
    from_pipe(content, size=1000)
    assert "30 so far" in caplog.messages[-1]


def test_a_growing_file_keeps_its_unfinished_line(tmp_path):
    (tmp_path / "a.csv").write_text("a,b\n1,2\n3,4")
    assert join(next(read_chunks(tmp_path / "a.csv", ReadOptions(), growing=True))).frames.tolist() == [
        [1, 2]
    ]
