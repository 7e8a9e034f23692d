"""Long tables (time, tag, value) give the frames of the wide table that they were made from."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import scusum
from scusum import InputError
from scusum.data.categories import code
from scusum.io.formats import text
from scusum.io.options import ReadOptions
from scusum.io.reading import join, read_chunks
from scusum.io.tables import spool
from scusum.io.tables.long import pivot
from scusum.io.tables.text import delimited

NAN = np.nan
TAGS = ["flow", "level", "temp"]
WIDE = np.random.default_rng(0).normal([5, 300, 70], size=(24, 3)).round(2)
TIMES = np.datetime64("2024-03-14T08:00:00") + 10 * np.arange(24)
BY_TIME = [(i, j) for i in range(24) for j in range(3)]
ORDERS = {
    "by time": BY_TIME,
    "by tag": sorted(BY_TIME, key=lambda pair: pair[1]),
    "newest first": sorted(BY_TIME, key=lambda pair: -pair[0]),
}
FORMS = {
    "plain": ("time,tag,value", "{t},{tag},{v}"),
    "historian": ("TagName;DateTime;Value;Quality", "{tag};{t};{comma};192"),
    "with units and limits": ("Point,Timestamp,Reading,Unit,High", "{tag},{t},{v},u{j},{j}00"),
    "series numbers": (
        ",result,table,_start,_time,_value,_field,_measurement",
        ",,{j},2024-01-01,{t},{v},{tag},p",
    ),
    "a column for each type": ("ts,key,long_v,dbl_v,wall_time", "{t},{tag},{odd},{even},{j}.5"),
    "no telling names": ("wann,was,wieviel", "{t},{tag},{v}"),
    "no header": ("", "{t},{tag},{v}"),
    "unit in the cell": ("date,clock,sensor,state", "{date},{clock},{tag},{v} u{tag}"),
    "json": ("", '{{"ts": "{t}", "metric": "{tag}", "value": {v}}}'),
}


def table(form="plain", pairs=BY_TIME, times=lambda i, j: TIMES[i]):
    header, row = FORMS[form]
    lines = [header] if header else []
    for i, j in pairs:
        t, v = str(times(i, j)), WIDE[i, j]
        comma = str(v).replace(".", ",")
        lines.append(
            row.format(
                t=t,
                date=t[:10],
                clock=t[11:],
                tag=TAGS[j],
                v=v,
                comma=comma,
                j=j,
                odd=v if j % 2 else "",
                even="" if j % 2 else v,
            )
        )
    return "\n".join(lines) + "\n"


def assert_is_wide(found, frames=WIDE):
    assert (found.channels, found.named, found.breaks.tolist()) == (TAGS, True, [])
    assert_array_equal(found.frames, frames)
    assert_array_equal(found.time, TIMES)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("form", FORMS)
def test_forms_and_orders(from_file, caplog, form, order):
    assert_is_wide(from_file(table(form, ORDERS[order])))
    assert "pivot=false" in caplog.text and "repeated" not in caplog.text


@pytest.mark.parametrize("wanted", [TAGS, None])
@pytest.mark.parametrize(
    ("order", "size"), [("by time", None), ("by tag", None), *((o, 1500) for o in ORDERS)]
)
def test_on_a_pipe(from_pipe, order, wanted, size):
    assert_is_wide(from_pipe(table("plain", ORDERS[order]), wanted, size))


def test_a_pipe_gives_each_frame_as_soon_as_it_is_whole(chunks_of_pipe):
    assert [len(chunk) for chunk in chunks_of_pipe(table("json"), TAGS)] == [1] * 24


@pytest.mark.parametrize("order", ORDERS)
def test_in_small_chunks(tmp_path, monkeypatch, order):
    for module, name, value in [
        (text, "BLOCK_BYTES", 200),
        (delimited, "HEAD_ROWS", 5),
        (pivot, "PIECE_ROWS", 4),
        (pivot, "MERGED_ROWS", 10),
        (spool, "IN_MEMORY_BYTES", 100),
    ]:
        monkeypatch.setattr(module, name, value)
    (tmp_path / "a.csv").write_text(table("no telling names", ORDERS[order]))
    chunks = list(next(read_chunks(tmp_path / "a.csv", ReadOptions())))
    assert len(chunks) > 3
    assert_is_wide(join(chunks))


def test_data_frames(tmp_path):
    wide = pd.DataFrame(WIDE, pd.Index(TIMES, name="time"), pd.Index(TAGS, name="variable"))
    long = wide.melt(ignore_index=False).reset_index()
    pl.DataFrame(long.to_dict("list")).write_parquet(tmp_path / "a.parquet")
    long.to_excel(tmp_path / "a.xlsx")
    for data in (long, wide.stack().rename("value"), tmp_path / "a.parquet", tmp_path / "a.xlsx"):
        assert_is_wide(scusum.read(data))


@pytest.mark.parametrize("lag", [0, 1])
def test_tags_that_report_apart_share_a_frame_and_skipped_reports_are_missing(from_file, from_pipe, lag):
    absent = {(5, 0), (9, 2)} | {(i, 1) for i in range(24) if i % 4}
    expected = WIDE.copy()
    expected[tuple(zip(*absent, strict=True))] = NAN
    content = table("plain", [p for p in BY_TIME if p not in absent], lambda i, j: TIMES[i] + lag * j)
    for found in (from_file(content), from_pipe(content, TAGS), from_pipe(content, TAGS, 500)):
        assert_array_equal(found.frames, expected)
        assert (found.period, found.breaks.tolist()) == (10, [])


def test_rows_of_one_stamp_stay_together(from_file):
    found = from_file("t,tag,value\n0,a,1\n100,a,2\n110,b,3\n110,a,4\n110,a,5\n120,b,6\n", pivot="tag")
    assert_array_equal(found.frames, [[1, NAN], [2, NAN], [4, 3], [5, NAN], [NAN, 6]])


def test_a_slow_tag_on_a_pipe_is_waited_for(from_pipe):
    found = from_pipe(table("plain", [(i, j) for i, j in BY_TIME if j < 2 or i > 20]), TAGS)
    assert_is_wide(found, np.where((np.arange(24) <= 20)[:, None] & [False, False, True], NAN, WIDE))


def test_settings_name_tags(from_file, caplog):
    content = table() + "".join(f"{t},mode,{'run' if i % 5 else 'idle'}\n" for i, t in enumerate(TIMES))
    assert_is_wide(from_file(content))
    assert "left out the text in 'mode'; categories=" in caplog.text
    assert from_file(content, categories=["mode"]).frames[:2, 3].tolist() == [code("idle"), code("run")]
    assert from_file(content, label="mode").labels[:2].tolist() == ["idle", "run"]
    assert_array_equal(from_file(content, columns=["temp", "flow"]).frames, WIDE[:, [2, 0]])
    assert from_file(content, ignore="level").channels == ["flow", "temp"]
    assert from_file(content, wanted=["temp"]).channels == ["temp"]


def test_what_turns_it_off(from_file):
    for options in ({"pivot": False}, {"group": "tag"}, {"wanted": ["value"]}, {"columns": "value"}):
        assert from_file(table(), **options).frames.shape == (72, 1)
    with pytest.raises(InputError, match="pivot= names 'sensor'"):
        from_file(table(), pivot="sensor")
    with pytest.raises(InputError, match="pivot= needs a time"):
        from_file("tag,value\na,1\nb,2\n", pivot="tag")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,mode,value", lambda i: f"{TIMES[i]},{'ab'[i // 5 % 2]},{i % 7}.5"),
        ("time,name,value", lambda i: f"{TIMES[i]},{'abc'[i // 8]},{i % 7}.5"),
        ("time,sensor,value", lambda i: f"{TIMES[i]},s1,{i % 7}.5"),
        ("time,status,value", lambda i: f"{TIMES[i // 2]},{'ab'[i % 2]},{i % 7}.5"),
        ("time,sensor,value,load", lambda i: f"{TIMES[i // 2]},{'ab'[i % 2]},{i % 7}.5,{i % 5}"),
    ],
)
def test_tables_that_only_look_long(from_file, header, row):
    found = from_file("\n".join([header, *map(row, range(24))]))
    assert (found.channels[0], len(found)) == ("value", 24)


def test_several_columns_of_tags_or_values_and_groups(from_file, from_pipe):
    rows = [
        f"{TIMES[i]},{host},{TAGS[j]},{WIDE[i, j] + k}" for i, j in BY_TIME for k, host in enumerate("xy")
    ]
    content = "\n".join(["time,host,metric,value", *rows])
    found = from_file(content)
    assert found.channels[:3] == ["x flow", "y flow", "x level"]
    assert_array_equal(found.frames[:, 1::2], WIDE + 1)
    for found in (from_file(content, group="host"), from_pipe(content, TAGS, group="host")):
        assert (found.channels, found.groups[:4].tolist()) == (TAGS, list("xyxy"))
        assert_array_equal(found.frames[1::2], WIDE + 1)
    found = from_file("time,id,lo,hi\n0,7,1,2\n0,8,3,4\n1,8,7,8\n1,7,5,6\n", pivot="id")
    assert (found.channels, found.frames[1].tolist()) == (["7 lo", "7 hi", "8 lo", "8 hi"], [5, 6, 7, 8])


def test_a_pipe_with_two_columns_of_tags_and_one_that_is_not_wanted(from_pipe):
    rows = [f"{TIMES[i]},{host},{TAGS[j]},{WIDE[i, j]}" for i, j in BY_TIME for host in "xy"]
    found = from_pipe("\n".join(["time,host,metric,value", *rows]), ["y level", "y temp"])
    assert_array_equal(found.frames, WIDE[:, 1:])


def test_a_tag_that_hardly_reports_is_left_out(from_file, caplog):
    assert_is_wide(from_file(table() + f"{TIMES[-1] + 5},$STOP$,0\n"))
    assert "'$STOP$', with hardly any values" in caplog.text


def test_numbered_tags(from_file):
    lines = [json.dumps({"time": i, "sensor_id": 100 + j, "value": WIDE[i, j]}) for i, j in BY_TIME]
    found = from_file("\n".join(lines))
    assert found.channels == ["100", "101", "102"]
    assert_array_equal(found.frames, WIDE)


def test_a_bad_row_costs_one_value(chunks_of_pipe, from_file):
    lines = table().splitlines(keepends=True)
    lines[32] = lines[32][:12] + "\n"
    chunks, expected = list(chunks_of_pipe("".join(lines), TAGS)), WIDE.copy()
    expected[10, 1] = NAN
    assert_is_wide(join(chunks), expected)
    assert sum(len(chunk.bad_rows) for chunk in chunks) == 1
    with pytest.raises(InputError, match="line 33"):
        from_file("".join(lines))


def test_a_growing_log_keeps_its_last_round_for_later(tmp_path):
    (tmp_path / "a.csv").write_text(table("plain", BY_TIME[:-1]))
    assert_array_equal(
        join(next(read_chunks(tmp_path / "a.csv", ReadOptions(), growing=True))).frames, WIDE[:-1]
    )
