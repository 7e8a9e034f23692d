"""Text tables as people have them give the same frames as a clean one, or an error that names the cause."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import scusum
from scusum import InputError
from scusum.io.options import ReadOptions
from scusum.io.reading import read_all
from scusum.io.tables.text import decoding

NAN = np.nan
FRAMES = [[1.5, -20.0], [0.25, 1234.5], [7.0, 3.0]]
BODY = "1.5,-20\n0.25,1234.5\n7,3\n"
CLEAN = "a,b\n" + BODY


@pytest.fixture
def read(tmp_path):
    def read(content, wanted=None, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_all(path, ReadOptions(**options), wanted)[0] if wanted else scusum.read(path, **options)

    return read


SAME = {
    "clean": CLEAN,
    "no last newline": CLEAN.strip(),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "aligned": "   a       b\n 1.5     -20\n0.25  1234.5\n   7       3\n",
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas between spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'a,b\n"1,5",-20\n"0,25","1234,5"\n7,3\n',
    "thousands points": "a;b\n1,5;-20\n0,25;1.234,5\n7;3\n",
    "thousands commas": 'a,b\n1.5,-20\n0.25,"1,234.5"\n7,3\n',
    "thousands spaces and a minus sign": "a;b\n1,5;−20\n0,25;1\u202f234,5\n7;3\n",
    "fortran": "a b\n1.5D0 -2.0D+01\n2.5d-1 1234.5\n+7. 3\n",
    "quoted": '"a","b"\n"1.5","-20"\n"0.25","1234.5"\n"7","3"\n',
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "title": "Pump test, run 4\n\n" + CLEAN,
    "padded title": "Pump test,\n,\n" + CLEAN,
    "settings": "Device,X1\nRate,100\n\n" + CLEAN,
    "excel's sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "comments": "# made by hand, 2024\na,b\n1.5,-20\n# 9,9\n0.25,1234.5\n7,3\n# end\n",
    "many comments": "# note\n" * 3000 + CLEAN,
    "header in a comment": "# a,b\n" + BODY,
    "units": "a,b\nkg,m/s\n" + BODY,
    "units in brackets": "a,b\n[furlong],[-]\n" + BODY,
    "settings with a unit": "Device,Scale\nUnit,kg\n" + CLEAN,
    "dashes for units": "a,b\n-,-\n" + BODY,
    "blank lines": "\na,b\n\n1.5,-20\n  \n0.25,1234.5\n7,3\n\n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators below the header": "a,b\n" + BODY.replace("\n", ",\n"),
    "empty rows at the end": CLEAN + ",\n,\n",
    "pandas index": ",a,b\n0,1.5,-20\n5,0.25,1234.5\n2,7,3\n",
    "named row number": "Row,a,b\n1,1.5,-20\n2,0.25,1234.5\n3,7,3\n",
    "R": '"a" "b"\n"1" 1.5 -20\n"2" 0.25 1234.5\n"3" 7 3\n',
    "text": 'a,note,b\n1.5,"one, ""two""\nthree",-20\n0.25,5" pipe,1234.5\n7,,3\n',
    "empty column": "a,c,b\n1.5,,-20\n0.25,NA,1234.5\n7,,3\n",
    "joined files": "a,b\n1.5,-20\n\ufeffa,b\n0.25,1234.5\n7,3\n",
    "power cut": CLEAN + "\0" * 9,
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_same_as_clean(read, content):
    found = read(content)
    assert (found.channels, found.named, found.time) == (["a", "b"], True, None)
    assert_array_equal(found.frames, FRAMES)


def test_clean_file_gives_no_note(read, caplog):
    read(CLEAN)
    assert not caplog.records


@pytest.mark.parametrize(
    ("content", "channels"),
    [
        (BODY, ["0", "1"]),
        ("Pump test\n" + BODY, ["0", "1"]),
        ("0,1\n" + BODY, ["0", "1"]),
        (",0,1\n0,1.5,-20\n1,0.25,1234.5\n2,7,3\n", ["0", "1"]),
        ("1,1.5,-20\n2,0.25,1234.5\n3,7,3\n", ["1", "2"]),
        ("on,1.5,-20\noff,0.25,1234.5\non,7,3\n", ["1", "2"]),
    ],
)
def test_without_names(read, content, channels):
    found = read(content)
    assert (found.channels, found.named) == (channels, False)
    assert_array_equal(found.frames, FRAMES)


@pytest.mark.parametrize(
    ("names", "encoding"),
    [(["T °C", "Größe"], "cp1252"), (["температура воды", "давление в трубе"], "cp1251")],
)
def test_code_pages_are_guessed_aloud(read, caplog, names, encoding):
    assert read((",".join(names) + "\n" + BODY).encode(encoding)).channels == names
    assert "encoding=" in caplog.text


def test_encoding_setting_and_stray_byte(read):
    assert read("ş,b\n1,2\n".encode("cp1254"), encoding="cp1254").channels == ["ş", "b"]
    assert read("°C,b\n1,x".encode() + b"\xff\n").channels == ["°C"]


@pytest.mark.parametrize("spelling", ["", "NA", "nan", "N/A", "null", "None", "#N/A", "#DIV/0!", "-", "?"])
def test_missing_values_keep_their_rows(read, spelling):
    found = read(f"a,b\n{spelling},1\n2,{spelling}\n{spelling},{spelling}\n-inf,Inf\n")
    assert_array_equal(found.frames, [[NAN, 1], [2, NAN], [NAN, NAN], [-np.inf, np.inf]])


def test_own_spellings_of_missing(read):
    found = read("a,b\nBad,Bad\n-999.0,2\n3,4\n", na_values=["bad", -999])
    assert_array_equal(found.frames, [[NAN, NAN], [NAN, 2], [3, 4]])


def test_a_row_of_separators(read, caplog):
    content = "a,b\n1,2\n,\n3,4\n,\n"
    assert_array_equal(read(content).frames, [[1, 2], [NAN, NAN], [3, 4]])
    assert "line 3" in caplog.text and "empty_rows=skip" in caplog.text
    assert len(read(content, empty_rows="skip")) == 2
    assert len(read(content, empty_rows="missing")) == 4
    assert_array_equal(read("time,a\n1,2\n,\n2,\n3,4\n").frames, [[2], [NAN], [4]])


def test_one_column(read, tmp_path):
    assert_array_equal(read("flow rate\n20,5\n21\n19,25\n").frames, [[20.5], [21], [19.25]])
    assert_array_equal(read("1\n2\n3\n4\n").frames, [[1], [2], [3], [4]])
    content = pd.DataFrame({"x": [1.5, NAN, 2]}).to_csv(index=False)
    assert_array_equal(read(content).frames, [[1.5], [NAN], [2]])


def test_two_readings_of_a_number(read, caplog):
    with pytest.raises(InputError, match=r"'1,234'.*decimal=comma"):
        read('a,b\n"1,234",5\n')
    assert read('a,b\n"1,234",5\n', decimal="point").frames[0, 0] == 1234
    assert read("a;b\n1,234;5\n").frames[0, 0] == 1.234
    assert "decimal=comma" in caplog.text
    assert_array_equal(read("a;b\n1.000;0,5\n").frames, [[1000, 0.5]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n\n1,2\n# note\n3,oops\n5,6\n", r"log\.csv, line 5, column 'b': 'oops'"),
        ("a,b\n1,oops\n3,4\n5,6\n", r"line 2, column 'b'"),
        ("a,b,c\n1,x,y\n3,4,5\n5,6,7\n", r"line 2, column 'b'"),
        ("a,b\nERR,ERR\n3,4\n5,6\n", r"line 2, column 'a'"),
        ("a,b\n1,2\nERR,ERR\n5,6\n", r"line 3, column 'a'"),
        ("1.5,oops\n3,4\n5,6\n", r"line 1, column '1'.*header=true"),
        ('a,n,b\n1,"x\ny",2\n3,z,oops\n5,z,6\n', r"line 4, column 'b'"),
        ("a;b\n1,5;2,5\n3,5;4.25\n", r"line 3.*decimal=comma"),
        ("a,b\n1,2\n3,4,5\n6,7\n", r"line 3: has 3 fields"),
        ("1 2 3\n4 5\n6 7 8\n", r"line 2: has 2 fields"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", r"header has 2 fields"),
        ('a,b\n1,2\n3,"4\n', r"line 3: a quote"),
        ("", "no rows"),
        ("a,b\n", "no rows"),
        ("a,b\n1,\x002\n", "line 2: holds zero bytes"),
    ],
)
def test_errors_name_the_place(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_short_rows_are_padded_aloud(read, caplog):
    assert_array_equal(read("a,b\n1,2\n3\n4,5\n").frames, [[1, 2], [3, NAN], [4, 5]])
    assert "line 3" in caplog.text


def test_header_setting(read):
    assert read("10,20\n" + BODY, header=True).channels == ["10", "20"]
    assert read("x,y\n5,5\n" + CLEAN, header=3).channels == ["a", "b"]
    assert not read(CLEAN, header=False).named
    assert len(read("0,1\n" + BODY, header=False)) == 4


def test_names(read):
    assert read("a,b,c\nkg,V,s\nSmp,Avg,Max\n1,2,3.5\n").channels == ["a", "b", "c"]
    assert read("Export,Site four,2024\nA,B,C\n1,2,3.5\n").channels == ["A", "B", "C"]
    assert read("a,a,,b\n1,2,3,4\n").channels == ["a", "a.1", "column 2", "b"]
    assert read("flow (l/s) p [bar]\n1 2\n").channels == ["flow (l/s)", "p [bar]"]
    assert read("time,400,500\n0,1.5,2\n1,2.5,3\n").channels == ["400", "500"]


def test_columns_and_ignore(read):
    content = "a,B ,c\n1,2,3\n4,5,6\n"
    assert read(content, columns=["C", "b"]).channels == ["c", "B"]
    assert read(content, ignore=1).channels == ["a", "c"]
    found = read("5,2,3\n4,5,6\n", ignore=[1])
    assert found.channels == ["0", "2"]
    assert_array_equal(found.frames, [[5, 3], [4, 6]])
    for options in ({"columns": ["d"]}, {"ignore": "d"}, {"label": "d"}):
        with pytest.raises(InputError, match="'d', but the columns are 'a', 'B', 'c'"):
            read(content, **options)


def test_channels_that_resemble_bookkeeping_stay(read, caplog):
    rng = np.random.default_rng(0)
    noise = rng.integers(0, 50, 20)
    frame = pd.DataFrame(
        {"total": range(20), "n": noise, "T": np.linspace(20, 30, 20), "time": noise / 7, "index": noise}
    )
    assert read(frame.to_csv(index=False)).channels == list(frame)
    assert "'total' rises steadily" in caplog.text and "'time' does not rise" in caplog.text


def test_wanted_channels_overrule_guesses(read, caplog):
    content = "index,time,dead,other\n0,0,,1\n1,1,,oops\n2,2,,3\n"
    found = read(content, wanted=["Index", "time", "dead"])
    assert (found.channels, found.time) == (["index", "time", "dead"], None)
    assert_array_equal(found.frames, [[0, 0, NAN], [1, 1, NAN], [2, 2, NAN]])
    assert "'other'" in caplog.text
    with pytest.raises(InputError, match="line 2, column 'b'"):
        read("a,b\n1,x\n2,y\n", wanted=["a", "b"])


@pytest.mark.parametrize(
    ("content", "wanted", "channels"),
    [
        ("0,5,9\n1,3,8\n2,4,8\n", "012", "012"),
        ("0,5,9\n1,3,8\n2,4,8\n", "01", "12"),
        ("0,5,9\n1,3,8\n2,4,8\n", "02", "012"),
        ("5,,9\n3,,8\n", "012", "012"),
        ("5,,9\n3,,8\n", "01", "012"),
        ("5,9,\n3,8,\n", "012", "012"),
        ("5,9,\n3,8,\n", "01", "01"),
    ],
)
def test_wanted_channels_without_names(read, content, wanted, channels):
    assert read(content, wanted=list(wanted)).channels == list(channels)


def test_labels_and_groups(read):
    found = read("m,y,a\n007,1.0,5\n8,2.5,6\n007,,7\n", label="Y", group="m")
    assert found.channels == ["a"]
    assert found.labels.tolist() == ["1", "2.5", ""]
    assert found.groups.tolist() == ["007", "8", "007"]


def test_transposed(read):
    assert_array_equal(read("1.5 0.25 7\n-20 1234.5 3\n", transpose=True).frames, FRAMES)
    found = read("Pumps\na,1.5,0.25,7\nb,-20,1234.5,3\n", transpose=True)
    assert found.channels == ["a", "b"]
    assert_array_equal(found.frames, FRAMES)
    with pytest.raises(InputError, match="line 2: has 2 fields"):
        read("1 2 3\n4 5\n", transpose=True)


def test_a_field_of_100_000_channels(read):
    frames = np.arange(300_000).reshape(3, -1) + 0.5
    assert_array_equal(read("\n".join(",".join(map(str, row)) for row in frames.tolist())).frames, frames)


def test_line_length_limit(read, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_LINE_LENGTH", 100)
    with pytest.raises(InputError, match="line 1: is longer"):
        read("1," * 60)


@pytest.mark.parametrize(
    "options",
    [{"header": 0}, {"delimiter": "ab"}, {"decimal": ";"}, {"encoding": "hex"}, {"gap": 0}, {"columns": []}],
)
def test_bad_settings(read, options):
    with pytest.raises(InputError, match=f"{next(iter(options))}=.* is not valid"):
        read(CLEAN, **options)


def test_unknown_setting(read):
    with pytest.raises(InputError, match="did you mean 'transpose'"):
        read(CLEAN, transposed=True)


def test_tennessee_eastman(public_data):
    for name, transpose in (("d00.dat", True), ("d01_te.dat", False)):
        expected = np.loadtxt(public_data / "tep" / name, unpack=transpose)
        assert_array_equal(scusum.read(public_data / "tep" / name, transpose=transpose).frames, expected)
