"""Compressed files, arrays by name, pandas' index in Parquet, and binary formats that are not read."""

import bz2
import gzip
import io
import json
import lzma
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.io
import zstandard
from numpy.testing import assert_array_equal

import scusum
from scusum import InputError
from scusum.io import limits
from scusum.io.formats import text
from scusum.io.options import ReadOptions
from scusum.io.reading import join, read_all, read_chunks

X = np.random.default_rng(0).normal(size=(3000, 2)).round(4)
CSV = pl.DataFrame(X, ["a", "b"]).write_csv().encode()


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda data: zstandard.compress(data[:30_000]) + zstandard.compress(data[30_000:]),
    "zip": lambda data: zipped({"logs/a.csv": data, "README.txt": "hello", "__MACOSX/._a.csv": "\0"}),
}


@pytest.mark.parametrize("suffix", PACKERS)
def test_packed_text(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(text, "BLOCK_BYTES", 5000)
    packed, path = PACKERS[suffix](CSV), tmp_path / f"a.csv.{suffix}"
    path.write_bytes(packed)
    (tmp_path / "misnamed.csv").write_bytes(packed)
    assert [found.frames.tolist() for found in read_all(tmp_path, ReadOptions())] == [X.tolist()] * 2
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 20_000)
    with pytest.raises(InputError, match="unpacks to"):
        scusum.read(path)
    chunks = list(next(read_chunks(path, ReadOptions())))
    assert len(chunks) > 3 and len(join(chunks)) == len(X)
    path.write_bytes(packed[:-500])
    chunks = []
    with pytest.raises(InputError, match=f"a.csv.{suffix}: cannot be read"):
        chunks.extend(next(read_chunks(path, ReadOptions())))
    if suffix in ("gz", "xz", "zst"):
        assert_array_equal(join(chunks).frames, X[: max(len(join(chunks)), 1000)])


def test_a_zip_is_like_a_folder(tmp_path):
    np.save(array := io.BytesIO(), X)
    (path := tmp_path / "a.zip").write_bytes(zipped({"b.npy": array.getvalue(), "a.jsonl": "[1, 2]\n"}))
    found = read_all(path, ReadOptions())
    assert [(one.source, len(one)) for one in found] == [(f"{path}:a.jsonl", 1), (f"{path}:b.npy", len(X))]
    assert_array_equal(scusum.read(path, key="b.npy").frames, X)
    with pytest.raises(InputError, match="is not among its data files"):
        scusum.read(path, key="c.npy")


def test_a_packed_copy_beside_a_file_is_skipped(tmp_path):
    (tmp_path / "a.csv").write_bytes(CSV)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(CSV))
    assert len(read_all(tmp_path, ReadOptions())) == 1


def test_limits_count_float64(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 400_000)
    zeros = np.zeros((50_000, 2), np.int8)
    np.savez_compressed(tmp_path / "a.npz", x=zeros)
    np.save(tmp_path / "a.npy", zeros)
    pl.DataFrame(zeros).write_parquet(tmp_path / "a.parquet")
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"0,0\n" * 50_000))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="unpacks to"):
            scusum.read(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x89HDF\r\n\x1a\n" + bytes(200), "HDF5"),
        (b"SQLite format 3\0" + bytes(200), "SQLite"),
        (np.random.default_rng(0).bytes(3000), "not supported"),
        (np.arange(500.0).tobytes(), "not supported"),
        (b"PAR1\x15\x04", r"\.parquet"),
    ],
    ids=range(5),
)
def test_binary_formats_are_refused_as_such(from_file, from_pipe, content, message):
    for read in (from_file, lambda content: from_pipe(content, size=4000)):
        with pytest.raises(InputError, match=f"binary format.*{message}"):
            read(content)


A, B, T = X[:30, 0], X[:30, 1], np.arange(30) / 10


@pytest.mark.parametrize(
    ("arrays", "channels", "unclear"),
    [
        ({"t": T, "temp": A, "press": B, "gains": A[:3]}, [["temp", "press"]], False),
        ({"t": T, "acc": X[:30], "temp": B[:, None]}, [["acc.0", "acc.1", "temp"]], False),
        ({"ch1": A, "ch2": B}, [["ch1", "ch2"]], False),
        ({"temp": A, "press": B}, [["temp", "press"]], True),
        ({"run1": A, "run2": B}, [["0"], ["0"]], False),
        ({"time": T, "trial_1": A, "trial_2": B}, [["0"], ["0"]], False),
        ({"train": A, "test": B}, [["0"], ["0"]], False),
        ({"p": A, "q": B[:20]}, [["0"], ["0"]], False),
        ({"x1": A, "x2": B}, [["0"], ["0"]], True),
    ],
)
def test_arrays_are_channels_or_recordings(tmp_path, caplog, arrays, channels, unclear):
    np.savez(tmp_path / "a.npz", **arrays)
    assert [found.channels for found in read_all(tmp_path / "a.npz", ReadOptions())] == channels
    assert ("arrays=" in caplog.text) == unclear


def test_what_decides_about_arrays(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"t": T[:, None], "temp": A, "press": B})
    found = scusum.read(tmp_path / "a.mat")
    assert_array_equal(np.column_stack([found.time, found.frames]), np.column_stack([T, A, B]))
    np.savez(path := tmp_path / "a.npz", x1=A, x2=B)
    assert_array_equal(scusum.read(path, arrays="channels").frames, X[:30])
    assert len(read_all(path, ReadOptions(), ["x2", "x1"])) == 1
    np.savez(path, temp=A, press=B)
    assert (
        len(read_all(path, ReadOptions(arrays="recordings")))
        == len(read_all(path, ReadOptions(), ["0"]))
        == 2
    )


def write_as_pandas(path, frame):
    """As pandas does: the index is a last column, which the metadata describes."""
    index, field = frame.index, frame.index.name or "__index_level_0__"
    is_period = isinstance(index, pd.PeriodIndex)
    column = pl.Series(field, index.asi8 if is_period else index.to_numpy())
    if is_period and hasattr(pl, "Extension"):
        column = column.ext.to(pl.Extension("pandas.period", pl.Int64, json.dumps({"freq": index.freqstr})))
    about = {"index_columns": [field], "columns": [{"field_name": field, "numpy_type": str(index.dtype)}]}
    table = pl.DataFrame(frame.to_dict("list")).with_columns(column)
    table.write_parquet(path, metadata={"pandas": json.dumps(about)})


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([7, 2, 9, 4], name="patient"),
        pd.Index([0.5, 0.1, 0.7, 0.2]),
        pd.Index([0.5, 1.0, 1.5, 2.0], name="time"),
        pd.date_range("2024-03-14", periods=4, freq="h"),
        *(
            pd.period_range("2024-03-14", periods=4, freq=f)
            for f in ["Y", "Y-JUN", "Q", "Q-JAN", "M", "W", "W-WED", "D", "h", "5min"]
        ),
    ],
    ids=lambda index: str(index.dtype),
)
def test_a_pandas_index_in_parquet_is_read_as_in_the_frame(tmp_path, index):
    frame = pd.DataFrame(X[:4], index, ["a", "b"])
    write_as_pandas(tmp_path / "a.parquet", frame)
    found, expected = scusum.read(tmp_path / "a.parquet"), scusum.read(frame)
    assert found.channels == expected.channels == ["a", "b"]
    assert_array_equal(found.time, expected.time)
    assert (found.time is None) == (index.name != "time" and index.dtype.kind in "if")
