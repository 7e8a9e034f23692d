"""Arrays, data frames, binary formats and paths."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
import scipy.io
from numpy.testing import assert_array_equal

import scusum
from scusum import InputError
from scusum.io import limits, reading
from scusum.io.formats import parquet
from scusum.io.options import ReadOptions
from scusum.io.paths import expand
from scusum.io.reading import read_all

X = np.array([[1.5, 2], [np.nan, -4], [0.125, 6], [9, 1e30]])
TIME = pd.date_range("2024-03-15", periods=4, freq="min")
TABLE = pd.DataFrame({"time": TIME, "a": X[:, 0], "note": list("wxyz"), "b": X[:, 1], "y": [1.0, 1, 2, 2]})
WRITERS = {
    "csv": lambda path: TABLE.to_csv(path),
    "xlsx": lambda path: TABLE.to_excel(path, startrow=2),
    "jsonl": lambda path: TABLE.to_json(path, orient="records", lines=True, date_format="iso"),
    "parquet": lambda path: pl.DataFrame(TABLE.to_dict("list")).write_parquet(path),
}


def assert_is_table(found):
    assert (found.channels, found.labels.tolist(), found.period) == (["a", "b"], list("1122"), 60)
    assert_array_equal(found.frames, X)
    assert_array_equal(found.time, TIME.to_numpy())


@pytest.mark.parametrize("suffix", WRITERS)
def test_table_formats_agree(tmp_path, suffix):
    path = tmp_path / f"run [1] é=2.{suffix}"
    WRITERS[suffix](path)
    assert_is_table(scusum.read(path, label="y"))


def test_data_frames_agree():
    polars = pl.DataFrame(TABLE.to_dict("list"))
    zoned = TABLE.assign(time=TIME.tz_localize("UTC").tz_convert("Asia/Tokyo"))
    nullable = TABLE.astype({"a": "Float64", "y": "Int64", "note": "category"})
    for frame in (TABLE, TABLE.set_index("time"), zoned, nullable, polars, polars.lazy()):
        assert_is_table(scusum.read(frame, label="y"))


def test_a_frame_and_its_array_agree():
    array = np.column_stack([np.arange(4), X, np.full(4, np.nan)])
    for data in (
        array,
        array.tolist(),
        pd.DataFrame(array),
        pl.DataFrame(array),
        np.ma.masked_invalid(array),
    ):
        found = scusum.read(data)
        assert (found.channels, found.named) == (list("0123"), False)
        assert_array_equal(found.frames, array)
    assert_array_equal(scusum.read(pd.DataFrame(array, columns=list("abcd"))).frames, array)


def test_shapes():
    assert scusum.read([1, 2, None]).frames.shape == (3, 1)
    field = scusum.read(np.ones((5, 2, 3, 4), np.int8))
    assert (field.frames.shape, field.frames.dtype, field.shape) == ((5, 24), np.float64, (2, 3, 4))
    assert [len(found) for found in read_all([X, [[1, 2]], TABLE], ReadOptions())] == [4, 1, 4]
    assert len(read_all([X.tolist(), X.tolist()], ReadOptions())) == 2
    assert scusum.read(X, label=1).labels.tolist()[:3] == ["2", "-4", "6"]


def test_tensor():
    import torch

    assert_array_equal(scusum.read(torch.tensor(X, requires_grad=True)).frames, X)


@pytest.mark.parametrize(
    "data", [[], [[1, 2], [3]], np.ones((0, 2)), X * 1j, np.array(["a"]), 3.0, {"a": 1}, None]
)
def test_what_is_no_recording(data):
    with pytest.raises(InputError):
        scusum.read(data)


def test_npy_stays_on_disk(tmp_path, monkeypatch):
    np.save(tmp_path / "double.npy", X)
    np.save(tmp_path / "default_compiled.npy", X.astype(np.float32))
    frames = scusum.read(tmp_path / "double.npy").frames
    assert isinstance(frames, np.memmap) and not frames.flags.writeable
    assert read_all(tmp_path / "default_compiled.npy", ReadOptions())[0].frames.dtype == np.float64
    monkeypatch.setattr(reading, "LARGE_BYTES", 10)
    assert isinstance(read_all(tmp_path / "default_compiled.npy", ReadOptions())[0].frames, np.memmap)
    assert scusum.read(tmp_path / "default_compiled.npy").frames.dtype == np.float64


def test_many_shards_and_large_tables_stay_on_disk(tmp_path, monkeypatch):
    single = X.astype(np.float32)
    for number in range(3):
        np.save(tmp_path / f"{number}.npy", single)
    monkeypatch.setattr(reading, "LARGE_BYTES", 2 * single.nbytes + 256)
    assert not isinstance(read_all(tmp_path / "0.npy", ReadOptions())[0].frames, np.memmap)
    assert [type(found.frames) for found in read_all(tmp_path, ReadOptions())] == [np.memmap] * 3

    frames = np.random.default_rng(0).normal(size=(450, 2))
    pl.DataFrame(
        {"time": np.arange(450) + 50 * (np.arange(450) >= 300), "a": frames[:, 0], "b": frames[:, 1]}
    ).write_parquet(tmp_path / "a.pq")
    monkeypatch.setattr(parquet, "BLOCK_VALUES", 300)
    (found,) = read_all(tmp_path / "a.pq", ReadOptions())
    assert isinstance(found.frames, np.memmap) and (found.breaks.tolist(), len(found.time)) == ([300], 450)
    assert_array_equal(found.frames, frames)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez)])
def test_pickles_are_never_loaded(tmp_path, name, save):
    save(tmp_path / name, np.array([Trap(tmp_path / "ran")] * 2))
    with pytest.raises(InputError, match="never loaded"):
        scusum.read(tmp_path / name)
    assert not (tmp_path / "ran").exists()


BUNDLES = {"npz": lambda path, entries: np.savez(path, **entries), "mat": scipy.io.savemat}


@pytest.mark.parametrize("suffix", BUNDLES)
def test_several_arrays(tmp_path, suffix, monkeypatch):
    path = tmp_path / f"runs.{suffix}"
    BUNDLES[suffix](path, {"one": X, "two": X[:3, 1], "rate": 100, "who": "me"})
    one, two = read_all(path, ReadOptions())
    assert (one.source, two.frames.shape) == (f"{path}:one", (3, 1))
    assert_array_equal(scusum.read(path, key="one").frames, X)
    with pytest.raises(InputError, match="key="):
        scusum.read(path)
    BUNDLES[suffix](path, {"x": X, "time": np.array([0, 2, 4, 40])})
    assert scusum.read(path).breaks.tolist() == [3]
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 50)
    with pytest.raises(InputError, match="unpacks to"):
        scusum.read(path)


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat", "xlsx", "parquet"])
def test_cut_files_are_refused_by_name(tmp_path, suffix):
    path = tmp_path / f"cut.{suffix}"
    if suffix in BUNDLES:
        BUNDLES[suffix](path, {"x": X})
    else:
        WRITERS.get(suffix, lambda path: np.save(path, X))(path)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match=f"cut.{suffix}: cannot be read"):
        scusum.read(path)


def test_sheets_and_numbers_stored_as_text(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheets = {"one": [[1.234, "2.112,5"], ["0,5", "2.570"], [2.57, "3"]], "two": [[5, 6]]}
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in [["a", "b"], *rows]:
            sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    assert_array_equal(scusum.read(tmp_path / "a.xlsx").frames, [[1.234, 2112.5], [0.5, 2570], [2.57, 3]])
    assert_array_equal(scusum.read(tmp_path / "a.xlsx", sheet="Two").frames, [[5, 6]])
    with pytest.raises(InputError, match="its sheets are"):
        scusum.read(tmp_path / "a.xlsx", sheet="three")


def test_json_lines(tmp_path):
    path = tmp_path / "a.jsonl"
    path.write_text('{"a": 1, "v": {"x": [2, true]}}\n\n{"v": {"x": [NaN, false]}, "a": "3"}\n{"a": null}\n')
    found = scusum.read(path)
    assert found.channels == ["a", "v.x.0", "v.x.1"]
    assert_array_equal(found.frames, [[1, 2, 1], [3, np.nan, 0], [np.nan] * 3])
    for content, message in [
        ("[1, 2]\n[3]\n", "line 2: has 1 values"),
        ('{"a": 1}\n[1]\n', "line 2: objects and arrays"),
        ('{"a": 1}\n{"a": \n', "line 2: is no whole JSON value"),
        ("[" * 100_000, "line 1"),
    ]:
        path.write_text(content)
        with pytest.raises(InputError, match=message):
            scusum.read(path)


def test_paths(tmp_path, monkeypatch, caplog):
    folder = tmp_path / "runs[1]"
    folder.mkdir()
    for name in ("b.csv", "a[1].csv", "a1.csv", "README.txt", ".hidden.csv", "16.asf", "c.foo"):
        (folder / name).touch()
    monkeypatch.setenv("HOME", str(tmp_path))

    def names(paths):
        return [path.name for path in expand(paths)]

    assert names(folder) == ["a1.csv", "a[1].csv", "b.csv"]
    assert "c.foo" in caplog.text and "asf" not in caplog.text
    assert names("~/runs[1]/a[1].csv") == ["a[1].csv"]
    assert names([folder / "*.foo", folder / "a[0-9].csv"]) == ["c.foo", "a1.csv"]
    assert names(folder / "*") == names(tmp_path / "**" / "*.csv") == names(folder)
    for path, message in [("*.npy", "no file matches"), ("x.csv", "no such file"), ("", "no data files")]:
        with pytest.raises(InputError, match=message):
            expand(tmp_path / path)


def test_a_note_about_many_files_is_given_once(tmp_path, caplog):
    for name in "abc":
        (tmp_path / f"{name}.csv").write_text("a,note\n1,x\n")
    assert len(read_all(tmp_path, ReadOptions())) == 3
    assert caplog.messages == [
        f"{tmp_path / 'a.csv'} and 2 more: left out the text in column 'note'; categories= watches text as categories"
    ]


def test_reading_a_table_imports_little(tmp_path):
    (tmp_path / "a.csv").write_text("time,a\n2024-01-01,1\n")
    code = (
        "import sys, scusum; scusum.read(sys.argv[1]); "
        "print({'pandas', 'scipy', 'torch', 'openpyxl', 'pyarrow', 'charset_normalizer'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path / "a.csv"], text=True) == "set()\n"


def test_a_mat_file_that_crashes_scipy(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"x": X})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    content[-X.nbytes - 8] = 0  # the type of the numbers
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(InputError, match=r"a\.mat: cannot be read"):
        scusum.read(tmp_path / "a.mat")
